"""Two or more mental states in windows of 5 s, each with the session that it can be centred on."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from earnet.data.source import StudySource, card_for
from earnet.simulate.vigilance import Cohort, vigilance_simulator

from .blocks import BlockData
from .rating import RatingData
from .sessions import SessionData

MANY_NUMBERS = 5  # classes, from which numbers look like a scale
COHORTS = {
    "tiny": Cohort(2, 4, 4, 125.0, waits=(5, 5), is_counterbalanced=True),
    "demo": Cohort(6, 4, 8, 250.0, waits=(5, 5), is_counterbalanced=True),
    "paper": Cohort(12, 8, 8, 250.0, waits=(5, 5), is_counterbalanced=True),
}


class StateData(SessionData, BlockData):
    longest_window = 5.0
    simulate = vigilance_simulator(COHORTS)

    @classmethod
    def for_settings(cls, settings: Mapping[str, Any]) -> type[StudySource]:
        card = card_for(settings)
        return RatingData if settings.get("target") or (card and card.target) else cls

    def check_labels(self) -> None:
        super().check_labels()
        classes = pd.Series(self.classes())
        if len(classes) >= MANY_NUMBERS and pd.to_numeric(classes, errors="coerce").notna().all():
            self.leave_out(
                "labels",
                f"The {len(classes)} numbers are taken as classes with no order. If they are a "
                "scale, such as ratings, give target: COLUMN in the card, or use earnet.Regressor.",
            )
