"""Finished folds on disk, so that a run that was killed goes on where it stopped."""

import base64
import hashlib
import json
import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from torch import Tensor

from earnet.data.splits import Fold
from earnet.evaluation.comparison import Comparison
from earnet.evaluation.fold_run import Outcome
from earnet.support.files import write_text
from earnet.support.version import code_version, has_source, source_digest

NOT_DECISIVE = ("logger", "threads", "cache", "cache_gb", "publish", "repeat")
WITH_CODE = ("methods", "model", "trainer")


class FinishedFolds:
    """A fold is found again only if the settings, the data and the code are all the same."""

    def __init__(self, folder: Path, settings: Mapping[str, Any], study: Comparison) -> None:
        data = study.data
        windows = study.data.windows
        decisive = {k: v for k, v in settings.items() if k not in NOT_DECISIVE}
        fits = study.unfitted(study.all_methods("strict"))
        parts = [study, data, *(part for fit in fits for part in fit.decoder.modules())]
        makers = [getattr(method.decoder, "func", method.decoder) for method in study.added]
        origins = [origin for fit in fits for origin in fit.decoder.made_from]
        makers += [
            getattr(origin, "func", origin) for origin in origins if not isinstance(origin, Tensor)
        ]
        code = code_version(), source_digest(*{type(part) for part in parts}, *makers)
        # The settings only name such objects.
        holds_objects = "'<" in repr([*map(decisive.get, WITH_CODE)])
        if holds_objects or not all(map(has_source, [type(study), *makers])):
            code = code[0], uuid.uuid4().hex  # a change would not show, so nothing is found again
        # The same samples can play other roles: the card and the spec say which.
        key = repr((code, decisive, data.card, data.spec))
        self.folder = folder
        self.key = hashlib.sha256(key.encode())
        self.key.update(pd.util.hash_pandas_object(windows.table).to_numpy().data)
        self.key.update(study.feature_store.dropped.digest())
        for signal in [
            *windows.signals,
            *(origin for origin in origins if isinstance(origin, Tensor)),
        ]:
            self.key.update(signal.contiguous().view(-1).numpy().data)

    def load(self, fold: Fold, protocol: str) -> Outcome | None:
        try:
            stored = json.loads(self._path(fold, protocol).read_bytes())
            return Outcome(_table(stored[0]), {name: _table(t) for name, t in stored[1].items()})
        except (OSError, ValueError, LookupError, TypeError):
            return None

    def save(self, fold: Fold, protocol: str, outcome: Outcome) -> None:
        stored = [_plain(outcome.decisions), {k: _plain(t) for k, t in outcome.details.items()}]
        if not (path := self._path(fold, protocol)).exists():  # or it was changed, and so is kept
            write_text(path, json.dumps(stored, default=lambda n: n.item()))

    def _path(self, fold: Fold, protocol: str) -> Path:
        key = self.key.copy()
        key.update(repr((protocol, fold.name, fold.train.tolist(), fold.test.tolist())).encode())
        return self.folder / f"{key.hexdigest()[:32]}.json"


def _plain(table: pd.DataFrame) -> list[Any]:
    return [table.index.tolist(), [[k, str(v.dtype), _packed(v)] for k, v in table.items()]]


def _packed(column: pd.Series) -> str | list[Any]:
    """Floats go as bytes, since writing out their digits would take longer than a small fit."""
    is_float = column.dtype == np.float64
    return base64.b64encode(column.to_numpy().tobytes()).decode() if is_float else column.tolist()


def _unpacked(values: str | list[Any]) -> Any:
    return np.frombuffer(base64.b64decode(values)) if isinstance(values, str) else values


def _table(stored: list[Any]) -> pd.DataFrame:
    columns = {name: pd.Series(_unpacked(values), dtype=dtype) for name, dtype, values in stored[1]}
    return pd.DataFrame(columns).set_axis(stored[0])
