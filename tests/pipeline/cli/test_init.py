import shlex
import tomllib
from pathlib import Path

import erfa
import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation
from sgp4.api import Satrec

from pipeline.ingest import ingest
from pipeline.mission import load_mission
from tests.support.cli import run
from tests.support.frames import MARKER, Link, ax25, csp, csp2, kiss
from tests.support.orbit_files import state
from tests.support.telemetry import (
    FIELD_LIST,
    START_UNIX,
    body,
    field_nT,
    iso,
    packet,
    seconds_of,
    table,
    tle,
)

DEMO = Path(__file__).parents[3] / "telemetry_samples" / "demo"


def draft(folder, *files):
    outcome = run("init", *files, "--out", folder / "draft.toml")
    assert outcome.code == 0, outcome.err
    return folder / "draft.toml"


def test_a_tables_draft_runs_and_marks_its_guesses(tmp_path):
    field, rates = field_nT(), field_nT(seed=1) / 1e4
    header = "Timestamp,MagX,MagY,MagZ,Gyro X (rad/s),Gyro Y (rad/s),Gyro Z (rad/s),CSS +X,CSS -Y,battery"
    stamps = [1000 * (START_UNIX + second) for second in range(20)]
    (tmp_path / "tm.csv").write_text(table(np.c_[field / 1e3, rates, np.abs(rates)], stamps, header))
    (tmp_path / "sat.txt").write_text("\n".join(tle()))
    path = draft(tmp_path, tmp_path / "tm.csv", tmp_path / "sat.txt")
    mag, gyro, cells = ingest(load_mission(path)).observations.sensors
    assert seconds_of(mag) == list(range(20))
    assert_allclose(np.c_[mag.values * 1e9, gyro.values], np.c_[field, rates])
    assert cells.normals.tolist() == [[1, 0, 0], [0, -1, 0]]
    lines = path.read_text(encoding="utf-8").splitlines()
    assert all("# GUESS" in line for line in lines if line.startswith(("time", "type", "unit", "normals")))
    assert lines[-1].endswith("not used: battery")
    assert run("init", tmp_path / "tm.csv", "--out", path).code == 2


def test_the_demos_packets_are_drafted_as_its_own_mission_reads_them(tmp_path):
    files = [path for path in DEMO.rglob("*") if path.suffix in (".bin", ".xml", ".tle")]
    text = (own := draft(tmp_path, *files)).read_text(encoding="utf-8")
    assert text.count("# TODO: deg/s or rad/s") == 1  # the definition gives the gyro no unit
    own.write_text(text.replace('# unit = "deg/s"', 'unit = "deg/s"'), encoding="utf-8")
    drafted, written = (ingest(load_mission(path)).observations for path in (own, DEMO / "mission.toml"))
    for kind in ("magnetometer", "gyro"):  # the on-board estimate's rates are no second gyro
        (ours,), (theirs,) = (
            [one for one in seen.sensors if one.kind == kind] for seen in (drafted, written)
        )
        assert_array_equal(ours.times, theirs.times)
        assert_allclose(ours.values, theirs.values)


def test_a_definition_alone_is_enough(tmp_path):
    (tmp_path / "fields.csv").write_text(FIELD_LIST)
    keys = tomllib.loads(run("init", tmp_path / "fields.csv").out)
    assert keys["sources"]["packets"]["time"] == {"field": "t", "format": "unix"}
    assert keys["sensors"]["mag"]["fields"] == ["bx", "by", "bz"]


@pytest.mark.parametrize("stamp", ["03/04/2024 03:00:00", "17"])
def test_a_time_that_cannot_be_told_is_left_to_the_user(tmp_path, stamp):
    (tmp_path / "tm.csv").write_text(table(field_nT(1), [stamp], 'time,mag"]x,b\\y,z'))
    text = run("init", tmp_path / "tm.csv").out
    assert "time" not in tomllib.loads(text)["sources"]["telemetry"]
    assert "# TODO" in next(line for line in text.splitlines() if line.startswith("# time ="))


@pytest.mark.parametrize(("rate", "unit"), [(0.01, None), (0.36, None), (2.0, "deg/s")])
def test_a_gyros_unit_is_left_to_the_user_unless_its_readings_are_too_large_for_radians(tmp_path, rate, unit):
    (tmp_path / "tm.csv").write_text(table(np.eye(3) * rate, header="time,gyroX,gyroY,gyroZ"))
    text = run("init", tmp_path / "tm.csv").out
    assert tomllib.loads(text)["sensors"]["gyro"].get("unit") == unit
    assert ("# TODO: deg/s or rad/s" in text) == (unit is None)


