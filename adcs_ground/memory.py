"""Give freed memory back to the operating system."""

import ctypes
import sys


def release_freed() -> None:
    """The C library of most Linux systems keeps freed arrays of under 32 MB for later use. After a long stage
    of work those can be a third of the process's memory, and larger arrays cannot use them."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(ctypes.c_size_t(0))
