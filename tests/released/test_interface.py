"""A program written against an earlier release keeps working."""

import importlib
import inspect
import json
import pkgutil
from importlib import resources
from pathlib import Path

import hydra
import pytest
import users_study
import yaml
from omegaconf import OmegaConf

import earnet
from earnet.aliases import MOVED
from earnet.runs.config import compose
from earnet.runs.job import run_job

RELEASED = yaml.safe_load(Path(__file__).with_name("v0_1.yaml").read_text())


def test_names_keep_their_arguments_in_order_and_new_ones_are_optional():
    for name, released in RELEASED["arguments"].items():
        found = pkgutil.resolve_name(name)
        if released is not None:
            now = list(inspect.signature(found).parameters.values())
            assert [p.name for p in now[: len(released)]] == released, name
            added = now[len(released) :]
            assert all(p.default is not p.empty or p.kind is p.VAR_KEYWORD for p in added), name


@pytest.mark.parametrize("name", RELEASED["keys"])
def test_config_keys_remain(name):
    settings, absent = OmegaConf.create(compose(f"+experiment={name}")), object()
    keys = RELEASED["common_keys"] + RELEASED["keys"][name]
    assert [key for key in keys if OmegaConf.select(settings, key, default=absent) is absent] == []


def test_config_groups_targets_and_moved_modules_remain():
    for group, options in RELEASED["groups"].items():
        present = {file.name for file in (resources.files("earnet.conf") / group).iterdir()}
        assert {f"{option}.yaml" for option in options} <= present
    for target in RELEASED["targets"]:
        assert hydra.utils.get_class(target).__name__ == target.rpartition(".")[2]
    for name in MOVED:
        assert [key for key in vars(importlib.import_module(f"earnet.{name}")) if key[0] != "_"]


def test_a_users_study_trains_reports_and_predicts(tmp_path):
    words = "+study._target_=users_study.Loudness", "+data._target_=users_study.LoudnessData"
    settings = compose(*words, "split=leave_run_out", "logger.mode=disabled")
    run_job(settings | {"model": {}}, tmp_path)
    assert json.loads((tmp_path / "metrics.json").read_text())["methods"]["power"]["accuracy"] == 1
    assert "My own section" in (tmp_path / "report.html").read_text("utf-8")
    table = earnet.load(tmp_path / "checkpoints/1.ckpt").predict(users_study.simulate_run(1, 1, 9))
    assert list(table["label"]) == ["calm", "loud"] * 6
