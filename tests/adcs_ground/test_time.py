import erfa
import numpy as np
import pandas as pd
import pytest

from adcs_ground import time


@pytest.mark.parametrize(
    "date", [(1980, 1, 6), (2012, 6, 30), (2012, 7, 1), (2016, 12, 31), (2017, 1, 1), (2024, 3, 1)]
)
def test_leap_seconds_match_erfa(date):
    stamp = pd.Timestamp(*date, 12)
    assert time.from_utc(stamp)[0] - stamp.as_unit("ns").value == erfa.dat(*date, 0.5) * time.SECOND


def test_a_leap_second_is_one_more_second_and_keeps_its_name():
    names = ["2016-12-31T23:59:59.500000Z", "2016-12-31T23:59:60.500000Z", "2017-01-01T00:00:00.500000Z"]
    times = time.from_utc(names)
    assert np.diff(times).tolist() == [time.SECOND] * 2
    assert time.to_iso(times).tolist() == names
    assert time.in_leap_second(times).tolist() == [False, True, False]


def test_no_zone_is_utc_and_a_zone_is_honoured():
    assert time.from_utc("2024-01-01T12:00:00") == time.from_utc("2024-01-01T14:00:00+02:00")


def test_a_bare_number_is_not_taken_for_a_date():
    with pytest.raises(ValueError, match="not a date"):
        time.from_utc([1.7e9])
