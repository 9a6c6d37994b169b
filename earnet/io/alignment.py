"""Bring a second device's channels onto the first one's samples."""

import mne
import numpy as np
import scipy  # each part loads at its first use, which speeds up the start

from earnet.io.labels.breaks import breaks, closed_breaks, mark_breaks
from earnet.io.labels.markers import markers
from earnet.io.reading import Origin, new_raw, origin, true_rate
from earnet.support.errors import EarnetError, warn

TOLERANCE = 0.15  # seconds within which two devices' markers are taken for the same
FIRST_MARKERS = 30  # over which clocks cannot drift that far apart
MOST_DRIFT = 0.01


def join(raw: mne.io.BaseRaw, other: mne.io.BaseRaw, name: str, other_name: str) -> mne.io.BaseRaw:
    """`raw` with the channels of `other` that it lacks, by shared markers or else by timestamps."""
    for recording, called in ((raw, name), (other, other_name)):
        if len(closed_breaks(recording)):
            raise EarnetError(
                f"{called} was paused for an unknown time, so a single clock offset and drift "
                "cannot align it with another device. Split both files at the pause."
            )
    sfreq = raw.info["sfreq"]
    clocks = [origin(r).clock for r in (raw, other)]
    onsets, other_onsets = _shared_markers(raw, other)
    if len(onsets) >= 3:
        rate, offset = np.polyfit(onsets, other_onsets, 1)
        errors = 1e3 * (other_onsets - offset - rate * onsets)
        how = f"{len(onsets)} shared markers"
        left = f"the residual is {errors.std():.2g} ms RMS, at most {np.abs(errors).max():.2g} ms"
    elif clocks[0] and clocks[1]:
        start, period = clocks[0]
        other_start, other_period = clocks[1]
        other_second = other_period * other.info["sfreq"]
        rate, offset = period * sfreq / other_second, (start - other_start) / other_second
        how = "timestamps"
        left = "no marker could check the residual"
    else:
        raise EarnetError(
            f"{name} and {other_name} cannot be aligned. Send both devices 3 or more of the same "
            "markers in a pattern that does not repeat, or record timestamps of one clock."
        )
    places = (offset + rate * np.arange(raw.n_times) / sfreq) * other.info["sfreq"]
    if abs(rate - 1) > MOST_DRIFT or places[-1] < 0 or places[0] > other.n_times:
        raise EarnetError(
            f"By their {how}, {name} and {other_name} do not match: they do not overlap in time, "
            "or their clocks run at different rates. Check that both files are from the same "
            "session."
        )
    drift = f"correcting {1e6 * (rate - 1):.0f} ppm of drift"
    warn(f"{name}: {other_name} was aligned by {how}, {drift}; {left}.")
    kinds = zip(other.ch_names, other.get_channel_types(), strict=True)
    added = [c for c, kind in kinds if kind != "stim" and c not in raw.ch_names]
    if not added:
        raise EarnetError(
            f"{other_name} has no channel that {name} lacks, so it adds nothing. Give the two "
            "devices' channels different names."
        )
    moved = sample_at(other.get_data(added), places, other.info["sfreq"] / sfreq)
    joined = new_raw(np.vstack([raw.get_data(), moved]), raw.ch_names + added, sfreq)
    joined.info["bads"] = raw.info["bads"] + [c for c in other.info["bads"] if c in added]
    joined.annotations.append(*(column.to_numpy() for _, column in markers(raw).items()))
    slow = {c: true_rate(other, c) / sfreq for c in added} | dict(origin(raw).slow)
    joined.info["temp"] = Origin(slow={c: share for c, share in slow.items() if share < 1})
    return mark_breaks(joined, np.r_[breaks(raw), np.searchsorted(places, breaks(other))])


def sample_at(signal: np.ndarray, places: np.ndarray, step: float) -> np.ndarray:
    """Interpolate `(channels, times)` at `places`, giving `(channels, places)`.

    `places` are fractional sample numbers about `step` apart. A value is NaN outside the signal,
    and beside NaN.
    """
    inside = (places >= 0) & (places <= signal.shape[1] - 1)
    places = np.where(inside, places, 0)
    times = np.arange(signal.shape[1])
    moved = np.full((len(signal), len(places)), np.nan)
    for target, row in zip(moved, signal, strict=True):
        known = np.isfinite(row)
        if known.sum() < 64:
            continue
        row = row if known.all() else np.interp(times, times[known], row[known])
        if step > 1.01:
            row = scipy.signal.sosfiltfilt(scipy.signal.butter(10, 0.9 / step, output="sos"), row)
        sound = inside & known[np.floor(places).astype(int)] & known[np.ceil(places).astype(int)]
        target[sound] = scipy.ndimage.map_coordinates(
            row, places[None, sound], order=5, mode="mirror"
        )
    return moved


def _shared_markers(raw: mne.io.BaseRaw, other: mne.io.BaseRaw) -> tuple[np.ndarray, np.ndarray]:
    """Give the onsets of matching markers in each recording, `(matches,)` in seconds.

    Both arrays are empty if the match is ambiguous.
    """
    marks, other_marks = (markers(r).drop_duplicates(["onset_s", "text"]) for r in (raw, other))
    for table in (marks, other_marks):  # each format has its own prefix for a code
        table["text"] = table["text"].str.replace(r"^(Stimulus/)?S?\s*(?=\d+$)", "", regex=True)
    marks = marks[marks["text"].isin(other_marks["text"])]
    none = np.empty(0)
    if len(marks) < 3:
        return none, none
    times = marks["onset_s"].to_numpy()
    by_text = {text: rows.to_numpy() for text, rows in other_marks.groupby("text")["onset_s"]}
    options = [by_text[text] for text in marks["text"]]

    def matches(offset: float) -> tuple[np.ndarray, np.ndarray]:
        """Give the matched onsets in seconds, `(2, matches)`.

        Each match moves the expected offset, and so follows the drift.
        """
        pairs = []
        for time, onsets in zip(times, options, strict=True):
            nearest = onsets[np.abs(onsets - time - offset).argmin()]
            if abs(nearest - time - offset) < TOLERANCE:
                pairs.append((time, nearest))
                offset += (nearest - time - offset) / 2
        return np.array(pairs).reshape(-1, 2).T  # type: ignore[return-value]

    offsets = np.sort(
        np.concatenate(
            [onsets - t for t, onsets in list(zip(times, options, strict=True))[:FIRST_MARKERS]]
        )
    )
    votes = np.searchsorted(offsets, offsets + TOLERANCE) - np.arange(len(offsets))
    tried: dict[float, tuple[np.ndarray, np.ndarray]] = {}
    for index in np.argsort(-votes, kind="stable")[:2000]:
        offset = float(np.median(offsets[index : index + votes[index]]))
        if len(tried) < 40 and all(abs(offset - earlier) > 2 * TOLERANCE for earlier in tried):
            tried[offset] = matches(offset)
    best, *rest = sorted(tried.values(), key=lambda pair: -len(pair[0]))
    fewest = min(len(marks), int(other_marks["text"].isin(marks["text"]).sum()))
    if len(best[0]) < fewest / 2 or (rest and len(rest[0][0]) > 0.9 * len(best[0])):
        return none, none
    return best
