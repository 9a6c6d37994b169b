"""Attention from a network that learns its bands, beside filter-bank CSP."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
import torch

from earnet.data.windows import Windows
from earnet.decoders.filter_bank import FilterBankDecoder
from earnet.evaluation.results import Results
from earnet.models.network_classifier import trusting
from earnet.report.charts import ACCENT, BASELINE, MUTED, panels
from earnet.report.page import Section
from earnet.report.sections import by_subject
from earnet.signal import LearnableFilterBank

from .attention_fbcsp import AttentionFbcsp


class AttentionFbnet(AttentionFbcsp):
    title = "Attention from the ear, with a network that learns its bands"
    paper_protocol = "no paper describes this network, so this is the same as strict."

    def decoder(self, protocol: str, rivals: Sequence[str] = ()) -> FilterBankDecoder:
        with trusting(str(self.model["network"])):
            return super().decoder(protocol, rivals)

    def details(self, decoder: FilterBankDecoder, windows: Windows) -> dict[str, pd.DataFrame]:
        if "fbnet" not in decoder.classifiers:
            return {}
        classifier = decoder.classifiers["fbnet"]
        found = {
            "losses": pd.concat(
                pd.DataFrame(h).assign(member=m) for m, h in enumerate(classifier.histories)
            )
        }
        bank = getattr(classifier.networks[0], "bank", None)
        if isinstance(bank, LearnableFilterBank) and len(bank.edges) == len(decoder.bank.bands):
            hertz = torch.linspace(0, decoder.spec.band[1], 240, device=decoder.device)
            start = LearnableFilterBank(decoder.bank.bands, decoder.sfreq, order=bank.order)
            found["responses"] = pd.concat(
                pd.DataFrame(b.to(hertz.device).gain(hertz).T.tolist()).assign(
                    hertz=hertz.tolist(), at=at
                )
                for at, b in (("start", start), ("end", bank))
            )
            edges = np.c_[decoder.bank.bands, bank.bands.cpu().numpy()]
            found["edges"] = pd.DataFrame(edges, columns=["from low", "from high", "low", "high"])
        return found

    def sections(self, results: Results) -> Iterator[Section]:
        yield by_subject(results, [self.baseline, "fbcsp", self.method])
        if "responses" in results.details:
            yield _responses(results.details["responses"], results.details["edges"])
        if "losses" in results.details:
            yield _losses(results.details["losses"])


def _responses(responses: pd.DataFrame, edges: pd.DataFrame) -> Section:
    figure, (first, all_folds) = panels(2, height=4.6, sharex=True)
    for at, curves in responses[responses["fold_number"] == 0].groupby("at"):
        for band in range(len(edges[edges["fold_number"] == 0])):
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
        f"The filters of each fold's first ear network; dotted, where they started. Edges "
        f"moved by {moved.mean():.2f} Hz on average and {moved.max():.2f} Hz at most.",
        figure,
    )


def _losses(losses: pd.DataFrame) -> Section:
    figure, all_axes = panels(1, 2, height=2.8, sharey=True)
    kept = losses.loc[losses.groupby(["fold_number", "member"])["validation"].idxmin()]
    for axes, part, colour in zip(
        all_axes, ("training", "validation"), (BASELINE, ACCENT), strict=True
    ):
        for _, curve in losses.groupby(["fold_number", "member"]):
            axes.plot(curve["epoch"], curve[part], color=colour, alpha=0.4, linewidth=1)
        axes.set(title=part.capitalize(), xlabel="Epoch")
    all_axes[1].scatter(kept["epoch"], kept["validation"], s=14, color="black", zorder=3)
    all_axes[0].set(ylabel="Cross-entropy", ylim=(0, None))
    return Section(
        "Loss curves",
        "A line for each ear network. Each validates on another quarter of the training groups, "
        f"and dots mark the weights kept. In {(kept['epoch'] == 0).sum()} of {len(kept)} "
        "network(s) training did not improve on the start.",
        figure,
    )
