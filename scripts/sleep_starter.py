"""Rebuild the sleep starter and the blend, after testing their recipe on a database held out.

usage: python scripts/sleep_starter.py DATA [--check]

DATA/nights holds a night of each database as NAME.edf, with its stages in NAME.txt. DATA/awake has
hours of wake, and arithmetic, mamem-ssvep and muse-p300 add other devices' waking signal. It needs
YASA. With --check, nothing is written.
"""

import sys
from collections.abc import Callable, Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import torch
from sklearn.metrics import cohen_kappa_score
from starter_data import SPEC, Night, altered, profile_of, read_night, waking
from torch import Tensor

from earnet import shipped
from earnet.decoders.kinds.sleep_blend import BlendDecoder
from earnet.decoders.kinds.sleep_starter import fingerprint
from earnet.features.sleep_shapes import N_FEATURES
from earnet.models.classical.calibration import Temperature
from earnet.models.sleep import yasa_model

COPIES, CLEAN_COPIES, HALF_HOUR, YASA_WEIGHT = 12, 4, 60, 0.5
N2_AND_N3 = torch.tensor([2, 3])


class Case(NamedTuple):
    """Held-out epochs of one channel, as the log probabilities that each stager gives."""

    night: str
    kind: str
    labels: Tensor
    logs: dict[str, Tensor]
    sizes: list[int]  # of the parts that were staged apart


def train(nights: list[Night], awake: list[Night], seed: int = 0) -> BlendDecoder:
    decoder = BlendDecoder(asdict(SPEC), YASA_WEIGHT, causal=False, seed=seed)
    rng, versions = np.random.default_rng(seed), []

    def features(epochs: np.ndarray) -> Tensor:
        return decoder.features(torch.tensor(epochs)[:, None].float())[:, 0]

    for night in nights:
        channels = list(night.epochs.swapaxes(0, 1))
        clean = [features(channels[n % len(channels)]) for n in range(CLEAN_COPIES)]
        others = [features(altered(channels[n % len(channels)], rng)) for n in range(COPIES)]
        versions += [(x, night.labels) for x in clean + others]
        decoder.settings["nights"] += map(fingerprint, clean[: len(channels)])
    for number, day in enumerate(awake):
        x = day.epochs[:, rng.integers(day.epochs.shape[1])]
        versions.append((features(x), day.labels))
        versions += [(features(altered(x, rng)), day.labels)] if number % 2 else []
    for stager in (decoder.offline, decoder.live):
        stager.fit(versions, colouring=1.0, seed=seed)
    return decoder


def cases(decoder: BlendDecoder, night: Night, awake: list[Night]) -> Iterator[Case]:
    def staged(name: str, kind: str, epochs: np.ndarray, labels: Tensor, size: int) -> Case:
        parts = decoder(torch.tensor(epochs)[:, None].float()).split(size)
        stagers: dict[str, Callable[[Tensor], Any]] = {
            "starter": lambda x: decoder.offline(x[..., :N_FEATURES]).clamp(min=1e-300).log(),
            "causal": lambda x: decoder.live(x[..., :N_FEATURES]).clamp(min=1e-300).log(),
            "YASA": decoder.yasa_logs,
        }
        logs = {key: torch.cat([*map(stage, parts)]) for key, stage in stagers.items()}
        known = (labels >= 0) & logs["YASA"].isfinite().all(1)
        logs, sizes = {k: values[known] for k, values in logs.items()}, known.split(size)
        return Case(name, kind, labels[known], logs, [int(mask.sum()) for mask in sizes])

    x, labels, deep = night.epochs[:, 0], night.labels, torch.isin(night.labels, N2_AND_N3)
    yield staged(night.name, "whole night", x, labels, len(x))
    yield staged(night.name, "half hours", x, labels, HALF_HOUR)
    yield staged(night.name, "half hours of N2 and N3", x[deep.numpy()], labels[deep], HALF_HOUR)
    ear = altered(x, np.random.default_rng(1))
    yield staged(night.name, "altered night", ear, labels, len(x))
    yield staged(night.name, "altered half hours", ear, labels, HALF_HOUR)
    for day in awake:
        yield staged(day.name, "hours of wake", day.epochs[:, 0], day.labels, len(day.labels))


