import re
from pathlib import Path

import pytest
from helpers import experiment, fit_on_all, sine_recording, write_study

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def test_the_api_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fit_on_all(experiment(f"data.path={write_study(tmp_path / 'study')}")).save("1.ckpt")
    sine_recording().export("new.edf", verbose="error")
    names = {}
    for example in re.findall(
        r"```python\n(.*?)```", (ROOT / "docs/api.md").read_text("utf-8"), re.S
    ):
        exec(example, names)
    assert len(names["table"]) == 9
    assert (names["estimate"] - names["y"][2000:]).abs().mean() < 0.05
    assert names["more"].shape[3] == 10


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    for link in re.findall(r"\]\(([^)#]+)", page.read_text("utf-8")):
        assert (page.parent / link).exists(), link
