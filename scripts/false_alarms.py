"""Count the windows of clean real recordings that get no decision from another device's decoder.

usage: python scripts/false_alarms.py DATA

Each decoder reads every data set, as it was recorded and as from an ear: a fifth of the size, over
white noise of 2 uV. A window counts as lost if a decoder without the guard and the search for lost
packets would have decided on it.
"""

import sys
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path

import mne
import numpy as np
import pandas as pd

import earnet
from earnet.support.console import progress

# Each data set's files, and the two channels that stand for the ears.
SETS = {
    "mamem-ssvep": ("mamem-ssvep/*/ses[135]_run1.edf", ["T7", "T8"]),
    "arithmetic": ("arithmetic/*.edf", ["T3", "T4"]),
    "muse-ssvep": ("muse-ssvep/*/*.csv", ["TP9", "TP10"]),
    "muse-p300": ("muse-p300/*/*_run[12].edf", ["TP9", "TP10"]),
    "nights": ("nights/*.edf", []),
    "awake": ("awake/*.edf", []),
}
# Each is trained on one person.
DECODERS = {
    "state_auto, MAMEM": ("state_auto", "mamem-ssvep/pauses.yaml", 1, "mamem-ssvep"),
    "attention_esn, MAMEM": ("attention_esn", "mamem-ssvep/pauses.yaml", 2, "mamem-ssvep"),
    "ssvep_calibrated, Muse": ("ssvep_calibrated", "muse-ssvep", 1, "muse-ssvep"),
}


def trained(data: Path, experiment: str, card: str, subject: int, dataset: str) -> earnet.Decoder:
    settings = {"data.subjects": subject, "data.ear": SETS[dataset][1], "data.scalp": []}
    settings |= {"split": "holdout", "size": "tiny", "data.band": [1, 45]}
    with tempfile.TemporaryDirectory() as folder:
        run = earnet.run(experiment, data=data / card, settings=settings, folder=folder)
    return next(iter(run.decoders.values()))


def as_from_an_ear(raw: mne.io.BaseRaw) -> mne.io.BaseRaw:
    noise = np.random.default_rng(0).normal(0, 2e-6, raw.get_data().shape)
    return raw.copy().apply_function(lambda x: x / 5 + noise, channel_wise=False)


def counts(decoder: earnet.Decoder, raw: mne.io.BaseRaw) -> dict[str, float]:
    trusting = decoder.without_guard()
    trusting.spec = replace(trusting.spec, bridge=0)
    options = {"windows": "sliding", "channels": raw.ch_names}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        refused = decoder.predict(raw, **options)["reason"] != ""
    with warnings.catch_warnings(action="ignore"):
        clean = trusting.predict(raw, **options)["reason"] == ""
    shifted = any("adapt" in str(warning.message) for warning in caught)
    return {"windows": clean.sum(), "lost": (refused & clean).sum(), "shifted": shifted}


def main(data: Path) -> None:
    decoders = {name: trained(data, *recipe) for name, recipe in DECODERS.items()}
    decoders["sleep_starter"], rows = earnet.load("sleep_starter"), []
    files = [(name, path) for name, (pattern, _) in SETS.items() for path in data.glob(pattern)]
    for name, path in progress(sorted(files), "Decoding", "file"):
        raw = earnet.read_recording(path)
        raw = raw.pick(SETS[name][1] or raw.ch_names)
        versions = {"as recorded": raw, "as from an ear": as_from_an_ear(raw)}
        for version, recording in versions.items():
            if name == "nights" and version == "as from an ear":  # noise would fill its flat end
                recording.set_annotations(flat_stretches(raw))
            for key in decoders if SETS[name][1] else ["sleep_starter"]:
                place = {"decoder": key, "version": version, "data": name}
                rows.append(place | counts(decoders[key], recording))
    sums = pd.DataFrame(rows).groupby(["decoder", "version", "data"], sort=False).sum()
    print("Windows lost (%)", (100 * sums["lost"] / sums["windows"]).unstack().round(1), sep="\n")
    print("Recordings with a warning of a shift", sums["shifted"].unstack(), sep="\n")


def flat_stretches(raw: mne.io.BaseRaw) -> mne.Annotations:
    table = earnet.load("sleep_starter").without_guard().predict(raw).query("reason != ''")
    return mne.Annotations(table["onset_s"], table["duration_s"], "BAD")


if __name__ == "__main__":
    if len(sys.argv) != 2 or sys.argv[1].startswith("-"):
        sys.exit(__doc__)
    pd.set_option("display.width", 200, "display.max_columns", 20)
    main(Path(sys.argv[1]))
