"""Does an earpiece record brain signals? The sensor tests of Kuatsjah et al. and Paul et al."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

import mne
import numpy as np
import pandas as pd

from earnet.data.spec import IDLE
from earnet.datamodules.sensor import CLOSED, OPEN, SensorData, stimulus_hertz
from earnet.errors import EarnetError, positive
from earnet.features import quality
from earnet.features.quality import Spectrogram
from earnet.io.cards.dataset import Recording
from earnet.io.cards.montage import Montage
from earnet.io.channels import find_channel, require_channels
from earnet.io.labels.breaks import breaks
from earnet.io.labels.markers import annotated_as_bad
from earnet.io.reading import true_rate
from earnet.studies.survey import Findings, Survey

from .report import sections

HERTZ = np.arange(66.0)  # spectra of all recordings are brought onto these
BRAIN, NO_RESPONSE, FAULTY, UNTESTED = "brain signal", "no response found", "faulty", "not tested"
SENTENCES = {
    BRAIN: "A brain signal shows in {}.",
    NO_RESPONSE: "No response was found in {}.",
    FAULTY: "The signal is too often flat, railed or missing in {}.",
    UNTESTED: f"No test could run on {{}}: label trials {OPEN} and {CLOSED}, or in Hz.",
}


@dataclass
class Channel:
    """What one channel gave in all the recordings of a session."""

    faults: list[pd.DataFrame] = field(default_factory=list)
    spectra: dict[str, list[np.ndarray]] = field(default_factory=lambda: defaultdict(list))
    peaks: dict[str, list[tuple[float, float]]] = field(default_factory=lambda: defaultdict(list))


class SignalCheck(Survey):
    title = "Does this earpiece record brain signals?"

    def __init__(
        self,
        data: SensorData,
        least_alpha_ratio: float,
        least_snr: float,
        significance: float,
        most_faulty: float,
    ) -> None:
        self.data = data
        self.electrodes = Montage.of(data.card.ear, None, data.card.bipolar).electrodes
        self.least_alpha_ratio = positive("study.least_alpha_ratio", least_alpha_ratio)
        self.least_snr = positive("study.least_snr", least_snr, or_zero=True)
        self.significance = positive("study.significance", significance, at_most=1)
        self.most_faulty = positive("study.most_faulty", most_faulty, or_zero=True, at_most=1)
        self.channels: dict[tuple[str, str, str], Channel] = defaultdict(Channel)
        self.example: tuple[str, pd.DataFrame, dict[str, Spectrogram]] | None = None

    def measure(self) -> Findings:
        for name in dict.fromkeys(self.data.labels.values()):
            if name not in (OPEN, CLOSED, IDLE) and not stimulus_hertz(name):
                note = f"Class '{name}' is not {OPEN}, {CLOSED} or a frequency, so tests nothing."
                self.data.leave_out("labels", note)
        present: dict[str, None] = {}
        for recording in self.data.each_recording():
            raw = self.data.load(recording)
            present.update(dict.fromkeys(raw.ch_names))
            self._add(recording, raw)
        require_channels(self.data.card.scalp, list(present), "every recording")
        if not self.channels:
            raise EarnetError("Every recording is shorter than 2 s. Record for longer.")
        table = pd.DataFrame(self._row(*key, channel) for key, channel in self.channels.items())
        return Findings(self._answer(table), table, sections(self, table))

    def thresholds(self) -> str:
        return (
            f"A channel is faulty if flat, railed or missing for over {self.most_faulty:.0%} of "
            "the time. Otherwise it shows a brain signal if closing the eyes raises alpha at least "
            f"{self.least_alpha_ratio:g} times, or a steady-state response stands at least "
            f"{self.least_snr:g} dB over its neighbours, with p < {self.significance:g}. With too "
            "few blocks for a p-value, the alpha ratio decides alone. Electrical pick-up from "
            "earphones looks like a response: to exclude it, record with the sound blocked."
        )

    def _add(self, recording: Recording, raw: mne.io.BaseRaw) -> None:
        card, sfreq, bad = self.data.card, raw.info["sfreq"], annotated_as_bad(raw)
        bad[breaks(raw) - 1] = True  # so that no window or trial spans a break
        require_channels([] if card.partial else self.electrodes, raw.ch_names, recording.name)
        if raw.n_times < 2 * sfreq:
            self.data.leave_out(recording.name, "Shorter than 2 s.")
            return
        trials = pd.DataFrame(columns=["onset_s", "duration_s", "label"])
        trials = self.data.trials(recording, raw) if self.data.labels else trials
        spectrograms = {}
        for name in self.electrodes + card.scalp:
            if (pick := find_channel(name, raw.ch_names)) is None:
                continue
            if (rate := true_rate(raw, raw.ch_names[pick])) < min(sfreq, 2 * HERTZ[-1]):
                note = (
                    f"{name} was recorded at {rate:g} Hz, and holds nothing over {rate / 2:g} Hz."
                )
                self.data.leave_out(recording.name, note)
            microvolts = np.where(bad, np.nan, 1e6 * raw.get_data([pick])[0])
            spectrogram = spectrograms[name] = Spectrogram.of(microvolts, sfreq)
            channel = self.channels[recording.subject, recording.session, name]
            channel.faults.append(pd.DataFrame(spectrogram.faults))
            if len(sound := spectrogram.power[~np.isnan(spectrogram.power[:, 0])]):
                # The median ignores artefacts; that of an exponential variable is ln 2 of its mean.
                channel.spectra["floor"].append(
                    _on_grid(spectrogram, np.median(sound, 0) / np.log(2))
                )
                channel.spectra["all"].append(_on_grid(spectrogram, sound.mean(0)))
            unusable = sum(
                not self._add_trial(channel, microvolts, sfreq, spectrogram, *trial)
                for trial in trials[["onset_s", "duration_s", "label"]].to_numpy()
            )
            if unusable:
                why = "too short, faulty or reaching outside the recording"
                self.data.leave_out(recording.name, f"{name}: {unusable} trial(s) {why}.", True)
        has_alpha = trials["label"].eq(CLOSED).any()
        if self.example is None or (has_alpha and not self.example[1]["label"].eq(CLOSED).any()):
            self.example = recording.name, trials, spectrograms

    def _add_trial(
        self,
        channel: Channel,
        microvolts: np.ndarray,
        sfreq: float,
        spectrogram: Spectrogram,
        onset: float,
        duration: float,
        label: str,
    ) -> bool:
        frequency = stimulus_hertz(label)
        if frequency and (
            frequency >= sfreq / 2 or min(abs(frequency - f) for f in (50, 60)) < 0.5
        ):
            raise EarnetError(
                f"A response at {frequency:g} Hz cannot be told from mains or aliasing at "
                f"{sfreq:g} Hz. Check that labels maps markers to stimulus frequencies."
            )
        start, stop = round(onset * sfreq), round((onset + duration) * sfreq)
        spectrum = spectrogram.mean_within(onset, duration)
        if start < 0 or stop > len(microvolts) + 1 or spectrum is None:
            return False
        if frequency:
            trial = microvolts[start:stop]
            peak = quality.peak_ratio(trial, sfreq, frequency) if np.isfinite(trial).all() else None
            if peak is None or not np.isfinite(peak).all():
                return False
            channel.peaks[label].append(peak)
        channel.spectra[f"class {label}"].append(_on_grid(spectrogram, spectrum))
        return True

    def _row(self, subject: str, session: str, name: str, channel: Channel) -> dict[str, Any]:
        row: dict[str, Any] = {"subject": subject, "session": session, "channel": name}
        row["place"] = "ear" if name in self.electrodes else "scalp"
        shares = pd.concat(channel.faults).mean()
        found: list[bool] = []
        closed, opened = (channel.spectra.get(f"class {label}") for label in (CLOSED, OPEN))
        if closed and opened:
            alphas = (
                quality.band_mean(HERTZ, np.array(s), quality.ALPHA) for s in (closed, opened)
            )
            ratio, p = quality.alpha_attenuation(*alphas)
            row |= {"alpha_ratio": ratio, "alpha_p": p}
            found.append(ratio >= self.least_alpha_ratio and not p >= self.significance)
        for label, peaks in sorted(channel.peaks.items()):
            snr, p = quality.steady_state(*np.transpose(peaks))
            p = min(1.0, p * len(channel.peaks))
            row |= {f"snr_db_{label}": snr, f"snr_p_{label}": p}
            found.append(snr >= self.least_snr and p < self.significance)
        if "all" in channel.spectra:
            floor, spectrum = (np.mean(channel.spectra[key], axis=0) for key in ("floor", "all"))
            hertz = HERTZ[np.isfinite(spectrum)]
            row["noise_floor"] = quality.band_mean(hertz, floor[: len(hertz)], quality.NOISE_BAND)
            row["noise_floor"] = float(np.sqrt(row["noise_floor"]))
            row["mains_hz"], row["mains_uv"] = quality.mains(hertz, spectrum[: len(hertz)])
        verdict = BRAIN if any(found) else NO_RESPONSE if found else UNTESTED
        row["verdict"] = FAULTY if shares.sum() > self.most_faulty else verdict
        return row | shares.add_suffix("_share").to_dict()

    def _answer(self, table: pd.DataFrame) -> str:
        ear, origin = table[table["place"] == "ear"], "simulated " * self.data.card.simulated
        n_sessions = len(ear.drop_duplicates(["subject", "session"]))
        counted = f"of {len(ear)} checks of {origin}ear channels over {n_sessions} sessions"
        sentences = []
        for verdict, sentence in SENTENCES.items():
            names = ear["channel"][ear["verdict"] == verdict]
            listed = f"{origin}ear channel{'s' * (len(names) > 1)} {', '.join(names)}"
            if len(names):
                which = listed if n_sessions == 1 else f"{len(names)} {counted}"
                sentences.append(sentence.format(which))
        return " ".join(sentences)


def _on_grid(spectrogram: Spectrogram, spectrum: np.ndarray) -> np.ndarray:
    return np.interp(HERTZ, spectrogram.hertz, spectrum, right=np.nan)
