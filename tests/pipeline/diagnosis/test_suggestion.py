"""suggested.toml says exactly what the estimator tried, and is still the user's own file."""

import tomllib

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from adcs_ground.estimators.diagnosis.changes import Change, changed
from pipeline.diagnosis.edits import Edit, edits_for
from pipeline.diagnosis.suggestion import suggested_text
from pipeline.ingest import ingest, orbit_files, source_files, support_files
from pipeline.mission import load_mission
from tests.support.telemetry import table, write_mission

SOURCE = 'time = { field = "time", offset_s = 2 }  # from the log'
SENSORS = """
# The boom's magnetometer.
[sensors.mag]
type = "magnetometer"
source = "tm"
fields = ["bx", "by", "bz"]
unit = "nT"  # says the data sheet
scale = [1, 2, -1]
offset = 3
sigma = 0.5
saturation = 5000
to_body = [[0, 1, 0], [-1, 0, 0], [0, 0, 1]]

[sensors.cells]
type = "solar_cells"
source = "tm"
fields = ["c1", "c2", "c3", "c4", "c5"]
ignore = "c2"
to_body = [[0, 0, 1], [1, 0, 0], [0, 1, 0]]
normals = [
    [1, 0, 0],  # the radiator's side
    [0, 1, 0],
    [0, 0, 1],
    [1, 1, 0],  # the wing
    [0, -1, 0],
]

[sensors]
gyro = { type = "gyro", source = "tm", fields = ["wx", "wy", "wz"], unit = "deg/s" }
sun.type = "sun_vector"
sun.source = "tm"
sun.fields = ["wx", "wy", "wz"]  # dotted
"""
TRACKER = """
[sensors.tracker]
type = "star_tracker"
source = "tm"
fields = ["c1", "c2", "c3", "c4"]
order = "xyzw"
frame = "GCRF"
rotates = "body_to_frame"
to_body = [[0, 1, 0], [-1, 0, 0], [0, 0, 1]]
"""
TURN, MIRROR = (
    Rotation.from_rotvec([0.3, -0.5, 0.2]).as_matrix(),
    np.array([[0, 1, 0], [1, 0, 0], [0, 0, 1.0]]),
)


def change(kind, subject, **what):
    return Change(kind, subject, f"the {kind} of {subject} is wrong", "", **what)


CHANGES = {
    "scale": [change("scale", "mag", scale=np.array([0.0756, 0.08, 1.3]))],
    "unit": [change("scale", "mag", scale=np.full(3, 1e3), unit="uT")],
    "offset": [change("offset", "gyro", offset=np.array([0.3, -0.1, 0.02]))],
    "mirror": [change("axes", "mag", turn=MIRROR)],
    "direction": [change("axes", "sun", turn=TURN)],
    "tracker": [change("axes", "tracker", turn=TURN)],
    "normals": [change("axes", "cells", turn=TURN)],
    "order": [change("order", "cells", order=(0, 2, 1, 3))],
    "dead cell": [change("dead_channel", "cells", dead=("c4",))],
    "dead axis": [change("dead_channel", "mag", dead=("y",))],
    "orbit": [change("shift", "orbit", shift_s=-12.5)],
    "clock": [change("shift", "clock", shift_s=3600)],
}
CHANGES["all together"] = [
    *CHANGES["unit"],
    change("offset", "mag", offset=np.array([4e-5, 0, -2e-5])),
    *(own for name, (own,) in CHANGES.items() if name != "unit"),
    change("order", "cells", order=(2, 1, 0)),
    change("axes", "mag", turn=TURN),
]


@pytest.fixture
def mission(tmp_path):
    (folder := tmp_path / "ops [2026]").mkdir()
    values = np.random.default_rng(0).uniform(10, 900, (30, 11)).round(2)
    files = {"tm.csv": table(values, header="time,bx,by,bz,wx,wy,wz,c1,c2,c3,c4,c5")}
    orbit = 'files = "orbit.tle"\nshift_s = 4'
    return load_mission(write_mission(folder, files, SOURCE, SENSORS + TRACKER, orbit))


def suggested(mission, edits, folder):
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / "suggested.toml"
    path.write_text(suggested_text(mission.path.read_text(), edits, mission.path, folder))
    return path


