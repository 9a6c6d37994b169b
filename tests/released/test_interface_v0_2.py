"""A program written against release 0.2 keeps working."""

import inspect
import json
import pkgutil
from importlib import resources
from pathlib import Path

import hydra
import pandas as pd
import pytest
import users_study
import yaml
from helpers import changed
from omegaconf import OmegaConf

import earnet
from earnet.runs.config import compose
from earnet.runs.job import run_job

RELEASED = yaml.safe_load(Path(__file__).with_name("v0_2.yaml").read_text())


def test_names_keep_their_arguments_in_order_and_new_ones_are_optional():
    for name, released in RELEASED["arguments"].items():
        found = pkgutil.resolve_name(name)
        if released is not None:
            now = list(inspect.signature(found).parameters.values())
            assert [p.name for p in now if p.name in released] == released, name
            for place, own in enumerate(now):
                is_optional = own.default is not own.empty or own.kind is own.VAR_KEYWORD
                comes_after = place >= len(released) or own.kind is own.KEYWORD_ONLY
                assert own.name in released or (is_optional and comes_after), name


def test_config_keys_groups_and_targets_remain():
    for name, keys in RELEASED["keys"].items():
        settings, absent = OmegaConf.create(compose(f"+experiment={name}")), object()
        assert [k for k in keys if OmegaConf.select(settings, k, default=absent) is absent] == []
    for group, options in RELEASED["groups"].items():
        present = {file.name for file in (resources.files("earnet.conf") / group).iterdir()}
        assert {f"{option}.yaml" for option in options} <= present
    for target in RELEASED["targets"]:
        assert hydra.utils.get_class(target).__name__ == target.rpartition(".")[2]


@pytest.mark.slow
@pytest.mark.parametrize("name", RELEASED["methods"])
def test_methods_keep_their_names(name, shared_run):
    methods = shared_run(name).metrics["methods"]
    assert [own for own in methods if own in RELEASED["methods"][name]] == RELEASED["methods"][name]


def test_a_runs_folder_keeps_its_keys_and_columns(shared_run):
    (folder, metrics, _), released = shared_run("state_auto"), RELEASED["folder"]
    assert {*released["metrics"]} <= {*metrics}
    assert {*released["of_a_method"]} <= {*metrics["methods"]["auto"]}
    for name in ("predictions", "results"):
        assert {*released[name]} <= {*pd.read_csv(folder / f"{name}.csv")}


def test_a_users_study_with_every_hook_trains_reports_predicts_and_adapts(tmp_path):
    words = "+study._target_=users_study_v0_2.Level", "+data._target_=users_study_v0_2.HalvedData"
    settings = compose(*words, "split=leave_run_out", "logger.mode=disabled", "data.lead=0")
    run_job(settings | {"model": {}}, tmp_path)
    metrics = json.loads((tmp_path / "metrics.json").read_text())
    ours = metrics["methods"]["level"]
    assert (ours["accuracy"], ours["gain"], ours["trained_on"], ours["errors"]) == (1, 0.5, 6, 0)
    assert (metrics["folds"], metrics["methods"]["first"]["errors"]) == (2, 12)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert all(text in page for text in ("My own advice.", "Centres", "always the first class"))
    louder = changed(users_study.simulate_run(1, 1, 9), lambda x: 10 * x)
    table = earnet.load(tmp_path / "checkpoints/1.ckpt").adapt(louder).predict(louder)
    assert list(table["label"]) == ["calm", "loud"] * 6
