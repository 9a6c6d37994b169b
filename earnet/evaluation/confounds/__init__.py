"""Does something other than the brain give the target away?

Each suspect gets a linear model of its own, a rival, which is trained and tested on the study's
folds. A fault of design whose rival does about as well as the decoder is an `Objection`.
"""

from collections.abc import Iterator

import pandas as pd

from earnet.evaluation.comparison import Caution
from earnet.evaluation.confounds import contact, markers, order, sound
from earnet.evaluation.confounds.rivals import Rivals

__all__ = ["Rivals", "confounds"]


def confounds(rivals: Rivals, left_out: pd.DataFrame) -> Iterator[Caution]:
    """`left_out` has the rows of `left_out.csv`."""
    if rivals.task.target_is_a_waveform:
        yield from sound.pick_up(rivals)
    else:
        yield from order.order(rivals)
        yield from markers.timing(rivals)
        yield from markers.artefact(rivals)
        yield from contact.quality(rivals, left_out)
        yield from contact.muscle_and_eyes(rivals)
    yield from contact.noise(rivals)
