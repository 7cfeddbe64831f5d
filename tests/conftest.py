import os
import pickle
from dataclasses import fields, is_dataclass
from hashlib import sha256

import numpy as np
import pytest
from hypothesis import settings

from adcs_ground.estimators.batch import definitive
from tests.support.scoring import REFERENCE_DATA

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")

# The slowest end-to-end tests, by the start of their ids. They get the marker `long`.
LONG = (
    "tests/adcs_ground/estimators/batch/test_optimiser.py::test_the_cost_never_rises_within_any_solve_of_a_hard",
    "tests/adcs_ground/estimators/test_diagnosis.py::test_a_wrong_unit_is_named[gyro",
    "tests/adcs_ground/estimators/test_diagnosis.py::test_of_two_sensors_either_may_be_the_wrong_one",
    "tests/adcs_ground/estimators/test_diagnosis.py::test_the_sensor_with_wrong_axes_is_named",
    "tests/adcs_ground/validation/test_validation.py::test_an_estimator_lost_for_a_whole_pass",
    "tests/flows/test_process.py::test_the_flow_rides_out_a_hiccup",
    "tests/flows/test_reprocess.py",
    "tests/flows/test_serve.py",
    "tests/flows/test_work_pool.py",
    "tests/pipeline/archive/test_orbits.py::test_a_wrong_set_is_passed_over_and_reported",
    "tests/pipeline/archive/test_status.py::test_the_gyro_reports_a_rate_where_there_is_no_attitude",
    "tests/pipeline/montecarlo/test_montecarlo.py::test_a_study_does_not_depend_on_its_workers",
    "tests/pipeline/products/test_report.py::test_a_day_is_under_8_mb",
    "tests/test_docs.py::test_examples[estimators.md]",
    "tests/test_docs.py::test_examples[raw-counts.md]",
)


def pytest_configure(config):
    config.addinivalue_line("markers", "long: `make test` leaves it out, and `make test-long` runs it")


@pytest.hookimpl(tryfirst=True)  # before -m selects
def pytest_collection_modifyitems(items):
    for item in items:
        if item.nodeid.startswith(LONG):
            item.add_marker(pytest.mark.long)


@pytest.fixture(scope="session")
def shared():
    """The folder of reference data. Without it a test skips, except in CI, where it fails."""
    folder = REFERENCE_DATA
    if not (folder / "truth").is_dir():
        complain = pytest.fail if os.environ.get("ADCS_REQUIRE_REFERENCE_DATA") else pytest.skip
        complain(f"no reference data in {folder}; set ADCS_REFERENCE_DATA")
    return folder


def contents(value):
    if is_dataclass(value):
        yield type(value).__name__.encode()
        value = [getattr(value, one.name) for one in fields(value)]
    if isinstance(value, dict):
        value = list(value.items())
    if isinstance(value, tuple | list):
        for one in value:
            yield from contents(one)
    else:
        yield value.tobytes() if isinstance(value, np.ndarray) else repr(value).encode()


@pytest.fixture
def shared_fits(tmp_path_factory, monkeypatch):
    """Fit the same input only once in a session. Many tests process the demo or a case of the reference
    data."""
    own = tmp_path_factory.getbasetemp()
    folder, fit = own.parent if "PYTEST_XDIST_WORKER" in os.environ else own, definitive.estimate

    def remembered(given, spacecraft, settings):
        parts = given.sensors, given.references, given.fit_clock, given.diagnose, spacecraft, settings
        path = folder / f"fit-{sha256(b''.join(contents(parts))).hexdigest()}"
        if not path.exists():
            (scratch := own / "fit").write_bytes(pickle.dumps(fit(given, spacecraft, settings)))
            scratch.replace(path)
        return pickle.loads(path.read_bytes())

    monkeypatch.setattr(definitive, "estimate", remembered)
