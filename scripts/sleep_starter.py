"""Rebuild the sleep stagers that ship, after testing their recipe on a database held out.

usage: python scripts/sleep_starter.py DATA [--check]

DATA/nights holds a night of each database as NAME.edf, with its stages in NAME.txt. DATA/awake has
hours of wake, and arithmetic, mamem-ssvep and muse-p300 add other devices' waking signal. It needs
YASA, and the weights of `earnet fetch sleep_deep`. With --check, nothing is written.
"""

import sys
import tempfile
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

from earnet.decoders.checkpoint import read_checkpoint
from earnet.decoders.kinds.sleep_blend import BlendDecoder
from earnet.decoders.kinds.sleep_deep import NETWORK, DeepDecoder
from earnet.decoders.kinds.sleep_starter import fingerprint
from earnet.models.classical.calibration import Temperature
from earnet.models.sleep.runs import offline_logs, spectrograms_of
from earnet.support.stagers import BLEND, CAUSAL, DEEP, FOLDER, STARTER, WAKE, has_deep, has_yasa

COPIES, CLEAN_COPIES, HALF_HOUR, YASA_WEIGHT = 12, 4, 60, 0.5
FIRST_EPOCHS = 10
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


def with_network(decoder: BlendDecoder) -> DeepDecoder:
    """Give `sleep_deep`, uncalibrated, with this decoder's starter."""
    starter = decoder.starter()
    deep = DeepDecoder(**starter.settings).eval()
    deep.load_state_dict(starter.state_dict(), strict=False)
    return deep


@torch.no_grad()
def cases(decoder: BlendDecoder, night: Night, awake: list[Night]) -> Iterator[Case]:
    deep = with_network(decoder)

    def staged(name: str, kind: str, epochs: np.ndarray, labels: Tensor, size: int) -> Case:
        parts = torch.tensor(epochs)[:, None].float().split(size)
        stagers: dict[str, Callable[[Tensor], Any]] = {
            "starter": lambda x: decoder.offline(decoder.features(x)).clamp(min=1e-300).log(),
            "causal": lambda x: decoder.live(decoder.features(x)).clamp(min=1e-300).log(),
            "YASA": lambda x: decoder.yasa_logs(decoder.encode(x)),
            "deep": lambda x: deep.logits(deep.encode(x), {}),
            "deep causal": lambda x: deep.causal().logits(deep.encode(x), {}),
            "network": lambda x: offline_logs(deep.network, spectrograms_of(x, deep.sfreq)),
        }
        parts = tuple(part for part in parts if len(part) >= FIRST_EPOCHS)  # as YASA needs
        labels = labels[: sum(map(len, parts))]
        logs = {key: torch.cat([*map(stage, parts)]) for key, stage in stagers.items()}
        known = (labels >= 0) & logs["YASA"].isfinite().all(1)
        logs, sizes = {k: values[known] for k, values in logs.items()}, known.split(size)
        return Case(name, kind, labels[known], logs, [int(mask.sum()) for mask in sizes])

    x, labels, is_deep = night.epochs[:, 0], night.labels, torch.isin(night.labels, N2_AND_N3)
    yield staged(night.name, "whole night", x, labels, len(x))
    yield staged(night.name, "half hours", x, labels, HALF_HOUR)
    yield staged(
        night.name, "half hours of N2 and N3", x[is_deep.numpy()], labels[is_deep], HALF_HOUR
    )
    yield staged(night.name, "five minutes", x, labels, FIRST_EPOCHS)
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


def calibrate(
    decoder: BlendDecoder, deep: DeepDecoder, held_cases: list[Case]
) -> dict[str, Callable[[Case], Tensor]]:
    """Fit the temperatures on held-out nights. Gives each stager's probabilities for a case."""
    nights = [case for case in held_cases if case.kind not in ("hours of wake", "five minutes")]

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
        "deep": fitted(deep.offline_temperature, lambda case: case.logs["deep"]),
        "deep causal": fitted(deep.live_temperature, lambda case: case.logs["deep causal"]),
        "network": lambda case: case.logs["network"].softmax(1),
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
                "awakenings": awakenings(answers),
                "scored awakenings": awakenings(case.labels),
            }
    return pd.DataFrame(rows).T


def awakenings(stages: Tensor) -> int:
    """Count the changes from sleep to wake in `(epochs,)`."""
    return int(((stages[:-1] > 0) & (stages[1:] == 0)).sum())


def main(folder: Path, writes: bool) -> None:
    nights, awake = (
        [read_night(path) for path in sorted((folder / name).glob("*.edf"))]
        for name in ("nights", "awake")
    )
    if len(nights) < 2 or not awake or not (has_yasa() and has_deep()):
        sys.exit(
            f"Error: it needs YASA, the weights, and two nights and wake in {folder}. See --help."
        )
    others = list(waking(folder))
    held_cases, decoder = held_out(nights, awake, others), train(nights, awake + others)
    deep = with_network(decoder)
    table = scores(held_cases, calibrate(decoder, deep, held_cases))
    print(table.filter(regex="kappa|awakenings").xs("whole night").unstack().round(2).to_string())
    print(table.groupby(level=[0, 1], sort=False).mean().round(2).to_string())
    if writes:
        for stager in (decoder, deep):
            stager.remember(profile_of(nights + awake))
        epochs = torch.tensor(np.concatenate([day.epochs[:, :1] for day in awake])).float()
        shapes = decoder.features(epochs)[:, 0].double().numpy()
        np.savez(WAKE, mean=shapes.mean(0), covariance=np.cov(shapes.T))
        write(decoder, BLEND)
        for name, offline in {STARTER: decoder.starter(), DEEP: deep}.items():
            write(offline, name)
            write(offline.causal(), name + CAUSAL)


def write(stager: Any, name: str) -> None:
    """Replace a checkpoint that ships. RobustSleepNet's weights stay in their makers' file."""
    with tempfile.TemporaryDirectory() as folder:
        stager.save(whole := Path(folder) / "whole.ckpt")
        checkpoint = read_checkpoint(whole)
    for key in [key for key in checkpoint["state_dict"] if key.startswith(NETWORK)]:
        del checkpoint["state_dict"][key]
    torch.save(checkpoint, FOLDER / f"{name}.ckpt")


if __name__ == "__main__":
    if sys.argv[2:] not in ([], ["--check"]) or len(sys.argv) < 2 or sys.argv[1].startswith("-"):
        sys.exit(__doc__)
    main(Path(sys.argv[1]), writes=not sys.argv[2:])