def test_every_export_is_read_and_drafted_as_the_clean_table(tmp_path, shared):
    folder = shared / "inputs"
    clean = {
        one.kind: one for one in ingest(load_mission(folder / "clean/mission.toml")).observations.sensors
    }
    for case, expected in tomllib.loads((folder / "expected.toml").read_text()).items():
        if "names" in expected:
            continue
        (tmp_path / case).mkdir()
        path = draft(
            tmp_path / case, *(one for one in (folder / case).iterdir() if one.name != "mission.toml")
        )
        text = path.read_text(encoding="utf-8")
        assert text.count("# TODO") == (case == "uptime-wrap"), case  # only the user knows its epoch
        path.write_text(
            text.replace("# time =", "time =").replace("2026-01-01T00:00:00", "2024-04-21T09:58:13.204"),
            encoding="utf-8",
        )
        written, drafted = (
            ingest(load_mission(one)).observations.sensors for one in (folder / case / "mission.toml", path)
        )
        assert {one.kind for one in written} <= {one.kind for one in drafted}, case
        for sensor in (*written, *drafted):
            assert np.abs(sensor.times - clean[sensor.kind].times).max() < 1e6, case
            assert_allclose(sensor.values, clean[sensor.kind].values, rtol=1e-5, err_msg=case)


@pytest.mark.parametrize("coordinates", ["cartesian", "geodetic"])
def test_positions_a_quaternion_and_every_sheet_are_found(tmp_path, coordinates):
    seconds = np.arange(0, 600, 30)
    position = np.array(
        [Satrec.twoline2rv(*tle()).sgp4(2460388.5, (10_800 + n) / 86_400)[1] for n in seconds]
    )
    if coordinates == "geodetic":
        turned = np.einsum(
            "nij,nj->ni", erfa.rz(erfa.gmst82(2460388.5, (10_800 + seconds) / 86_400), np.eye(3)), position
        )
        longitude, latitude, height = erfa.gc2gd(erfa.WGS84, turned * 1e3)
    fixes = (
        position
        if coordinates == "cartesian"
        else np.c_[np.degrees(latitude), np.degrees(longitude), height / 1e3]
    )
    book = openpyxl.Workbook()
    book.active.append(["Notes", "none"])
    for name, header, rows, values in [
        ("pass 1", "mag_x mag_y mag_z", slice(10), field_nT()),
        ("pass 2", "mag_x mag_y mag_z", slice(10, 20), field_nT()),
        ("GPS", "pos_x pos_y pos_z" if coordinates == "cartesian" else "lat lon alt", slice(20), fixes),
        ("ADCS", "q_s q_i q_j q_k", slice(20), np.tile([0.8, 0, 0.6, 0], (20, 1))),
    ]:
        sheet = book.create_sheet(name)
        for row in [
            ["time", *header.split()],
            *([iso(n), *row] for n, row in zip(seconds[rows], values[rows], strict=True)),
        ]:
            sheet.append(row)
    book.save(tmp_path / "tm.xlsx")
    seen = ingest(load_mission(draft(tmp_path, tmp_path / "tm.xlsx"))).observations
    assert seconds_of(seen.sensors[0]) == seconds.tolist()
    assert (seen.onboard.values[0].tolist(), seen.onboard.order) == ([0, 0.6, 0, 0.8], "xyzw")
    found = seen.references.position_gcrf / 1e3
    assert_allclose(np.linalg.norm(found, axis=1), np.linalg.norm(position, axis=1), atol=0.05)
    assert np.abs(found - position).max() < 50  # TEME is 0.35° from GCRF


