"""What one fold's FBCSP learned and what it costs, as tidy tables for the report."""

import numpy as np
import pandas as pd
import torch

from earnet.data.windows import Windows
from earnet.decoders.kinds.filter_bank import FilterBankDecoder
from earnet.models.spatial.fbcsp import Fbcsp

SAMPLES_A_CLASS = 500
TAPS_A_SECTION = 5


def band_names(decoder: FilterBankDecoder) -> np.ndarray:
    """Return the names `(bands,)` of the bank's bands in Hz, such as "8-12"."""
    return np.array([f"{low:g}-{high:g}" for low, high in decoder.bank.bands])


def chosen(decoder: FilterBankDecoder) -> pd.DataFrame:
    model = decoder.classifiers["fbcsp"]
    numbers = np.arange(len(decoder.bank.bands))
    flags = {"used": np.isin(numbers, _bands(model)), "first": numbers == _bands(model)[0]}
    return pd.DataFrame({"band": band_names(decoder), **flags, **model.chosen})


def patterns(decoder: FilterBankDecoder) -> pd.DataFrame:
    """The pattern of the most informative feature, scaled so that its greatest entry is 1."""
    model = decoder.classifiers["fbcsp"]
    pattern = model.csp.patterns.flatten(0, 1)[model.selected[0]].cpu().numpy()
    place = {"band": band_names(decoder)[_bands(model)[0]], "channel": decoder.channels}
    return pd.DataFrame(place | {"weight": pattern / pattern[np.abs(pattern).argmax()]})


def before_and_after(decoder: FilterBankDecoder, windows: Windows) -> pd.DataFrame:
    """Held-out samples of the best band: two ear channels, and the best pair of CSP filters."""
    model = decoder.classifiers["fbcsp"]
    tables = []
    best = int(model.selected[0])
    band = _bands(model)[0]
    pair = model.csp.filters.flatten(0, 1)[[best, best ^ 1]]
    for label, rows in windows.table.groupby("label").indices.items():
        signal = torch.stack([windows.signals[row] for row in rows[:: 1 + len(rows) // 8]])
        ear = signal[:, : len(decoder.channels)].to(decoder.device)
        filtered = decoder.bank(decoder.wide(ear))[:, band, :, decoder.spec.n_lead :]
        x = filtered.transpose(0, 1).flatten(1).double()
        x = x[:, :: 1 + x.shape[1] // SAMPLES_A_CLASS]
        values = torch.cat([x[[0, -1]], pair @ x]).T.cpu().numpy()
        table = pd.DataFrame(values, columns=["first", "last", "csp_1", "csp_2"])
        tables.append(table.assign(label=label, band=band_names(decoder)[band]))
    return pd.concat(tables)


def cost(decoder: FilterBankDecoder) -> pd.DataFrame:
    """Stored numbers and multiply-adds a decision, if only the chosen bands are filtered."""
    n_times = round(decoder.spec.duration * decoder.sfreq)
    model = decoder.classifiers["fbcsp"]
    taps_a_band = decoder.bank.coefficients.shape[1]
    taps_a_band *= 1 if decoder.bank.design == "fir" else TAPS_A_SECTION
    _, n_filters, n_channels = model.csp.filters.shape
    n_features = len(model.selected)
    n_spatial = n_filters * len(set(_bands(model))) if model.is_relative else n_features
    taps = TAPS_A_SECTION * len(decoder.wide.sections) + taps_a_band * len(set(_bands(model)))
    vectors, dual = map(model.svm.rule.get_buffer, ("vectors", "dual"))
    svm = vectors.numel() + dual.numel()
    counts = {
        "features": n_features,
        "support vectors": len(vectors),
        "stored numbers": taps + n_spatial * n_channels + 2 * n_features + svm,
        "filtering": n_times * n_channels * taps,
        "CSP and variance": n_times * n_spatial * (n_channels + 1),
        "SVM": svm,
    }
    return pd.DataFrame([counts])


def _bands(model: Fbcsp) -> list[int]:
    return (model.selected // model.csp.filters.shape[1]).tolist()
