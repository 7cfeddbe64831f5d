import json
import re
from datetime import timedelta
from pathlib import Path

import erfa
import numpy as np
import pytest
from numpy.testing import assert_allclose
from sgp4 import omm
from sgp4.api import Satrec
from sgp4.exporter import export_omm
from sgp4.io import fix_checksum

from adcs_ground.environment.elements import ElementHistory, ElementSet
from adcs_ground.environment.references import Environment
from adcs_ground.errors import InputError
from adcs_ground.frames import EARTH_RATE
from adcs_ground.time import from_utc, to_skyfield
from pipeline.ingest.orbits import orbit_from_files, read_orbit_file
from pipeline.mission import load_mission
from tests.support import orbit_files
from tests.support.telemetry import MAGNETOMETER, START, START_TAI, ingested, iso, table, tle, write_mission

ONE, TWO = tle()
OTHER = tle(number=90002, anomaly_deg=200)
TIMES = START_TAI + np.arange(0, 6000, 500) * 10**9


def read(folder, content, norad_id=None):
    keys = "" if norad_id is None else f"norad_id = {norad_id}"
    return orbit_from_files(load_mission(write_mission(folder, {"orbit.tle": content}, spacecraft=keys)))


def assert_same_orbit(found, lines=(ONE, TWO), metres=1e-3):
    (only,) = found.orbit.sets
    assert_allclose(
        only.teme_state(TIMES), ElementSet.from_tle(*lines).teme_state(TIMES), atol=metres, rtol=0
    )


@pytest.mark.parametrize(
    "name", ["", "SAT                     \n", "0 SAT\n", "1KUNS-PF\n", "1 SAT 2.0\n", "2 B\n"]
)
@pytest.mark.parametrize("end", ["\n", "\r\n", "  \n\n"])
def test_names_and_line_ends_do_not_matter(tmp_path, name, end):
    found = read(tmp_path, f"{name}{ONE}\n{TWO}\n".replace("\n", end).encode("utf-16"))
    assert_same_orbit(found)
    assert found.warnings == ()


