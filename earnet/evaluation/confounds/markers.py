"""Do the markers give the target away: by their spacing, or by a click where they fall?"""

from collections.abc import Iterator

import numpy as np

from earnet.evaluation.comparison import Objection
from earnet.evaluation.confounds.rivals import AS_WELL, Rivals


def timing(rivals: Rivals) -> Iterator[Objection]:
    """The responses to the markers around a window fall into it, wherever those markers lie."""
    if not (rivals.leader.is_real and rivals.watched.size):
        return
    rival = rivals.of(rivals.data.ledger.surroundings(rivals.table).neighbours)
    if rivals.does_as_well(rival):
        noun = rivals.task.noun
        yield Objection(
            "timing",
            f"The spacing of the markers alone scores {rival.shown}, so {noun} and timing cannot "
            "be told apart: a window also holds the responses to its neighbours. Use the same "
            f"waits before and after every {noun}, or make them longer than the window.",
        )


def artefact(rivals: Rivals) -> Iterator[Objection]:
    """A rhythm that starts at the marker is told from a click by being there later, too."""
    if not (rivals.leader.is_real and rivals.watched.size):
        return
    edges = rivals.data.ledger.surroundings(rivals.table).edges
    first, *later = edges.swapaxes(0, 1)
    rival = rivals.of(first)
    if not rivals.does_as_well(rival):
        return
    if np.median([rivals.of(features).skill for features in later]) < AS_WELL * rival.skill:
        noun = rivals.task.noun
        yield Objection(
            "artefact",
            f"A sharp edge within 50 ms of the marker scores {rival.shown} by itself. That is too "
            f"soon for the cortex, so {noun} and a stimulus artefact cannot be told apart. Move "
            "the earphones and trigger leads away from the electrodes, or use air tubes. If the "
            "markers come late, set marker_delay.",
        )
