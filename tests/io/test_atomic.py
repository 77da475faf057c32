import os
import signal
import subprocess
import sys

import pytest

import mckendrick as mk
from mckendrick.io.atomic import replacing, replacing_all


def test_success_replaces_the_file_and_keeps_its_mode(tmp_path):
    target = tmp_path / "a.csv"
    target.write_text("old")
    target.chmod(0o640)
    with replacing(target) as draft:
        assert draft.suffix == ".csv"
        draft.write_text("new")
        assert target.read_text() == "old"
    assert (target.read_text(), target.stat().st_mode & 0o777) == ("new", 0o640)
    assert list(tmp_path.iterdir()) == [target]


def test_a_failure_leaves_every_earlier_file_whole(tmp_path):
    targets = [tmp_path / "a", tmp_path / "b"]
    for target in targets:
        target.write_text("old")
    with pytest.raises(KeyboardInterrupt), replacing(targets[0]) as first, replacing(targets[1]):
        first.write_text("new")
        raise KeyboardInterrupt
    assert {each.name: each.read_text() for each in tmp_path.iterdir()} == {"a": "old", "b": "old"}


def test_a_link_stays_a_link(tmp_path):
    (tmp_path / "link").symlink_to(tmp_path / "real")
    with replacing(tmp_path / "link") as draft:
        draft.write_text("new")
    assert (tmp_path / "link").is_symlink()
    assert (tmp_path / "real").read_text() == "new"


@pytest.mark.parametrize("name", ["file/a.csv", "folder", "x" * 300])
def test_a_place_that_cannot_be_written_is_bad_input(tmp_path, name):
    (tmp_path / "file").write_text("old")
    (tmp_path / "folder").mkdir()
    with pytest.raises(mk.ModelError, match="Cannot write"), replacing(tmp_path / name):
        pass


@pytest.mark.parametrize("has_links", [True, False])
@pytest.mark.parametrize("locked", ["a", "c", "d"])
def test_one_file_that_is_open_elsewhere_leaves_all_as_they_were(tmp_path, monkeypatch, locked, has_links):
    earlier = {"a": "old a", "c": "old c", "d": "old d"}
    for name, text in earlier.items():
        (tmp_path / name).write_text(text)
    replace = os.replace

    def refuse(*_):
        raise PermissionError(13, "Access is denied")

    monkeypatch.setattr(os, "replace", lambda draft, to: (refuse if to.name == locked else replace)(draft, to))
    if not has_links:
        monkeypatch.setattr(os, "link", refuse)
    paths = [tmp_path / name for name in "abcd"]
    with pytest.raises(mk.ModelError, match=f"{locked}: Access is denied.*close it"), replacing_all(paths) as drafts:
        for draft in drafts:
            draft.write_text("new")
    assert {each.name: each.read_text() for each in tmp_path.iterdir()} == earlier


def test_no_draft_lies_about_while_the_work_goes_on(tmp_path):
    with replacing_all([tmp_path / "a", tmp_path / "b"]):
        assert list(tmp_path.iterdir()) == []


@pytest.mark.skipif(sys.platform == "win32", reason="Windows ends a process without telling it")
def test_a_terminated_run_leaves_no_draft(tmp_path):
    (tmp_path / "a").write_text("old")
    script = """
import signal, sys
from mckendrick.io.atomic import replacing
with replacing(sys.argv[1]) as draft:
    draft.write_text("new")
    signal.raise_signal(signal.SIGTERM)
"""
    assert subprocess.run([sys.executable, "-c", script, tmp_path / "a"]).returncode == -signal.SIGTERM
    assert {each.name: each.read_text() for each in tmp_path.iterdir()} == {"a": "old"}
