"""Find the EEG recordings of a BIDS root."""

from pathlib import Path

from earnet.io.cards.pattern import natural_order
from earnet.support.errors import EarnetError, one_of

SUFFIXES = (".edf", ".bdf", ".vhdr", ".set")


def is_bids(root: Path) -> bool:
    return (root / "dataset_description.json").is_file()


def find_bids(root: Path, task: str | None, acquisition: str | None) -> dict[str, dict[str, str]]:
    """As `find_files`. Where a subject's session has several tasks, the run says which."""
    from mne_bids import get_entities_from_fname  # slow to import

    paths = [*root.glob("sub-*/eeg/sub-*_eeg.*"), *root.glob("sub-*/ses-*/eeg/sub-*_eeg.*")]
    names = [p.relative_to(root).as_posix() for p in paths if p.suffix.lower() in SUFFIXES]
    recordings = {
        n: get_entities_from_fname(n, on_error="ignore") for n in sorted(names, key=natural_order)
    }
    if not recordings:
        raise EarnetError(
            f"{root} is a BIDS root with no EEG files. Download them, or give files in a card."
        )
    for key, value in {"task": task, "acquisition": acquisition}.items():
        present = dict.fromkeys(str(entities[key]) for entities in recordings.values())
        if value is not None:
            recordings = {
                n: e for n, e in recordings.items() if e[key] == one_of(key, value, present)
            }
        elif key == "acquisition" and len(present) > 1:
            raise EarnetError(
                f"{root} has the acquisitions {', '.join(present)}. Set data.acquisition."
            )
    several = len({entities["task"] for entities in recordings.values()}) > 1
    return {
        name: {
            "subject": entities["subject"],
            "session": entities["session"] or "1",
            "run": (f"{entities['task']} " if several else "") + (entities["run"] or "1"),
        }
        for name, entities in recordings.items()
    }
