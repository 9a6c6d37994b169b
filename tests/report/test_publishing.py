import re
import xml.etree.ElementTree as ElementTree

import numpy as np
import pandas as pd
import pytest
from helpers import drawing, train

from earnet import Section
from earnet.report.charts import chance_line, heat_map, panels
from earnet.report.figure_data import figure_data
from earnet.report.latex import as_latex
from earnet.report.page import write_page


def test_a_run_gives_figures_tables_methods_and_references(tmp_path):
    words = "publish=true", "data.band=[2,30]", "split=leave_run_out", "model.ridge=0.7"
    with drawing():
        metrics = train(tmp_path, *words, "data.scalp=[]", name="state_auto")
    figures = sorted((tmp_path / "figures").glob("*.png"))
    assert len(figures) > 3
    for png in figures:
        assert png.with_suffix(".pdf").read_bytes().startswith(b"%PDF")
        assert "Simulated data" in "".join(
            ElementTree.parse(png.with_suffix(".svg")).getroot().itertext()
        )
        assert pd.read_csv(png.with_suffix(".csv"))["simulated"].sum() > 1
    bars = pd.read_csv(tmp_path / "figures/all_methods.csv").query("kind == 'bar'")
    scores = {name: 100 * own["score"] for name, own in metrics["methods"].items()}
    assert dict(zip(bars["y_name"], bars["x"], strict=True)) == pytest.approx(scores)
    assert f"{scores['auto']:.1f}\\%" in (tmp_path / "tables/all_methods.tex").read_text("utf-8")

    page = (tmp_path / "report.html").read_text("utf-8")
    keys = re.findall(r'<h2 id="(\w+)"', page)
    assert re.findall(r'<li><a href="#(\w+)"', page) == keys and keys[-2:] == [
        "methods",
        "references",
    ]
    methods = page.partition('id="methods"')[2]
    for fact in (
        "from 2 to 30 Hz",
        "ridge = 0.7",
        "runs in turn (8 folds)",
        "2 subjects",
        "simulated",
    ):
        assert fact in methods
    assert "https://doi.org/10.1109/TBME.2011.2172210" in methods


def test_a_figures_data_is_what_it_draws():
    figure, (first, second) = panels(1, 2)
    first.plot([1, 2], [3, 4], label="mine")
    first.scatter([5], [6])
    chance_line(first, 0.5)
    heat_map(second, pd.DataFrame([[1, 2], [3, 4]], ["a", "b"], ["c", "d"]), "value")
    rows = figure_data(figure)
    assert rows.query("series == 'mine'")[["x", "y"]].to_numpy().tolist() == [[1, 3], [2, 4]]
    assert rows.query("kind == 'point'")[["x", "y"]].to_numpy().tolist() == [[5, 6]]
    chance = rows.query("series == 'chance'")
    assert chance["x"].isna().all() and set(chance["y"]) == {50}
    cells = rows.query("kind == 'cell'").set_index(["y_name", "x_name"])["value"]
    assert cells.to_dict() == {("a", "c"): 1, ("a", "d"): 2, ("b", "c"): 3, ("b", "d"): 4}


def test_empty_columns_and_repeated_tables_are_dropped(tmp_path):
    table = pd.DataFrame({"kept": [1, 2], "blank": ["", ""], "unknown": [np.nan, None]})
    sections = [Section("One", table=table), Section("One", table=table)]
    write_page(tmp_path, title="", subtitle="", answer="", sections=sections, simulated=False)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert re.findall("<th>(.*)</th>", page) == ["kept"] and "<nav" not in page
    assert len(set(re.findall(r'<h2 id="(\w+)"', page))) == 2


def test_text_stays_text_in_latex():
    text = as_latex(pd.DataFrame({"a_b": ["[x] \\input{y} 5% & <z>"], "µV": [np.nan]}), "#1")
    assert r"{[}x] \textbackslash{}input\{y\} 5\% \& $<$z$>$ &  \\" in text
    assert r"a\_b & $\mu$V \\" in text and r"\caption{\#1}" in text
