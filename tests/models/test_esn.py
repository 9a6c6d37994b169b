import numpy as np
import pytest
import sklearn.linear_model
import torch
from sklearn.metrics import balanced_accuracy_score

from earnet.accelerated.cpu import leverages
from earnet.models import Reservoir
from earnet.models.reservoir import left_out
from earnet.models.reservoir.esn import EchoStateNetwork
from earnet.models.reservoir.readout import signed_targets
from earnet.models.reservoir.search import Sequences, validate


def runs(count, seed, effect=0.0, n_classes=2, length=60):
    """Every run holds the classes in the same order."""
    rng = np.random.default_rng(seed)
    labels = np.tile(np.arange(length) * n_classes // length, count)
    x = -0.5 + 0.3 * rng.standard_normal((len(labels), 6)) + effect * np.eye(6)[labels]
    number = torch.arange(count).repeat_interleave(length)
    return Sequences(torch.from_numpy(x).float(), torch.from_numpy(labels), number, number.clone())


def network(n_classes=2, **settings):
    defaults = {"leak": 0.3, "radius": 0.9, "input_scale": 0.5, "ridge": 0.1, "shapes": [(30, 0.2)]}
    rest = {"seeds": 2, "rotate": True, "readout": "ridge", "seed": 0}
    return EchoStateNetwork(6, n_classes, **(defaults | rest | settings))


def accuracy(model, data):
    scores = torch.cat([model(data.inputs[data.sequence == n]) for n in data.sequence.unique()])
    return float((scores.argmax(1) == data.labels).double().mean())


def peer_outputs(rows, targets, train, test, ridge):
    return sklearn.linear_model.Ridge(ridge).fit(rows[train], targets[train]).predict(rows[test])


@pytest.mark.parametrize("way", ["_by_fused_loop", "in float32", "_by_leverages", "_by_torch"])
@pytest.mark.parametrize("first_held", [0, 1])
@pytest.mark.parametrize(
    ("n_inputs", "units", "sizes"),
    [(6, 11, [50, 80, 30, 70]), (19, 20, [600, 1, 257]), (7, 220, [41] * 11), (1, 1, [9, 9, 9])],
)
def test_left_out_outputs_match_scikit_learn(way, first_held, n_inputs, units, sizes, monkeypatch):
    chosen, error = getattr(left_out, way, left_out._by_fused_loop), 1e-4
    if way == "in float32":
        error = 3e-3
    else:
        monkeypatch.setitem(left_out.LEAST_PIVOTS, torch.float32, 2.0)

    def only(*arguments):
        return np.asarray(chosen(*arguments))

    monkeypatch.setattr(left_out, "_by_fused_loop", only)
    monkeypatch.setattr(left_out, "_by_leverages", only)
    monkeypatch.delattr(left_out, "_by_torch")  # so that it cannot cover for a failure
    rng, ridges = np.random.default_rng(0), [3.0, 1e-4, 1e4]
    u, y = (
        torch.from_numpy(rng.normal(0.5, 1, (sum(sizes) + 5, n))).float() for n in (n_inputs, 3)
    )
    states = Reservoir(n_inputs, units, leak=[0.2, 0.5, 1], input_scale=0.5)(u[None])[0][0, :, 0]
    used = rng.permutation(len(u))[5:]
    groups = torch.from_numpy(used).split(sizes)
    outputs = left_out.held_out_outputs(u, states, y, groups, ridges, first_held)
    for x, of_cell in zip(states, outputs, strict=True):
        rows, targets = torch.cat([u, x], 1).double().numpy(), y.double().numpy()
        for ridge, found in zip(ridges, of_cell, strict=True):
            expected = [
                peer_outputs(rows, targets, np.setdiff1d(used, g), g.tolist(), ridge)
                for g in groups
            ]
            assert (
                found - torch.from_numpy(np.vstack(expected[first_held:]))
            ).square().mean() < error**2


@pytest.mark.parametrize(("steps", "whitened"), [(leverages.MOST_STEPS, 0), (1, 1)])
def test_a_large_ridge_is_iterated_and_whitened_if_that_is_slow(steps, whitened, monkeypatch):
    calls, whiten = [], leverages.whiten
    monkeypatch.setattr(leverages, "MOST_STEPS", steps)
    monkeypatch.setattr(leverages, "whiten", lambda *arguments: calls.append(whiten(*arguments)))
    rng = np.random.default_rng(0)
    rows, y = np.c_[np.ones(200), rng.standard_normal((200, 50))], rng.standard_normal((200, 1))
    found = leverages.left_out_outputs(rows, y, [150, 200], [1.0])[0]
    expected = peer_outputs(rows[:, 1:], y[:, 0], slice(150), slice(150, 200), 1.0)
    np.testing.assert_allclose(found[:, 0], expected, atol=1e-4)
    assert len(calls) == whitened


@pytest.mark.parametrize("first_held", [0, 1])
@pytest.mark.parametrize(
    ("shape", "dynamics", "sizes", "ridges"),
    [
        ((4, 60, 11), {"leak": [0.2, 0.5, 1], "input_scale": 2}, [50, 80, 30, 70], [1e-8, 3.0]),
        ((4, 60, 20), {"leak": [0.2, 0.5, 1], "input_scale": 2}, [50, 80, 30, 70], [1e-8, 3.0]),
        ((5, 90, 220), {"seed": [0, 1]}, [60, 100, 90, 110, 90], [1e-3, 1, 1e4]),
    ],
)
def test_the_route_that_is_chosen_matches_scikit_learn_in_every_output(
    first_held, shape, dynamics, sizes, ridges
):
    count, length, units = shape
    data, used = runs(count, 0, effect=0.3, n_classes=3, length=length), range(sum(sizes))
    states = Reservoir(6, units, **dynamics)(data.inputs[None])[0].flatten(0, 2)
    targets, groups = signed_targets(data.labels, 3), torch.tensor(used).split(sizes)
    outputs = left_out.held_out_outputs(data.inputs, states, targets, groups, ridges, first_held)
    for x, of_cell in zip(states, outputs, strict=True):
        rows, y = torch.cat([data.inputs, x], 1).double().numpy(), targets.double().numpy()
        for ridge, found in zip(ridges, of_cell, strict=True):
            expected = [peer_outputs(rows, y, np.setdiff1d(used, g), g, ridge) for g in groups]
            np.testing.assert_allclose(found, np.vstack(expected[first_held:]), atol=2e-3)


def test_singular_wide_readouts_stay_finite():
    accuracies = validate(Reservoir(6, 220), runs(3, 0, length=20), 2, [1e-300, 1e-8])
    assert accuracies.isfinite().all()


def test_singular_readouts_stay_finite():
    data = runs(2, 0, length=10)
    data.inputs[:, 0], data.inputs[:, 1] = 0, data.inputs[:, 2]
    assert network(ridge=[1e-300, 1e-8]).fit(data)(data.inputs).isfinite().all()


def test_validation_handles_unequal_runs_and_unlabelled_rows():
    data, reservoir = runs(3, 0, effect=0.2), Reservoir(6, 15, leak=[0.3, 0.9], seed=[0, 1])
    data.sequence[50:60], data.labels[5:15] = 1, -1
    states = torch.cat([reservoir(data.inputs[data.sequence == n][None])[0] for n in range(3)], 3)
    labels, group, expected = data.labels.numpy(), data.group.numpy(), []
    threshold = 2 * labels[labels >= 0].mean() - 1  # where the classes weigh the same
    for x in states.flatten(0, 2):
        rows, known = torch.cat([data.inputs, x], 1).double().numpy(), labels >= 0
        outputs = [
            peer_outputs(rows, 2.0 * labels - 1, known & (group != g), known & (group == g), 1.0)
            for g in range(3)
        ]
        expected.append(balanced_accuracy_score(labels[known], np.concatenate(outputs) > threshold))
    np.testing.assert_allclose(validate(reservoir, data, 2, [1.0]).flatten(), expected)


@pytest.mark.parametrize("count", [2, 3, 7])
def test_rotation_keeps_the_network_from_learning_the_clock(count):
    grid = {"leak": [0.1, 0.3, 1], "radius": [0.5, 1, 1.5], "ridge": [1e-8, 1]}
    plain, rotated = (
        [
            accuracy(network(**grid, rotate=rotate, seed=s).fit(runs(count, s)), runs(20, 99))
            for s in range(8)
        ]
        for rotate in (False, True)
    )
    assert np.mean(plain) > 0.8
    assert np.mean(rotated) == pytest.approx(0.5, abs=0.04)


@pytest.mark.parametrize("kind", ["ridge", "kernel"])
def test_both_readouts_learn_three_classes_and_survive_a_state_dict(kind):
    settings = {"readout": kind, "leak": [0.2, 1], "shapes": [(30, 0.2), (10, 0.5)]}
    model, new = network(3, **settings).fit(runs(5, 0, 0.5, 3)), runs(5, 1, 0.5, 3)
    assert accuracy(model, new) > 0.85
    assert model.chosen["leak"] == 0.2
    loaded = network(3, **settings)
    loaded.load_state_dict(model.state_dict())
    assert loaded(new.inputs).equal(model(new.inputs))


@pytest.mark.parametrize("forget", [0, 0.75, 1])
def test_updating_equals_a_batch_fit_with_the_old_rows_discounted(forget):
    old, new = runs(3, 0, 0.4), runs(2, 1, -0.4)
    model = network(seeds=1, rotate=False).fit(old)
    model.update(new, forget)
    u = torch.cat([old.inputs, new.inputs])
    rows = torch.cat([u, model.reservoir(u.view(5, 60, 6))[0].view(300, 30)], 1).double().numpy()
    targets, weights = 2.0 * torch.cat([old.labels, new.labels]) - 1, [1 - forget] * 180 + [1] * 120
    peer = sklearn.linear_model.Ridge(0.1).fit(rows, targets.numpy(), weights)
    np.testing.assert_allclose(model(u[:60])[:, 1], peer.predict(rows[:60]), atol=1e-5)


def test_with_rotation_too_updating_equals_learning_all_at_once():
    everything, stepwise, at_once = (
        runs(4, 0, 0.4),
        network().fit(runs(2, 5)),
        network().fit(runs(2, 5)),
    )
    at_once.update(everything)
    for number in range(4):
        stepwise.update(everything.take(everything.sequence == number))
    torch.testing.assert_close(stepwise.state_dict(), at_once.state_dict())


def test_a_long_sequence_goes_through_in_blocks(monkeypatch):
    data = runs(3, 0, 0.4)
    whole = network().fit(data)(data.inputs)
    monkeypatch.setattr("earnet.models.reservoir.esn.BLOCK_STEPS", 7)
    torch.testing.assert_close(network().fit(data)(data.inputs), whole, atol=1e-5, rtol=0)
