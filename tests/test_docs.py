import doctest
import inspect
import json
import re
import runpy
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
import yaml
from helpers import (
    STIMULI,
    experiment,
    fit_on_all,
    quick_command,
    sine_recording,
    write_study,
)

import earnet
from earnet import features, models, signal

ROOT = Path(__file__).resolve().parents[1]
PAGES = sorted(ROOT.glob("[A-Z]*.md"))  # building the site checks the others
PUBLIC = {
    name: getattr(own, name) for own in (earnet, signal, features, models) for name in own.__all__
}


def test_the_api_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    fit_on_all(experiment(f"data.path={write_study(tmp_path / 'study')}")).save("1.ckpt")
    sine_recording(n_trials=12).export("new.edf", verbose="error")
    names = {}
    for example in re.findall(
        r"```python\n(.*?)```", (ROOT / "docs/api.md").read_text("utf-8"), re.S
    ):
        exec(example, names)
    assert len(names["table"]) == 12 and len(names["stages"]) == 1
    assert names["accuracies"].min() > 0.9
    assert names["score"] == 1 and len(names["labels"]) == 12


@pytest.mark.filterwarnings("ignore")
def test_the_pipeline_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    page, names = (ROOT / "docs/pipelines.md").read_text("utf-8"), {"__name__": "example"}
    for example in re.findall(r"```python\n(.*?)```", page, re.S):
        exec(example, names)
    assert "body Net, readout kernel" in names["run"].verdict and names["decoder"].classes
    losses = [names["Mine"]().training_step(batch) for batch in names["data"].train_dataloader()]
    assert max(losses) < 0.69 and names["front"].bank.edges[0, 0] != 4


def test_a_method_is_added_as_written(tmp_path):
    page = (ROOT / "docs/extending.md").read_text("utf-8")
    (tmp_path / "my_module.py").write_text(re.findall(r"```python\n(.*?)```", page, re.S)[0])
    words = shlex.split(re.findall(r"^earnet (train.*)", page, re.M)[0])
    done = quick_command("earnet", *words, "size=tiny", "logger.mode=disabled", cwd=tmp_path)
    assert done.returncode == 0 and "Verdict on simulated data: mine (made by" in done.stdout, (
        done.stderr
    )


