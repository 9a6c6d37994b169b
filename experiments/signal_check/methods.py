"""Does an earpiece record brain signals? The sensor tests of Kuatsjah et al. and Paul et al."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import product
from typing import Any

import mne
import pandas as pd

from earnet.datamodules.sensor import CLOSED, OPEN, SensorData, stimulus_hertz
from earnet.features import sensor
from earnet.io.cards.dataset import Recording
from earnet.io.cards.montage import Montage
from earnet.io.channels import find_channel, require_channels
from earnet.io.reading import true_rate
from earnet.io.spectrogram import Spectrogram
from earnet.signal.mains import MAINS
from earnet.study_base.survey import Findings, Survey
from earnet.support.errors import EarnetError, positive

from .channel import FEWEST_EVOKED, HERTZ, Channel, is_evoking
from .group import in_brief, over_subjects
from .report import method_text, sections
from .signals import channels_of

BRAIN, NO_RESPONSE, FAULTY, UNTESTED = "brain signal", "no response found", "faulty", "not tested"
POOR = "poor contact"
SENTENCES = {
    BRAIN: "A brain signal shows in {}.",
    NO_RESPONSE: "No response was found in {}.",
    POOR: "Noise or mains hum shows poor contact in {}.",
    FAULTY: "The signal is too often flat, railed or missing in {}.",
    UNTESTED: f"Contact is good in {{}}; to test for a response, label {OPEN} and {CLOSED} or a "
    "stimulus.",
}
PLACE = ["subject", "session", "channel"]


class SignalCheck(Survey):
    title = "Does this earpiece record brain signals?"

    def __init__(
        self,
        data: SensorData,
        least_alpha_ratio: float,
        least_snr: float,
        significance: float,
        most_faulty: float,
        most_noise: float = 3.0,
        most_mains: float = 30.0,
    ) -> None:
        self.data = data
        card = data.card
        self.electrodes = Montage.of(card.ear, card.reference, card.bipolar).electrodes
        self.least_alpha_ratio = positive("study.least_alpha_ratio", least_alpha_ratio)
        self.least_snr = positive("study.least_snr", least_snr, or_zero=True)
        self.significance = positive("study.significance", significance, at_most=1)
        self.most_faulty = positive("study.most_faulty", most_faulty, or_zero=True, at_most=1)
        self.most_noise = positive("study.most_noise", most_noise)
        self.most_mains = positive("study.most_mains", most_mains)
        self.stimuli = [n for n in dict.fromkeys(data.labels.values()) if stimulus_hertz(n)]
        self.channels: dict[tuple[str, ...], Channel] = defaultdict(lambda: Channel(self.stimuli))
        self.pairs: dict[tuple[str, ...], Any] = defaultdict(float)  # cross spectra with the scalp
        self.example: tuple[str, pd.DataFrame, dict[str, Spectrogram]] | None = None

    def file_names(self) -> list[str]:
        return [*super().file_names(), "scalp.csv", "group.csv"]

    def measure(self) -> Findings:
        present: dict[str, None] = {}
        for recording in self.data.each_recording():
            raw = self.data.load(recording)
            present.update(dict.fromkeys(raw.ch_names))
            self._add(recording, raw)
        require_channels(self.data.card.scalp, list(present), "every recording")
        if not self.channels:
            raise EarnetError("Every recording is shorter than 2 s. Record for longer.")
        table = pd.DataFrame(self._row(key, channel) for key, channel in self.channels.items())
        for name in filter(is_evoking, dict.fromkeys(self.data.labels.values())):
            if f"evoked_p_{name}" not in table:
                note = f"Class '{name}' tests nothing: an evoked response needs {FEWEST_EVOKED}"
                self.data.leave_out("labels", f"{note} trials in a session.")
        further = {}
        if len(pairs := pd.DataFrame(self._likeness())):
            table = table.merge(_nearest_scalp(pairs), "left", PLACE)
            further = {"scalp": pairs}
        group = further["group"] = over_subjects(table)
        answer = "\n".join([self._answer(table), *in_brief(group)])
        shown = sections(self, table, group, pairs)
        return Findings(answer, table, shown, method_text(self, table), further)

    def thresholds(self) -> str:
        return (
            f"A channel is faulty if flat, railed or missing for over {self.most_faulty:.0%} of "
            f"the time. Its contact is poor if its noise floor is over {self.most_noise:g} µV/√Hz, "
            f"or its mains hum over {self.most_mains:g} µV RMS. It shows a brain signal if closing "
            f"the eyes raises alpha at least {self.least_alpha_ratio:g} times, or a steady-state "
            f"or evoked response has an SNR of at least {self.least_snr:g} dB, with "
            f"p < {self.significance:g}. With too few blocks for a p-value, the alpha ratio "
            "decides alone."
        )

    def _add(self, recording: Recording, raw: mne.io.BaseRaw) -> None:
        card = self.data.card
        sfreq = raw.info["sfreq"]
        require_channels([] if card.partial else self.electrodes, raw.ch_names, recording.name)
        if raw.n_times < 2 * sfreq:
            self.data.leave_out(recording.name, "Shorter than 2 s.")
            return
        self._check_rates(recording, raw)
        trials = pd.DataFrame(columns=["onset_s", "duration_s", "label"])
        trials = self.data.trials(recording, raw) if self.data.labels else trials
        session = (recording.subject, recording.session)
        spectrograms = {}
        segments = {}
        for name, microvolts in channels_of(raw, card):
            spectrograms[name] = Spectrogram.of(microvolts, sfreq, card.limit)
            channel = self.channels[*session, name]
            if unusable := channel.add(microvolts, sfreq, spectrograms[name], trials):
                why = "too short, faulty or reaching outside the recording"
                self.data.leave_out(recording.name, f"{name}: {unusable} trial(s) {why}.", True)
            if card.scalp:
                segments[name] = sensor.segment_spectra(microvolts, sfreq)
        for ear, scalp in product(card.ear, card.scalp):
            if ear in segments and scalp in segments:
                sums = sensor.cross_spectra(segments[ear], segments[scalp])
                self.pairs[*session, ear, scalp] += sums
        has_alpha = trials["label"].eq(CLOSED).any()
        if self.example is None or (has_alpha and not self.example[1]["label"].eq(CLOSED).any()):
            self.example = recording.name, trials, spectrograms

    def _check_rates(self, recording: Recording, raw: mne.io.BaseRaw) -> None:
        sfreq = raw.info["sfreq"]
        for frequency in map(float, self.stimuli):
            if frequency >= sfreq / 2 or min(abs(frequency - mains) for mains in MAINS) < 0.5:
                raise EarnetError(
                    f"A response at {frequency:g} Hz cannot be told from mains or aliasing at "
                    f"{sfreq:g} Hz. Check that labels maps markers to stimulus frequencies."
                )
        for name in self.electrodes + self.data.card.scalp:
            pick = find_channel(name, raw.ch_names)
            rate = sfreq if pick is None else true_rate(raw, raw.ch_names[pick])
            if rate < min(sfreq, 2 * HERTZ[-1]):
                note = f"was recorded at {rate:g} Hz, and holds nothing over {rate / 2:g} Hz."
                self.data.leave_out(recording.name, f"{name} {note}")

    def _row(self, key: tuple[str, ...], channel: Channel) -> dict[str, Any]:
        row: dict[str, Any] = dict(zip(PLACE, key, strict=True))
        row["place"] = "ear" if row["channel"] in self.data.card.ear else "scalp"
        row |= channel.measures(self.significance)
        passed = [*self._tests(row)]
        shares = pd.concat(channel.faults).mean()
        is_poor = row.get("noise_floor", 0) > self.most_noise
        is_poor |= row.get("mains_uv", 0) > self.most_mains
        is_faulty = shares.sum() > self.most_faulty
        row["contact"] = "poor" if is_poor or is_faulty else "good"
        verdict = BRAIN if any(passed) else POOR if is_poor else NO_RESPONSE if passed else UNTESTED
        row["verdict"] = FAULTY if is_faulty else verdict
        return row | shares.add_suffix("_share").to_dict()

    def _tests(self, row: dict[str, Any]) -> Iterator[bool]:
        """Whether each test that could run found a response."""
        if "alpha_ratio" in row:
            is_clear = not row["alpha_p"] >= self.significance
            yield row["alpha_ratio"] >= self.least_alpha_ratio and is_clear
        for size, p in (("snr_db_", "snr_p_"), ("evoked_snr_db_", "evoked_p_")):
            for label in (key.removeprefix(size) for key in row if key.startswith(size)):
                yield row[size + label] >= self.least_snr and row[p + label] < self.significance

    def _likeness(self) -> Iterator[dict[str, Any]]:
        for key, sums in self.pairs.items():
            place = dict(zip([*PLACE, "scalp"], key, strict=True))
            for band, (correlation, coherence) in sensor.likeness_by_band(sums).items():
                yield place | {"band": band, "correlation": correlation, "coherence": coherence}

    def _answer(self, table: pd.DataFrame) -> str:
        ear = table[table["place"] == "ear"]
        origin = "simulated " if self.data.card.simulated else ""
        n_sessions = len(ear.drop_duplicates(["subject", "session"]))

        def which(chosen: pd.Series) -> str:
            names = ear["channel"][chosen]
            if n_sessions > 1:
                return f"{len(names)} of {len(ear)} checks"
            return f"{origin}ear channel{'s' if len(names) > 1 else ''} {', '.join(names)}"

        sentences = [
            sentence.format(which(ear["verdict"] == verdict))
            for verdict, sentence in SENTENCES.items()
            if (ear["verdict"] == verdict).any()
        ]
        if (despite := (ear["verdict"] == BRAIN) & (ear["contact"] == "poor")).any():
            sentences.insert(1, f"It shows despite poor contact in {which(despite)}.")
        if n_sessions > 1:
            sentences.append(f"A check is one {origin}ear channel in one of {n_sessions} sessions.")
        return " ".join(sentences)


def _nearest_scalp(pairs: pd.DataFrame) -> pd.DataFrame:
    """For each ear channel, the bands of the scalp channel that is most coherent with it."""
    overall = pairs.groupby([*PLACE, "scalp"], sort=False)["coherence"].transform("mean")
    best = pairs.loc[overall.groupby([pairs[key] for key in PLACE]).idxmax(), [*PLACE, "scalp"]]
    wide = pairs.merge(best).pivot(index=[*PLACE, "scalp"], columns="band")
    wide = wide.reindex(columns=[column for b in sensor.BANDS for column in wide if column[1] == b])
    wide.columns = [f"scalp_{measure}_{band}" for measure, band in wide.columns]
    return wide.reset_index().rename(columns={"scalp": "scalp_channel"}).astype({"subject": str})
