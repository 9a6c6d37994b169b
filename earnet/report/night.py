"""One staged night: its page, and its stages as annotations."""

from collections.abc import Iterator, Sequence
from itertools import chain
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import scipy.signal

from earnet.data import ledger
from earnet.data.cutter import Cutter
from earnet.decoders import Decoder
from earnet.decoders.recording import WINDOWS_AT_ONCE
from earnet.evaluation.section import Section
from earnet.report.charts import ACCENT, BASELINE, REFERENCE, panels
from earnet.report.left_out import WHOLE, draw_lanes, tally
from earnet.report.methods_text import of_software, of_windows
from earnet.report.page import write_page
from earnet.report.references import in_words, methods_and_references

DEPTH = {"W": 0, "REM": -1, "N1": -2, "N2": -3, "N3": -4}
NOT_FOR_DIAGNOSIS = "Automatic staging is for research, and not for diagnosis."
STATISTICS = {
    "recording_min": "Time in bed (TIB)",
    "sleep_time_min": "Total sleep time (TST)",
    "efficiency": "Sleep efficiency (SE), which is TST over TIB",
    "unscored_min": "Time in bed with no stage",
    "latency_min": "Sleep onset latency (SOL)",
    "rem_latency_min": "REM latency, from sleep onset",
    "wake_after_onset_min": "Wake after sleep onset (WASO)",
    **{f"share_{stage}": f"{stage}, of the sleep time" for stage in ("N1", "N2", "N3", "REM")},
}


def as_annotations(table: pd.DataFrame, cautions: Sequence[str]) -> str:
    """The text that `mne.read_annotations` reads, in seconds from the first sample."""
    rows = table[["onset_s", "duration_s", "label"]].itertuples(index=False)
    lines = ["# MNE-Annotations", *(f"# {caution.replace(',', '')}" for caution in cautions)]
    lines += ["# onset, duration, description"]
    lines += [f"{onset:.10g},{length:.10g},{stage or 'unscored'}" for onset, length, stage in rows]
    return "\n".join(lines) + "\n"


def survey(
    decoder: Decoder, raw: mne.io.BaseRaw, table: pd.DataFrame
) -> tuple[np.ndarray, pd.DataFrame]:
    """Return each epoch's spectrum, and what was left out.

    The spectra are `(epochs, 60)`, from 0.5 to 30 Hz, in dB, as the mean of the live channels.
    """
    cutter = Cutter(raw, "it", decoder.spec, False)
    spectra = np.full((len(table), 60), np.nan)
    spans = table[["onset_s", "duration_s"]]
    faults = []
    for start in range(0, len(spans), WINDOWS_AT_ONCE):
        cuts = cutter.each(spans[start : start + WINDOWS_AT_ONCE])
        faults += [(cut.fault, cut.dead) for cut in cuts]
        usable = {start + k: cut.signal for k, cut in enumerate(cuts) if cut.signal is not None}
        if usable:
            x = np.stack([*usable.values()])
            power = scipy.signal.welch(x, decoder.sfreq, nperseg=round(2 * decoder.sfreq))[1]
            means = power[..., 1:61].sum(1) / x.any(2).sum(1, keepdims=True)
            spectra[[*usable]] = 10 * np.log10(means + 1e-20)
    return spectra, ledger.left_out(spans, cutter.channels, faults)


def write_night_page(
    path: Path,
    name: str,
    decoder: Decoder,
    table: pd.DataFrame,
    spectra: np.ndarray,
    left_out: pd.DataFrame,
    warnings: Sequence[str],
    summary: dict[str, float],
) -> None:
    """Write a night's page. `spectra` are those of `survey`, `(epochs, 60)` in dB.

    `summary` has the sleep statistics, of the time with the lights off if that is known.
    """
    sleep, whole, unstaged = (summary[f"{k}_min"] for k in ("sleep_time", "recording", "unscored"))
    span = "{:.0f} with the lights off" if "lights_off_s" in summary else "a recording of {:.0f}"
    answer = f"{sleep:.0f} minutes of sleep in {span.format(whole)}, as staged by a model."
    if unstaged == whole:
        answer = f"No epoch could be staged ({table['reason'].mode()[0]})."
    elif unstaged:
        answer += f"\n{unstaged:g} minute(s) could not be staged, and count as neither."
    if bridged := "bridged" in table and table["bridged"].sum():
        answer += f"\n{bridged:,} short loss(es) of samples were bridged."
    write_page(
        path.parent,
        name=path.name,
        title="Sleep stages",
        subtitle=f"{name} · from {', '.join(decoder.channels)}",
        answer=answer,
        sections=chain(_sections(table, summary, spectra, left_out), _methods(decoder)),
        simulated=False,
        notices=[*warnings, *decoder.cautions(), NOT_FOR_DIAGNOSIS],
    )


