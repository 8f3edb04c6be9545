"""A set of results is replaced whole or not at all."""

import errno
import os
import stat
from pathlib import Path

import pytest

from fredi_jax._base.files import atomic_folder, write_text

OLD = {"a.csv": "old", "c.csv": "old", "notes.txt": "mine"}
NEW = ("a.csv", "b.csv", "c.csv", "d.csv")


def content(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


def write_results(folder):
    for name, text in OLD.items():
        (folder / name).write_text(text)
    with atomic_folder(folder) as draft:
        for name in NEW:
            (draft / name).write_text("new")


def test_new_results_replace_their_namesakes_only(tmp_path):
    write_results(tmp_path)
    assert content(tmp_path) == OLD | dict.fromkeys(NEW, "new")


@pytest.mark.parametrize("links", [True, False])
@pytest.mark.parametrize("locked", NEW)
@pytest.mark.parametrize("failure", [PermissionError(errno.EACCES, "Denied"), KeyboardInterrupt()])
def test_one_failed_replacement_leaves_the_old_set(tmp_path, monkeypatch, failure, locked, links):
    replace = os.replace

    def as_if_open_in_excel(source, target):
        if tmp_path / locked in (Path(source), Path(target)):
            raise failure
        replace(source, target)

    def no_links(*_):
        raise OSError(errno.EPERM, "This drive has no links")

    monkeypatch.setattr(os, "replace", as_if_open_in_excel)
    if not links:
        monkeypatch.setattr(os, "link", no_links)
    with pytest.raises(type(failure)) as caught:
        write_results(tmp_path)
    assert content(tmp_path) == OLD
    if isinstance(failure, OSError):
        assert caught.value.filename == str(tmp_path / locked)


def test_drafts_are_made_in_a_folder_with_ordinary_permissions(tmp_path):
    (tmp_path / "plain").mkdir()
    write_text(tmp_path / "file", "")
    with atomic_folder(tmp_path) as draft:
        modes = {stat.S_IMODE(folder.stat().st_mode) for folder in (draft, tmp_path / "plain")}
    assert len(modes) == 1
