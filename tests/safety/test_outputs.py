"""The rule for outputs, whatever writes, edits or kills come in whatever order."""

import errno
import os
import tempfile
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from earnet import EarnetError, EarnetWarning
from earnet.commands.folder import NextRun
from earnet.support import outputs as rule
from earnet.support.outputs import Outputs, names_in

NAMES = st.sampled_from(["a.csv", "a_2.csv", "b", "deep/a.csv"])
pytestmark = pytest.mark.filterwarnings("ignore::earnet.EarnetWarning")


def put(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)


def publish(outputs, name, text):
    with outputs.staged() as staging:
        put(staging / name, text)


def texts(folder):
    return {name: (folder / name).read_text() for name in names_in(folder)}


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(
    st.lists(st.tuples(st.sampled_from(["user", "write", "delete", "aside"]), NAMES), max_size=9)
)
def test_what_a_user_wrote_or_changed_stays(steps):
    with tempfile.TemporaryDirectory() as name:
        folder, users = Path(name), {}
        outputs = Outputs(folder, "predict")
        for number, (step, name) in enumerate(steps):
            if step == "user":
                put(folder / name, users.setdefault(name, f"by the user, {number}"))
            elif step == "write":
                publish(outputs, name, f"by earnet, {number}")
                assert f"by earnet, {number}" in texts(folder).values()
            elif step == "delete":
                outputs.delete([name])
            else:
                outputs.set_aside(outputs.unchanged())
            assert users.items() <= texts(folder).items()
            assert outputs.is_free(name) == (name not in users)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda path: path.write_text("mine"), "was changed"),
        (lambda path: path.chmod(0o444), "write-protected"),
        (lambda path: path.symlink_to(path.rename(path.with_name("b"))), "no record"),
        (lambda path: Outputs(path.parent, "predict").record_path.write_text("[1"), "no record"),
    ],
)
def test_a_refusal_names_the_file_and_the_cause(change, cause, tmp_path):
    publish(outputs := Outputs(tmp_path, "predict"), "a.csv", "ours")
    outputs.require_free(["a.csv"])
    change(tmp_path / "a.csv")
    with pytest.raises(EarnetError, match=rf"a\.csv .*{cause}"):
        outputs.require_free(["a.csv"])


def test_an_input_or_another_commands_output_is_not_replaced(tmp_path):
    publish(Outputs(tmp_path, "predict"), "a.csv", "ours")
    assert not Outputs(tmp_path, "predict", [tmp_path / "a.csv"]).is_free("a.csv")
    assert not Outputs(tmp_path, "compare").is_free("a.csv")


def test_a_record_says_nothing_of_files_outside_its_folder(tmp_path):
    put(tmp_path / "mine", "mine")
    names = "../mine", str(tmp_path / "mine")
    (outputs := Outputs(tmp_path / "run", "train")).begin(dict.fromkeys(names, "mine"))
    assert outputs.unchanged() == []


def test_a_file_that_was_never_finished_is_known_by_its_first_text(tmp_path):
    (outputs := Outputs(tmp_path, "stream")).begin({"a.csv": "onset_s,label"})
    for text, is_ours in {"onset_s,label\n1,rest": True, "time,L1\n0,1.5": False}.items():
        put(tmp_path / "a.csv", text)
        assert outputs.is_free("a.csv") == is_ours


def test_users_who_share_a_folder_each_replace_only_their_own(tmp_path, monkeypatch):
    tmp_path.chmod(0o1777)
    publish(Outputs(tmp_path, "predict"), "a.csv", "the first user's")
    assert (tmp_path / ".earnet").stat().st_mode == tmp_path.stat().st_mode
    monkeypatch.setattr(rule, "USER", rule.USER + 1)
    assert not Outputs(tmp_path, "predict").is_free("a.csv")


def test_a_name_that_is_taken_during_the_work_loses_neither_file(tmp_path):
    with pytest.warns(EarnetWarning, match="a_2.csv"), Outputs(tmp_path, "x").staged() as staging:
        put(staging / "a.csv", "ours")
        put(tmp_path / "a.csv", "mine")
    assert texts(tmp_path) == {"a.csv": "mine", "a_2.csv": "ours"}


def test_a_folder_that_cannot_be_written_is_named(tmp_path, monkeypatch):
    put(tmp_path / "file", "mine")
    with pytest.raises(EarnetError, match="file is not a folder"):
        Outputs(tmp_path / "file/new", "x").require_free(["a"])
    monkeypatch.setattr(os, "access", lambda *_: False)  # root may write anywhere
    with pytest.raises(EarnetError, match=r"Permission denied\. Choose a folder"):
        Outputs(tmp_path / "new", "x").require_free(["a"])


def run_into(folder, text):
    run = NextRun(folder, names := ["checkpoints/1.ckpt", "metrics.json", "report.html"], False)
    for name in names:
        put(run.staging / name, text)
    run.take_place()


@pytest.mark.parametrize("moves", range(8))
def test_a_kill_at_any_move_mixes_no_runs_and_loses_no_file_of_the_first(moves, tmp_path):
    run_into(tmp_path, "first")
    move, left = rule._move, iter(range(moves))
    with pytest.MonkeyPatch.context() as patch, suppress(StopIteration):
        patch.setattr(rule, "_move", lambda *paths: (next(left), move(*paths)))
        run_into(tmp_path, "second")
    assert len({text for name, text in texts(tmp_path).items() if "earlier" not in name}) <= 1
    run_into(tmp_path, "third")
    assert [*texts(tmp_path / "earlier/1").values()] == ["first"] * 3
    assert (tmp_path / "report.html").read_text() == "third"


@pytest.mark.parametrize("number", [errno.ENOSYS, errno.ENOLCK])
def test_a_file_system_without_locks_leaves_none_behind_for_another_node(
    tmp_path, monkeypatch, number
):
    def refuse(*_):
        raise OSError(number, "no locks")

    monkeypatch.setattr("fcntl.flock", refuse)
    killed, resumed = Outputs(tmp_path, "train"), Outputs(tmp_path, "train")
    with (
        killed.lock("running", wait=False),
        resumed.lock("running", wait=False),
        resumed.staged() as staging,
    ):
        (staging / "a.csv").write_text("1")
    assert (tmp_path / "a.csv").read_text() == "1"
