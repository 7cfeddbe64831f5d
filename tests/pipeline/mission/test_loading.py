import pickle
import re
from pathlib import Path

import pytest

from adcs_ground.errors import InputError
from pipeline.mission import keys, load_mission, schema, sources, units
from tests.support.telemetry import MAGNETOMETER, write_mission

ONBOARD = (
    '[onboard]\nsource = "tm"\nfields = "q"\norder = "xyzw"\nframe = "TEME"\nrotates = "body_to_frame"\n'
)
ROOT = Path(__file__).parents[3]


def load(folder, old="", new="", encoding="utf-8"):
    path = write_mission(folder, {}, sensors=MAGNETOMETER + ONBOARD)
    text = path.read_text()
    assert old in text
    path.write_bytes((text.replace(old, new, 1) if old else text + new).encode(encoding))
    return load_mission(path)


def test_a_mission_keeps_its_values_and_place_through_a_pickle(tmp_path, monkeypatch):
    more = '[onboard.limits]\nrms_deg = 1\n[estimator]\nname = "mekf"\nsmooth = false\n'
    load(tmp_path, new=more)
    monkeypatch.chdir(tmp_path)
    mission = pickle.loads(pickle.dumps(load_mission("mission.toml")))
    assert mission.path == tmp_path / "mission.toml"
    assert (mission.estimator.name, mission.estimator.settings) == ("mekf", {"smooth": False})
    assert mission.onboard.limits.model_dump(exclude_none=True) == {"rms_deg": 1}
    assert mission.model_dump()["sensors"]["mag"]["unit"] == "nT"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_mission_saved_on_windows(tmp_path, encoding):
    assert load(tmp_path, '"nT"\n', '"µT"\r\n', encoding).sensors["mag"].unit == "uT"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("unit =", "unt =", "sensors.mag: unknown key 'unt'. Did you mean 'unit'?"),
        ("[orbit]", "[orbits]", "unknown key 'orbits'. Did you mean 'orbit'?"),
        ("field =", "feild =", "sources.tm.time: unknown key 'feild'. Did you mean 'field'?"),
        ('unit = "nT"', "", "sensors.mag.unit: is missing"),
        ('"nT"', '"deg/s"', "sensors.mag.unit: 'deg/s' is not a unit of field"),
        ('"magnetometer"', '"magnetomter"', "Did you mean 'magnetometer'?"),
        ('source = "tm"', 'source = "tn"', "sensors.mag.source: there is no source 'tn'"),
        ('order = "xyzw"', "", "onboard.order: is missing"),
        ('"TEME"', '"ECI"', "onboard.frame: should be 'GCRF', 'J2000'"),
        ('"nT"', '"nT"\nsigma = -1', "sensors.mag.sigma: should be greater than 0"),
        ('"nT"', '"nT"\nsigma = nan', "sensors.mag.sigma: should be"),
        ('"nT"', '"nT"\nto_body = [[1, 0, 0], [1, 0, 0], [0, 0, 1]]', "perpendicular unit vectors"),
        ('"nT"', '"nT"\nscale = [1, 2]', "one for each of the 3"),
        ('"test"', '"test"\ninertia = [1, 1, 3]', "spacecraft.inertia: no body has these moments"),
        ('"time" }', '"time", format = "unx" }', "Did you mean 'unix'?"),
        ('"time" }', '"time", format = "elapsed" }', "needs either epoch or correlation"),
        ('"time" }', '"time", epoch = 2000-01-01 }', "epoch is only for"),
        ('"time" }', '"time", format = "cds" }', "takes 2 or 3 field"),
        ("[sources.tm]", '[sources."../tm"]', "cannot name a source"),
        ("[sensors.mag]", "[sensors.orbit]", "keeps the name 'orbit' for itself"),
        ("", 'rate_fields = "w"', "give rate_fields and rate_unit together"),
        ("[spacecraft]", "format_version = 2\n[spacecraft]", "newer than this release reads"),
        ('"test"', "“test”", "line 2, column 8). Use straight quotes"),
        ('"tm*"', '"C:\\data"', "Write paths with /"),
        ("", "a = " + "[" * 5000, "nested too deeply"),
        ("", "#" * 2**21, "the limit is 1,048,576"),
    ],
    ids=lambda text: text[:30],
)
def test_a_mistake_is_named_with_its_place(tmp_path, old, new, message):
    with pytest.raises(InputError, match=re.escape(message)) as caught:
        load(tmp_path, old, new)
    assert "mission.toml" in str(caught.value)


def every_table(base=keys.Keys):
    return [table for child in base.__subclasses__() for table in (child, *every_table(child))]


def test_the_manual_has_every_key_and_value_and_no_other_key():
    text = (ROOT / "docs" / "mission-file.md").read_text(encoding="utf-8")
    tables = re.findall(r"(?m)^\| Key \|.*\n\|[-| ]+\n((?:\|.*\n)+)", text)
    documented = {
        key
        for table in tables
        for row in table.splitlines()
        for key in re.findall(r"`(\w+)`", row.split("|")[1])
    }
    assert documented == {key for table in every_table() for key in table.model_fields} | {"diagnose"}
    named = set(re.findall(r"`([^`\n]+)`", text))
    assert {*schema.SENSOR_TYPES, *sources.FORMATS, *sources.TIME_FORMATS, *units.SI} <= named


def test_the_manuals_example_loads(tmp_path):
    text = (ROOT / "docs" / "mission-file.md").read_text(encoding="utf-8")
    (tmp_path / "mission.toml").write_text(re.search(r"(?s)```toml\n(.*?)```", text)[1], encoding="utf-8")
    assert list(load_mission(tmp_path / "mission.toml").sensors) == ["mag", "gyro", "panels"]


@pytest.mark.parametrize("definition", [None, "fields.csv"])
def test_a_source_is_dumped_as_the_releases_dumped_it(definition):
    """An archive would otherwise take every day's configuration for changed."""
    given = {"files": ("tm",), "time": {"field": "t"}} | (
        {"definition": Path(definition)} if definition else {}
    )
    assert sources.SourceKeys(**given).model_dump(exclude_defaults=True, serialize_as_any=True) == given
