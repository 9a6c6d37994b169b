import pytest

from earnet import EarnetError
from earnet.io.cards.card import load_card
from earnet.io.cards.pattern import find_files

CARD = """\
files: "s{subject}.edf"
ear: [NO, 010]
labels: {1: 12, off: 9.25}
window: [0.5, 3]
unit: µV
"""


def load(tmp_path, text, encoding="utf-8", **overrides):
    (tmp_path / "dataset.yaml").write_bytes(text.encode(encoding))
    return load_card(tmp_path, overrides)[0]


@pytest.mark.filterwarnings("ignore:.*not UTF-8")
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_names_stay_text_in_any_encoding(tmp_path, encoding):
    card = load(tmp_path, CARD.replace("\n", "\r\n"), encoding)
    assert (card.ear, card.labels) == (["NO", "010"], {"1": "12", "off": "9.25"})
    assert (card.window, card.unit, card.name) == ([0.5, 3.0], "uV", tmp_path.name)


def test_overrides_win_unless_unset(tmp_path):
    card = load(tmp_path, CARD, labels={7: 10, 8: 11}, window=None)
    assert (card.labels, card.window) == ({"7": "10", "8": "11"}, [0.5, 3.0])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CARD.replace("labels", "lables"), "Did you mean 'labels'"),
        (CARD.replace("ear: [NO, 010]\n", ""), "'ear' is missing"),
        (CARD + "ear: [T7]\n", r"'ear' stands twice \(line 6\)"),
        (CARD + "scalp: [NO]\n", "'NO' is listed twice"),
        (CARD.replace("9.25", "9,25"), "'25' has no class"),
        (CARD.replace("0.5, 3", "3, 0.5"), r"\[start, stop\]"),
        (CARD.replace("µV", "ohm"), "unit cannot be 'ohm'"),
        (CARD.replace('"s{subject}.edf"', "{subject}.edf"), "in quotes"),
        ("- a list", "key: value"),
        ("ear: " + "[" * 3000, "nests too deeply"),
    ],
    ids=lambda value: value[:20],
)
def test_a_wrong_card_names_the_cause(tmp_path, text, message):
    with pytest.raises(EarnetError, match=message):
        load(tmp_path, text)


def test_patterns_give_fields_in_natural_order(tmp_path):
    for name in ["s1/s1 [a]_run10.edf", "s1/s1 [b]_run2.edf", "s1/s2 [a]_run1.edf", "s1/x.txt"]:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    found = find_files(tmp_path, "s{subject}/s{subject} [*]_run{run}.edf")
    assert list(found.values()) == [{"subject": "1", "run": "2"}, {"subject": "1", "run": "10"}]
    with pytest.raises(EarnetError, match="Did you mean 'subject'"):
        find_files(tmp_path, "{subjet}.edf")
    with pytest.raises(EarnetError, match=r"No file .* holds s1"):
        find_files(tmp_path, "{subject}.bdf")
