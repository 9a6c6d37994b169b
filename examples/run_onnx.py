"""Run an exported decoder with NumPy and ONNX Runtime alone, as an app would.

usage: python run_onnx.py MODEL.onnx SAMPLES.csv [ONSETS.txt]

SAMPLES has a header that names its columns, and a row of microvolts for each sample, at the
model's rate. For speech it has the columns stimulus and competing too. ONSETS lists the sample on
which each window begins, counted from 0; without it, windows slide.
"""

import csv
import json
import os
import sys
from collections.abc import Iterable, Iterator
from itertools import count
from pathlib import Path

import numpy as np

os.environ["ORT_DISABLE_TELEMETRY"] = "1"  # it must be set before ONNX Runtime loads
import onnxruntime


class Model:
    def __init__(self, path: str) -> None:
        onnxruntime.disable_telemetry_events()  # for the builds that ignore the variable
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = 1
        self.session = onnxruntime.InferenceSession(path, options)
        stored = self.session.get_modelmeta().custom_metadata_map
        self.facts = {key: json.loads(text) for key, text in stored.items()}
        self.names = [node.name for node in self.session.get_outputs()]
        self.inputs = {
            node.name: np.zeros(node.shape, np.float32) for node in self.session.get_inputs()
        }

    def decide(self, samples: np.ndarray) -> dict[str, np.ndarray]:
        """Return the model's outputs by name, such as `scores`, which is `(1, classes)`.

        `samples` is `(lead + window, columns)`: the channels in microvolts, and then any envelopes.
        """
        rows = samples.T[None].astype(np.float32)
        n_chans = len(self.facts["channels"])
        self.inputs["signal"] = rows[:, :n_chans]
        if "envelopes" in self.inputs:
            self.inputs["envelopes"][:, : rows.shape[1] - n_chans] = rows[:, n_chans:]
        outputs = dict(zip(self.names, self.session.run(None, self.inputs), strict=True))
        for name in self.inputs:  # any other input is state
            self.inputs[name] = outputs.get(f"next_{name}", self.inputs[name])
        return outputs


def windows(
    samples: Iterator[list[float]], onsets: Iterable[int], lead: int, length: int
) -> Iterator[tuple[int, np.ndarray]]:
    """Yield each onset and its window `(lead + length, columns)` once its last sample has come.

    Onsets and lengths are in samples. The first sample stands in for a missing lead.
    """
    kept: list[list[float]] = []
    first = 0  # the number of the oldest sample that is kept
    for onset in onsets:
        while first + len(kept) < onset + length:
            if (sample := next(samples, None)) is None:
                return
            kept.append(sample)
        spent = max(0, onset - lead - first)
        kept, first = kept[spent:], first + spent
        yield onset, np.array(kept)[np.arange(onset - lead - first, onset + length - first).clip(0)]


def main(model_path: str, samples_path: str, onsets_path: str | None = None) -> None:
    model = Model(model_path)
    out = csv.writer(sys.stdout, lineterminator="\n")
    facts = model.facts
    onsets = count(0, model.facts["step"])
    marked = map(int, Path(onsets_path).read_text().split()) if onsets_path else None
    with Path(samples_path).open(newline="", encoding="utf-8-sig") as file:
        header = next(rows := csv.reader(file))
        talkers = facts["classes"] if "envelopes" in model.inputs else []
        if absent := [name for name in facts["channels"] + talkers[:1] if name not in header]:
            sys.exit(f"Error: {samples_path} has no column {absent[0]}.")
        columns = [header.index(name) for name in facts["channels"] + talkers if name in header]
        samples = ([float(row[k] or "nan") for k in columns] for row in rows if row)
        out.writerow(
            ["onset_s", "usable", *([f"score_{c}" for c in facts["classes"]] or ["estimate"])]
        )
        for onset, window in windows(samples, marked or onsets, facts["lead"], facts["window"]):
            outputs = model.decide(window)
            out.writerow([onset / facts["sfreq"], outputs["usable"][0], *outputs["scores"][0]])
            sys.stdout.flush()


if __name__ == "__main__":
    if len(sys.argv) not in (3, 4):
        sys.exit(__doc__)
    main(*sys.argv[1:])