def test_a_line_without_its_checksum_is_read_with_a_notice(tmp_path):
    found = read(tmp_path, f"{ONE}\n{TWO[:68]}")
    assert_same_orbit(found)
    assert "line 2: no checksum" in found.warnings[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("SAT\n", "holds no element set"),
        (f"SAT\n{ONE}\n{TWO.replace('97.5', '97.6')}", "line 3: the checksum is"),
        (f"{ONE}\n{OTHER[1]}", "line 2: line 1 is of object 90001 but line 2 is of object 90002"),
        (f"{TWO}\n{ONE}", "line 1: line 2 of an element set has no line 1.*swapped"),
        (f"{ONE}\n{TWO}\n{ONE}", "line 3: line 1 of an element set has no line 2"),
        (f"{ONE}\n{TWO[:60]}", "line 2: is not laid out"),
        (re.sub(" +", " ", f"{ONE}\n{TWO}"), "line 1: is not laid out"),
        (
            "\n".join([ONE, TWO, *OTHER]),
            r"2 objects \(90001, 90002\), so the orbit is not known. Set norad_id",
        ),
        (f"{fix_checksum(ONE[:62] + '4' + ONE[63:])}\n{TWO}", "SGP4-XP"),
    ],
)
def test_a_bad_tle_is_refused_by_line(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


def test_norad_id_picks_an_alpha5_object_from_a_catalogue(tmp_path):
    ours = tle(number=270_123, anomaly_deg=77)
    assert ours[0].startswith("1 T0123")
    catalogue = "\n".join([*OTHER, *ours, ONE, TWO.replace("97.5", "97.6")])
    assert_same_orbit(read(tmp_path, catalogue, 270_123), ours)
    with pytest.raises(InputError, match="no element set for norad_id 5"):
        read(tmp_path, catalogue, 5)


def test_a_history_uses_the_nearest_set_with_no_jump_and_says_when_stale(tmp_path):
    later = tle(START + timedelta(days=10), anomaly_deg=5)
    orbit = read(tmp_path, "\n".join([*later, ONE, TWO])).orbit
    alone = read(tmp_path, "\n".join(later)).orbit
    near_later = TIMES + 8 * 86_400 * 10**9
    assert_allclose(orbit.state(near_later)[0], alone.state(near_later)[0], atol=1e-6)
    across = START_TAI + (5 * 86_400 + np.arange(-3000, 3000)) * 10**9
    assert np.abs(np.diff(orbit.state(across)[0], 2, axis=0)).max() < 50  # gravity alone gives 8 m
    assert orbit.provenance(near_later)["greatest_age_days"] == pytest.approx(2, abs=0.01)
    assert "20 days" in orbit.check(TIMES + 30 * 86_400 * 10**9)[0]


def test_an_sgp4_error_is_said_in_words_with_its_time(tmp_path):
    orbit = read(tmp_path, "\n".join(tle(bstar=0.05, revolutions=16.2))).orbit
    with pytest.raises(InputError, match=r"SGP4 fails at 2024-04-18T03:00:00Z.*(decayed|eccentricity)"):
        orbit.state(TIMES + 30 * 86_400 * 10**9)


def test_teme_is_converted_to_gcrf_once(tmp_path):
    found = read(tmp_path, f"{ONE}\n{TWO}")
    teme = ElementSet.from_tle(ONE, TWO).teme_state(TIMES[:1])[0, :3]
    tt = (2460388.5, 0.125 + 69.184 / 86_400)
    expected = erfa.pnm06a(*tt).T @ erfa.rz(-erfa.ee06a(*tt), np.eye(3)) @ teme
    assert np.linalg.norm(expected - teme) > 10_000
    assert np.linalg.norm(found.orbit.state(TIMES[:1])[0][0] - expected) < 3


def test_the_field_is_finite_over_a_pole_and_a_date_past_the_model_warns(tmp_path):
    epoch = START.replace(year=2033)
    environment = Environment(read(tmp_path, "\n".join(tle(epoch))).orbit)
    assert any("IGRF" in text for text in environment.check(from_utc(epoch)))
    rows = [f"{iso(0)} 0 0 7000 7.546 0 0"]
    polar = Environment(read(tmp_path, oem(rows, "ITRF2020")).orbit).at(TIMES[:1])
    assert 35e-6 < np.linalg.norm(polar.field_gcrf) < 50e-6


def test_vallado_verification_set(shared):
    folder = shared / "formats" / "tle"
    entries, _, _ = read_orbit_file((folder / "SGP4-VER.TLE").read_text(), Path("ver"), "ver")
    blocks = re.split(r"(?m)^ *(\d+) xx\n", (folder / "tcppver.out").read_text())[1:]
    refused, compared = [], 0
    for entry, number, block in zip(entries, blocks[::2], blocks[1::2], strict=True):
        assert entry.norad_id == int(number)
        if entry.norad_id in (33333, 33334, 33335):
            with pytest.raises(InputError, match="checksum"):
                entry.load()
            refused.append(entry.norad_id)
            continue
        rows = np.array([line.split()[:7] for line in block.splitlines()], dtype=float)
        elements = entry.load()
        found = elements.teme_state(elements.epoch + np.rint(rows[:, 0] * 60e9).astype(np.int64))
        assert_allclose(found[:, :3], rows[:, 1:4] * 1e3, atol=0.01, rtol=0)
        assert_allclose(found[:, 3:], rows[:, 4:] * 1e3, atol=1e-5, rtol=0)
        compared += len(rows)
    assert (len(refused), compared) == (3, 588)


OMM = export_omm(Satrec.twoline2rv(ONE.replace("U         ", "U 24001A  "), TWO), "SAT")


def kvn(keys):
    return "CCSDS_OMM_VERS = 2.0\nCOMMENT a = b\n" + "".join(
        f"{key} = {value}\n" for key, value in keys.items()
    )


@pytest.mark.parametrize("epoch", ["2024-03-19T03:00:00.000000Z", "2024-03-19T03:00:00", "2024-079T03:00:00"])
@pytest.mark.parametrize(
    "write",
    [
        kvn,
        lambda keys: kvn(keys | {"INCLINATION": f"{keys['INCLINATION']} [deg]"}),
        lambda keys: json.dumps([{key: str(value) for key, value in keys.items()}]),
        lambda keys: ",".join(keys) + "\n" + ",".join(map(str, keys.values())),
        lambda keys: (
            "<omm><segment>" + "".join(f"<{k}>{v}</{k}>" for k, v in keys.items()) + "</segment></omm>"
        ),
    ],
)
def test_an_omm_gives_its_tles_orbit(tmp_path, epoch, write):
    assert_same_orbit(read(tmp_path, write(OMM | {"EPOCH": epoch})))


@pytest.mark.parametrize(
    ("key", "value"), [("MEAN_ELEMENT_THEORY", "DSST"), ("REF_FRAME", "EME2000"), ("CENTER_NAME", "MOON")]
)
def test_another_theory_frame_or_body_is_refused_by_name(tmp_path, key, value):
    with pytest.raises(InputError, match=f"{key} is {value}"):
        read(tmp_path, kvn(OMM | {key: value}))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            '<!DOCTYPE omm [<!ENTITY e SYSTEM "tm.csv">]><omm><MEAN_ANOMALY>&e;</MEAN_ANOMALY></omm>',
            "DOCTYPE",
        ),
        ("<MEAN_ANOMALY>" * 100, "levels of nesting"),
        ("<omm><MEAN_ANOMALY></omm>", "not well-formed"),
    ],
)
def test_xml_is_read_with_no_entities_and_within_limits(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


def oem(rows, frame, scale="UTC"):
    meta = f"OBJECT_ID = 1\nCENTER_NAME = EARTH\nREF_FRAME = {frame}\nTIME_SYSTEM = {scale}"
    return f"CCSDS_OEM_VERS = 2.0\nMETA_START\n{meta}\nMETA_STOP\n" + "\n".join(rows)


def test_an_oem_in_teme_and_gps_time_follows_its_orbit(tmp_path):
    seconds = np.arange(-240, 6240, 240)
    states = ElementSet.from_tle(ONE, TWO).teme_state(START_TAI + seconds * 10**9) / 1e3
    rows = [
        " ".join([iso(second + 18)[:-1], *map(str, state)])
        for second, state in zip(seconds, states, strict=True)
    ]
    expected = read(tmp_path, f"{ONE}\n{TWO}").orbit.state(TIMES)[0]
    assert_allclose(read(tmp_path, oem(rows, "TEME", "GPS")).orbit.state(TIMES)[0], expected, atol=3, rtol=0)
    names = ("EPOCH", "X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT")
    vectors = "".join(
        "<stateVector>"
        + "".join(f"<{k}>{v}</{k}>" for k, v in zip(names, row.split(), strict=True))
        + "</stateVector>"
        for row in rows
    )
    meta = "<CENTER_NAME>EARTH</CENTER_NAME><REF_FRAME>TEME</REF_FRAME><TIME_SYSTEM>GPS</TIME_SYSTEM>"
    xml = (
        f'<oem id="CCSDS_OEM_VERS"><segment><metadata>{meta}</metadata><data>{vectors}</data></segment></oem>'
    )
    assert_allclose(read(tmp_path, xml).orbit.state(TIMES)[0], expected, atol=3, rtol=0)


@pytest.mark.parametrize("velocity", ["", 'velocity_fields = ["u", "v", "w"]'])
def test_fixes_in_the_telemetry_give_the_orbit(tmp_path, velocity):
    seconds = np.arange(0, 6000, 20)
    states = ElementSet.from_tle(ONE, TWO).teme_state(START_TAI + seconds * 10**9) / 1e3
    states[30], states[62, 0] = 0, states[62, 0] + 300
    text = table(np.c_[states, states[:, :3] + 1], map(iso, seconds), "time,x,y,z,u,v,w,bx,by,bz")
    keys = f'source = "tm"\nfields = ["x", "y", "z"]\nunit = "km"\nframe = "TEME"\n{velocity}'
    result = ingested(tmp_path, {"tm.csv": text}, orbit=keys, sensors=MAGNETOMETER)
    found = result.observations.environment.orbit.state(TIMES)[0]
    assert "disagree" in result.warnings[0]
    with pytest.raises(InputError, match="do not follow an orbit"):
        ingested(tmp_path, {"tm.csv": text}, orbit=keys.replace("TEME", "ITRS"))
    with pytest.raises(InputError, match="0 of 299 position fixes"):
        ingested(tmp_path, {"tm.csv": text}, orbit=keys.replace('"km"', '"m"'))
    assert_allclose(found, read(tmp_path, f"{ONE}\n{TWO}").orbit.state(TIMES)[0], atol=3, rtol=0)


REFUSED = {
    "SGP4-VER.TLE": "Set norad_id",
    "skyfield_stations.tle": "Set norad_id",
    "skyfield_stations.csv": "Set norad_id",
    "skyfield_stations.json": "Set norad_id",
    "tcppver.out": "holds no element set",
    "orekit_OMMExample3.txt": "MEAN_ELEMENT_THEORY is SOME THEORY",
    "orekit_OMMExample5.txt": "MEAN_ELEMENT_THEORY is SGP4-XP",
    "orekit_OEMExample1.txt": "CENTER_NAME is MARS",
    "orekit_OEMExample2.txt": "REF_FRAME is TOD",
    "orekit_OEMExample3.txt": "CENTER_NAME is MARS",
    "orekit_OEMExample3.xml": "CENTER_NAME is MARS",
    "orekit_OEMExample4.txt": "CENTER_NAME is MARS",
    "orekit_OEMExampleWithHeaderComment.txt": "CENTER_NAME is MARS",
}


def test_every_public_sample_is_read_or_refused_for_its_reason(tmp_path, shared):
    paths = [path for kind in ("tle", "omm", "oem") for path in (shared / "formats" / kind).iterdir()]
    assert len(paths) == 26
    for path in paths:
        if path.name in REFUSED:
            with pytest.raises(InputError, match=REFUSED[path.name]):
                read(tmp_path, path.read_bytes())
        else:
            found = read(tmp_path, path.read_bytes())
            assert 6.7e6 < np.linalg.norm(found.orbit.state(np.array(found.span))[0][0]) < 4.3e7, path.name


def test_public_catalogues_agree_with_each_other_and_with_sgp4s_reader(tmp_path, shared):
    folder = shared / "formats"
    names = ("tle/skyfield_stations.tle", "omm/skyfield_stations.csv", "omm/skyfield_stations.json")
    sets = [read(tmp_path, (folder / name).read_bytes(), 25544).orbit.sets[0] for name in names]
    with (folder / names[1]).open() as file:
        omm.initialize(peer := Satrec(), next(omm.parse_csv(file)))
    expected = np.array(peer.sgp4_tsince(1440)[1]) * 1e3
    for one in sets:
        assert_allclose(
            one.teme_state(np.array([one.epoch + 86_400 * 10**9]))[0, :3], expected, atol=0.1, rtol=0
        )


def test_one_public_ephemeris_in_two_frames_is_one_orbit(tmp_path, shared):
    gcrf, itrf = (
        read(tmp_path, (shared / f"formats/oem/orekit_OEMExample5{end}.txt").read_bytes())
        for end in ("", "ITRF")
    )
    times = np.linspace(*gcrf.span, 200).astype(np.int64)
    # The Earth-fixed file differs by the turn of UT1 − UTC on that day, as if written without it.
    turn = erfa.rz(EARTH_RATE * to_skyfield(times).dut1.mean(), np.eye(3))
    assert_allclose(itrf.orbit.state(times)[0] @ turn.T, gcrf.orbit.state(times)[0], atol=5, rtol=0)


@pytest.mark.parametrize(
    "text", [f"[Satellite]\nNAME=A\nTLE1={ONE}\nTLE2={TWO}\n", json.dumps({"line1": ONE, "line2": TWO})]
)
def test_element_sets_under_keys(tmp_path, text):
    assert_same_orbit(read(tmp_path, text))


@pytest.mark.parametrize("with_velocities", [False, True])
def test_sp3_is_earth_fixed_in_kilometres_on_gps_time(tmp_path, with_velocities):
    lines = ["#dV2024  3 19  3  0 18.00000000      10 ORBIT IGS20 FIT  OWN", "%c L  cc GPS ccc cccc"]
    for minute in range(10):
        day = (2460388.5, (180 + minute) / 1440)
        _, position, velocity = Satrec.twoline2rv(ONE, TWO).sgp4(*day)
        turn = erfa.rz(erfa.gmst82(*day), np.eye(3))
        fixed = {
            "P": turn @ position,
            "V": 1e4 * (turn @ velocity - np.cross([0, 0, EARTH_RATE], turn @ position)),
        }
        lines.append(f"*  2024  3 19  3 {minute:2} 18.00000000")
        lines += [
            f"{kind}L01" + "".join(f"{x:14.6f}" for x in fixed[kind]) for kind in "PV"[: 1 + with_velocities]
        ]
    expected = read(tmp_path, f"{ONE}\n{TWO}").orbit.state(TIMES[:2])[0]
    assert_allclose(
        read(tmp_path, "\n".join([*lines, "EOF"])).orbit.state(TIMES[:2])[0], expected, atol=30, rtol=0
    )


def assert_is_the_tles_orbit(result, lines=(ONE, TWO), metres=30):
    times = START_TAI + np.array([30, 200, 500]) * 10**9
    (tle_orbit,), _, _ = read_orbit_file("\n".join(lines), Path("tle"), "tle")
    expected = ElementHistory([tle_orbit.load()]).state(times)[0]
    assert_allclose(result.orbit.state(times)[0], expected, atol=metres, rtol=0)
    assert result.warnings == ()


@pytest.mark.parametrize(
    ("frame", "system", "ahead_s"),
    [
        ("IGb08", "GPS", 18),
        ("IGc20", "UTC", 0),
        ("PZ-90", "GAL", 18),
        ("CGCS2", "BDT", 4),
        ("TEME", "TAI", 37),
    ],
)
def test_sp3_in_any_frame_and_time_system(tmp_path, frame, system, ahead_s):
    assert_is_the_tles_orbit(read(tmp_path, orbit_files.sp3(frame, system, ahead_s)))


def test_sp3_with_a_minute_60_and_with_positions_far_apart(tmp_path):
    rounded = orbit_files.sp3(system="UTC", ahead_s=0).replace("03 19 03 00 00", "03 19 02 60 00")
    assert_is_the_tles_orbit(read(tmp_path, rounded))
    high = tle(revolutions=2.0)
    sparse = orbit_files.sp3(velocities=False, step_s=900, lines=high)
    assert_is_the_tles_orbit(read(tmp_path, sparse), high, metres=150)  # UT1 − UTC alone makes 20 m there


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"kind": "TimePos", "keys": "distanceunit Kilometers", "metres": 1e3},
        {"kind": "TimePosVelAcc", "keys": "CoordinateSystem TEMEOfDate", "fixed": False},
        {"kind": "LLATimePos", "keys": "BEGIN SegmentBoundaryTimes\n0\n540\nEND SegmentBoundaryTimes"},
        {"keys": "TimeFormat UTCG", "time": lambda second: f"19 Mar 2024 03:{second // 60:02}:00.000"},
        {"keys": "TimeFormat EpMin", "time": lambda second: str(second / 60)},
    ],
)
def test_stk_ephemerides(tmp_path, keys):
    with_covariance = orbit_files.stk(**keys).replace("END Eph", "CovarianceTimePos\n0 1 0 0 1 0 1\nEND Eph")
    assert_is_the_tles_orbit(read(tmp_path, with_covariance))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (orbit_files.stk(keys="CentralBody Moon"), "CentralBody is Moon"),
        (orbit_files.stk(keys="CoordinateSystem TrueOfDate"), "CoordinateSystem is TrueOfDate"),
        (orbit_files.stk(keys="CoordinateSystem J2000"), "do not follow an orbit"),
        (orbit_files.stk()[:-30], "ends before its END"),
        (orbit_files.stk(metres=1e3), "Check its frame and its units"),
        (orbit_files.sp3("TOD"), "frame is TOD"),
        ('<opm id="CCSDS_OPM_VERS"><MEAN_ANOMALY>1</MEAN_ANOMALY></opm>', "CCSDS OPM.*give an OEM"),
        ("DAF/SPK " + "\0" * 99, "SPICE ephemeris kernel"),
        ("KPL/SCLK\n", "a SPICE kernel"),
        ("stk.v.11.0\nBEGIN Attitude\n", "STK attitude"),
    ],
    ids=range(10),
)
def test_an_orbit_that_is_not_read_is_named(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)
