"""One small table as ground systems write it. Whatever it says of itself is used or checked."""

import json
import re
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_allclose

from adcs_ground.errors import InputError
from pipeline.ingest import ingest
from pipeline.mission import load_mission
from tests.support.telemetry import (
    GYRO,
    MAGNETOMETER,
    START,
    START_TAI,
    START_UNIX,
    ingested,
    iso,
    seconds_of,
    table,
    tle,
)

FIELD = np.linspace([-2500, 31_000, 120], [3200, 28_150, 1_070], 20)
TIME = 'time = { field = "time" }\n'
ARRAY = MAGNETOMETER.replace('"bx", "by", "bz"', '"b"')
CELLS = '[sensors.cells]\ntype = "solar_cells"\nsource = "tm"\nfields = ["a", "b"]\n'
CELLS += "normals = [[1, 0, 0], [0, 1, 0]]\n"
LONG = TIME + 'channel_field = "name"\nvalue_field = "value"\n'


def clean(result):
    mag = result.observations.sensors[0]
    assert_allclose(seconds_of(mag), range(20), atol=1e-3)
    assert_allclose(mag.values * 1e9, FIELD, rtol=1e-9)
    return " ".join(result.warnings)


def dates(ahead_s=0, pattern="%Y-%m-%d %H:%M:%S.%f"):
    return [(START + timedelta(seconds=second + ahead_s)).strftime(pattern) for second in range(20)]


def under(heading, times, above="", below=""):
    return above + table(FIELD, times, f"{heading},bx,by,bz" + below)


def read(folder, text, keys=TIME, sensors=MAGNETOMETER, **files):
    return ingested(folder, {"tm.csv": text, **files}, keys, sensors)


def timed(field, keys=""):
    return f'time = {{ field = "{field}"{", " * bool(keys)}{keys} }}'


UNIX_S = np.arange(20) + START_UNIX
STATED = {
    "offset": (under("Time (UTC+09:00)", dates(9 * 3600)), TIME),
    "short offset": (under("Time [GMT-5]", dates(-5 * 3600)), TIME),
    "typeset minus": (under("Time (UTC–5)", dates(-5 * 3600)), TIME),
    "sign in words": (under("time_utc_plus_2", dates(7200)), timed("time_utc_plus_2")),
    "old IANA name": (under("time (US/Eastern)", dates(-4 * 3600)), TIME),
    "offset above": (under("time", dates(7200), above="# UTC offset: +02:00\n"), TIME),
    "zone column": (table([[*row, "+09:00"] for row in FIELD], dates(9 * 3600), "time,bx,by,bz,tz"), TIME),
    "zone of a reply": (
        json.dumps(
            {
                "timezone": "Asia/Tokyo",
                "data": [
                    {"time": time, "bx": x, "by": y, "bz": z}
                    for time, (x, y, z) in zip(dates(9 * 3600), FIELD, strict=True)
                ],
            }
        ),
        TIME,
    ),
    "local epoch": (under("time (s since 2024-03-19 04:00:00 CET)", np.arange(20)), TIME),
    "short epoch": (under("time (Seconds Since 2024-3-19 5:0:0 +2)", np.arange(20)), TIME),
    "a title is no label": (under("time", None, above="Log of the local GPS receiver,,,\n"), TIME),
    "described unit": (table(FIELD, header='time,"bx (nT, body frame)",by (y),bz'), TIME),
    "bare offset": (under("Time (+0530)", dates(5.5 * 3600)), TIME),
    "offset in the name": (under("time_utc+1", dates(3600)), timed("time_utc+1")),
    "IANA": (under("time (America/New_York)", dates(-4 * 3600)), TIME),
    "abbreviation": (under("time (CET)", dates(3600)), TIME),
    "GPS": (under("Time (GPS)", dates(18)), TIME),
    "TAI in the name": (under("time_tai", dates(37)), timed("time_tai")),
    "row under it": (under("time", dates(69.184), below="\nTT,nT,nT,nT"), TIME),
    "line above": (under("time", dates(9 * 3600), above="# Time zone: Asia/Tokyo\n"), TIME),
    "keyword above": (under("time", dates(18), above="TIME_SYSTEM = GPS\n\n"), TIME),
    "zone": (under("time", dates(3600)), timed("time", 'zone = "Europe/Berlin"')),
    "zone that agrees": (under("time (UTC+1)", dates(3600)), timed("time", 'zone = "Europe/Berlin"')),
    "zone for local": (under("time (local)", dates(-3 * 3600)), timed("time", 'zone = "-03:00"')),
    "zone yields to cells": (table(FIELD), timed("time", 'zone = "+09:00"')),
    "since": (under("time (seconds since 2024-3-19 02:00:00)", np.arange(20) + 3600), TIME),
    "datenum": (
        under("t", UNIX_S / 86400 + 719529 + 1 / 24),
        timed("t", 'format = "datenum", zone = "+01:00"'),
    ),
    "GMAT's TAI": (
        under("S.TAIModJulian", (UNIX_S + 37) / 86400 + 10587.5),
        timed("S.TAIModJulian", 'format = "gmat_mjd"'),
    ),
    "GMAT's A1": (under("S.A1Gregorian", dates(37.034382, "%d %b %Y %H:%M:%S.%f")), timed("S.A1Gregorian")),
}


