"""`diagnose` from end to end, on half an orbit of a simulated tumbler."""

import json
import tomllib
from functools import cache

import numpy as np
import pandas as pd
import pytest

import pipeline
from adcs_ground import InputError, Scenario, simulate
from adcs_ground.estimators.diagnosis.changes import Change, changed
from adcs_ground.estimators.explanation import Explanation
from adcs_ground.findings import Finding
from adcs_ground.time import to_iso
from pipeline.diagnosis.advice import advice_of
from pipeline.diagnosis.evidence import evidence_of
from pipeline.diagnosis.objects import Ranking
from pipeline.mission import load_mission
from pipeline.stages import Job
from tests.support import cli
from tests.support.element_sets import later_set, lines_of

MARKUP = "</script><img src=x>"
MISSION = f"""
[spacecraft]
name = "{MARKUP}"
inertia = [0.035, 0.032, 0.007]

[orbit]
files = "orbit.tle"

[sources.adcs]
files = "pass.csv"
time = {{ field = "time" }}

[sensors.mag]
type = "magnetometer"
source = "adcs"
fields = ["mag0", "mag1", "mag2"]
unit = "uT"  # a guess

[sensors.gyro]
type = "gyro"
source = "adcs"
fields = ["gyro0", "gyro1", "gyro2"]
unit = "deg/s"

[sensors.sun]
type = "sun_vector"
source = "adcs"
fields = ["sun0", "sun1", "sun2"]
"""


@cache
def flight():
    kinds = {"mag": "magnetometer", "gyro": "gyro", "sun": "sun_vector"}
    sensors = {name: {"type": kind, "period_s": 10.0} for name, kind in kinds.items()}
    motion = {"rate_deg_s": (0.8, 0.5, -0.6)}
    return simulate(Scenario(duration_s=2700, orbit={"node_deg": 90}, motion=motion, sensors=sensors), seed=1)


def written(folder, mag_counts=1e6, gyro_counts=180 / np.pi, ahead_deg=(0,), label=""):
    """The counts are those of one tesla and of one radian a second."""
    mag, gyro, sun = flight().observations.sensors
    columns = {"mag": mag.values * mag_counts, "gyro": gyro.values * gyro_counts, "sun": sun.values}
    numbers = {
        f"{name}{axis}{label * (name == 'mag')}": values[:, axis]
        for name, values in columns.items()
        for axis in range(3)
    }
    pd.DataFrame({"time": to_iso(mag.times), **numbers}).to_csv(folder / "pass.csv", index=False)
    sets = (lines_of(later_set(flight().tle, 0, angle), 70001 + n) for n, angle in enumerate(ahead_deg))
    (folder / "orbit.tle").write_text("".join(sets))
    (folder / "mission.toml").write_text(MISSION)
    return folder / "mission.toml"


def test_counts_are_mended_and_the_mended_file_is_left_alone(tmp_path):
    mission, out = written(tmp_path, 1e6 / 0.0042, np.degrees([131, -131, 131])), tmp_path / "out"
    outcome = cli.run("diagnose", mission, "--out", out)
    found = json.loads((out / "diagnosis.json").read_text())
    assert (outcome.code, found["format_version"], mission.read_text()) == (0, 1, MISSION)
    kinds = {(finding["kind"], finding["subject"]) for finding in found["findings"]}
    assert kinds == {("scale", "mag"), ("scale", "gyro"), ("axes", "gyro")}
    assert [outcome.out.count(finding["message"]) for finding in found["findings"]] == [1, 1, 1]
    text = (out / "suggested.toml").read_text()
    sensors = tomllib.loads(text)["sensors"]
    assert "# a guess" in text
    assert (sensors["mag"]["scale"], sensors["gyro"]["scale"]) == pytest.approx((0.0042, 1 / 131), rel=0.01)
    assert sensors["gyro"]["to_body"] == [[1, 0, 0], [0, -1, 0], [0, 0, 1]]

    page = (out / "diagnosis.html").read_text()
    assert MARKUP not in page
    for subject in json.loads(page.partition('type="application/json">')[2].partition("</script>")[0]):
        before, after = (
            np.std([np.subtract(channel["read"], channel["predicted"]) for channel in match["channels"]])
            for match in subject["matches"]
        )
        assert after < before / 1000

    with pytest.raises(InputError, match="its own diagnosis"):
        pipeline.diagnose(out / "suggested.toml", out)
    (tmp_path / "kept").mkdir()
    again = pipeline.diagnose(
        (out / "suggested.toml").rename(tmp_path / "kept/mended.toml"), tmp_path / "kept"
    )
    assert (again["findings"], again["suggested"], again["coverage"]["good"]) == ([], None, 1)


