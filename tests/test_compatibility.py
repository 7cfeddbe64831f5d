"""What earlier releases wrote still opens, and what they made public is still there."""

import inspect
import json
import shutil
from dataclasses import fields
from operator import attrgetter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.main import get_command

import adcs_ground
import pipeline
from adcs_ground.estimators import registry
from adcs_ground.estimators.user.interface import Now
from adcs_ground.history import AttitudeHistory
from adcs_ground.rotations import difference
from adcs_ground.time import to_iso
from pipeline.calibration_file import calibration_json, read_calibration
from pipeline.cli import app
from pipeline.mission import Mission
from pipeline.mission.schema import SENSOR_TYPES
from pipeline.simulate.loading import load_scenario
from tests.support.ground import DAY_1, DAY_2, Ground
from tests.support.keys import dotted_keys

FIXTURES = Path(__file__).parent / "fixtures"
MISSION = FIXTURES / "mission-0.2"
API = json.loads((FIXTURES / "api-0.2.json").read_bytes())


@pytest.fixture(params=["archive-0.1", "archive-0.2"])
def old(request, tmp_path):
    return Ground(shutil.copytree(FIXTURES / request.param, tmp_path / "old"))


def assert_holds(history, *products):
    table = pd.concat([pd.read_csv(product / "attitude.csv") for product in products])
    assert list(to_iso(history.times)) == list(table["time"])
    assert history.known.all()
    np.testing.assert_allclose(np.abs(np.sum(history.quaternions * table.filter(regex="^q.$"), axis=1)), 1)
    np.testing.assert_allclose(history.sigma_deg, table.filter(like="sigma"), rtol=1e-3)


@pytest.mark.parametrize("file", ["", "attitude.parquet", "attitude.csv"])
def test_a_product(old, file):
    assert_holds(AttitudeHistory.read(old.product(DAY_2, 1) / file), old.product(DAY_2, 1))


@pytest.mark.parametrize("file", ["", "attitude.csv"])
def test_a_product_of_release_0_2_and_its_aems(file):
    history = AttitudeHistory.read(FIXTURES / "product-0.2" / file)
    assert_holds(history, FIXTURES / "product-0.2")
    for name in ("attitude.aem", "attitude.aem.xml"):
        sent = AttitudeHistory.read(FIXTURES / "product-0.2" / name).at(history.times)
        np.testing.assert_allclose(
            *(own.pointing([0, 0, 1])["dec_deg"] for own in (sent, history)), atol=1e-6
        )


def test_a_calibration(old):
    bias = read_calibration(old.product(DAY_2, 2) / "calibration.json")["mag"]["bias"]
    published = json.loads((old.product(DAY_2, 2) / "summary.json").read_text())["calibration"]["mag"]
    np.testing.assert_allclose(bias.value * 1e9, published["bias_nT"], rtol=1e-6)
    np.testing.assert_allclose(bias.sigma * 1e9, published["bias_sigma_nT"], rtol=1e-6)


@pytest.mark.parametrize("catalogue", ["kept", "rebuilt"])
def test_an_archive_is_read_and_added_to_without_being_redone(old, catalogue):
    assert_holds(old.history(), old.product(DAY_1, 1), old.product(DAY_2, 2))
    if catalogue == "rebuilt":
        (old.archive / "catalogue.sqlite").unlink()
    assert "2 days" in old.run("status").out
    trends = old.run("status", "--trends").out
    assert all(row in trends for row in ("mag residuals, rms (nT)", "mag bias (nT) x"))
    assert all(row in trends for row in ("Coverage (hours) good", "Rate (°/s) largest"))
    old.run("update", "--settle", 0)
    assert old.versions() == {DAY_1: 1, DAY_2: 2}
    assert "Waiting" not in old.run("status").out
    old.drop("evening")
    old.run("update", "--settle", 0)
    assert old.versions() == {DAY_1: 2, DAY_2: 2}


@pytest.mark.parametrize("file", ["", "attitude.csv"])
def test_a_product_of_the_default_estimator_of_release_0_2(file):
    assert_holds(AttitudeHistory.read(MISSION / "product" / file), MISSION / "product")


