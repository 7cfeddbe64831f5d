import errno

import pytest

from adcs_ground.errors import InputError
from pipeline.faults import is_transient


@pytest.mark.parametrize(
    ("error", "expected"),
    [
        (OSError(errno.EIO, ""), True),
        (ConnectionResetError(), True),
        (OSError(errno.ENOSPC, ""), False),
        (FileNotFoundError(errno.ENOENT, ""), False),
        (OSError("not a CDF file"), False),
        (ZeroDivisionError(), False),
    ],
)
def test_a_fault_is_known_even_when_a_reader_rewords_it(error, expected):
    reworded = InputError("cannot be read")
    reworded.__context__ = error
    assert is_transient(error) == is_transient(reworded) == expected
