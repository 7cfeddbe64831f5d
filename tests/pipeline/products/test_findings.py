"""Findings and clock steps in the summary, the terminal and the report."""

from dataclasses import replace

import numpy as np
import pytest
from sgp4.api import WGS72, Satrec

from adcs_ground.environment.elements import ElementHistory, ElementSet
from adcs_ground.environment.references import Environment
from adcs_ground.findings import Finding
from adcs_ground.fit import ClockError, FitReport
from adcs_ground.fitted_orbit import on_fitted_orbit
from adcs_ground.rotations import norm
from adcs_ground.time import DAY
from pipeline.digest import digest
from pipeline.products import write_products
from pipeline.products.clock import correction_note
from pipeline.products.findings import findings_of
from tests.support.histories import SPINNER, START, run_of, times_at

EARLY, STEP = map(int, times_at([-500, 10]))
FINDINGS = (
    Finding("coarse_tags", "clock", "The tags are coarse."),
    Finding("step", "clock", "The clock jumped.", STEP, STEP),
    Finding("step", "mag", "The bias changed the day before.", EARLY, EARLY),
)
MOVED = FitReport(findings=(Finding("moved_orbit", "orbit", "It was moved."),))


@pytest.fixture
def run():
    history = SPINNER.history(np.arange(0, 20, 0.25))
    clock = ClockError(int(history.times[0]), 0.5, 0.1, 0.0, 1e-6, True, True, ((STEP, -4.0),))
    warnings = (*(finding.message for finding in FINDINGS), "Only a warning.")
    return run_of(replace(history, fit=FitReport(warnings=warnings, findings=FINDINGS, clock=clock)))


def test_each_finding_is_said_once(run, tmp_path):
    summary = write_products(run, tmp_path)
    assert summary["findings"][0] == {
        "kind": "coarse_tags",
        "subject": "clock",
        "message": "The tags are coarse.",
        "start": None,
        "stop": None,
    }
    assert summary["findings"][1]["start"].startswith("2024-03-01T00:00:10")
    for text in (digest(summary, tmp_path), (tmp_path / "report.html").read_text()):
        assert [text.count(words) for words in summary["warnings"]] == [1, 1, 1, 1]


def test_a_day_leaves_its_neighbours_events_to_them(run):
    assert findings_of(replace(run, span=tuple(run.history.times[[0, -1]]))) == list(FINDINGS[:2])


def test_the_clocks_steps_and_the_cost_of_a_second_are_given(run, tmp_path):
    summary, page = write_products(run, tmp_path), (tmp_path / "report.html").read_text()
    assert summary["clock"]["steps"] == [{"time": summary["findings"][1]["start"], "step_s": -4.0}]
    assert "jumped by -4.000000 s" in correction_note(run.history)
    assert "jump back by <strong>4.00 s" in page
    cost = summary["one_second_of_clock"]
    assert cost["median_turn_deg"] == pytest.approx(np.degrees(np.median(norm(run.history.rates))))
    assert cost["along_track_km"] == pytest.approx(7.6, abs=0.1)
    assert "one second of clock error" in page


@pytest.mark.parametrize("shift_s", [-243.25, 2000.0, 3000.0])
def test_the_products_use_the_orbit_that_the_estimator_moved(run, shift_s):
    moved = run.observations.with_orbit_shift(shift_s).environment.at(run.history.times)
    history = replace(run.history, position_gcrf=moved.position_gcrf, fit=MOVED)
    used = on_fitted_orbit(run.observations, history).environment.at(history.times)
    np.testing.assert_allclose(used.position_gcrf, moved.position_gcrf, atol=1e-3, rtol=0)
    assert on_fitted_orbit(run.observations, run.history) is run.observations


@pytest.mark.parametrize(("anomaly_deg", "shift_s"), [(20, -2700.0), (340, 2000.0), (340, 3000.0)])
def test_the_shift_of_a_transfer_orbit_is_found_across_its_perigee(run, anomaly_deg, shift_s):
    satrec = Satrec()
    satrec.sgp4init(
        WGS72, "i", 1, START / DAY + 7306, 0, 0, 0, 0.72, 1, 1, np.radians(anomaly_deg), 0.0098, 1
    )
    stated = replace(
        run.observations, environment=Environment(ElementHistory([ElementSet.from_satrec(satrec)]))
    )
    history = SPINNER.history(np.arange(0, 1200, 10))
    moved = stated.with_orbit_shift(shift_s).environment.at(history.times)
    history = replace(history, position_gcrf=moved.position_gcrf, fit=MOVED)
    assert on_fitted_orbit(stated, history).environment.orbit.shift_s == shift_s


def test_each_window_of_a_long_fit_keeps_its_own_shift(run, tmp_path):
    history, shifts_s = SPINNER.history(np.arange(0, 9000, 10)), (0.0, 31.5, 64.0)
    windows = np.split(history.times, [217, 431])
    positions = np.vstack(
        [
            run.observations.with_orbit_shift(shift_s).environment.at(times).position_gcrf
            for shift_s, times in zip(shifts_s, windows, strict=True)
        ]
    )
    history = replace(history, position_gcrf=positions, fit=MOVED)
    used = on_fitted_orbit(run.observations, history)
    np.testing.assert_allclose(used.environment.orbit.state(history.times)[0], positions, atol=1, rtol=0)
    summary = write_products(replace(run, history=history, observations=used), tmp_path)
    assert tuple(part["shift_s"] for part in summary["provenance"]["orbit"]["shifts"]) == shifts_s
