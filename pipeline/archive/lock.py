"""The lock that makes a run the archive's one writer."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import filelock

from adcs_ground import progress
from adcs_ground.errors import InputError

_NO_LOCKS = {errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP}


class Busy(Exception):
    """Another run holds the archive."""


@contextmanager
def locked(folder: Path, *, wait: bool) -> Iterator[None]:
    """Hold the lock of `folder`, which is made if need be. Without `wait`, raises `Busy` if it is held.

    The operating system frees the lock however the process ends. On Linux and macOS it is `flock` on
    `.lock`, as in every release, so that runs of two releases also exclude each other.
    """
    try:
        folder.mkdir(parents=True, exist_ok=True)
        file = (folder / ".lock").open("a")
    except (PermissionError, NotADirectoryError) as error:
        remedy = "Name a folder that you may write to."
        raise InputError(f"cannot be written ({error.strerror})", remedy, folder) from None
    with file:
        progress.report("Waiting for another run to leave the archive", 0)
        try:
            is_ours: bool | None = filelock.lock_descriptor(file.fileno(), blocking=wait)
        except OSError as error:
            if error.errno not in _NO_LOCKS:
                raise OSError(error.errno, error.strerror, file.name) from None
            is_ours = None
        if is_ours is None:
            with _marked(folder / ".lock-holder", wait):
                yield
        elif is_ours:
            try:
                yield
            finally:
                filelock.unlock_descriptor(file.fileno())  # Windows may be slow to free it on closing
        else:
            raise Busy


def is_held(folder: Path) -> bool:
    """Whether a run holds the lock of `folder` now. No file is made or changed."""
    try:
        with (folder / ".lock").open("rb") as file:
            if filelock.lock_descriptor(file.fileno(), blocking=False):
                filelock.unlock_descriptor(file.fileno())
                return False
            return True
    except OSError:
        return (folder / ".lock-holder").exists()


@contextmanager
def _marked(marker: Path, wait: bool) -> Iterator[None]:
    """For a file system with no locks: a file that names its holder, so that a dead one is found out."""
    lock = filelock.SoftFileLock(marker)
    try:
        lock.acquire(blocking=wait)
    except filelock.Timeout:
        raise Busy from None
    try:
        yield
    finally:
        lock.release()