def test_a_definitions_own_error_is_shown(tmp_path):
    (tmp_path / "tm.bin").write_bytes(b"".join(packet(100 + n % 2, n // 2, body(n)) for n in range(20)))
    (tmp_path / "fields.csv").write_text(FIELD_LIST.replace("bz,float", "bz,real"))
    assert (
        "line 5: field 'bz': unknown type 'real'"
        in run("init", tmp_path / "tm.bin", tmp_path / "fields.csv").err
    )


@pytest.mark.parametrize("link", [Link(), Link(aos=True, size=128, control_field=True), Link(crc=False)])
@pytest.mark.parametrize("marker", [b"", MARKER])
def test_transfer_frames_are_recognised(tmp_path, link, marker):
    frames, _ = link.frames([packet(100, n, body(n)) for n in range(90)])
    (tmp_path / "tm.dat").write_bytes(b"".join(marker + frame for frame in frames))
    (tmp_path / "fields.csv").write_text(FIELD_LIST)
    (tmp_path / "sat.tle").write_text("\n".join(tle()))
    seen = ingest(load_mission(draft(tmp_path, *tmp_path.iterdir()))).observations
    assert seconds_of(seen.sensors[0]) == list(range(90))


FIELD = field_nT()
CLOCKS = [(f"03:00:{n:02}.5", *row) for n, row in enumerate(FIELD)]
LAYOUTS = {
    "a date and a time": [
        "Date,Time (UTC),bx,by,bz",
        *("2024-03-19,{},{},{},{}".format(*row) for row in CLOCKS),
    ],
    "aligned": [
        "Time (UTCG)   mag x (nT)   mag y (nT)   mag z (nT)",
        *("19 Mar 2024 {}   {}   {}   {}".format(*row) for row in CLOCKS),
    ],
    "a log of arrays": [
        "2024-03-19T{0},adcs.Mag,[{1}, {2}, {3}]\n2024-03-19T{0},sys.Mode,SAFE".format(*row) for row in CLOCKS
    ],
    "InfluxDB": [
        "_time,_value,_field,_measurement",
        *(f"2024-03-19T{row[0]}Z,{row[n]},{axis},mag" for n, axis in enumerate("xyz", 1) for row in CLOCKS),
    ],
    "seconds since": [
        "t (s since 2024-03-19 03:00:00),bx,by,bz",
        *("{},{},{},{}".format(n + 0.5, *row) for n, row in enumerate(FIELD)),
    ],
    "two fields": [
        "time_s,time_us,bx,by,bz",
        *("{},500000,{},{},{}".format(START_UNIX + n, *row) for n, row in enumerate(FIELD)),
    ],
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_other_layouts_are_drafted(tmp_path, layout):
    (tmp_path / "tm.txt").write_text("\n".join(LAYOUTS[layout]))
    (tmp_path / "sat.tle").write_text("\n".join(tle()))
    (mag,) = ingest(load_mission(draft(tmp_path, *tmp_path.iterdir()))).observations.sensors
    assert seconds_of(mag) == (np.arange(20) + 0.5).tolist()
    assert_allclose(mag.values * 1e9, FIELD)


def test_a_vector_is_found_whose_components_have_a_file_each(tmp_path):
    for axis, column in zip("xyz", FIELD.T, strict=True):
        rows = [(f"mag_{axis}", value) for value in column]
        (tmp_path / f"{axis}.csv").write_text(table(rows, header="time,name,value"))
    (tmp_path / "sat.tle").write_text("\n".join(tle()))
    (mag,) = ingest(load_mission(draft(tmp_path, *tmp_path.iterdir()))).observations.sensors
    assert_allclose(mag.values * 1e9, FIELD)


def drafted(folder, files, with_orbit=True):
    for name, content in (files | ({"sat.tle": "\n".join(tle())} if with_orbit else {})).items():
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    path = draft(folder, *folder.iterdir())
    assert "# TODO" not in path.read_text(encoding="utf-8")
    return ingest(load_mission(path)).observations


def test_every_link_and_archive_that_needs_no_word_from_the_user_is_drafted(tmp_path, shared):
    pytest.importorskip("astropy")
    folder = shared / "inputs-more"
    (clean,) = ingest(
        load_mission(folder / "clean/mission.toml"), without=["gyro", "cells"]
    ).observations.sensors
    for case, expected in tomllib.loads((folder / "expected.toml").read_text()).items():
        if "names" not in expected:
            (tmp_path / case).mkdir()
            given = [
                path for path in (folder / case).iterdir() if path.stem not in ("mission", "body_to_frame")
            ]
            seen = drafted(
                tmp_path / case, {path.name: path.read_bytes() for path in given}, with_orbit=False
            )
            assert np.abs(seen.sensors[0].times - clean.times).max() < 1e6, case
            assert_allclose(seen.sensors[0].values, clean.values, rtol=1e-5, err_msg=case)


PACKETS = [packet(100, second, body(second)) for second in range(40)]
STACKS = {
    "packets in CSP in AX.25": b"".join(kiss(ax25(csp(data, 8))) for data in PACKETS),
    "USLP in CSP": b"".join(kiss(csp2(frame, 8)) for frame in Link(uslp=True, size=64).frames(PACKETS)[0]),
    "a beacon among others": b"".join(
        kiss(ax25(csp(data[6:], 8))) + kiss(ax25(bytes(40))) for data in PACKETS
    ),
    "a station's bytes": b"".join(
        b"\x65" * 12 + frame for frame in Link(size=64, crc=False).frames(PACKETS)[0]
    ),
}


@pytest.mark.parametrize("stack", STACKS)
def test_the_link_layers_are_recognised(tmp_path, stack):
    (mag,) = drafted(tmp_path, {"pass.bin": STACKS[stack], "fields.csv": FIELD_LIST}).sensors
    assert seconds_of(mag) == list(range(40))


@pytest.mark.parametrize(
    ("header", "stamp"),
    [
        ("Date,Time", "240319,300{:02}"),
        ("utc_date,utc_time", "190324,0300{:02}.00"),
        ("day,hhmmss", "20240319,300{:02}"),
        ("timestamp", "202403190300{:02}"),
    ],
)
def test_a_date_and_a_time_as_numbers(tmp_path, header, stamp):
    (mag,) = drafted(
        tmp_path, {"tm.csv": table(FIELD, map(stamp.format, range(20)), f"{header},bx,by,bz")}
    ).sensors
    assert seconds_of(mag) == list(range(20))


def test_an_elevation_is_a_height_only_if_it_is_too_large_for_an_angle(tmp_path):
    positions = np.array([state(30 * row, fixed=True)[0] for row in range(20)])
    longitude, latitude, height = erfa.gc2gd(erfa.WGS84, positions * 1e3)
    values = np.c_[np.arange(20), np.degrees(latitude), np.degrees(longitude), height, FIELD]
    header = "time,antenna_elevation,Latitude,Longitude,Elevation,bx,by,bz"
    seen = drafted(tmp_path, {"tm.csv": table(values, map(iso, range(0, 600, 30)), header)}, with_orbit=False)
    assert_allclose(
        np.linalg.norm(seen.references.position_gcrf, axis=1),
        np.linalg.norm(positions, axis=1) * 1e3,
        atol=50,
    )


@pytest.mark.parametrize(("least", "kind"), [(0, "solar_cells"), (-1, "sun_vector")])
def test_photodiodes_are_told_from_a_sun_vector_by_never_reading_below_zero(tmp_path, least, kind):
    sun = FIELD / np.linalg.norm(FIELD, axis=1)[:, None]
    text = table(
        np.c_[FIELD, np.abs(sun) if least == 0 else sun], header="time,bx,by,bz,sun_mx,sun_my,sun_mz"
    )
    assert [sensor.kind for sensor in drafted(tmp_path, {"tm.csv": text}).sensors] == ["magnetometer", kind]


def test_an_aems_rates_are_the_estimates_and_no_gyros(tmp_path):
    keys = "REF_FRAME_A = GCRF\nREF_FRAME_B = SC_BODY_1\nTIME_SYSTEM = UTC\nATTITUDE_TYPE = QUATERNION/ANGVEL"
    rows = "\n".join(f"{iso(second)} 0 0 0.6 0.8 0 0 2" for second in range(3))
    text = f"CCSDS_AEM_VERS = 2.0\nMETA_START\n{keys}\nMETA_STOP\nDATA_START\n{rows}\nDATA_STOP\n"
    seen = drafted(tmp_path, {"sat.aem": text})
    assert (seen.sensors, seen.onboard.frame) == ((), "GCRF")
    assert_allclose(
        np.c_[seen.onboard.values, np.degrees(seen.onboard.rates)], [[0, 0, 0.6, 0.8, 0, 0, 2]] * 3
    )


def test_the_gyro_tells_the_sequence_of_three_angles(tmp_path):
    rate = np.array([1.0, -2.0, 3.0])
    attitudes = Rotation.from_rotvec([0.4, 0.5, -0.6]) * Rotation.from_rotvec(
        np.outer(range(20), rate), degrees=True
    )
    values = np.c_[attitudes.as_euler("XZY", degrees=True), rate + FIELD / 1e6]
    onboard = drafted(tmp_path, {"tm.csv": table(values, header="time,Roll,Yaw,Pitch,wx,wy,wz")}).onboard
    assert (Rotation.from_quat(onboard.values).inv() * attitudes).magnitude().max() < 1e-9


def test_it_ends_by_pointing_to_diagnose(tmp_path):
    (tmp_path / "tm.csv").write_text(table(FIELD))
    printed = run("init", tmp_path / "tm.csv").out
    assert printed.endswith("#   adcs-ground diagnose mission.toml --out diagnosis\n")
    command = run("init", tmp_path / "tm.csv", "--out", tmp_path / "my sat.toml").out.splitlines()[-1]
    assert shlex.split(command) == [
        "adcs-ground",
        "diagnose",
        str(tmp_path / "my sat.toml"),
        "--out",
        "diagnosis",
    ]
