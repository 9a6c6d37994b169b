"""Hypnograms in XML, from NSRR, Profusion and Wonambi, and in JSON, from Dreem and ScoringHero."""

import json
import re
from collections.abc import Mapping
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd

from earnet.io.labels.columns import LabelTable, Scale
from earnet.io.labels.hypnogram_steps import UNTIMED, at_its_own_step
from earnet.io.labels.hypnogram_text import KEY, stage_rows
from earnet.io.text.small_table import numbers, small_text
from earnet.support.errors import EarnetError

# By the tag of a record, the column that each of its fields stands for.
RECORDS = {
    "ScoredEvent": {"Start": "onset", "Duration": "duration", "EventConcept": "stage"},  # NSRR
    "epoch": {"epoch_start": "onset", "epoch_end": "end", "stage": "stage"},  # Wonambi
}
COMPUMEDICS = {"0": "W", "1": "S1", "2": "S2", "3": "S3", "4": "S4", "5": "REM", "6": "?", "9": "?"}


def read_xml_rows(path: Path, scale: Scale, chosen: Mapping[str, str]) -> pd.DataFrame:
    """`onset_s`, `duration_s` and `text` of each stage."""
    text = small_text(path)
    if re.search("<!ENTITY", text, re.IGNORECASE):
        raise EarnetError(
            f"{path} declares XML entities, which no scoring program writes and which can exhaust "
            "memory. Export it again."
        )
    try:
        root = ElementTree.fromstring(text.lstrip())
    except (ElementTree.ParseError, ValueError) as error:
        raise EarnetError(f"{path} is not whole XML ({error}). Export it again.") from error
    if codes := [node.text or "" for node in root.iterfind(".//{*}SleepStage")]:
        stated = pd.Series([root.findtext(".//{*}EpochLength") or str(scale.epoch)], [1])
        rows = _in_a_row(codes, numbers(path, stated.str.strip())[0])
        return rows.assign(text=[COMPUMEDICS.get(code.strip(), code) for code in rows["text"]])
    if len(raters := root.findall("rater")) > 1:
        names = {rater.get("name"): rater for rater in raters}
        if chosen.get("label") not in names:
            raise EarnetError(
                f"{path} holds the scorings of {' and '.join(map(str, names))}. Name one in the "
                f"card, as in {KEY}: {{label: {raters[0].get('name')}}}."
            )
        root = names[chosen["label"]]
    for tag, columns in RECORDS.items():
        records = [
            [(record.findtext(f"{{*}}{field}") or "").strip() for field in columns]
            for record in root.iterfind(f".//{{*}}{tag}")
            if tag == "epoch"
            or (record.findtext("{*}EventType") or "").strip().startswith("Stages")
        ]
        if records:
            cells = pd.DataFrame(records, range(1, len(records) + 1))
            rows, _ = stage_rows(LabelTable(path, [*columns.values()], cells, KEY, {}), scale)
            concepts = [text.rpartition("|")[2] for text in rows["text"]]  # as `Wake|0`
            return rows.assign(text=[COMPUMEDICS.get(code.strip(), code) for code in concepts])
    raise EarnetError(f"{path} holds no sleep stage. Give NSRR's, Profusion's or Wonambi's XML.")


def read_json_rows(path: Path, scale: Scale, chosen: Mapping[str, str]) -> pd.DataFrame:
    """Read a list with a stage, a code or a record for each epoch. -1 and null are unscored."""
    try:
        codes = json.loads(small_text(path))
    except (ValueError, RecursionError) as error:
        raise EarnetError(f"{path} is not whole JSON. Export it again.") from error
    if isinstance(codes, list) and codes and isinstance(codes[0], list):
        codes = (
            codes[0] if any(isinstance(code, dict) for code in codes[0]) else None
        )  # then events
    if isinstance(codes, list) and codes and all(isinstance(code, dict) for code in codes):
        records = pd.DataFrame(codes, range(1, len(codes) + 1), dtype=object).fillna("").map(str)
        cells = records.set_axis(range(records.shape[1]), axis=1)
        if (table := LabelTable(path, [*records], cells, KEY, chosen)).only(
            "label", "stage"
        ) is not None:
            return stage_rows(table, scale)[0]
    if not isinstance(codes, list) or any(isinstance(code, list | dict) for code in codes):
        raise EarnetError(f"{path} must hold one list, with a stage for each epoch. Export that.")
    epoch = scale.epoch or 0
    rows = _in_a_row(["?" if code in (-1, None) else str(code) for code in codes], epoch)
    return at_its_own_step(rows, path, epoch, scale.timeline.lasts)


def _in_a_row(texts: list[str], epoch: float) -> pd.DataFrame:
    columns = {"onset_s": epoch * np.arange(len(texts)), "duration_s": epoch, UNTIMED: True}
    return (
        pd.DataFrame(columns)
        .assign(text=pd.Series(texts, dtype=str))
        .set_axis(range(1, len(texts) + 1))
    )
