"""write_atomically."""

import os

import pytest

import wntr_voltage as wv
from wntr_voltage.io.atomic import draft_folder, write_atomically


def test_a_new_file_has_the_usual_permissions_and_an_old_one_keeps_its_own(tmp_path):
    usual, path = tmp_path / "usual", tmp_path / "ours"
    usual.touch()
    write_atomically(path, "é\n")
    assert (path.read_bytes(), path.stat().st_mode) == (b"\xc3\xa9\n", usual.stat().st_mode)
    path.chmod(0o640)
    mode = path.stat().st_mode
    write_atomically(path, b"new")
    assert (path.read_bytes(), path.stat().st_mode) == (b"new", mode)


@pytest.mark.skipif(os.name == "nt", reason="links need a privilege")
def test_a_link_is_followed(tmp_path):
    (tmp_path / "link").symlink_to(tmp_path / "real")
    write_atomically(tmp_path / "link", "text")
    assert (tmp_path / "real").read_text() == "text"


@pytest.mark.parametrize(("fault", "raised"), [(OSError(28, "Disk full"), wv.InputError), (KeyboardInterrupt(), None)])
def test_a_failure_leaves_the_folder_as_it_was(fault, raised, tmp_path, monkeypatch):
    def fail(_):
        raise fault

    (tmp_path / "file").write_text("old")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(raised or KeyboardInterrupt):
        write_atomically(tmp_path / "file", "new")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"file": "old"}


def test_an_unusable_path_is_named(tmp_path):
    for path in (tmp_path / "missing" / "file", tmp_path):
        with pytest.raises(wv.InputError, match=f"Cannot write .*{path.name}"):
            write_atomically(path, "text")


def test_a_draft_folder_has_ordinary_permissions_and_is_removed(tmp_path):
    (tmp_path / "plain").mkdir()
    with draft_folder(tmp_path) as draft:
        (draft / "left").write_text("over")
        assert draft.stat().st_mode == (tmp_path / "plain").stat().st_mode
    assert [path.name for path in tmp_path.iterdir()] == ["plain"]
