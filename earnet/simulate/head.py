"""Electrodes and dipoles on a spherical head. Axes: x to the right, y to the nose, z up."""

from collections.abc import Sequence
from functools import cache

import mne
import numpy as np

RADIUS = 0.09  # metres
EAR_REFERENCE = "R5"


def direction(azimuth: float, elevation: float) -> np.ndarray:
    """Give a unit vector `(3,)`.

    The azimuth is in degrees right of the nose, and the elevation in degrees above the plane of Fpz
    and Oz.
    """
    a, e = np.radians([azimuth, elevation])
    return np.array([np.sin(a) * np.cos(e), np.cos(a) * np.cos(e), np.sin(e)])


def _ear_grid(side: str, sign: int) -> dict[str, np.ndarray]:
    """Ten electrodes on a C that opens towards the face, 3 cm from the ear canal."""
    angles = np.radians(np.linspace(50, 310, 10))
    return {
        f"{side}{number}": direction(sign * (92 - 19 * np.cos(angle)), -20 + 21 * np.sin(angle))
        for number, angle in enumerate(angles, start=1)
    }


SCALP = {
    "Fpz": direction(0, 0),
    "Fp1": direction(-18, 0),
    "Fp2": direction(18, 0),
    "PO7": direction(-144, 0),
    "PO3": direction(-158, 16),
    "POz": direction(180, 22),
    "PO4": direction(158, 16),
    "PO8": direction(144, 0),
    "O1": direction(-162, 0),
    "Oz": direction(180, 0),
    "O2": direction(162, 0),
    "Fz": direction(0, 45),
    "Cz": direction(0, 90),
    "Pz": direction(180, 45),
} | {
    name: direction(side * azimuth, elevation)
    for names, (azimuth, elevation) in {
        "F7 F8": (54, 0),
        "F3 F4": (40, 30),
        "FC5 FC6": (69, 18),
        "T7 T8": (90, 0),
        "C3 C4": (90, 45),
        "CP5 CP6": (111, 18),
        "P7 P8": (126, 0),
        "P3 P4": (140, 30),
    }.items()
    for name, side in zip(names.split(), (-1, 1), strict=True)
}
EAR_GRID = _ear_grid("L", -1) | _ear_grid("R", 1)
EAR_CANAL = {  # three electrodes a side, a centimetre apart
    f"{side}E{number}": direction(sign * (92 + 4 * np.sin(angle)), -20 + 4 * np.cos(angle))
    for side, sign in (("L", -1), ("R", 1))
    for number, angle in enumerate(np.radians([0, 120, 240]), start=1)
}
EAR = EAR_GRID | EAR_CANAL | {"LE": direction(-92, -20), "RE": direction(92, -20)}


@cache
def _sphere() -> mne.bem.ConductorModel:
    return mne.make_sphere_model(r0=(0, 0, 0), head_radius=RADIUS, verbose="error")


def lead_field(
    channels: Sequence[str],
    positions: np.ndarray,
    moments: np.ndarray,
    slip: np.ndarray,
    scalp_reference: str = "Fpz",
) -> np.ndarray:
    """Give microvolts per nAm, `(channels, dipoles)`. Ear and scalp have a reference each.

    `positions`, in head radii, and the unit `moments` are `(dipoles, 3)`. `slip` shifts the scalp,
    left and right electrodes, `(3, 3)`.
    """
    names = [*channels, scalp_reference, EAR_REFERENCE]
    places = {}
    for name in names:
        group = 0 if name in SCALP else 1 + name.startswith("R")
        place = (SCALP | EAR)[name] + slip[group]
        places[name] = RADIUS * place / np.linalg.norm(place)
    info = mne.create_info(list(places), 1000.0, "eeg")
    info.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"), verbose="error")
    sources = mne.setup_volume_source_space(
        pos={"rr": RADIUS * positions, "nn": moments}, verbose="error"
    )
    forward = mne.make_forward_solution(info, None, sources, _sphere(), meg=False, verbose="error")
    gains = forward["sol"]["data"].reshape(len(places), len(positions), 3)
    potential = dict(zip(places, 1e-3 * np.einsum("cdk,dk->cd", gains, moments), strict=True))
    return np.stack(
        [
            potential[c] - potential[scalp_reference if c in SCALP else EAR_REFERENCE]
            for c in channels
        ]
    )
