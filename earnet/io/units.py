"""Units of voltage, and whether amplitudes are plausible for EEG."""

import mne
import numpy as np

from earnet.errors import one_of, warn

VOLTS = {"V": 1.0, "mV": 1e-3, "uV": 1e-6, "nV": 1e-9}
PLAUSIBLE_MICROVOLTS = (0.2, 2000.0)


def unit_name(text: object) -> str:
    """The key in `VOLTS` for spellings such as `µV` or `uv`."""
    plain = str(text).strip().replace("\u00b5", "u").replace("\u03bc", "u")
    return one_of("unit", {name.lower(): name for name in VOLTS}.get(plain.lower(), text), VOLTS)


def warn_if_implausible(raw: mne.io.BaseRaw, name: str) -> None:
    picks = mne.pick_types(raw.info, eeg=True)
    if not len(picks):
        return
    second = min(round(raw.info["sfreq"]), raw.n_times)
    starts = np.linspace(0, raw.n_times - second, 9).astype(int)
    with np.errstate(invalid="ignore", over="ignore"):
        spreads = np.array([raw.get_data(picks, s, s + second).std(axis=1) for s in starts])
    spreads = spreads[spreads > 1e-18]
    typical = 1e6 * float(np.median(spreads)) if len(spreads) else None
    if typical is not None and not PLAUSIBLE_MICROVOLTS[0] <= typical <= PLAUSIBLE_MICROVOLTS[1]:
        warn(
            f"{name}: a typical amplitude of {typical:.3g} uV is implausible for EEG. "
            f"Set unit to the unit of the file's numbers ({', '.join(VOLTS)})."
        )