def test_a_stale_suggestion_goes_and_a_failed_run_changes_nothing(tmp_path):
    mission, out = written(tmp_path), tmp_path / "out"
    out.mkdir()
    (out / "suggested.toml").write_text("# stale")
    with pytest.raises(InputError, match="shows that diagnose wrote it"):
        pipeline.diagnose(mission, out)
    (out / "diagnosis.json").write_text("{}")
    with pytest.raises(InputError, match="diagnose needs a sensor of attitude"):
        pipeline.diagnose(mission, out, without=["mag", "sun"])
    assert sorted(path.read_text() for path in out.iterdir()) == ["# stale", "{}"]
    found = pipeline.diagnose(mission, out, stop=to_iso(flight().observations.times[90:91])[0])
    assert found["conclusion"].startswith("Nothing was found wrong")
    assert sorted(path.name for path in out.iterdir()) == ["diagnosis.html", "diagnosis.json"]


def test_a_unit_that_the_tables_label_contradicts_is_written_as_a_scale(tmp_path):
    found = pipeline.diagnose(written(tmp_path, 1e9, label=" [uT]"), tmp_path / "out", without=["sun"])
    assert [(change["key"][-1], change["value"]) for change in found["changes"]] == [("scale", 0.001)]
    observations, _ = pipeline.load(tmp_path / "out/suggested.toml")
    np.testing.assert_allclose(observations.sensors[0].values, flight().observations.sensors[0].values)


def test_no_change_is_advised_for_a_sensor_that_is_left_out_all_the_same(tmp_path):
    mission, observations = load_mission(written(tmp_path)), flight().observations
    tried = (
        Change("scale", "gyro", "its scale is wrong", "", scale=np.full(3, 0.01)),
        Change("left_out", "gyro", "it fits nothing", "Run `adcs-ground diagnose`."),
    )
    findings, history = tuple(change.finding() for change in tried), flight().truth.at(observations.times)
    explanation = Explanation(tried[:1], tried, findings, changed(observations, tried), history)
    advice = advice_of(Job(mission), tomllib.loads(MISSION), explanation, None)
    assert [finding.message for finding in advice.findings] == [
        "It fits nothing. No change that was tried mends it."
    ]
    assert (advice.edits, advice.is_complete) == ((), False)
    (evidence,) = evidence_of(advice.findings, observations, explanation, None)
    assert [match.title for match in evidence.matches] == ["Before"]


@pytest.mark.parametrize("without", [(), ("sun",)])
def test_the_clock_of_a_source_that_was_not_fitted_is_left_alone(tmp_path, without):
    path = written(tmp_path)
    text = MISSION.replace('"sun_vector"\nsource = "adcs"', '"sun_vector"\nsource = "payload"')
    path.write_text(text := text + '[sources.payload]\nfiles = "pass.csv"\ntime = { field = "time" }')
    stated, _ = pipeline.load(path, without=without)
    tried = [Change("shift", "clock", "the clock is off", "", shift_s=60)]
    tried += [Change("left_out", "sun", "it fits nothing", "")] * (not without)
    findings, history = tuple(change.finding() for change in tried), flight().truth.at(stated.times)
    explanation = Explanation((tried[0],), tuple(tried), findings, changed(stated, tried), history)
    job = Job(load_mission(path), without=without)
    (edit,) = advice_of(job, tomllib.loads(text), explanation, None).edits
    assert edit.values == {("sources", "adcs", "time", "offset_s"): 60}


def test_one_of_several_objects_is_chosen(tmp_path):
    mission = written(tmp_path, ahead_deg=(-3, 0, 2))
    with pytest.raises(InputError, match=r"the orbit is not known.*diagnose"):
        pipeline.process(mission, tmp_path / "out")
    found = pipeline.diagnose(mission, tmp_path / "out")
    assert [(finding["kind"], finding["subject"]) for finding in found["findings"]] == [("object", "orbit")]
    assert [entry["norad_id"] for entry in found["objects"]][:1] == [70002]
    assert tomllib.loads((tmp_path / "out/suggested.toml").read_text())["spacecraft"]["norad_id"] == 70002


@pytest.mark.parametrize(
    ("ahead_deg", "words"), [((0, 0.005), "cannot choose"), ((8, 14), "may be none of these")]
)
def test_no_object_is_recommended_that_is_not_sure(tmp_path, ahead_deg, words):
    found = pipeline.diagnose(written(tmp_path, ahead_deg=ahead_deg), tmp_path / "out")
    assert words in found["findings"][0]["message"]
    assert found["suggested"] is None


def test_an_object_is_not_sure_if_another_was_not_tried_or_there_is_no_attitude():
    ranking = Ranking({1: 1.0, 2: 0.0}, {}, ())
    assert ranking.doubt([Finding("coarse_tags", "clock", "")], has_attitude=True) == ""
    assert "no attitude" in ranking.doubt([], has_attitude=False)
    assert "could not be tried" in Ranking({1: 1.0}, {}, (2,)).doubt([], has_attitude=True)
