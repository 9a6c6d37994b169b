"""Does a window's place in time give its target away?"""

from collections.abc import Iterator

import pandas as pd

from earnet.evaluation.comparison import Caution, Objection
from earnet.evaluation.confounds.rivals import CLEAR, SOME, Rival, Rivals
from earnet.tasks.evidence import LEVEL, outlasts_trends

CERTAIN = 0.9  # skill
RUN = ["subject", "session", "run"]
PERIODS = {"subject": ["subject"], "session": ["subject", "session"], "recording": ["recording"]}


def order(rivals: Rivals) -> Iterator[Caution]:
    """Give at most one caution."""
    table, task = rivals.table, rivals.task
    noun, target = task.noun, task.target
    moments, is_known = _moments(rivals)
    labelled = table[table["class_index"] >= 0]
    cure = "Any drift of gain, contact or the person would pass for it. Alternate the "
    cure += "classes" if task.classes else "targets"
    cure += " in short blocks, and vary which comes first."
    metrics = task.describe(rivals.decisions)
    whole, quick = (metrics.get(key, 0) for key in ("correlation", "detrended_correlation"))
    if whole >= SOME and quick < whole / 2:
        text = f"Slow trends give most of the correlation: without them it is {quick:z.2f}."
        yield Caution("order", f"{text} They count as chance. {cure}")
        return
    by_file = not is_known and labelled.groupby("recording")[target].nunique().max() == 1
    files = labelled.groupby(["subject", target])["recording"].nunique()
    if by_file and files.max() == 1 and len(files) > labelled["subject"].nunique():
        text = (
            f"Each {noun} of a subject was recorded in one piece, and the files do not say "
            f"when. Unless their order varied between subjects, time alone gives the {noun}."
        )
        yield Caution("order", f"{text} {cure}")
        return
    # Files that differ only in their class are listed by its name, which says nothing of time.
    if by_file and labelled.groupby(RUN)["recording"].nunique().max() > 1:
        return
    shuffled = [name for name, e in rivals.data.ledger.extents.items() if not e.is_in_order]
    # Epochs may have been sorted, so only their file's place is sure.
    sure = moments.mask(table["recording"].isin(shuffled), moments // 1)
    cautions = []
    for period, keys in PERIODS.items():
        time = _by_place(rivals, moments, keys)
        text = f"Time alone gives the {noun}: guessing it from the time in the {period} scores "
        text += time.shown
        if _is_fault(rivals, _by_place(rivals, sure, keys) if shuffled else time):
            yield Objection("order", f"{text}, so {noun} and time cannot be told apart. {cure}")
            return
        if time.skill >= CERTAIN or (time.is_real and time.skill >= CLEAR):
            doubt = ", if the epochs are in the order of recording" * bool(shuffled)
            cautions.append(Caution("order", f"{text}{doubt}. {cure}"))
    yield from cautions[:1]


def _by_place(rivals: Rivals, moments: pd.Series, keys: list[str]) -> Rival:
    places = moments.groupby([rivals.table[key] for key in keys]).rank(pct=True)
    return rivals.of(places.to_numpy()[:, None])


def _is_fault(rivals: Rivals, time: Rival) -> bool:
    """Classes that take turns follow time too, but an effect that turns with them is no drift."""
    return rivals.does_as_well(time, LEVEL) and (
        time.skill >= CERTAIN or not outlasts_trends(rivals.metric, rivals.decisions)
    )


def _moments(rivals: Rivals) -> tuple[pd.Series, bool]:
    """A number for each window that rises with time, and whether the files' dates gave it.

    Otherwise, the recordings are taken to follow one another in the order of their names.
    """
    table = rivals.table
    files = table.drop_duplicates("recording").set_index("recording")
    extents = rivals.data.ledger.extents
    began = pd.Series({name: extents[name].began for name in files.index if name in extents})
    began = pd.to_datetime(began.reindex(files.index))
    repeats = pd.concat([files["subject"], began], axis=1).duplicated()
    is_known = bool(began.notna().all() and not repeats.any())
    numbers = began.rank() if is_known else pd.Series(range(len(files)), files.index)
    within = table["onset_s"] / (1 + table["onset_s"].max())
    return table["recording"].map(numbers) + within, is_known
