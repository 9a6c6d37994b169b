"""The three tasks of Nakamura et al., each a map from stages to classes."""

from earnet.io.labels.stages import STAGES

ALL_STAGES = "all stages"
TASKS = {
    ALL_STAGES: {stage: stage for stage in STAGES},
    "wake or sleep": {stage: "wake" if stage == "W" else "sleep" for stage in STAGES},
    "W+N1 or N2+N3": {"W": "W+N1", "N1": "W+N1", "N2": "N2+N3", "N3": "N2+N3"},  # without REM
}


def task_name(task: str, scorer: str) -> str:
    return f"{task}; {scorer}"