@pytest.mark.parametrize("case", STATED)
def test_a_stated_zone_or_scale_is_used(tmp_path, case):
    assert clean(read(tmp_path, *STATED[case])) == ""


@pytest.mark.parametrize(
    ("text", "keys", "warning"),
    [
        (under("time", dates()), TIME, "no time zone"),
        (under("gps_time", dates()), timed("gps_time"), "suggests GPS"),
        (under("time (GPS)", dates(18)), timed("time", "offset_s = -18"), "already makes the correction"),
        (under("time (UTC)", dates(18)), timed("time", 'scale = "GPS"'), "read on the GPS scale"),
        (table(FIELD, header="time,bx_uT,by,bz"), TIME, "name of 'bx_uT' says uT"),
        (table(FIELD, header="time,bx (counts),by,bz"), TIME, "needs no scale"),
        (table(FIELD, header="time,bx (nT/10),by,bz"), TIME, "'nT/10', which is not a known unit"),
        (table([[f"{value} A/m" for value in row] for row in FIELD]), TIME, "not a known unit"),
        (under("time", None, above="TIME_SYSTEM = TCG\n"), TIME, "a scale that is not converted"),
        (under("time", None, above="# Times are from the GPS receiver\n"), TIME, "suggests GPS"),
    ],
    ids=range(10),
)
def test_what_is_doubtful_is_read_as_the_mission_file_says_with_a_warning(tmp_path, text, keys, warning):
    sensors = MAGNETOMETER.replace('"bx"', '"bx_uT"') if "bx_uT" in text else MAGNETOMETER
    assert warning in clean(read(tmp_path, text, keys, sensors))


