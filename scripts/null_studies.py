"""Count the simulated studies of pure noise that earnet calls above chance.

usage: python -m scripts.null_studies [--first SEED] [--count N] [--effect SIZE] [--output CSV]

With --effect 1 the same studies hold a weak real effect, and the rates are those of finding it.
"""

import argparse
import copy
import logging
import warnings
from dataclasses import asdict
from functools import cache
from typing import Any

import pandas as pd

from earnet.commands.from_python import settings_for
from earnet.commands.in_memory import in_memory
from earnet.commands.job import build_experiment
from earnet.evaluation.loop import evaluate
from earnet.support.errors import EarnetError

from .null_designs.design import KINDS, Design, draw
from .null_designs.recordings import recordings

STUDIES: dict[str, tuple[str, dict[str, Any]]] = {
    "classes": ("state_auto", {}),
    "detection": ("erp_auto", {"data.window": [-0.1, 0.8]}),
    "continuous": ("state_auto", {"data.target": "rating"}),
    "tracking": ("speech_tracking", {}),
}


def outcome(design: Design, effect: float = 0.0) -> dict[str, Any]:
    """Run a design with its experiment's defaults. A study that is refused is not above chance."""
    settings = copy.deepcopy(_settings(design.task, design.split))
    try:
        settings["data"]["path"] = in_memory(recordings(design, effect), settings)
        study = build_experiment(settings)
        study.read_data()
        results = evaluate(study, "strict", only=[study.leader])
    except EarnetError as error:
        return asdict(design) | {"above_chance": False, "refusal": str(error)}
    figures = {key: results.methods[study.leader][key] for key in ("score", "p_score")}
    return asdict(design) | figures | {"above_chance": results.is_above_chance(study.leader)}


@cache
def _settings(task: str, split: str) -> dict[str, Any]:
    name, given = STUDIES[task]
    return dict(settings_for(name, given | {"split": split, "cache": False}))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--count", type=int, default=1000)
    parser.add_argument("--effect", type=float, default=0.0)
    parser.add_argument("--output")
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    rows = []
    for seed in range(given.first, given.first + given.count):
        rows.append(outcome(draw(seed), given.effect))
        print(f"{len(rows)} of {given.count}", end="\r", flush=True)
    table = pd.DataFrame(rows)
    if given.output:
        table.to_csv(given.output, index=False)
    rates = table.pivot_table("above_chance", "kind", "task", margins=True)
    print((100 * rates).round(1).reindex([*KINDS, "All"]).to_string(na_rep=""))


if __name__ == "__main__":
    main()
