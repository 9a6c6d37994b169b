"""Compare the nights that `earnet predict` stages with their card's hypnograms."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch

from earnet.commands.labelling import Labelled
from earnet.data.cutter import Cutter
from earnet.data.hypnograms import scored_epochs, within_signal
from earnet.decoders import Decoder
from earnet.decoders.kinds.sleep_starter import StarterDecoder
from earnet.decoders.recording import decide_on
from earnet.io.cards.card import Card
from earnet.io.cards.dataset import Recording
from earnet.io.labels.lights import in_bed
from earnet.io.tables.hint import without_rows
from earnet.io.text.writing import as_csv
from earnet.report import agreement
from earnet.support.errors import EarnetError, caught_warnings, one_of, warn
from earnet.support.files import write_text

TABLE, NIGHTS, PAGE = "agreement.csv", "agreement_by_night.csv", "agreement.html"
SLACK = 0.5  # seconds by which the scorer's epochs may miss those that were staged


class Validation:
    """It collects the nights one by one, and then writes its `files`."""

    files = TABLE, NIGHTS, PAGE

    def __init__(self, card: Card, arguments: Mapping[str, str]) -> None:
        self.card = card
        first = next(iter(card.hypnograms))
        self.scorer = one_of("scorer", arguments.get("scorer", first), card.hypnograms)
        self.nights: list[agreement.Night] = []
        self.in_training: list[str] = []

    def add(self, recording: Recording, labelled: Labelled) -> dict[str, Any]:
        """Compare a night, and add to its notes. Give its `kappa`, or else the `error`."""
        with caught_warnings() as caught:
            try:
                columns = self._compare(recording, labelled)
            except EarnetError as error:
                columns = {"error": f"It was staged, but not compared. {without_rows(str(error))}"}
        labelled.notes += [str(warning.message) for warning in caught]
        return columns

    def _compare(self, recording: Recording, labelled: Labelled) -> dict[str, Any]:
        raw = labelled.raw
        scored = scored_epochs(recording.card or self.card, recording, raw, self.scorer)
        if scored.empty:
            return {}
        epoch = float(scored["duration_s"].iloc[0])
        scored = within_signal(scored, raw.n_times / raw.info["sfreq"], epoch)
        if scored.empty:
            raise EarnetError("No epoch of its hypnogram lies within its signal. Check its times.")
        staged = _on_grid_of(scored, labelled)
        if "lights_off_s" in labelled.statistics:
            lights = labelled.statistics["lights_off_s"], labelled.statistics["lights_on_s"]
            scored = in_bed(scored, *lights)
        epochs = pd.IntervalIndex.from_breaks(
            [*staged["onset_s"], staged[["onset_s", "duration_s"]].iloc[-1].sum()], "left"
        )
        rows = epochs.get_indexer(scored["onset_s"] + epoch / 2)
        answers = np.array([*staged["label"], ""])[rows]
        night = agreement.Night(recording.name, scored["label"].to_numpy(str), answers, epoch)
        self.nights.append(night)
        if _has_learned_from(labelled):
            self.in_training.append(recording.name)
            warn("The stager was trained on it, so it agrees better here than on a new night.")
        return {"kappa": night.kappa}

    def write(self, folder: Path, decoder: Decoder) -> str:
        """Write the `files`, and give the result in words."""
        notices = decoder.cautions()
        if self.in_training:
            names = ", ".join(self.in_training)
            notices.insert(0, f"The stager was trained on {names}, so these figures are too good.")
        values = agreement.by_night(self.nights)
        about = {"scorer": self.scorer, "simulated": self.card.simulated}
        limits = agreement.bland_altman(values).assign(**about, caution=" ".join(notices))
        write_text(folder / TABLE, as_csv(limits))
        write_text(folder / NIGHTS, as_csv(values.assign(**about)))
        subtitle = f"{self.card.name} · {decoder.kind} against the scorer '{self.scorer}'"
        page = folder / PAGE
        agreement.write_agreement_page(page, subtitle, self.nights, notices, self.card.simulated)
        return agreement.in_words(self.nights)


def _on_grid_of(scored: pd.DataFrame, labelled: Labelled) -> pd.DataFrame:
    """Give the night's stages. If the scorer's epochs begin within them, it is staged again."""
    table = labelled.table
    duration = labelled.decoder.spec.duration
    shift = (scored["onset_s"].iloc[0] - table["onset_s"].iloc[0] + SLACK) % duration - SLACK
    if shift <= SLACK:
        return table
    spans = table[["onset_s", "duration_s"]].assign(onset_s=table["onset_s"] + shift)
    with warnings.catch_warnings(action="ignore"):  # predict has given them
        return decide_on(labelled.decoder, labelled.raw, "it", spans)


def _has_learned_from(labelled: Labelled) -> bool:
    decoder = labelled.decoder
    if not isinstance(decoder, StarterDecoder):
        return False
    windows, _ = Cutter(labelled.raw, "it", decoder.spec, with_scalp=False).cut(labelled.table)
    features = [decoder.features(window[None]) for window in windows.signals]
    return bool(features) and decoder.has_learned_from(torch.cat(features))
