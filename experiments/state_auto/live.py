"""What centring gives when it cannot see the whole session, or their states are unequal."""

import copy
from collections.abc import Iterator

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from earnet.data.windows import Windows
from earnet.decoders.kinds.state import StateDecoder

FIRST_SHARE = 0.25
MAJORITY = 4  # 4 windows to 1 is 80:20


def live_decisions(
    decoder: StateDecoder, session: Windows, tested: np.ndarray
) -> Iterator[pd.DataFrame]:
    """Yield each case's decisions on the windows of one session that are `tested`.

    `tested` is a mask, `(windows,)`. Labels only choose the windows that stand for each case.
    """
    table = session.table
    spectra = torch.stack(session.signals).to(decoder.device)
    labels = table["class_index"].to_numpy()

    def among(mask: np.ndarray) -> Tensor:
        """Give the spectra, `(chosen, ...)`, of the windows in a mask `(windows,)`."""
        return spectra[torch.tensor(mask, device=spectra.device)]

    def rows(case: str, deciding: StateDecoder, seen: np.ndarray) -> pd.DataFrame:
        """Decide the windows in the mask `seen`, `(windows,)`, and tabulate the tested ones."""
        variants = [deciding, deciding.as_variant(method="lda")]
        scores = deciding.step_each(among(seen), variants, [{}, {}])
        hits, lda_hits = (score.argmax(1).cpu().numpy() == labels[seen] for score in scores)
        decisions = pd.DataFrame(
            {"case": case, "label": labels[seen], "ours": hits, "lda": lda_hits}
        )
        return decisions[(tested & (labels >= 0))[seen]]

    yield rows("Not centred", decoder, tested)
    for case, seen, scored in _cases(labels, decoder.classes):
        if seen.any() and (scored & tested).any():
            adapted = copy.deepcopy(decoder)
            adapted.absorb(list(among(seen)))
            yield rows(case, adapted, scored & tested)
    for sequence in table["sequence"][tested].unique():
        whole = (table["sequence"] == sequence).to_numpy()
        yield rows("Running, from each file's start", decoder.as_variant(running=True), whole)


def _cases(labels: np.ndarray, classes: list[str]) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """Yield each case's name, the windows to centre on, and those to score.

    `labels` and both masks are `(windows,)`.
    """
    everything = np.ones(len(labels), bool)
    members = labels == np.arange(len(classes))[:, None]
    yield "The whole session (looks ahead)", everything, everything
    first = np.arange(len(labels)) < FIRST_SHARE * len(labels)
    yield "The first quarter, in the files' order", first, ~first
    rest = next((k for k, name in enumerate(classes) if "rest" in name.lower()), 0)
    early = members[rest] & (members[rest].cumsum() <= members[rest].sum() / 2)
    yield f"'{classes[rest]}' only: its first half", early, ~early
    for major in members:
        spare = max(1, round(major.sum() / MAJORITY / max(1, len(classes) - 1)))
        seen = major | (members & (members.cumsum(1) <= spare)).any(0)
        yield "States at 80:20, each way (looks ahead)", seen, everything
