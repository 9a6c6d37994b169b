"""What one channel shows in all the recordings of a session."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from earnet.data.spec import IDLE
from earnet.datamodules.sensor import BLINK, CLOSED, JAW, OPEN, stimulus_hertz
from earnet.features import quality, sensor
from earnet.features.quality import Line
from earnet.io.labels.columns import SHORTEST_TRIAL
from earnet.io.spectrogram import Spectrogram

HERTZ = np.arange(66.0)  # spectra of all recordings are brought onto these
LONGEST_RESPONSE = 1.0  # seconds of a trial that are averaged
RESPONSE_RATE = 100  # Hz
FEWEST_EVOKED = 10  # trials
OVER_CONTROL = 4  # times its power, or twice its amplitude
FILTERS = {BLINK: sensor.BLINK_BAND, JAW: sensor.MUSCLE_BAND}


def is_evoking(label: str) -> bool:
    return label not in (OPEN, CLOSED, IDLE, BLINK, JAW) and not stimulus_hertz(label)


class Channel:
    """`stimuli` are the classes that are frequencies."""

    def __init__(self, stimuli: Sequence[str]) -> None:
        self.stimuli = stimuli
        self.faults: list[pd.DataFrame] = []
        self.spectra: dict[str, list[np.ndarray]] = defaultdict(list)
        self.settling: list[float] = []
        # By stimulus: what its own trials show at its frequency, and what other trials do.
        self.lines: dict[str, list[Line]] = defaultdict(list)
        self.controls: dict[str, list[Line]] = defaultdict(list)
        self.responses: dict[str, list[np.ndarray]] = defaultdict(list)
        self.sizes: dict[str, list[float]] = defaultdict(list)  # of artefacts, by column

    def add(
        self, microvolts: np.ndarray, sfreq: float, spectrogram: Spectrogram, trials: pd.DataFrame
    ) -> int:
        """Take in one recording, `(times,)`. Return the number of its trials that are unusable."""
        self.faults.append(pd.DataFrame(spectrogram.faults))
        self.settling.append(quality.settling_time(microvolts, sfreq))
        if len(sound := spectrogram.power[~np.isnan(spectrogram.power[:, 0])]):
            # The median ignores artefacts; that of an exponential variable is ln 2 of its mean.
            self.spectra["floor"].append(_on_grid(spectrogram, np.median(sound, 0) / np.log(2)))
            self.spectra["all"].append(_on_grid(spectrogram, sound.mean(0)))
        unusable = 0
        for label, rows in trials.groupby("label", sort=False):
            spans = rows[["onset_s", "duration_s"]].to_numpy(float)
            if label in FILTERS or is_evoking(label):
                band = FILTERS.get(label, sensor.EVOKED_BAND)
                filtered = sensor.band_passed(microvolts, sfreq, band)
                filtered[_faulty(spectrogram, len(filtered), sfreq)] = np.nan
                unusable += len(spans) - self._add_events(label, filtered, sfreq, spans)
            else:
                added = (self._add_block(label, microvolts, sfreq, spectrogram, *s) for s in spans)
                unusable += len(spans) - sum(added)
        return unusable

    def measures(self, significance: float) -> dict[str, Any]:
        """Its columns of results.csv. A p-value is corrected for the tests of its own kind."""
        row: dict[str, Any] = {}
        closed, opened = (self.spectra.get(f"class {label}") for label in (CLOSED, OPEN))
        if closed and opened:
            alphas = (
                quality.band_mean(HERTZ, np.array(s), quality.ALPHA) for s in (closed, opened)
            )
            row["alpha_ratio"], row["alpha_p"] = quality.alpha_attenuation(*alphas)
        for label in sorted(self.lines):
            row |= self._steady_state(label, significance)
        evoked = {
            label: trials
            for label, trials in self.responses.items()
            if len(trials) >= FEWEST_EVOKED
        }
        for label, trials in evoked.items():
            length = min(map(len, trials))
            snr, p = sensor.evoked_snr(np.array([trial[:length] for trial in trials]))
            row |= {f"evoked_snr_db_{label}": snr, f"evoked_p_{label}": min(1.0, p * len(evoked))}
        row |= {key: float(np.median(sizes)) for key, sizes in self.sizes.items()}
        if "all" in self.spectra:
            floor, spectrum = (np.mean(self.spectra[key], axis=0) for key in ("floor", "all"))
            hertz = HERTZ[np.isfinite(spectrum)]
            noise = quality.band_mean(hertz, floor[: len(hertz)], quality.NOISE_BAND)
            row["noise_floor"] = float(np.sqrt(noise))
            row["mains_hz"], row["mains_uv"] = quality.mains(hertz, spectrum[: len(hertz)])
            rhythm = (np.mean(closed, axis=0) if closed else floor)[: len(hertz)]
            row["alpha_peak_hz"], row["alpha_peak_db"] = quality.alpha_peak(hertz, rhythm)
        return row | {"settling_s": pd.Series(self.settling).max()}

    def _steady_state(self, label: str, significance: float) -> dict[str, float]:
        """A line that the control has too, and nearly as strongly, is interference."""
        lines = np.array(self.lines[label])
        snr, p = quality.steady_state(lines[:, 0], lines[:, 1])
        columns = {f"snr_db_{label}": snr, f"snr_p_{label}": min(1.0, p * len(self.lines))}
        if len(control := np.array(self.controls.get(label, []))):
            columns[f"control_db_{label}"], p = quality.steady_state(control[:, 0], control[:, 1])
            if p < significance and lines[:, 2].mean() < OVER_CONTROL * control[:, 2].mean():
                columns[f"snr_p_{label}"] = 1.0
        return columns

    def _add_block(
        self,
        label: str,
        microvolts: np.ndarray,
        sfreq: float,
        spectrogram: Spectrogram,
        onset: float,
        duration: float,
    ) -> bool:
        """Take one block from the recording `(times,)`, and return whether it could be used."""
        start, stop = round(onset * sfreq), round((onset + duration) * sfreq)
        spectrum = spectrogram.mean_within(onset, duration)
        if start < 0 or stop > len(microvolts) + 1 or spectrum is None:
            return False
        trial = microvolts[start:stop]
        hertz = stimulus_hertz(label)
        for name in self.stimuli if np.isfinite(trial).all() else []:
            # A harmonic of this trial's stimulus would be no control.
            is_harmonic = hertz and abs((float(name) / hertz + 0.5) % 1 - 0.5) * hertz < 0.5
            line = quality.spectral_line(trial, sfreq, float(name))
            if np.isfinite(line).all() and (name == label or not is_harmonic):
                (self.lines if name == label else self.controls)[name].append(line)
        self.spectra[f"class {label}"].append(_on_grid(spectrogram, spectrum))
        return not hertz or bool(np.isfinite(trial).all())

    def _add_events(self, label: str, filtered: np.ndarray, sfreq: float, spans: np.ndarray) -> int:
        """Take events from microvolts `(times,)`, and return the number that could be used.

        `spans` is `(events, 2)`: each onset and duration in seconds.
        """
        count = 0
        resting = _usual_rms(filtered, round(sfreq / 2)) if label == JAW else np.nan
        for onset, duration in spans:
            duration = LONGEST_RESPONSE if duration < SHORTEST_TRIAL else duration
            duration = duration if label in FILTERS else min(duration, LONGEST_RESPONSE)
            start, length = round(onset * sfreq), round(duration * sfreq)
            trial = filtered[start : start + length]
            if start < 0 or len(trial) < length or not np.isfinite(trial).all():
                continue
            count += 1
            if label == BLINK:
                self.sizes["blink_uv"].append(np.ptp(trial))
            elif label == JAW:
                self.sizes["jaw_uv"].append(rms := np.sqrt(np.mean(trial**2)))
                self.sizes["jaw_db"].append(20 * np.log10(rms / resting))
            else:
                samples = np.arange(0, length - 1, sfreq / RESPONSE_RATE)
                self.responses[label].append(np.interp(samples, np.arange(length), trial))
        return count


def _usual_rms(x: np.ndarray, length: int) -> float:
    """Return the RMS of the quieter stretches of `(times,)`, which are those without a clench."""
    powers = np.mean(x[: len(x) // length * length].reshape(-1, length) ** 2, axis=1)
    return float(np.sqrt(np.quantile(powers[powers > 0], 0.25))) if (powers > 0).any() else np.nan


def _faulty(spectrogram: Spectrogram, n_times: int, sfreq: float) -> np.ndarray:
    """Mask the samples `(times,)` whose nearest window is flat, railed or too large."""
    dead = np.isnan(spectrogram.power[:, 0]) & ~spectrogram.faults["missing"]
    return np.interp(np.arange(n_times) / sfreq, spectrogram.seconds, dead) > 0.5


def _on_grid(spectrogram: Spectrogram, spectrum: np.ndarray) -> np.ndarray:
    """Interpolate a spectrum `(hertz,)` onto `HERTZ`, with NaN above its highest frequency."""
    return np.interp(HERTZ, spectrogram.hertz, spectrum, right=np.nan)
