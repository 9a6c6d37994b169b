"""The measures in a signal check's table: their titles, and their means for each subject."""

import re

import pandas as pd

TITLES = {
    "alpha_ratio": "alpha, closed over open",
    "snr_db": "steady-state SNR (dB)",
    "evoked_snr_db": "evoked SNR (dB)",
    "noise_floor": "noise floor (µV/√Hz)",
    "mains_uv": "mains (µV RMS)",
    "alpha_peak_hz": "alpha peak (Hz)",
    "alpha_peak_db": "alpha peak (dB)",
    "settling_s": "settling time (s)",
    "blink_uv": "blink (µV peak to peak)",
    "jaw_uv": "jaw clench (µV RMS)",
    "jaw_db": "jaw clench (dB over rest)",
}
OF_A_STIMULUS = re.compile(r"((?:evoked_)?snr_db)_(.+)", re.DOTALL)
WITH_THE_SCALP = re.compile(r"scalp_(correlation|coherence)_(\w+)")


def title_of(measure: str) -> str:
    if match := OF_A_STIMULUS.fullmatch(measure):
        unit = " Hz" if match[1] == "snr_db" else ""
        return f"{TITLES[match[1]]}, {match[2]}{unit}"
    if match := WITH_THE_SCALP.fullmatch(measure):
        return f"{match[2]} {match[1]} with the scalp"
    return TITLES.get(measure, measure)


def by_subject(table: pd.DataFrame) -> pd.DataFrame:
    """Each subject's and channel's mean over sessions. `snr_db` is the mean over stimuli too."""
    overall = {
        name: stimuli.astype(float).mean(axis=1)
        for name in ("snr_db", "evoked_snr_db")
        if len((stimuli := table.filter(regex=f"^{name}_")).columns)
    }
    table = table.assign(**overall)
    names = [name for name in TITLES if name in table]
    names += [n for n in table if OF_A_STIMULUS.fullmatch(n) or WITH_THE_SCALP.fullmatch(n)]
    places = [table[key] for key in ("subject", "channel", "place")]
    return table[names].astype(float).groupby(places, sort=False).mean().reset_index()
