import base64
import re

import pytest
from helpers import drawing

from earnet.evaluation.section import Section
from earnet.report import publishing
from earnet.report.charts import in_legend, panels
from earnet.report.page import write_page


def page_with(label, folder):
    def sections():
        figure, (axes,) = panels()
        axes.plot([0, 1], label=in_legend(label))
        assert [text.get_text()[-len(label) :] for text in figure.legend().texts] == [label]
        yield Section("A figure", figure=figure)

    with drawing():
        write_page(folder, title="", subtitle="", answer="", sections=sections(), simulated=False)
    kind, image = re.search(
        'data:image/(.+?);base64,(.+?)"', (folder / "report.html").read_text()
    ).groups()
    return kind, base64.b64decode(image)


@pytest.mark.parametrize("label", ["_rest", "$a_$", "Größe"])
def test_a_label_is_drawn_as_it_is(tmp_path, label):
    assert page_with(label, tmp_path)[0] == "png"


def test_letters_that_no_font_here_has_are_left_to_the_browser(tmp_path, monkeypatch):
    monkeypatch.setattr(publishing, "_fonts_with", lambda _: [])
    kind, image = page_with("休息", tmp_path)
    assert kind == "svg+xml" and "休息" in image.decode()
