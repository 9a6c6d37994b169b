"""Draw a study's design: who is recorded, in what order, and what could pass for an effect."""

from dataclasses import dataclass, replace

import numpy as np

TASKS = ("classes", "detection", "continuous", "tracking")
KINDS = {
    "plain": "Random order, and nothing else",
    "sites": "Two sites differ in their spectra, and in how common each class is",
    "sessions": "So do a person's sessions",
    "runs": "So do the runs of a session",
    "people": "Each person has one class, and a spectrum of their own",
    "order": "The classes come in long blocks, and the signal drifts",
    "drift": "One class grows commoner with time, and the signal drifts",
    "pattern": "The classes follow a regular pattern, and evoked windows overlap",
    "timing": "Every marker evokes the same response, and one class is followed by a longer wait",
    "artefact": "The stimulus of one class, or the sound, leaks into an electrode",
    "copies": "A run is there twice, cropped and rounded again; or a story is heard again",
}
# Speech has no classes to arrange, and a rating no stimulus that could leak.
KINDS_OF = {
    "classes": [kind for kind in KINDS if kind != "timing"],
    "detection": [kind for kind in KINDS if kind != "people"],
    "continuous": [kind for kind in KINDS if kind not in ("people", "timing", "artefact")],
    "tracking": ["plain", "sites", "sessions", "drift", "artefact", "copies"],
}
# Subjects, sessions for each, and runs in a session.
LAYOUTS = {
    "trial_kfold": (1, 1, 2),
    "holdout": (1, 1, 4),
    "leave_run_out": (1, 1, 4),
    "leave_session_out": (1, 3, 1),
    "session_transfer": (1, 2, 1),
    "pooled_kfold": (4, 1, 1),
    "leave_subject_out": (6, 1, 1),
    "subject_transfer": (3, 1, 1),
}
SPLITS_OF = {
    "sites": ["pooled_kfold", "leave_subject_out", "subject_transfer"],
    "people": ["pooled_kfold", "leave_subject_out"],
    "sessions": ["leave_run_out", "leave_session_out", "holdout", "pooled_kfold"],
    "runs": ["trial_kfold", "leave_run_out", "holdout"],
}


@dataclass(frozen=True)
class Design:
    seed: int
    task: str
    kind: str
    split: str
    subjects: int
    sessions: int
    runs: int


def draw(seed: int) -> Design:
    """Seeds go through the tasks and their kinds in turn, and the rest is random."""
    rng = np.random.default_rng([seed, 0])
    pairs = [(task, kind) for kind in KINDS for task in TASKS if kind in KINDS_OF[task]]
    task, kind = pairs[seed % len(pairs)]
    split = str(rng.choice(SPLITS_OF.get(kind, [*LAYOUTS])))
    design = Design(seed, task, kind, split, *LAYOUTS[split])
    if kind == "sessions":
        return replace(design, subjects=1, sessions=4, runs=1 + (split != "leave_session_out"))
    return replace(design, subjects=12) if kind == "people" else design
