"""The figures and tables of the signal check."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from earnet.datamodules.sensor import CLOSED, OPEN
from earnet.evaluation.section import Section
from earnet.evaluation.sensor_measures import TITLES
from earnet.evaluation.statistics import spread
from earnet.report.charts import (
    ACCENT,
    BASELINE,
    MUTED,
    REFERENCE,
    heat_map,
    in_legend,
    p_value,
    panels,
)

from .group import group_sections

COLUMNS = 4
MOST_TIMES = 400
DECIBELS = "Power (dB re 1 µV²/Hz)"
# By the start of a column's name: how it was measured.
METHODS = {
    "noise_floor": "The noise floor is the median spectral density from 30 to 48 Hz in Hamming "
    "windows of 1 s. The alpha peak is the highest peak from 7 to 13 Hz above a 1/f line.",
    "alpha_ratio": "Power from 8 to 13 Hz with the eyes closed and open was compared by "
    "Mann-Whitney's test over blocks (Kuatsjah et al. 2019).",
    "snr_db_": "The steady-state SNR is the power at the stimulus frequency divided by the power "
    "within 4 Hz of it (Paul et al.). Each trial had an F test against its nearest frequencies "
    "alone, and the trials were combined by Fisher's method, with Bonferroni's correction over "
    "stimuli.",
    "control_": "A spectral peak was taken as interference if trials without that stimulus also "
    "showed it, at half the amplitude or more.",
    "evoked_": "The evoked SNR is the power of the average from 1 to 20 Hz, over at most 1 s, "
    "relative to that of its standard error; it was tested by 999 random changes of sign.",
    "blink_": "A blink's size is its median range from 0.5 to 10 Hz.",
    "jaw_": "A jaw clench's size is its median RMS from 20 to 45 Hz.",
    "scalp_": "Correlation and magnitude-squared coherence with the scalp come from Hann windows "
    "of 2 s. Windows with over three times the usual range were left out.",
}


def method_text(check: Any, table: pd.DataFrame) -> str:
    used = [text for start, text in METHODS.items() if table.columns.str.startswith(start).any()]
    group = "Sessions were averaged within subjects, and intervals are Student's, over subjects."
    return " ".join([*used, check.thresholds(), group])


def sections(
    check: Any, table: pd.DataFrame, group: pd.DataFrame, pairs: pd.DataFrame
) -> Iterator[Section]:
    """`check` is the `SignalCheck` that measured the tables."""
    yield from group_sections(group, table)
    if any(channel.spectra for channel in check.channels.values()):
        yield _spectra(check)
        yield _spectrograms(check)
    if len(pairs):
        yield _likeness(pairs)
    advice = "Electrical pick-up from earphones looks like a response: to exclude it, record with "
    advice += "the sound blocked, and label those trials none."
    yield Section("Verdict by channel", f"{check.thresholds()} {advice}", table=_checks(table))


def _checks(table: pd.DataFrame) -> pd.DataFrame:
    shown = table[["subject", "session", "channel", "place", "verdict", "contact"]].copy()
    if "alpha_ratio" in table:
        shown["alpha closed / open"] = _with_p(table["alpha_ratio"], table["alpha_p"], "{:.2f}")
    for size, p, title in (
        ("snr_db_", "snr_p_", "SNR at {} Hz"),
        ("evoked_snr_db_", "evoked_p_", "evoked SNR, {}"),
    ):
        for label in (column.removeprefix(size) for column in table if column.startswith(size)):
            shown[title.format(label)] = _with_p(table[size + label], table[p + label], "{:.1f} dB")
    for name in (name for name in TITLES if name in table and name != "alpha_ratio"):
        shown[TITLES[name]] = table[name].map("{:.3g}".format, na_action="ignore")
    for name in table.filter(regex="_share$"):
        shares = table[name].where(table[name] >= 0.0005)
        shown[name.removesuffix("_share")] = shares.map("{:.1%}".format, na_action="ignore")
    return shown


def _with_p(values: pd.Series, p_values: pd.Series, form: str) -> list[str]:
    return [
        ""
        if np.isnan(value)
        else form.format(value) + ("" if np.isnan(p) else f" (p {p_value(p)})")
        for value, p in zip(values, p_values, strict=True)
    ]


def _likeness(pairs: pd.DataFrame) -> Section:
    pairs = pairs.assign(pair=pairs["channel"] + " and " + pairs["scalp"])
    measures = ["correlation", "coherence"]
    subjects = pairs.groupby(["pair", "band", "subject"], sort=False)[measures].mean()
    means = subjects.groupby(["pair", "band"], sort=False).mean()
    height = 1.2 + 0.18 * min(36, pairs["pair"].nunique())
    figure, (left, right) = panels(1, 2, height, sharey=True)
    heat_map(left, spread(means["correlation"]), "Correlation", cmap="RdBu_r", vmin=-1, vmax=1)
    heat_map(right, spread(means["coherence"]), "Coherence", cmap="Oranges", vmin=0, vmax=1)
    text = (
        "Means over subjects; scalp.csv has each session. Channels that share a reference "
        "electrode are alike for that reason too."
    )
    return Section("Likeness to the scalp", text, figure, data=means.reset_index())


def _grid(names: list[str], **options: Any) -> tuple[Any, dict[str, Any]]:
    columns = min(COLUMNS, len(names))
    rows = -(-len(names) // columns)
    figure, all_axes = panels(rows, columns, 0.6 + 1.8 * rows, sharex=True, sharey=True, **options)
    for axes in all_axes[len(names) :]:
        axes.set_axis_off()
    for axes, name in zip(all_axes, names, strict=False):
        axes.set(title=name)
        axes.tick_params(labelbottom=True)
    return figure, dict(zip(names, all_axes, strict=False))


def _spectra(check: Any) -> Section:
    spectra: dict[str, dict[str, list[np.ndarray]]] = {}
    for (_, _, name), channel in check.channels.items():
        for key, powers in channel.spectra.items():
            spectra.setdefault(name, {}).setdefault(key.removeprefix("class "), []).extend(powers)
    stimuli = check.stimuli
    colours = {"all": MUTED, OPEN: BASELINE, CLOSED: ACCENT}
    colours |= {name: f"C{(2, 4, 5, 6, 8, 9)[i % 6]}" for i, name in enumerate(stimuli)}
    figure, axes_of = _grid(list(spectra))
    lines = {}
    for name, axes in axes_of.items():
        for key in (key for key in colours if key in spectra[name]):
            decibels = 10 * np.log10(np.mean(spectra[name][key], axis=0))
            label = f"{key} Hz stimulus" if key in stimuli else in_legend(key)
            (lines[label],) = axes.plot(
                np.arange(2, 66), decibels[2:], color=colours[key], lw=1, label=label
            )
    figure.supxlabel("Frequency (Hz)", size=9)
    figure.supylabel(DECIBELS, size=9)
    figure.legend(lines.values(), lines, loc="outside right center")
    return Section(
        "Spectra",
        "Means over all sessions, at a resolution of 1 Hz. The SNR uses whole trials, and so shows "
        "a narrow peak that this figure can hide.",
        figure,
    )


def _spectrograms(check: Any) -> Section:
    assert check.example is not None
    recording, trials, spectrograms = check.example
    names = list(spectrograms)[:8]
    figure, all_axes = panels(len(names), height=0.6 + 1.1 * len(names), sharex=True)
    for axes, name in zip(all_axes, names, strict=True):
        hertz, seconds, power, _ = spectrograms[name]
        shown = (hertz >= 2) & (hertz <= 48)
        step = 1 + len(seconds) // MOST_TIMES
        decibels = 10 * np.log10(power[::step, shown].clip(min=1e-12))
        extent = seconds[0], seconds[-1], hertz[shown][0], hertz[shown][-1]
        low, high = (
            np.nanpercentile(decibels, [15, 99.5]) if np.isfinite(decibels).any() else (0, 1)
        )
        image = axes.imshow(decibels.T, "magma", aspect="auto", origin="lower", extent=extent)
        image.set_clim(low, high)
        for onset, duration in trials[trials["label"] == CLOSED][["onset_s", "duration_s"]].values:
            axes.hlines(extent[3] + 3, onset, onset + duration, REFERENCE, linewidth=3)
        axes.set(ylabel=f"{name} (Hz)")
        figure.colorbar(image, ax=axes, label="dB", pad=0.01, aspect=8)
    all_axes[-1].set(xlabel="Time (s)")
    return Section(
        "Spectrograms",
        f"{recording}, in 1 s Hamming windows (at most 8 channels). Black bars mark closed eyes, "
        "and faulty windows are blank.",
        figure,
        shows_signal=True,
    )
