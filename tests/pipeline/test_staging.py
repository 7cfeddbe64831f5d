from pathlib import Path

import pytest

from adcs_ground.errors import InputError
from pipeline.staging import staged


def tree(folder):
    return {
        path.relative_to(folder).as_posix(): path.is_file() and path.read_text() for path in folder.rglob("*")
    }


@pytest.fixture
def used(tmp_path):
    for name in ("a", "b", "stale", "notes"):
        (tmp_path / name).write_text("old")
    return tmp_path


def write_both(folder):
    with staged(folder, supersedes=["stale"]) as scratch:
        (scratch / "a").write_text("new")
        (scratch / "b").write_text("new")


def test_a_new_folder_appears_only_at_the_end(tmp_path):
    with staged(tmp_path / "deep/out") as scratch:
        (scratch / "a").write_text("new")
        assert not (tmp_path / "deep/out").exists()
    assert tree(tmp_path) == {"deep": False, "deep/out": False, "deep/out/a": "new"}


def test_an_error_leaves_no_trace(tmp_path):
    with pytest.raises(KeyboardInterrupt), staged(tmp_path / "deep/out") as scratch:
        (scratch / "a").write_text("new")
        raise KeyboardInterrupt
    assert tree(tmp_path) == {}


def test_the_users_own_files_stay(used):
    write_both(used)
    assert tree(used) == {"a": "new", "b": "new", "notes": "old"}


@pytest.mark.parametrize("failing", range(5))
def test_a_move_that_fails_puts_everything_back(used, monkeypatch, failing):
    before, rename, calls = tree(used), Path.rename, iter(range(99))

    def flaky(source, target):
        if next(calls) == failing:
            raise OSError("no")
        return rename(source, target)

    monkeypatch.setattr(Path, "rename", flaky)
    with pytest.raises(OSError, match="no"):
        write_both(used)
    assert tree(used) == before


@pytest.mark.parametrize("name", ["notes", "notes/below"])
def test_a_file_is_no_folder(used, name):
    with pytest.raises(InputError, match="notes"):
        write_both(used / name)
