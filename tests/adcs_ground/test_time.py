import erfa
import numpy as np
import pandas as pd
import pytest
from astropy.time import Time
from astropy.utils import iers

from adcs_ground import InputError, Scenario, simulate, time
from adcs_ground.attitude_table import as_times
from tests.support.histories import Top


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


NAMES = ["2016-12-31T23:59:60.500000001", "2024-03-01T00:10:00.123456789"]


@pytest.fixture
def moments():
    with iers.conf.set_temp("auto_download", False), iers.conf.set_temp("auto_max_age", None):
        yield Time(NAMES, scale="utc")


@pytest.mark.parametrize("scale", ["utc", "tai", "tt", "tdb", "tcg"])
def test_an_astropy_time_is_the_same_moment_in_every_scale(moments, scale):
    given, expected = getattr(moments, scale), time.from_utc(NAMES).tolist()
    for form in (given, list(given), pd.Series(list(given), dtype=object), [NAMES[0], given[1]]):
        assert as_times(form).tolist() == time.from_utc(form).tolist() == expected
    assert as_times(given[1]).tolist() == expected[1:]


def test_a_skyfield_time_is_read_in_its_scale():
    scales, expected = (
        time.timescale(),
        time.from_utc(["2024-03-01T00:10:00", "2024-03-01T00:10:01"]).tolist(),
    )
    for given in (scales.utc(2024, 3, 1, 0, 10, [0, 1]), scales.tt(2024, 3, 1, 0, 11, [9.184, 10.184])):
        assert as_times(given).tolist() == as_times([given[0], given[1]]).tolist() == expected
    assert as_times(scales.tai(2024, 3, 1, 0, 10, 37)).tolist() == expected[:1]


def test_every_function_that_takes_a_time_honours_its_scale(moments):
    history, moment = Top().history(np.arange(1200.0)), Time("2024-03-01T00:10:37", scale="tai")
    assert history.at(moment).times == history.between(moment, moment.tt).times == history.times[600]
    flight = simulate(Scenario(start="2024-03-01T00:09:58Z", duration_s=4))
    assert flight.truth_at(moment).times == history.times[600]


def test_a_masked_time_is_missing(moments):
    moments[0] = np.ma.masked
    assert as_times(moments).tolist() == [time.NO_TIME, time.from_utc(NAMES[1])[0]]
    with pytest.raises(ValueError, match="missing"):
        time.from_utc(moments)


class GpsTime:
    def __str__(self):
        return "2024-03-01T00:10:18"


@pytest.mark.parametrize(
    "stranger",
    [
        GpsTime(),
        [NAMES[1], GpsTime()],
        pd.Timedelta(5, "s"),
        Time(NAMES[1], scale="local"),
        Time(0, format="jd", scale="tt"),
    ],
    ids=["an object", "one among dates", "a duration", "no scale", "too early"],
)
def test_what_may_be_no_utc_is_refused(stranger):
    with pytest.raises(InputError, match=r"known|outside"):
        as_times(stranger)
    with pytest.raises(InputError, match=r"known|outside"):
        time.from_utc(stranger)
