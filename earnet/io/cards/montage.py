"""Ear electrodes by name, and what each channel is measured against."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from earnet.io.channels import PREFIX
from earnet.support.errors import EarnetError, suggest

# cEEGrid (L1-L10, L4A), in-ear (ELA, ERB1, LB, LE2, EL1), and the 10-20 sites around the ear.
EAR_NAME = re.compile(r"(?:ceegrid)?([LR])\d\d?[AB]?|E([LR])(?:[A-Z]\d?|\d)|([LR])(?:[BTE]|E\d)?")
SPELT_OUT = re.compile(
    r"(?:in)?(?:ear)?(?:(L)eft|(R)ight)(?:ear)?\d*|ear([LR])\d*|([LR])ear\d*", re.I
)
NEAR_EAR = re.compile(r"(?:TP|FT)(9|10)|T([3478])|[AM]([12])", re.IGNORECASE)
SCALP_NAME = re.compile(r"(Fp|AF|F|FC|FT|C|CP|T|TP|P|PO|O|I)(\d\d?|z)", re.IGNORECASE)
TEN_TEN = re.compile(
    r"(?:Fp|AF[pF]?|FF[CT]|F[CT]?|FCC|FTT|[CT]P?|CCP|TTP|[CT]PP|PO?|PPO|POO|OI?|I|[AM])(\d\d?)h?",
    re.I,
)
SCHEMES = ("average", "within_ear", "across_ears")


def side_of(name: str) -> str | None:
    """`L` or `R` for the name of an electrode in, around or near an ear."""
    plain = re.sub(r"[ _-]", "", PREFIX.sub("", name.strip()))
    if re.fullmatch(r"Erg\d", plain):  # BioSemi's inputs for other sensors
        return None
    if match := re.fullmatch(EAR_NAME.pattern, plain, re.IGNORECASE) or SPELT_OUT.fullmatch(plain):
        return next(filter(None, match.groups())).upper()
    if match := NEAR_EAR.fullmatch(plain):
        return "RL"[int(next(filter(None, match.groups()))) % 2]
    return None


def hemisphere_of(name: str) -> str | None:
    """As `side_of`, and for any 10-10 name too, where odd numbers lie on the left."""
    site = TEN_TEN.fullmatch(PREFIX.sub("", name.strip()).split("-")[0].strip())
    return side_of(name) or (site and "RL"[int(site[1]) % 2]) or side_of(name.split("-")[0])


def ear_channels(names: Sequence[str]) -> list[str]:
    """Those of true ear electrodes, or else those near the ears; a pair such as A2-A1 too."""
    candidates = [name for name in names if side_of(name) or all(map(side_of, name.split("-")))]
    # On a cap that is numbered A1, A2, A3 and so on, the first two are not the earlobes.
    plain = {name: PREFIX.sub("", name.strip()).upper() for name in names}
    numbered = [letter for letter in "AM" if f"{letter}3" in plain.values()]
    candidates = [name for name in candidates if plain[name][0] not in numbered]
    return [name for name in candidates if not NEAR_EAR.search(name.split()[-1])] or candidates


@dataclass(frozen=True)
class Montage:
    """Each channel is the mean of some live electrodes, less the mean of some others."""

    electrodes: list[str]
    plus: np.ndarray  # (channels, electrodes), boolean
    minus: np.ndarray

    @classmethod
    def of(
        cls,
        ear: Sequence[str],
        reference: Sequence[str] | None,
        bipolar: Mapping[str, Sequence[Sequence[str]]] | None,
    ) -> "Montage":
        """`reference` is one of `SCHEMES` or some electrodes; it spares the `bipolar` channels."""
        bipolar = bipolar or {}
        plain = [name for name in ear if name not in bipolar]
        pairs = [
            bipolar.get(name) or ([name], _against(name, plain, reference or [])) for name in ear
        ]
        electrodes = list(dict.fromkeys([*plain, *(e for pair in pairs for s in pair for e in s)]))
        plus, minus = (
            np.array([np.isin(electrodes, pair[side]) for pair in pairs]) for side in (0, 1)
        )
        return cls(electrodes, plus, minus)

    @property
    def partners(self) -> np.ndarray:
        """Give a mask `(electrodes, electrodes)` of those that share a channel with a reference."""
        used = (self.plus | self.minus)[self.minus.any(1)]
        return used.T @ used

    def weights(self, alive: np.ndarray) -> np.ndarray:
        """Give `(..., channels, electrodes)` for a mask `(..., electrodes)` of the live ones.

        A channel's row is zero unless it has a live electrode on each side.
        """
        sides = [np.where(alive[..., None, :] & side, 1.0, 0.0) for side in (self.plus, self.minus)]
        n_plus, n_minus = (side.sum(-1)[..., None] for side in sides)
        has_both = (n_plus > 0) & ((n_minus > 0) | ~self.minus.any(1, keepdims=True))
        return (sides[0] / np.maximum(n_plus, 1) - sides[1] / np.maximum(n_minus, 1)) * has_both

    def live(self, alive: np.ndarray) -> np.ndarray:
        """Give a mask `(..., channels)` of those that the live `(..., electrodes)` leave."""
        return np.abs(self.weights(alive)).sum(-1) > 0

    def apply(self, signal: np.ndarray, alive: np.ndarray) -> np.ndarray:
        """Map `(electrodes, times)` to `(channels, times)`, given a live mask `(electrodes,)`."""
        return np.einsum("ce,et->ct", self.weights(alive), signal) if self.minus.any() else signal


def _against(name: str, ear: list[str], reference: Sequence[str]) -> list[str]:
    scheme = reference[0].lower() if len(reference) == 1 else ""
    if scheme not in SCHEMES:
        if "Did you mean" in (hint := suggest(scheme, SCHEMES)):
            raise EarnetError(f"reference cannot be '{reference[0]}'. {hint}")
        return list(reference)
    others = ear
    if scheme != "average":
        if unknown := [channel for channel in ear if not hemisphere_of(channel)]:
            raise EarnetError(
                f"reference: {reference[0]} cannot tell which ear '{unknown[0]}' is on. Give "
                "bipolar pairs, or the reference electrodes by name."
            )
        same = scheme == "within_ear"
        others = [
            channel for channel in ear if (hemisphere_of(channel) == hemisphere_of(name)) == same
        ]
    if others in ([], [name]):
        raise EarnetError(f"reference: {reference[0]} leaves nothing of '{name}'. Choose another.")
    return others
