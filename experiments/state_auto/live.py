"""What centring gives when it cannot see all the tested windows, or their states are unequal."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from earnet.decoders.kinds.state import StateDecoder

FIRST_SHARE, MAJORITY = 0.25, 4  # 4 windows to 1 is 80:20


def live_decisions(
    decoder: StateDecoder, spectra: Tensor, table: pd.DataFrame
) -> Iterator[pd.DataFrame]:
    """For one session. Labels only choose the windows that stand for each case."""
    labels = table["class_index"].to_numpy()

    def rows(
        case: str, scored: np.ndarray, views: dict[str, Tensor], readouts: str
    ) -> pd.DataFrame:
        columns = {
            name: getattr(decoder, readouts)(views, own).argmax(1).cpu().numpy() == labels[scored]
            for name, own in {"ours": decoder.method, "lda": "lda"}.items()
        }
        return pd.DataFrame({"case": case, "label": labels[scored], **columns}).query("label >= 0")

    everything = np.ones(len(labels), bool)
    yield rows("Not centred", everything, decoder.centre(spectra), "plain")
    for case, seen, scored in _cases(labels, decoder.classes):
        if seen.any() and scored.any():
            own, tested = (
                spectra[torch.as_tensor(m, device=spectra.device)] for m in (seen, scored)
            )
            yield rows(case, scored, decoder.centre_of(own)(tested), "centred")
    for sequence in table["sequence"].unique():
        scored = (table["sequence"] == sequence).to_numpy()
        own = spectra[torch.tensor(scored, device=spectra.device)]
        yield rows(
            "Running, from each file's start", scored, decoder.running_views(own, {}), "centred"
        )


def _cases(labels: np.ndarray, classes: list[str]) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """Each with the windows to centre on, and those to score."""
    everything, members = np.ones(len(labels), bool), labels == np.arange(len(classes))[:, None]
    yield "All tested windows (looks ahead)", everything, everything
    first = np.arange(len(labels)) < FIRST_SHARE * len(labels)
    yield "The first quarter, in the files' order", first, ~first
    rest = next((k for k, name in enumerate(classes) if "rest" in name.lower()), 0)
    early = members[rest] & (members[rest].cumsum() <= members[rest].sum() / 2)
    yield f"'{classes[rest]}' only: its first half", early, ~early
    for major in members:
        spare = max(1, round(major.sum() / MAJORITY / max(1, len(classes) - 1)))
        seen = major | (members & (members.cumsum(1) <= spare)).any(0)
        yield "States at 80:20, each way (looks ahead)", seen, everything
