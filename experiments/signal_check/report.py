"""The figures and tables of the signal check."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from earnet.datamodules.sensor import CLOSED, OPEN, stimulus_hertz
from earnet.evaluation.section import Section
from earnet.report.charts import ACCENT, BASELINE, MUTED, REFERENCE, p_value, panels, percent

COLUMNS = 4
DECIBELS = "Power (dB re 1 µV²/Hz)"


def sections(check: Any, table: pd.DataFrame) -> Iterator[Section]:
    """`check` is the `SignalCheck` that measured `table`."""
    shown = table[["subject", "session", "channel", "place", "verdict"]].copy()
    if "alpha_ratio" in table:
        shown["alpha closed / open"] = _with_p(table["alpha_ratio"], table["alpha_p"], "{:.2f}")
    for column in table.filter(like="snr_db_"):
        label = column.removeprefix("snr_db_")
        shown[f"SNR at {label} Hz"] = _with_p(table[column], table[f"snr_p_{label}"], "{:.1f} dB")
    yield Section("Verdict by channel", check.thresholds(), table=shown)
    yield _noise(table)
    if any(channel.spectra for channel in check.channels.values()):
        yield _spectra(check)
        yield _spectrograms(check)


def _with_p(values: pd.Series, p_values: pd.Series, form: str) -> list[str]:
    return [
        ""
        if np.isnan(value)
        else form.format(value) + ("" if np.isnan(p) else f" (p {p_value(p)})")
        for value, p in zip(values, p_values, strict=True)
    ]


def _noise(table: pd.DataFrame) -> Section:
    shown = table[["subject", "session", "channel"]].copy()
    values = table.reindex(columns=["noise_floor", "mains_uv", "mains_hz"])
    shown["noise floor (µV/√Hz)"] = values["noise_floor"].map("{:.3f}".format, na_action="ignore")
    shown["mains (µV RMS)"] = values["mains_uv"].map("{:.2f}".format, na_action="ignore")
    shown["at (Hz)"] = values["mains_hz"].map("{:g}".format, na_action="ignore")
    for fault in ("flat", "railed", "missing"):
        shown[fault] = table[f"{fault}_share"].map(percent)
    return Section(
        "Noise and faults",
        "The noise floor is the typical density from 30 to 48 Hz. Faults are shares of 1 s "
        "windows; stretches annotated as bad count as missing.",
        table=shown,
    )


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
        for key, own in channel.spectra.items():
            spectra.setdefault(name, {}).setdefault(key.removeprefix("class "), []).extend(own)
    stimuli = [name for name in dict.fromkeys(check.data.labels.values()) if stimulus_hertz(name)]
    colours = {"all": MUTED, OPEN: BASELINE, CLOSED: ACCENT}
    colours |= {name: f"C{(2, 4, 5, 6, 8, 9)[i % 6]}" for i, name in enumerate(stimuli)}
    figure, axes_of = _grid(list(spectra))
    lines = {}
    for name, axes in axes_of.items():
        for key in (key for key in colours if key in spectra[name]):
            decibels = 10 * np.log10(np.mean(spectra[name][key], axis=0))
            label = f"{key} Hz stimulus" if key in stimuli else key
            (lines[label],) = axes.plot(np.arange(2, 66), decibels[2:], color=colours[key], lw=1)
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
        shown, step = (hertz >= 2) & (hertz <= 48), 1 + len(seconds) // 1500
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
    )