def _methods(decoder: Decoder) -> list[Section]:
    credit = getattr(decoder, "credit", "")
    sentences = [
        f"Sleep was staged from {in_words(decoder.channels)} by a model ({decoder.kind}), and not "
        "by a person.",
        credit and f"Part of that model was {credit}.",
        *of_windows(decoder.spec, bool(decoder.spec.profile)),
        "Epochs without a stage count as neither sleep nor wake.",
        of_software(),
    ]
    return methods_and_references(" ".join(filter(None, sentences)))


def _sections(
    table: pd.DataFrame, summary: dict[str, float], spectra: np.ndarray, left_out: pd.DataFrame
) -> Iterator[Section]:
    lanes = {str(name) or WHOLE: rows for name, rows in left_out.groupby("channel")}
    heights = [3, 3, 1.5, *([0.4 * len(lanes)] if lanes else [])]
    figure, (stages, image, sure, *losses) = panels(
        len(heights), height=0.8 * sum(heights), sharex=True, height_ratios=heights
    )
    hours = np.r_[table["onset_s"], table["onset_s"].iloc[-1] + table["duration_s"].iloc[-1]] / 3600
    depths = table["label"].map(DEPTH).to_numpy(float)
    stages.stairs(depths, hours, baseline=None, color=REFERENCE)
    stages.stairs(np.where(depths == -1, -1, np.nan), hours, baseline=None, color=ACCENT, lw=4)
    stages.set_yticks(list(DEPTH.values()), list(DEPTH))
    stages.set(ylim=(-4.3, 0.3))
    lights = [seconds for key, seconds in summary.items() if key.startswith("lights")]
    for seconds in lights:
        stages.axvline(seconds / 3600, color=BASELINE, linestyle="--", linewidth=1)
    if np.isfinite(spectra).any():
        low, high = np.nanpercentile(spectra, [3, 98])
        mesh = image.pcolormesh(hours, np.arange(0.25, 30.5, 0.5), spectra.T, cmap="magma")
        mesh.set_clim(low, high)
        figure.colorbar(mesh, ax=image, label="dB re 1 µV²/Hz", pad=0.01)
    image.set(ylabel="Frequency (Hz)")
    sure.stairs(100 * table["confidence"].fillna(0), hours, fill=True, color=BASELINE)
    sure.set(ylabel="Confidence (%)", ylim=(0, 100), xlim=hours[[0, -1]])
    for axes in losses:
        draw_lanes(axes, lanes, [3600 * hours[-1]] * len(lanes), 3600)
    [sure, *losses][-1].set(xlabel="Time (h)")
    text = "Blanks could not be staged. The lanes below show what was left out." if lanes else ""
    yield Section("Hypnogram, spectrogram and confidence", text, figure)
    if lanes:
        yield Section("Left out", table=tally(left_out))
    statistics = {key: summary[key] for key in STATISTICS}
    values = [
        "none" if np.isnan(value) else f"{value:.1f} min" if "_min" in key else f"{value:.1%}"
        for key, value in statistics.items()
    ]
    yield Section(
        "Statistics",
        "They are of the time between the dashed lines, with the lights off."
        if lights
        else "The whole recording counts as time in bed. Set lights_off to change that.",
        table=pd.DataFrame({"Measure": [STATISTICS[key] for key in statistics], "Value": values}),
    )
