import tomllib
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pipeline.ingest import ingest
from pipeline.mission import load_mission
from tests.support.cli import run
from tests.support.telemetry import FIELD_LIST, START_UNIX, field_nT, seconds_of, table, tle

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
    drafted, written = (
        ingest(load_mission(path)).observations for path in (draft(tmp_path, *files), DEMO / "mission.toml")
    )
    for kind in ("magnetometer", "gyro"):
        ours, theirs = (next(one for one in seen.sensors if one.kind == kind) for seen in (drafted, written))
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