@pytest.mark.parametrize("names_units", [True, False])
@pytest.mark.parametrize("name", CHANGES)
def test_the_file_gives_the_observations_that_were_tried(mission, tmp_path, name, names_units):
    edits = edits_for(CHANGES[name], tomllib.loads(mission.path.read_text()), mission, names_units)
    path = suggested(mission, edits, tmp_path / "a/b")
    tried = changed(ingest(mission).observations, CHANGES[name])
    loaded = ingest(load_mission(path)).observations
    for ours, theirs in zip(loaded.sensors, tried.sensors, strict=True):
        np.testing.assert_array_equal(ours.times, theirs.times)
        sign = (
            np.sign(np.sum(ours.values * theirs.values, axis=1, keepdims=True))
            if ours.name == "tracker"
            else 1
        )
        np.testing.assert_allclose(ours.values * sign, theirs.values, atol=2e-5 * np.abs(theirs.values).max())
        np.testing.assert_allclose(ours.axes_key[1], theirs.axes_key[1], atol=1e-5)
        assert (ours.channel_names, ours.dead_channels) == (theirs.channel_names, theirs.dead_channels)
        assert (ours.sigma or 0) == pytest.approx(theirs.sigma or 0, rel=1e-5, abs=0)
    np.testing.assert_array_equal(loaded.references.position_gcrf, tried.references.position_gcrf)
    text = path.read_text()
    comments = [line[line.index("#") :] for line in mission.path.read_text().splitlines() if "#" in line]
    assert [words for words in (*comments, *(edit.cause for edit in edits)) if words not in text] == []
    assert "# CHANGED" in text


def test_a_stated_saturation_follows_the_scale_or_is_left_to_cleaning(mission):
    changes = [
        change("scale", "mag", scale=np.full(3, 0.1)),
        change("offset", "mag", offset=np.full(3, 1e-7)),
    ]
    scaled, moved = edits_for(changes, tomllib.loads(mission.path.read_text()), mission)
    assert 499.9 < scaled.values["sensors", "mag", "saturation"] < 500
    assert moved.values["sensors", "mag", "saturation"] is None


@pytest.mark.parametrize("out", ["ops [2026]", "ops [2026]/diagnosis", "elsewhere"])
def test_every_path_works_from_the_folder(mission, tmp_path, out):
    folder = mission.path.parent
    for name in ("fields.csv", "clock.csv", "decode.py", "calibration.json"):
        (folder / name).touch()
    more = f"""
[sources.packets]
files = ['tm*', '{folder / "tm.csv"}']
definition = "field*.csv"
time = {{ field = "t", format = "elapsed", correlation = "clock.csv" }}

[sources.beacon]
files = '.\\tm.csv'
decoder = "decode.py:parse"
time.field = "t"
"""
    text = mission.path.read_text().replace("[orbit]", 'calibration = "calibration.json"\n[orbit]')
    mission.path.write_text(text + more)

    def named(own):
        groups = [
            *source_files(own).values(),
            orbit_files(own),
            support_files(own),
            [own.spacecraft.calibration],
        ]
        return [{path.resolve(strict=True) for path in paths} for paths in groups]

    assert named(load_mission(suggested(mission, [], tmp_path / out))) == named(load_mission(mission.path))


def test_a_name_cannot_leave_its_comment(mission, tmp_path):
    edit = Edit('The channel a\n[quality]\ngood_sigma_deg = 9 is "dead".', {("orbit", "shift_s"): 1})
    loaded = load_mission(suggested(mission, [edit], tmp_path))
    assert (loaded.quality.good_sigma_deg, loaded.orbit.shift_s) == (2, 1)


def test_a_clock_is_shifted_in_a_source_that_has_no_time_table(mission, tmp_path):
    tracker = TRACKER.replace("sensors.tracker", "sensors.second").replace('"tm"', '"aem"')
    mission.path.write_text(f'{mission.path.read_text()}{tracker}[sources.aem]\nfiles = "a.aem"\n')
    stated = load_mission(mission.path)
    edits = edits_for(CHANGES["clock"], tomllib.loads(mission.path.read_text()), stated)
    time = load_mission(suggested(stated, edits, tmp_path)).sources["aem"].time
    assert (time.field, time.offset_s) == (stated.sources["aem"].time.field, 3600)


def test_a_second_diagnosis_marks_only_its_own_changes(mission, tmp_path):
    first = suggested(mission, [Edit("One.", {("sensors", "mag", "unit"): "uT"})], tmp_path / "first")
    second = suggested(load_mission(first), [Edit("Two.", {("orbit", "shift_s"): 1})], tmp_path / "second")
    lines = second.read_text().splitlines()
    assert [line for line in lines if "CHANGED" in line] == ["shift_s = 1  # CHANGED: see 1 at the top"]
    assert 'unit = "uT"  # says the data sheet' in lines
