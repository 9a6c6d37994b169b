"""The three tasks of Nakamura et al., each a map from stages to classes."""

import pandas as pd

from earnet.io.labels.stages import STAGES

ALL_STAGES = "all stages"
TASKS = {
    ALL_STAGES: {stage: stage for stage in STAGES},
    "wake or sleep": {stage: "wake" if stage == "W" else "sleep" for stage in STAGES},
    "W+N1 or N2+N3": {"W": "W+N1", "N1": "W+N1", "N2": "N2+N3", "N3": "N2+N3"},  # without REM
}


def in_task(task: str, scorer: str, table: pd.DataFrame) -> pd.Series:
    """Each epoch's class by a scorer's hypnogram; NaN for one that the task leaves out."""
    classes = pd.CategoricalDtype(list(dict.fromkeys(TASKS[task].values())))
    return table[f"stage_{scorer}"].map(TASKS[task]).astype(classes)


def task_name(task: str, scorer: str) -> str:
    return f"{task}; {scorer}"