CONTRADICTED = {
    "which is GPS, but the mission file says TAI": (
        under("time (GPS)", dates()),
        timed("time", 'scale = "TAI"'),
    ),
    "says the zone is UTC": (under("time (UTC+2)", dates()), timed("time", 'zone = "UTC"')),
    "'time (local)', which does not settle its zone": (under("time (local)", dates()), TIME),
    "'time (IST)', which does not settle": (under("time (IST)", dates()), TIME),
    "'time (EST)', which does not settle": (under("time (EST)", dates()), TIME),
    "Daylight Time)', which does not settle": (under("time (Pacific Daylight Time)", dates()), TIME),
    "is marked uT, but": (table(FIELD, header='time,"bx (uT, body)",by,bz'), TIME),
    "'bx' is marked G,": (table([[*row, "G"] for row in FIELD], header="time,bx,by,bz,Units"), TIME),
    "has a fraction of a second already": (
        table(np.c_[FIELD, [500] * 20], dates(0.5), "time,bx,by,bz,ms"),
        'time = { fields = ["time", "ms"], fraction = "ms" }',
    ),
    "labels of the time disagree": (under("time (GPS)", dates(), below="\nTAI,nT,nT,nT"), TIME),
    "but format 'unix' counts 1 s": (under("t [ms]", UNIX_S), timed("t", 'format = "unix"')),
    "counts from 1970": (under("t (s since 2000-01-01)", UNIX_S), timed("t", 'format = "unix"')),
    "'by' is marked uT": (under("time", dates(), below="\n,nT,uT,nT"), TIME),
    "'bz' is marked mT": (table(np.c_[FIELD, FIELD[:, 0]], header="time,bx,by,bz,q\nUTC,nT,nT,mT,1"), TIME),
    "'by' is marked gauss": (under("time", dates(), below="\n# [UTC],[nT],[gauss],[nT]"), TIME),
    "'bx' is marked mG": (under("time", dates(), above="#unit,mG,mG,mG\n"), TIME),
    "'bz' is marked T": (under("time", None, below="\nnT nT T").replace(",", " "), TIME),
    "Set scale = 0.1": (table(FIELD, header="time,bx (0.1 nT),by,bz"), TIME),
    "unknown zone 'CEST'": (table(FIELD), timed("time", 'zone = "CEST"')),
}


