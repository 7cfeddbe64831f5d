"""A file that is within the limits, but too large for this machine, gives an error and no traceback."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from adcs_ground.errors import InputError


@contextmanager
def within_memory(path: Path, place: str | None = None) -> Iterator[None]:
    """For the work of reading `path`. The error keeps its cause, so that an archive tries the file again."""
    try:
        yield
    except MemoryError as error:
        raise InputError(
            "does not fit in the memory that is free",
            "Split the data into shorter files, keep only the fields that are used, or use a machine with "
            "more memory. A table of text needs about twenty times its expanded size.",
            path,
            place,
        ) from error.with_traceback(None)


def check_room(size: int) -> None:
    """Raises MemoryError for what is sure not to fit, before the system ends the process for it."""
    import psutil

    if size > psutil.virtual_memory().available + psutil.swap_memory().free:
        raise MemoryError