def held_out(nights: list[Night], awake: list[Night], others: list[Night]) -> list[Case]:
    """Each night is staged by a starter that saw nothing of its database, asleep or awake.

    Hours of wake are staged by one that saw their database, but not their person.
    """
    held_cases: list[Case] = []
    for night in nights:
        rest = [other for other in nights if other is not night]
        days = [day for day in awake if day.person in {other.person for other in rest}]
        tested = [day for day in awake if days and day.person != days[0].person]
        held_cases += cases(train(rest, days + others), night, tested)
    return held_cases


def calibrate(decoder: BlendDecoder, held_cases: list[Case]) -> dict[str, Callable[[Case], Tensor]]:
    """Fit the temperatures on held-out nights. Gives each stager's probabilities for a case."""
    nights = [case for case in held_cases if case.kind != "hours of wake"]

    def mixed(case: Case) -> Tensor:
        ours = decoder.offline.temperature(case.logs["starter"])
        parts = (logs.split(case.sizes) for logs in (ours, case.logs["YASA"]))
        return torch.cat([decoder.mixed(*part) for part in zip(*parts, strict=True)])

    def fitted(
        temperature: Temperature, logs: Callable[[Case], Tensor]
    ) -> Callable[[Case], Tensor]:
        temperature.fit(
            torch.cat([*map(logs, nights)]), torch.cat([case.labels for case in nights])
        )
        return lambda case: temperature(logs(case))

    return {
        "starter": fitted(decoder.offline.temperature, lambda case: case.logs["starter"]),
        "causal": fitted(decoder.live.temperature, lambda case: case.logs["causal"]),
        "blend": fitted(decoder.temperature, mixed),
        "YASA": lambda case: case.logs["YASA"].softmax(1),
    }


def scores(held_cases: list[Case], stagers: dict[str, Callable[[Case], Tensor]]) -> pd.DataFrame:
    rows = {}
    for case in held_cases:
        for name, stage in stagers.items():
            confidence, answers = stage(case).max(1)
            is_mixed = len(case.labels.unique()) > 2
            rows[case.kind, name, case.night] = {
                "kappa": cohen_kappa_score(case.labels, answers) if is_mixed else np.nan,
                "accuracy": float((answers == case.labels).double().mean()),
                "confidence": float(confidence.mean()),
                "N2 as wake": float((answers[case.labels == 2] == 0).double().mean()),
            }
    return pd.DataFrame(rows).T


def main(folder: Path, writes: bool) -> None:
    nights, awake = (
        [read_night(path) for path in sorted((folder / name).glob("*.edf"))]
        for name in ("nights", "awake")
    )
    if len(nights) < 2 or not awake or not yasa_model.is_installed():
        sys.exit(f"Error: this needs YASA, and two nights and some wake in {folder}. See --help.")
    others = list(waking(folder))
    held_cases, decoder = held_out(nights, awake, others), train(nights, awake + others)
    table = scores(held_cases, calibrate(decoder, held_cases))
    print(table["kappa"].xs("whole night").unstack().round(2))
    print(table.groupby(level=[0, 1], sort=False).mean().round(2).to_string())
    if writes:
        decoder.remember(profile_of(nights + awake))
        starter = decoder.starter()
        for name, stager in zip(shipped.NAMES, (starter, starter.causal(), decoder), strict=True):
            stager.save(Path(shipped.__file__).with_name(f"{name}.ckpt"))


if __name__ == "__main__":
    if sys.argv[2:] not in ([], ["--check"]) or len(sys.argv) < 2 or sys.argv[1].startswith("-"):
        sys.exit(__doc__)
    main(Path(sys.argv[1]), writes=not sys.argv[2:])
