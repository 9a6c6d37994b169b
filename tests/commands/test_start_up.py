"""Light commands, and mistakes that can be seen at once, do not wait for torch."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import sine_recording

import earnet

PROBE = """
import runpy, sys
import earnet
import mne.io.edf
of_mne = set(sys.modules)  # its older releases import numba and scipy.signal
earnet.read_recording
try:
    for module, *words in map(str.split, sys.argv[1:]):
        sys.argv = [module, *words]
        try:
            runpy.run_module(module, run_name="__main__", alter_sys=True)
        except SystemExit as end:
            print(end.code)
finally:
    loaded = set(sys.modules) - (of_mne & {"numba", "scipy.signal"})
    print("heavy:", sorted({"torch", "lightning", "numba", "sklearn", "scipy.signal"} & loaded))
"""
EXPECTED = {
    "earnet --help": "usage: earnet COMMAND",
    "earnet --version": f"earnet {earnet.__version__}",
    "earnet trian": "Did you mean 'train'?",
    "earnet train --help": "usage: earnet train",
    "earnet simulate --help": "usage: earnet simulate",
    "earnet compare --help": "usage: earnet compare",
    "earnet export --help": "usage: earnet export",
    "earnet.describe input=a.edf": "a.edf: 28.0 s at 128 Hz",
    "earnet.fetch --help": "usage: earnet fetch",
    "earnet.predict --help": "usage: earnet predict",
    "earnet.stream --help": "usage: earnet stream",
    "earnet.predict checkpoint=a.edf input=b.edf": "no recording at b.edf",
    "earnet.stream checkpoint=c.ckpt source=a.edf": "no checkpoint at c.ckpt",
    "earnet.train +experiment=ssvep_ecr data.path=typo": "nothing at data.path=typo",
}


def test_nothing_heavy_is_imported(tmp_path):
    sine_recording().export(tmp_path / "a.edf", verbose="error")
    words = [sys.executable, "-c", PROBE, *EXPECTED]
    done = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert [text for text in EXPECTED.values() if text not in done.stdout] == []
    assert done.stdout.endswith("heavy: []\n")


def loaded_by(code, *names):
    code = f"import sys, earnet\n{code}\nprint('loaded:', *sorted({set(names)} & set(sys.modules)))"
    return subprocess.check_output([sys.executable, "-c", code], text=True).split("loaded:")[1]


def test_deciding_imports_nothing_that_only_training_or_reports_need():
    folder = Path(__file__).parents[1] / "checkpoints"
    code = f"""
import numpy as np, pathlib, warnings
warnings.simplefilter("ignore")
for name in "state ecr_response fbcsp fbnet pipeline forest".split():
    decoder = earnet.load(pathlib.Path({str(folder)!r}, f"v1_{{name}}.ckpt"))
    shape = len(decoder.channels), round(12 * decoder.sfreq)
    assert len(decoder.predict(np.random.default_rng(0).normal(0, 10, shape)))
"""
    assert loaded_by(code, "lightning", "sklearn", "matplotlib", "wandb").split() == []


@pytest.mark.slow
def test_a_study_that_trains_no_network_does_not_import_lightning(tmp_path):
    code = f"earnet.run('state_auto', settings={{'size': 'tiny'}}, folder={str(tmp_path)!r})"
    assert loaded_by(code, "lightning", "torch").split() == ["torch"]


def test_the_registry_knows_the_module_of_every_shipped_kind():
    code = """
import importlib, pkgutil
from earnet.decoders import kinds, registry
for module in pkgutil.iter_modules(kinds.__path__):
    importlib.import_module(f"{kinds.__name__}.{module.name}")
homes = {kind: decoder.__module__.split(".")[-1] for kind, decoder in registry.KINDS.items()}
assert homes == registry.SHIPPED, homes
"""
    subprocess.run([sys.executable, "-c", code], check=True)


def test_importing_earnet_sets_only_the_privacy_default():
    code = "import os; before = set(os.environ); import earnet; print(*set(os.environ) - before)"
    unset = ("GOMP_SPINCOUNT", "OPENBLAS_THREAD_TIMEOUT", "ORT_DISABLE_TELEMETRY")
    env = {key: value for key, value in os.environ.items() if key not in unset}
    printed = subprocess.check_output([sys.executable, "-c", code], env=env, text=True)
    assert printed.split() == ["ORT_DISABLE_TELEMETRY"]


def test_only_the_first_heavy_imports_are_spared_the_garbage_collector():
    code = """
import gc
from earnet.support.startup import heavy_imports
for _ in range(2):
    with heavy_imports():
        import torch
        print(gc.isenabled())
print(gc.isenabled(), gc.get_freeze_count() > 10_000)
"""
    printed = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert printed.split() == ["False", "True", "True", "True"]
