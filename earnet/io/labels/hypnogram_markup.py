"""Hypnograms in XML, from NSRR and Profusion, and in JSON, from Dreem."""

import json
import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd

from earnet.io.labels.hypnogram_steps import UNTIMED
from earnet.io.text.small_table import numbers, small_text
from earnet.support.errors import EarnetError

COMPUMEDICS = {"0": "W", "1": "S1", "2": "S2", "3": "S3", "4": "S4", "5": "REM", "6": "?", "9": "?"}


def read_xml_rows(path: Path, epoch: float) -> pd.DataFrame:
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
        stated = pd.Series([root.findtext(".//{*}EpochLength") or str(epoch)], [1])
        rows = _in_a_row(codes, numbers(path, stated.str.strip())[0])
    else:
        fields = ("EventType", "EventConcept", "Start", "Duration")
        events = [
            [(event.findtext(f"{{*}}{field}") or "").strip() for field in fields]
            for event in root.iterfind(".//{*}ScoredEvent")
        ]
        table = pd.DataFrame([e for e in events if e[0].startswith("Stages")], columns=fields)
        if table.empty:
            raise EarnetError(f"{path} holds no sleep stage. Give NSRR's or Profusion's XML.")
        table.index += 1
        onsets, durations = (numbers(path, table[field]) for field in fields[2:])
        concepts = [concept.rpartition("|")[2] for concept in table["EventConcept"]]
        rows = pd.DataFrame(
            {"onset_s": onsets, "duration_s": durations, "text": concepts}, table.index
        )
    return rows.assign(text=[COMPUMEDICS.get(code.strip(), code) for code in rows["text"]])


def read_json_rows(path: Path, epoch: float) -> pd.DataFrame:
    """A list with a stage or code for each epoch. -1 and null are unscored."""
    try:
        codes = json.loads(small_text(path))
    except (ValueError, RecursionError) as error:
        raise EarnetError(f"{path} is not whole JSON. Export it again.") from error
    if not isinstance(codes, list) or any(isinstance(code, list | dict) for code in codes):
        raise EarnetError(f"{path} must hold one list, with a stage for each epoch. Export that.")
    return _in_a_row(["?" if code in (-1, None) else str(code) for code in codes], epoch)


def _in_a_row(texts: list[str], epoch: float) -> pd.DataFrame:
    columns = {"onset_s": epoch * np.arange(len(texts)), "duration_s": epoch, UNTIMED: True}
    return (
        pd.DataFrame(columns)
        .assign(text=pd.Series(texts, dtype=str))
        .set_axis(range(1, len(texts) + 1))
    )