@pytest.mark.parametrize("message", CONTRADICTED)
def test_a_contradiction_is_an_error(tmp_path, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(tmp_path, *CONTRADICTED[message])


def test_a_rate_in_any_angle_and_period_is_checked(tmp_path):
    with pytest.raises(InputError, match=r"Set scale = 0\.01666"):
        read(tmp_path, table(FIELD, header="time,wx (°/min),wy,wz"), TIME, GYRO)


def test_a_cut_header_and_a_row_of_words_with_a_date_start_no_new_table(tmp_path):
    times = dates(pattern="%b %d %Y %H:%M:%S")
    rows = [
        f"{t},b{a},{v}" for t, row in zip(times, FIELD, strict=True) for a, v in zip("xyz", row, strict=True)
    ]
    rows[9:9] = [f"{times[3]},mode,SAFE"]
    rows[30:30] = ["time,name"]
    clean(read(tmp_path, "\n".join(["time,name,value", *rows]), LONG))


def test_a_late_row_is_not_taken_for_the_change_of_clocks(tmp_path):
    times = [f"2024-10-27 {clock}" for clock in ("01:59:58", "01:59:59", "02:00:01", "02:00:00", "02:00:02")]
    result = read(tmp_path, table(FIELD[:5], times), timed("time", 'zone = "Europe/Berlin"'))
    assert result.counts["tm"].dropped == {"no time": 3}


def test_the_hour_that_is_written_twice_is_told_apart_only_by_its_order(tmp_path):
    local = ["01:50", "02:20", "02:50", "02:20", "02:50", "03:20"]
    orbit = {"orbit.tle": "\n".join(tle(datetime(2024, 10, 27)))}

    def minutes(times):
        text = table(FIELD[: len(times)], [f"2024-10-27 {time}" for time in times])
        sensor = read(tmp_path, text, timed("time", 'zone = "Europe/Berlin"'), **orbit).observations.sensors[
            0
        ]
        return ((sensor.times - sensor.times[0]) / 60e9).tolist()

    assert minutes(local) == [0, 30, 60, 90, 120, 150]
    assert minutes(local[:2] + local[-1:]) == [0, 150]


def test_a_heading_settles_the_day_and_the_month(tmp_path):
    result = read(tmp_path, table(FIELD[:1], ["03/04/2024 03:00:00Z"], "time (dd/mm/yyyy hh:mm:ss),bx,by,bz"))
    assert seconds_of(result.observations.sensors[0]) == [15 * 86_400]


def cells_as(write):
    return table([[write(value) for value in row] for row in FIELD])


@pytest.mark.parametrize(
    ("write", "warning"),
    [
        (lambda x: f"{x / 1000:g} K" if abs(x) >= 1000 else f"{x:g}", "suffix K"),
        (lambda x: f"{x / 1000:g}k" if abs(x) >= 1000 else f"{x:g}", "suffix k"),
        (lambda x: f"{x / 1000:g} µT" if abs(x) >= 1000 else f"{x:g} nT", "T with nT"),
        (lambda x: f"{x / 1000:g} knT" if abs(x) >= 1000 else f"{x:g} nT", "mix knT with nT"),
    ],
)
def test_a_dashboards_rescaled_cells_are_converted_one_by_one(tmp_path, write, warning):
    assert warning in clean(read(tmp_path, cells_as(write)))


def test_cells_with_no_unit_in_the_mission_file_keep_one_unit_across_files(tmp_path):
    first = table([["980 mA", "0 A"], ["1.03 A", "500 µA"], ["970 mA", "3 mA"]], header="time,a,b")
    second = table([["1.1 A", "1.2 A"]], [iso(3)], "time,a,b")
    (cells,) = ingested(tmp_path, {"tm1.csv": first, "tm2.csv": second}, sensors=CELLS).observations.sensors
    assert_allclose(cells.values, [[980, 0], [1030, 0.5], [970, 3], [1100, 1200]])


@pytest.mark.parametrize(
    "form",
    [
        '"[{}, {}, {}]"',
        "[{}, {}, {}]",
        "{{{};{};{}}}",
        "{} {} {}",
        "[ {}  {} {} ]",
        '"({}, {}, {})"',
        '"array([{}, {}, {}])"',
        "{};{};{}",
        '"{{z={2}, x={0}, y={1}}}"',
        "\"{{'x': {}, 'y': {}, 'z': {}}}\"",
    ],
)
def test_an_array_in_a_cell(tmp_path, form):
    text = table([[form.format(*row)] for row in FIELD] + [[""], ["[1; 2]"]], header="time,b")
    result = read(tmp_path, text, sensors=ARRAY)
    assert "1 cell(s) of 'b' are not arrays of 3" in clean(result)
    assert result.counts["tm"].dropped == {"missing value": 2}


def block(rows, order=(0, 1, 2), above=""):
    names = ",".join(["time", *(["bx", "by", "bz"][axis] for axis in order)])
    return above + table(FIELD[rows][:, order], [iso(second) for second in rows], names)


INFLUX = "\n#group,false,false,false\n#datatype,dateTime:RFC3339,double,double\n"
GMAT = dates(0, "%d %b %Y %H:%M:%S.000")
LAYOUTS = {
    "another order": block(range(10)) + block(range(10, 20), (2, 0, 1)),
    "annotations": block(range(10), above=INFLUX) + block(range(10, 20), (2, 1, 0), INFLUX),
    "a table for each axis": "\n".join(block(range(20), (axis,)) for axis in range(3)),
    "a foreign table": block(range(20)) + "\ntime,mode,volts\n" + f"{iso(3)},1,7.4\n",
    "a stranger of the same width": block(range(20))
    + table([[7.4, 0.2, 21]], [iso(25)], "stamp,volts,amps,heat"),
    "a remark": (block(range(10)) + "time,sync,lost\n" + block(range(10, 20)).partition("\n")[2]).replace(
        ",", " "
    ),
    "rows that describe": under("time", None, below="\nZeit,Feld X,Feld Y,Feld Z\nTS,Smp,Avg,Max"),
    "commented headers": "# " + block(range(10)) + "# " + block(range(10, 20), (1, 2, 0)),
    "aligned": "\n".join(
        "".join(f"{cell:<26}" for cell in row)
        for row in [["time (UTC)", "bx", "by", "bz"], *zip(GMAT, *FIELD.T, strict=True)]
    ),
    "spaces in the date": under("time", GMAT).replace(",", " "),
    "spaces before the units": table(FIELD, header="time (UTC),bx (nT),by (nT),bz (nT)").replace(",", " "),
    "paths": table(FIELD, header="Time,/Sat/Adcs/bx,/Sat/Adcs/by,/Sat/Adcs/bz").replace(",", "\t"),
    "a page": json.dumps(
        {
            "next": None,
            "results": [{"time": iso(n), "bx": x, "by": y, "bz": z} for n, (x, y, z) in enumerate(FIELD)],
        },
        indent=1,
    ),
    "series": json.dumps(
        {
            "results": [
                {
                    "series": [
                        {
                            "columns": ["time", "bx", "by", "bz"],
                            "values": [[iso(n), *row] for n, row in enumerate(FIELD)],
                        }
                    ]
                }
            ]
        }
    ),
    "columns": json.dumps(
        {"time": list(map(iso, range(20))), **dict(zip(["bx", "by", "bz"], FIELD.T.tolist(), strict=True))}
    ),
}


@pytest.mark.parametrize("case", LAYOUTS)
def test_each_table_is_read_by_its_own_header(tmp_path, case):
    clean(read(tmp_path, LAYOUTS[case]))


def test_sheets_with_and_without_headers(tmp_path):
    book = openpyxl.Workbook()
    book.active.title = "notes"
    book.active.append(["Pass 12", "by the night shift"])
    for name, header, rows, order in [
        ("a", [["time", "bx", "by", "bz"], ["UTC+1", "nT", "nT", "nT"]], range(7), [0, 1, 2]),
        ("b", [], range(7, 14), [0, 1, 2]),
        ("c", [["time (UTC+1)", "bz", "by", "bx"]], range(14, 20), [2, 1, 0]),
    ]:
        sheet = book.create_sheet(name)
        for row in [*header, *([START + timedelta(seconds=n + 3600), *FIELD[n, order]] for n in rows)]:
            sheet.append(row)
    book.save(tmp_path / "tm.xlsx")
    for sheets in ('["a", "b", "c"]', '"*"'):
        clean(ingested(tmp_path, {}, f"{TIME}sheet = {sheets}"))


def long_rows(skew=0.0, period=1.0, name="b{}"):
    return [
        (iso(n * period + axis * skew), name.format("xyz"[axis]), FIELD[n, axis])
        for n in range(20)
        for axis in range(3)
    ]


def long_table(rows, header="time,name,value"):
    return table([row[1:] for row in rows], [row[0] for row in rows], header)


@pytest.mark.parametrize(
    "arrange",
    [
        list,
        lambda rows: sorted(rows, key=lambda row: row[1]),
        lambda rows: rows[::-1],
        lambda rows: rows + rows[9:30],
    ],
)
@pytest.mark.parametrize("skew", [0, 0.004, 0.15])
def test_one_row_for_each_channel(tmp_path, arrange, skew):
    rates = [
        (iso(2 * n + 0.4 + axis * skew), f"w{'xyz'[axis]}", n + axis) for n in range(10) for axis in range(3)
    ]
    result = read(
        tmp_path,
        long_table([*arrange(long_rows(skew) + rates), (iso(0), "mode", "SAFE")]),
        LONG,
        MAGNETOMETER + GYRO,
    )
    clean(result)
    assert_allclose(seconds_of(result.observations.sensors[1]), np.arange(10) * 2 + 0.4)
    assert result.counts["tm"].dropped["not selected"] == 1


def test_components_are_joined_across_files_and_series_but_never_with_the_next_reading(tmp_path):
    rows = long_rows(0.01)
    clean(ingested(tmp_path, {f"tm{axis}.csv": long_table(rows[axis::3]) for axis in range(3)}, LONG))
    clean(
        read(
            tmp_path,
            table(
                [[value if name == own else "" for own in ("bx", "by", "bz")] for _, name, value in rows],
                [row[0] for row in rows],
            ),
            TIME,
            **{"tm0.csv": "", "tm1.csv": "", "tm2.csv": ""},
        )
    )
    (mag,) = read(tmp_path, long_table(rows[:13] + rows[14:]), LONG).observations.sensors
    assert_allclose(mag.values * 1e9, np.delete(FIELD, 4, axis=0))


def test_a_long_tables_groups_units_arrays_and_flags(tmp_path):
    grouped = long_table(
        [(time, "mag", name, value, "uT") for time, name, value in long_rows(name="{}")],
        "time,m,name,value,unit",
    )
    keys, sensors = LONG.replace('"name"', '["m", "name"]'), ARRAY.replace('"b"', '"mag"')
    clean(read(tmp_path, grouped.replace("uT", "nT"), keys, sensors))
    with pytest.raises(InputError, match="marked uT"):
        read(tmp_path, grouped, keys, sensors)
    arrays = [(iso(n), "b", str(row)) for n, row in enumerate(FIELD.tolist())]
    flags = [(iso(-5), "ok", "True"), (iso(3.5), "ok", "False"), (iso(17.5), "ok", "True")]
    result = read(tmp_path, long_table(arrays + flags), LONG, ARRAY + 'valid_field = "ok"')
    assert seconds_of(result.observations.sensors[0]) == [0, 1, 2, 3, 18, 19]
    with pytest.raises(InputError, match=r"no row is of the channel 'bz'\. Did you mean 'bzz'"):
        read(tmp_path, long_table(long_rows()).replace("bz", "bzz"), LONG)


@pytest.mark.parametrize(("bits", "signed"), [(16, False), (32, False), (32, True)])
@pytest.mark.parametrize("form", ["one file", "two files", "newest first"])
def test_a_counter_that_wraps_is_unwrapped(tmp_path, bits, signed, form):
    first = 2 ** (bits - signed) - 7300
    counts = (first + 1000 * np.arange(20) + signed * 2**31) % 2**bits - signed * 2**31
    parts = {
        "one file": [slice(20)],
        "two files": [slice(8), slice(8, 20)],
        "newest first": [slice(None, None, -1)],
    }
    files = {f"tm{n}.csv": table(FIELD[part], counts[part]) for n, part in enumerate(parts[form])}
    keys = timed("time", f'format = "elapsed", tick_s = 0.001, epoch = "{iso(-first / 1000)}"')
    assert f"wraps at {bits} bits" in clean(ingested(tmp_path, files, keys))


def test_a_ten_bit_gps_week_is_placed_by_the_orbit(tmp_path):
    week, second = divmod(START_UNIX - 315_964_800 + 18, 604_800)
    text = table(FIELD, [f"{week % 1024},{second + n}" for n in range(20)], "w,s,bx,by,bz")
    assert "rolled over" in clean(read(tmp_path, text, 'time = { fields = ["w", "s"], format = "gps" }'))
    by_hand = f'time = {{ fields = ["w", "s"], format = "gps", offset_s = {2048 * 604_800} }}'
    assert clean(read(tmp_path, text, by_hand)) == ""


@pytest.mark.parametrize(
    ("whole", "keys", "limit"),
    [
        (START_UNIX, 'format = "unix", fraction = "ms"', 10**3),
        (START_UNIX, 'format = "unix", fraction = "ns"', 10**9),
        (iso(0), 'fraction = "us"', 10**6),
        (START_UNIX + 37 + 4383 * 86_400, 'format = "cuc", fine_bits = 8', 256),
        (f"{START_UNIX // 86_400 + 4383},10800000", 'format = "cds"', 1000),
    ],
)
def test_a_fraction_is_added_and_one_too_large_is_an_error(tmp_path, whole, keys, limit):
    names = ["a", "b", "f"] if "cds" in keys else ["a", "f"]

    def time(fraction):
        text = table(FIELD[:1], [f"{whole},{fraction}"], ",".join([*names, "bx", "by", "bz"]))
        return read(tmp_path, text, f"time = {{ fields = {json.dumps(names)}, {keys} }}").observations.times[
            0
        ]

    assert time(limit // 4) == START_TAI + (250_000 if "cds" in keys else 250_000_000)
    with pytest.raises(InputError, match=f"line 2: the fraction of a second 'f' is {limit + 1}, too large"):
        time(limit + 1)


def test_a_mission_file_in_a_code_page_is_read_with_a_warning(tmp_path):
    read(tmp_path, table(FIELD))
    path = tmp_path / "mission.toml"
    path.write_bytes(path.read_text().replace("test", "Спутник").encode("cp1251"))
    assert "Save it as UTF-8" in clean(ingest(load_mission(path)))


def test_a_refusal_names_the_zone_if_none_was_stated(tmp_path):
    data = read(tmp_path, under("time", dates()))
    with pytest.raises(InputError, match=r"Mend it\. Also, .* carry no time zone"), data.doubting_the_zone():
        raise InputError("is impossible", "Mend it.")


@pytest.mark.parametrize("separator", [",", ";", "\t", " "])
@pytest.mark.parametrize(
    "remark",
    [
        "second pass begins here",
        "time sync was lost",
        "Neustart der Station erfolgt",
        "radio 2 was reset",
        "the operator restarted the radio at this point",
        "gap",
    ],
)
def test_a_remark_among_the_rows_loses_none_of_them(tmp_path, remark, separator):
    lines = table(FIELD).replace(",", separator).split("\n")
    for at in (17, 12, 3, 2):
        lines.insert(at, remark.replace(" ", separator))
    result = read(tmp_path, "\n".join(lines))
    clean(result)
    assert sum(result.counts["tm"].dropped.values()) == 4


def grouped(values):
    rows = [
        [iso(second), *(f"{value:,.0f}".replace(",", ".") for value in row)]
        for second, row in enumerate(values)
    ]
    return "\n".join(";".join(row) for row in [["time", "bx", "by", "bz"], *rows])


def test_points_that_mark_thousands_are_told_by_the_numbers_or_by_the_field(tmp_path):
    assert clean(read(tmp_path, grouped(FIELD))) == ""  # 120 and 1.070 are in one column
    large = FIELD + 20_000
    with pytest.raises(InputError, match=r"a thousandth of the Earth's field.*'20\.120'.*decimal = \",\""):
        read(tmp_path, grouped(large))
    stated = read(tmp_path, grouped(large), TIME + 'decimal = ","')
    in_microtesla = read(tmp_path, grouped(large), sensors=MAGNETOMETER.replace("nT", "uT"))
    for result in (stated, in_microtesla):
        assert_allclose(result.observations.sensors[0].values * 1e9, large)
    assert (stated.warnings, "decimals or thousands" in in_microtesla.warnings[0]) == ((), True)


@pytest.mark.parametrize("ending", ["Z", " UTC", "+00:00"])
@pytest.mark.parametrize("heading", ["time (UTC+01:00)", "time [Europe/Berlin]", "time (local)"])
def test_cells_in_utc_under_a_heading_of_another_zone_need_the_mission_files_word(tmp_path, heading, ending):
    local, universal = (under(heading, [date + ending for date in dates(ahead_s)]) for ahead_s in (3600, 0))
    with pytest.raises(InputError, match="but its cells say that they are in UTC"):
        read(tmp_path, local)
    assert "read in the zone +01:00" in clean(read(tmp_path, local, timed("time", 'zone = "+01:00"')))
    assert clean(read(tmp_path, universal, timed("time", 'zone = "UTC"'))) == ""


def test_a_zone_for_the_whole_file_yields_to_the_cells_own(tmp_path):
    assert "were read so" in clean(read(tmp_path, under("time", None, above="# Time zone: Asia/Tokyo\n")))


def test_a_time_of_day_that_lost_its_first_zeros_as_a_number(tmp_path):
    rows = np.c_[[240319] * 3, [11, 10203, 30000], FIELD[:3]].astype(int)
    keys = 'time = { fields = ["day", "clock"], format = "%y%m%d %H%M%S", zone = "UTC" }'
    result = read(tmp_path, table(rows[:, 1:], rows[:, 0], "day,clock,bx,by,bz"), keys)
    assert seconds_of(result.observations.sensors[0]) == [11 - 10_800, 3723 - 10_800, 0]
