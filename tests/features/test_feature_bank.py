import os
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.signal
import torch
from bank_references import references

from earnet import EarnetError, EarnetWarning
from earnet.features import FeatureBank
from earnet.features.bank import FAMILIES, OPERATIONS
from earnet.features.cache import FeatureCache


def resonant(count, n_times=600):
    """Skewed noise through a resonance, so that no statistic is zero by symmetry."""
    noise = np.random.default_rng(0).gamma(2, size=(count, n_times + 100))
    return torch.tensor(40 * scipy.signal.lfilter([1], [1, -1.3, 0.7], noise)[:, 100:] + 900)


def test_the_bank_is_large_and_deepest_in_correlation_and_models():
    names = FeatureBank().names
    sizes = Counter(name[:2] for name in names)
    assert len(set(names)) == len(names) >= 1500 and len(OPERATIONS) >= 60
    assert set(sizes) == set(FAMILIES) and len(FAMILIES) == 20
    assert {code for code, _ in sizes.most_common(2)} == {"CO", "MF"}


def test_every_operation_matches_an_independent_reference():
    x, bank = resonant(2), FeatureBank()
    found, expected = (
        dict(zip(bank.names, bank(x)[1].tolist(), strict=True)),
        references(x[1].numpy()),
    )
    assert {name.rpartition(".")[0] for name in expected} == set(OPERATIONS)
    wrong = {
        k: (found[k], v) for k, v in expected.items() if not np.isclose(found[k], v, 2e-4, 1e-6)
    }
    assert wrong == {}


def test_a_subset_runs_only_its_operations_and_ignores_the_batch(monkeypatch):
    x, bank = resonant(5), FeatureBank()
    whole, columns = bank(x), list(range(len(bank.names) - 1, 0, -7))
    alone = FeatureBank([bank.names[i] for i in columns])(3 * x[None, 2:3] - 5)
    torch.testing.assert_close(alone[0, 0], whole[2, columns], rtol=1e-4, atol=1e-5, equal_nan=True)
    monkeypatch.setitem(OPERATIONS, "CO.leverage", None)
    name = "CO.autocorrelation.lag1"
    assert FeatureBank([name])(x)[:, 0].equal(whole[:, bank.names.index(name)])


def test_undefined_features_are_nan_and_stop_nothing():
    t, bank = torch.arange(300.0), FeatureBank()
    odd = [0 * t + 0.1, t / (t != 5), t, t % 2, (t == 150) * 1e30, (t > 99) * 1.0, (t / 3).sin()]
    features = bank(torch.stack([*odd, resonant(1, 300)[0].float()]))
    undefined = features.isnan().float().mean(1)
    assert not features.isinf().any() and (undefined[:2] == 1).all()
    assert (undefined[2:] < 0.5).all() and undefined[2] > 0.01 > undefined[-1]


def test_no_tensor_strays_from_the_inputs_device():
    x, bank = resonant(2, 256), FeatureBank()
    with torch.device("meta"):
        found = bank(x)
    torch.testing.assert_close(found, bank(x), equal_nan=True)


def test_misuse_is_explained():
    with pytest.raises(EarnetError, match="256 samples"):
        FeatureBank()(resonant(1, 100))
    with pytest.raises(EarnetError, match="no operation"):
        FeatureBank(["CO.nothing.lag1"])
    with pytest.raises(EarnetError, match="no feature"):
        FeatureBank(["CO.autocorrelation.lag0"])(resonant(1))


def test_the_cache_computes_once_by_content_and_settings_and_repairs_itself(tmp_path):
    calls, x = [], resonant(3)

    def get(windows=x, settings=1):
        return FeatureCache(str(tmp_path)).get(
            lambda w: calls.append(1) or 2 * w, windows, settings
        )

    assert get().equal(2 * x) and get(x.clone()).equal(2 * x) and len(calls) == 1
    (entry,) = tmp_path.iterdir()
    whole = entry.read_bytes()
    for damaged in (b"", whole[:100], whole[:-1] + bytes([whole[-1] ^ 1])):
        entry.write_bytes(damaged)
        assert get().equal(2 * x) and entry.read_bytes() == whole
    assert get(x + 1).equal(2 * x + 2) and get(settings=2).equal(2 * x) and len(calls) == 6
    with ThreadPoolExecutor(8) as pool:
        assert all(found.equal(2 * x) for found in pool.map(get, [x] * 40, [3] * 40))
    assert len(list(tmp_path.iterdir())) == 4
    with pytest.warns(EarnetWarning, match="cannot be cached"):
        assert FeatureCache(str(entry)).get(torch.neg, x, 1).equal(-x)


def test_a_full_cache_drops_what_was_used_longest_ago(tmp_path):
    calls, batches = [], resonant(4)[:, None]

    def get(index):
        cache = FeatureCache(str(tmp_path), gigabytes=3.5 * 5000e-9)  # an entry has 4,960 bytes
        cache.get(lambda x: calls.append(index) or x, batches[index])
        for path in tmp_path.iterdir():  # a minute passes
            os.utime(path, (0, path.stat().st_mtime - 60))

    for index in (0, 1, 2, 0, 3, 0, 2, 3, 1):
        get(index)
    assert calls == [0, 1, 2, 3, 1] and len(list(tmp_path.iterdir())) == 3