def test_every_term_of_a_calibration_of_release_0_2_is_read():
    published = json.loads((MISSION / "product/summary.json").read_bytes())["calibration"]
    assert calibration_json(read_calibration(MISSION / "product/calibration.json")) == published


def test_a_mission_file_of_release_0_2_runs_from_its_calibration_and_keeps_its_results(tmp_path):
    before = json.loads((MISSION / "product/summary.json").read_bytes())
    after = pipeline.process(
        MISSION / "mission.toml", tmp_path, calibration=MISSION / "product/calibration.json"
    )
    assert before.keys() <= after.keys()
    for table in ("sensors", "residuals", "ingest"):
        for name, stored in before[table].items():
            assert stored.keys() <= after[table][name].keys(), (table, name)
    for table in ("clock", "onboard", "provenance"):
        assert before[table].keys() <= after[table].keys(), table
    for name, counts in before["ingest"].items():
        assert after["ingest"][name]["kept"] == counts["kept"]
    assert after["onboard"]["verdict"] == before["onboard"]["verdict"]

    old, new = AttitudeHistory.read(MISSION / "product"), AttitudeHistory.read(tmp_path)
    assert set(pd.read_parquet(MISSION / "product/attitude.parquet")) <= set(
        pd.read_parquet(tmp_path / "attitude.parquet")
    )
    new, old = new.at(old.times[1:-1]), old[1:-1]  # the fitted clock may move the ends
    assert np.all(np.abs(np.degrees(difference(new.quaternions, old.quaternions))) < 3 * old.sigma_deg)


def test_a_scenario_of_release_0_2_gives_the_readings_that_it_gave():
    flown = adcs_ground.simulate(load_scenario(MISSION / "scenario.toml"), seed=1).observations
    sent = pipeline.load(MISSION / "mission.toml")[0]
    for now, then in zip(flown.sensors, sent.sensors, strict=True):
        assert np.array_equal(now.times, then.times)
        signs = np.sign(np.sum(now.values * then.values, axis=1, keepdims=True))  # q and -q are one attitude
        np.testing.assert_allclose(signs * now.values, then.values, atol=1e-5 * np.abs(then.values).max())


@pytest.mark.parametrize("name", API["parameters"])
def test_a_public_function_of_release_0_2_takes_the_arguments_that_it_took(name):
    package, _, path = name.partition(".")
    function = attrgetter(path)({"adcs_ground": adcs_ground, "pipeline": pipeline}[package])
    found = [
        "*" * (parameter.kind == parameter.KEYWORD_ONLY)
        + parameter.name
        + ("" if parameter.default is parameter.empty else f"={parameter.default!r}")
        for parameter in inspect.signature(function).parameters.values()
    ]
    promised = API["parameters"][name].split()
    positional = [parameter for parameter in promised if not parameter.startswith("*")]
    assert found[: len(positional)] == positional
    assert set(promised) <= set(found)
    assert all("=" in parameter for parameter in set(found) - set(promised))


def test_the_public_attributes_and_codes_of_release_0_2_are_kept():
    history = AttitudeHistory.read(MISSION / "product")
    assert {len(getattr(history, name)) for name in API["history"].split()} == {len(history)}
    assert set(API["now"].split()) <= set(inspect.signature(Now).parameters)
    for kind, codes in API["codes"].items():
        assert {name: getattr(adcs_ground, kind)[name] for name in codes} == codes


def test_the_commands_and_estimators_of_release_0_2_keep_their_options():
    commands = get_command(app).commands
    for name, options in API["options"].items():
        assert set(options.split()) <= {flag for option in commands[name].params for flag in option.opts}
    for name, settings in API["settings"].items():
        assert set(settings.split()) <= {field.name for field in fields(registry.module_of(name).Settings)}


@pytest.mark.parametrize("table", API["keys"])
def test_every_key_of_release_0_2_is_still_in_its_table(table):
    schema = {"mission": Mission, "scenario": adcs_ground.Scenario, **SENSOR_TYPES}[table]
    assert set(API["keys"][table].split()) - set(dotted_keys(schema)) == set()
