import errno
import os
from pathlib import Path

import pytest
import torch
from helpers import experiment, fit_on_all, write_study

import earnet
from earnet import EarnetError


@pytest.fixture(scope="module")
def decoder(tmp_path_factory):
    return fit_on_all(experiment(f"data.path={write_study(tmp_path_factory.mktemp('study'))}"))


@pytest.fixture
def path(decoder, tmp_path):
    decoder.save(tmp_path / "d.ckpt")
    return tmp_path / "d.ckpt"


def rewrite(path, **entries):
    torch.save(torch.load(path, weights_only=True) | entries, path)


def flip_a_byte(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:5000]), "truncated"),
        (flip_a_byte, "damaged"),
        (lambda path: path.write_text("hello"), "not a checkpoint"),
        (lambda path: torch.save({"state_dict": {}}, path), "not an earnet checkpoint"),
        (lambda path: rewrite(path, format_version=99), "version 99.*Upgrade"),
        (lambda path: rewrite(path, decoder="os.system"), "unknown kind"),
        (lambda path: rewrite(path, state_dict={}), "whole 'ssvep_response' decoder"),
        (Path.unlink, "no checkpoint at"),
    ],
)
def test_a_bad_checkpoint_gets_one_clear_error(path, spoil, message):
    spoil(path)
    with pytest.raises(EarnetError, match=message):
        earnet.load(path)


def test_nothing_in_a_pickle_is_run(path):
    class Payload:
        def __reduce__(self):
            return os.mkdir, (str(path.with_name("ran")),)

    rewrite(path, extra=Payload())
    with pytest.raises(EarnetError, match="pickled objects"):
        earnet.load(path)
    assert not path.with_name("ran").exists()


def test_a_full_disk_leaves_the_earlier_checkpoint_whole(decoder, path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    earlier = path.read_bytes()
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(EarnetError, match="No space left"):
        decoder.without_guard().save(path)
    assert path.read_bytes() == earlier
    left = [file for file in path.parent.rglob("*") if file.is_file()]
    assert [file for file in left if not file.name.startswith("save-")] == [path]
