"""One tiny run of each experiment, on the mock GPU and with its figures drawn, that tests share."""

import json
from pathlib import Path
from typing import NamedTuple

from filelock import FileLock
from helpers import drawing, train
from mock_cuda import mock_cuda

FEW = ["model.epochs=2"]
ONE = ["data.simulation.subjects=1"]
TWO = ["data.simulation.subjects=2"]
SHORT_NIGHTS = ["data.simulation.epochs=20"]
PARTS = ["model/front=learned_bands", "model/body=reservoir", "model/readout=kernel"]
NYSTROM = ["model.solver=nystrom", "model.landmarks=100", "protocol=paper", "split=holdout"]
RUNS = {
    "state_auto": ["state_auto"],
    "rating": ["state_auto", "data.target=rating"],
    "electrodes": ["state_auto", "study.electrodes=true", "study.curves=true"],
    "ssvep_ecr": ["ssvep_ecr", *ONE],
    "nystrom": ["ssvep_ecr", *ONE, *NYSTROM],
    "ssvep_calibrated": [
        "ssvep_calibrated",
        *ONE,
        *FEW,
        "model.lengths=[3]",
        "data.ear=[L2,L7,R3,R8]",
    ],
    "attention_esn": ["attention_esn", *ONE],
    "attention_fbcsp": ["attention_fbcsp", *ONE],
    "attention_fbnet": ["attention_fbnet", *ONE, *FEW, "model.members=1"],
    "workload_tracking": [
        "workload_tracking",
        *TWO,
        "study.inflation=false",
    ],
    "sleep_staging": ["sleep_staging", *ONE, "data.band=[1,20]", *SHORT_NIGHTS, "data.epoch=6"],
    "sleep_sequence": ["sleep_sequence", *TWO, "data.simulation.epochs=12", "model.units=8"],
    "erp_auto": ["erp_auto", *ONE],
    "speech_tracking": ["speech_tracking", *ONE],
    "pipeline": ["state_auto", "model=pipeline", *PARTS, *FEW],
}


class SharedRun(NamedTuple):
    folder: Path  # which no test may change
    metrics: dict
    calls: int  # of operators on the device


def finished(name, parent):
    """The first worker to ask makes the run, and the others wait for it."""
    folder, (study, *words) = parent / f"run {name}", RUNS[name]
    with FileLock(parent / f"{name}.lock"):
        if not (calls := parent / f"{name}.calls").exists():
            with mock_cuda() as device, drawing():
                train(folder, *words, "trainer.accelerator=cuda", "cache=false", name=study)
            calls.write_text(str(device.calls))
    metrics = json.loads((folder / "metrics.json").read_text())
    return SharedRun(folder, metrics, int(calls.read_text()))
