"""What a pipeline learned: its loss curves, its bands, and the settings that it chose."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import torch

from earnet.decoders.kinds.pipeline import PipelineDecoder
from earnet.evaluation.comparison import Caution
from earnet.evaluation.section import Section
from earnet.models.pipeline.readouts import SolvedReadout
from earnet.models.pipeline.reservoir_bodies import ReservoirBody
from earnet.report.charts import ACCENT, BASELINE, MUTED, commonest, panels
from earnet.signal import LearnableFilterBank

PLACES = ["fold", "fold_number"]


def training_details(decoder: PipelineDecoder) -> dict[str, pd.DataFrame]:
    """Tidy tables of one fit, for `sections`."""
    first = decoder.members[0]
    details = {}
    if curves := [pd.DataFrame(h).assign(member=m) for m, h in enumerate(decoder.histories) if h]:
        details["losses"] = pd.concat(curves, ignore_index=True)
    chosen: dict[str, Any] = {key: str(value) for key, value in decoder.chosen.items()}
    if isinstance(first.readout, SolvedReadout):
        cell = zip(first.readout.grid, first.readout.cell.tolist(), strict=True)
        chosen |= {f"model.readout.{key}": value for key, value in cell}
    if isinstance(first.body, ReservoirBody):
        keys = ("leak", "radius", "input_scale")
        chosen |= {
            f"model.body.{k}": round(getattr(first.body.layers[0], k).item(), 1) for k in keys
        }
    details |= {"choices": pd.DataFrame([chosen])} if chosen else {}
    banks = (module for module in first.modules() if isinstance(module, LearnableFilterBank))
    if bank := next((candidate for candidate in banks if candidate.edges.requires_grad), None):
        hertz = torch.linspace(0, bank.highest, 240, device=decoder.device)
        start = LearnableFilterBank(
            bank.start, bank.sfreq, order=bank.order, narrowest=bank.narrowest
        )
        details["responses"] = pd.concat(
            pd.DataFrame(filters.to(hertz.device).gain(hertz).T.tolist()).assign(
                hertz=hertz.tolist(), at=at
            )
            for at, filters in (("start", start), ("end", bank))
        )
        edges = np.c_[bank.start, bank.bands.detach().cpu().numpy()]
        details["edges"] = pd.DataFrame(edges, columns=["from low", "from high", "low", "high"])
    return details


def sections(details: Mapping[str, pd.DataFrame]) -> Iterator[Section]:
    if "responses" in details:
        yield _responses(details["responses"], details["edges"])
    if "losses" in details:
        yield _losses(details["losses"].reset_index(drop=True))
    if "choices" in details:
        table = commonest(details["choices"].drop(columns=PLACES, errors="ignore"))
        yield Section("Chosen settings", "As searched or learned on training data.", table=table)


def _responses(responses: pd.DataFrame, edges: pd.DataFrame) -> Section:
    figure, (first, all_folds) = panels(2, height=4.6, sharex=True)
    for at, curves in responses[
        responses["fold_number"] == (number := edges["fold_number"].min())
    ].groupby("at"):
        for band in range(len(edges[edges["fold_number"] == number])):
            look = {"color": f"C{band % 10}"} if at == "end" else {"color": MUTED, "linestyle": ":"}
            first.plot(curves["hertz"], curves[band], **look)
    colours = [f"C{band % 10}" for band in edges.groupby("fold_number").cumcount()]
    offsets = 0.25 * (edges.groupby("fold_number").cumcount() % 2)
    all_folds.hlines(edges["fold_number"] + 1 + offsets, edges["low"], edges["high"], colours)
    all_folds.yaxis.get_major_locator().set_params(integer=True)
    first.set(ylabel="Gain in fold 1")
    all_folds.set(xlabel="Frequency (Hz)", ylabel="Fold")
    moved = np.abs(edges[["low", "high"]].to_numpy() - edges[["from low", "from high"]].to_numpy())
    return Section(
        "Learned responses",
        f"The filters of each fold's first network; dotted, where they started. Edges "
        f"moved by {moved.mean():.2f} Hz on average and {moved.max():.2f} Hz at most.",
        figure,
    )


def kept_epochs(losses: pd.DataFrame) -> pd.DataFrame:
    """Give the row of each network's kept weights, and whether they `improved` on its start."""
    networks = losses.groupby(["fold_number", "member"])
    rows = losses.assign(improved=losses["validation"] < networks["validation"].transform("first"))
    rows = rows[(rows["epoch"] > 0) | (networks["epoch"].transform("max") == 0)]
    return rows.sort_values("validation").drop_duplicates(["fold_number", "member"])


def untrained_cautions(details: Mapping[str, pd.DataFrame]) -> Iterator[Caution]:
    if "losses" in details:
        improved = kept_epochs(details["losses"]).groupby("fold_number")["improved"].any()
        if not improved.all():
            yield Caution(
                "untrained",
                f"In {(~improved).sum()} of {len(improved)} fold(s), training never bettered the "
                "starting weights on the validation data, so the network learned nothing that "
                "holds. Add recordings, or lower model.learning_rate.",
            )


def _losses(losses: pd.DataFrame) -> Section:
    figure, all_axes = panels(1, 2, height=2.8, sharey=True)
    kept = kept_epochs(losses)
    for axes, part, colour in zip(
        all_axes, ("training", "validation"), (BASELINE, ACCENT), strict=True
    ):
        for _, curve in losses.groupby(["fold_number", "member"]):
            axes.plot(curve["epoch"], curve[part], color=colour, alpha=0.4, linewidth=1)
        axes.set(title=part.capitalize(), xlabel="Epoch")
    all_axes[1].scatter(kept["epoch"], kept["validation"], s=14, color="black", zorder=3)
    all_axes[0].set(ylabel="Loss", ylim=(0, None))
    return Section(
        "Loss curves",
        "A line for each network. Each validates on a quarter of the training groups, "
        f"and dots mark the weights kept. In {(~kept['improved']).sum()} of {len(kept)} "
        "network(s) training did not improve on the start.",
        figure,
    )
