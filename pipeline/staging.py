"""Write a folder of files so that they appear all or none."""

import hashlib
import os
import secrets
import shutil
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from adcs_ground.errors import InputError

_REMEDY = "Name a folder that you may write to."


@contextmanager
def staged(folder: Path, supersedes: Collection[str] = ()) -> Iterator[Path]:
    """A scratch folder whose files move to `folder` if the block ends without an error.

    A new folder appears in one step. In an existing one, files of the same names are replaced, those
    named in `supersedes` are removed, and the rest are left alone.
    """
    folder = Path(folder).resolve()
    missing = [parent for parent in folder.parents if not os.path.lexists(parent)]
    scratch = _make_scratch(folder)
    try:
        yield scratch
        sync_tree(scratch)
        if folder.exists():
            _merge(scratch, folder, supersedes)
        else:
            scratch.rename(folder)
        sync(scratch.parent)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
        for parent in missing:
            with suppress(OSError):  # it is not empty if all went well
                parent.rmdir()


def replace_file(path: Path, content: bytes) -> None:
    """Write one file in one step. If it already holds `content` it is not touched."""
    if path.is_file() and path.read_bytes() == content:
        return
    scratch = path.with_name(f".{path.name}.partial")
    try:
        scratch.write_bytes(content)
        sync(scratch)
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def content_hash(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def sync(path: Path) -> None:
    """Wait for the disk. Without this, a power cut can keep a rename and lose the data behind it."""
    if os.name != "posix":  # elsewhere a folder cannot be opened, nor a file synced without writing
        return
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def sync_tree(folder: Path) -> None:
    for path in (*folder.rglob("*"), folder):
        sync(path)


def _make_scratch(folder: Path) -> Path:
    """On the folder's own file system, since only there is a rename a single step."""
    try:
        if folder.exists() and not folder.is_dir():
            raise InputError("is a file, not a folder", _REMEDY, folder)
        scratch = (folder if folder.exists() else folder.parent) / f".partial-{secrets.token_hex(6)}"
        scratch.mkdir(parents=True)
    except OSError as error:
        raise InputError(f"cannot be written ({error.strerror})", _REMEDY, folder) from None
    return scratch


def _merge(scratch: Path, folder: Path, supersedes: Collection[str]) -> None:
    """Old files leave before new ones come, so that the two are never seen side by side."""
    names = sorted(path.relative_to(scratch) for path in scratch.rglob("*") if path.is_file())
    for name in names:
        if (folder / name).is_dir():
            raise InputError("is a folder, where a file is to go", "Move it away.", folder / name)
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
    old = [folder / name for name in {*names, *map(Path, supersedes)} if (folder / name).is_file()]
    moves = [(path, scratch / f".old-{number}") for number, path in enumerate(old)]
    moves += [(scratch / name, folder / name) for name in names]
    done = []
    try:
        for source, target in moves:
            source.rename(target)
            done.append((source, target))
    except BaseException:
        for source, target in reversed(done):
            target.rename(source)
        raise