def test_a_decoder_with_memory_adapts_and_exports_as_written(tmp_path):
    page = (ROOT / "docs/architecture.md").read_text("utf-8")
    (tmp_path / "fading.py").write_text(re.findall(r"```python\n(.*?)```", page, re.S)[0])
    train, export = (shlex.split(line) for line in re.findall(r"^earnet (.*)", page, re.M))
    done = quick_command("earnet", *train, "logger.mode=disabled", cwd=tmp_path)
    assert done.returncode == 0 and "mine (made by fading" in done.stdout, done.stderr
    done = quick_command("earnet", *export, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "next_mean" in json.loads((tmp_path / "model.json").read_text())["outputs"]


def test_the_first_steps_run_as_written(tmp_path):
    """From files with no card, with the one edit that the page asks for."""
    (tmp_path / "my_study").mkdir()
    for seed, name in enumerate(("my_study/s1_run1", "my_study/s1_run2", "new")):
        raw = sine_recording(seed, n_trials=6).rename_channels({"Oz": "aux"})
        table = pd.DataFrame(1e6 * raw.get_data().T, columns=raw.ch_names).assign(time=raw.times)
        marked = dict(zip(raw.annotations.onset, raw.annotations.description, strict=True))
        table.assign(marker=table["time"].map(marked)).to_csv(tmp_path / f"{name}.csv", index=False)
    page, card = (ROOT / "docs/start.md").read_text("utf-8"), tmp_path / "my_study/dataset.yaml"
    draft, edits = re.findall(r"```yaml\n(.*?)```", page, re.S)
    for line in re.findall(r"^earnet (.*)", page, re.M):
        extra = ["logger.mode=disabled"] if "train" in line else []
        done = quick_command("earnet", *shlex.split(line), *extra, cwd=tmp_path)
        assert done.returncode == 0, done.stderr
        if "Wrote this draft" in done.stdout:
            assert card.read_text() == draft
            card.write_text(yaml.safe_dump(yaml.safe_load(draft) | yaml.safe_load(edits)))
    assert "auto is right in 100.0%" in (tmp_path / "first/report.html").read_text("utf-8")
    truth = [STIMULI[int(code)] for code in raw.annotations.description]
    assert list(pd.read_csv(tmp_path / "labels.csv")["label"]) == truth


@pytest.mark.slow
def test_the_sensor_paper_runs_as_written(tmp_path, real_data):
    (tmp_path / "mamem-ssvep").symlink_to(real_data / "mamem-ssvep")
    page = (ROOT / "docs/sensor_paper.md").read_text("utf-8")
    for line in re.findall(r"^earnet (.*)", page, re.M):
        extra = ["logger.mode=disabled"] * ("train" in line)
        done = quick_command("earnet", *shlex.split(line), *extra, cwd=tmp_path)
        assert done.returncode == 0, done.stderr
    for figure in re.findall(r"\]\(images/(\w+)\.png\)", page):
        assert list(tmp_path.glob(f"*/figures/{figure}.pdf"))
    scores = pd.read_csv(tmp_path / "four/electrodes.csv").set_index("n")["score"]
    stated = re.findall(r"Two electrodes score (\d+)%, which is (\d+) points less", page)[0]
    measured = [100 * scores[2], 100 * (scores[4] - scores[2])]
    assert measured == pytest.approx([*map(float, stated)], abs=0.7)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    for link, anchor in re.findall(r"\]\((?!https)([^)#]*)#?([^)]*)", page.read_text("utf-8")):
        target = page.parent / link if link else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [text.lower().replace(" ", "-").replace("`", "") for text in headings]


@pytest.fixture(scope="module")
def site():
    return runpy.run_path(str(ROOT / "scripts/site_pages.py"))


def test_the_generated_pages_are_current(site):
    stale = [page.name for page in site["stale_pages"]()]
    assert not stale, f"Out of date: {', '.join(stale)}. Run: python scripts/site_pages.py"


@pytest.mark.parametrize("name", ["settings", "commands", "reference", "papers"])
def test_a_generated_page_keeps_its_markers(site, name):
    """Without them, a page would pass as current for ever."""
    assert site["GENERATED"].search((ROOT / f"docs/{name}.md").read_text("utf-8"))


def test_the_navigation_lists_every_page():
    """Zensical does not check the navigation."""
    listed = re.findall(r": (\S+\.md)$", (ROOT / "mkdocs.yml").read_text("utf-8"), re.M)
    assert {ROOT / "docs" / name for name in listed} == set(ROOT.glob("docs/**/*.md"))


def test_the_manual_links_only_to_its_own_files():
    """Zensical checks links to pages and images, but not those to other files."""
    for page in ROOT.glob("docs/**/*.md"):
        for link in re.findall(r"\]\((?!https?:)([^)#\s]+)", page.read_text("utf-8")):
            target = (page.parent / link).resolve()
            assert target.is_file() and target.is_relative_to(ROOT / "docs"), (page.name, link)


def test_every_setting_is_explained(site):
    rows = {
        (title, key): own
        for title, table in site["sections"]().items()
        for key, own in table.items()
    }
    assert len(rows) > 200 and [place for place, own in rows.items() if not own.meaning] == []
    assert rows["erp_auto", "data.lead"].default == "2.0"


@pytest.mark.filterwarnings("ignore")
def test_every_public_name_describes_its_arguments_and_its_example_runs(
    site, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    fit_on_all(built := experiment(name="state_auto")).save("state.ckpt")
    built.data.load(built.data.dataset.recordings[0]).export("new.edf", verbose="error")
    runner, parser = doctest.DocTestRunner(), doctest.DocTestParser()
    for name, thing in PUBLIC.items():
        assert "Examples:" in thing.__doc__, name
        for own in [thing, *(getattr(thing, m) for m in site["METHODS"].get(name, "").split())]:
            text, is_error = (
                inspect.getdoc(own),
                isinstance(own, type) and issubclass(own, Exception),
            )
            for argument in set() if is_error else {*inspect.signature(own).parameters} - {"self"}:
                assert re.search(rf"^ +\**{argument}: ", text, re.M), (own, argument)
            torch.manual_seed(0)
            names = PUBLIC | {"earnet": earnet, "torch": torch, "np": np}
            assert not runner.run(parser.get_doctest(text, names, name, None, 0)).failed
    assert runner.tries > 60
