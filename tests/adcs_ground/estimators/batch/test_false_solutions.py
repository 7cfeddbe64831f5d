"""False solutions that a fit's own covariance does not show."""

from types import SimpleNamespace

import numpy as np
import pytest

from adcs_ground import simulate
from adcs_ground.estimators.batch import anchors
from adcs_ground.estimators.batch.covariance_terms import other_side
from adcs_ground.rotations import apply_inverse, from_rotvec, multiply, to_matrix, unit
from adcs_ground.sensors.solar_cells import SolarCells
from benchmarks.random_missions import draw, score


@pytest.mark.parametrize(
    ("seed", "flaws", "most_deg"),
    [
        pytest.param(7112, False, 0.1, id="a gyro's spike in the first sample"),
        pytest.param(7044, True, 0.6, id="a magnetometer's spike among beacons"),
        pytest.param(7016, True, 1.5, id="a field from the wheels' torque"),
        pytest.param(10252, True, 3, id="a field from the torquers that looks like a lag"),
        pytest.param(10162, True, 1.5, id="a gain that could shrink the field's error"),
    ],
)
def test_a_mission_is_not_misleading(seed, flaws, most_deg):
    flight = simulate(draw(seed, flaws)[0], seed)
    row = score(flight, flight.observations)[0]
    assert row["solved"] > 0.99  # a spike in the last sample may cost the last rows
    assert not row["misleading"]
    assert row["rms_deg"] < most_deg


@pytest.mark.parametrize(
    ("checked", "gyro", "expected"),
    [
        ([], True, [1, 9, 40, 25, 25, 25, 8, 1, 2, 20, 20]),
        ([4], True, [1, 9, 40, 12, 10, 25, 8, 1, 2, 20, 20]),
        ([0, 7, 8], False, [45, 45, 45, 45, 45, 45, 45, 1, 2, 45, 45]),
    ],
)
def test_a_dip_of_the_sigma_is_believed_only_where_two_directions_are_measured(
    checked, gyro, expected, monkeypatch
):
    sigma, rows = np.radians([1, 9, 40, 12, 10, 25, 8, 1, 2, 20, 7]), np.arange(11)
    monkeypatch.setattr(anchors, "has_two_directions", lambda *_: np.isin(rows, checked))
    monkeypatch.setattr(anchors, "reads_gyro", lambda *_: gyro)
    problem, arc = SimpleNamespace(course=SimpleNamespace(seconds=400.0 * rows)), SimpleNamespace(epochs=rows)
    assert np.degrees(anchors.weakest_link(problem, arc, sigma)) == pytest.approx(expected)


def test_gains_that_the_fields_strength_contradicts_leave_a_lone_magnetometer_no_attitude():
    flight = simulate(draw(10181, flaws=True)[0], 10181)
    row = score(flight, flight.observations)[0]
    assert not row["misleading"]
    assert row["solved"] or "disturbance_fields" in row["text"]


@pytest.mark.parametrize(("edge_deg", "is_ambiguous"), [(60, True), (90, False)])
def test_the_sun_on_one_face_allows_a_second_attitude(edge_deg, is_ambiguous):
    sun, field, level = (
        unit(np.array([[0.1, 0.25, 1]])),
        np.array([[1.0, 0, 0.2]]),
        np.array([[0.0, 0, 0, 1]]),
    )
    references = SimpleNamespace(sun_gcrf=sun, field_gcrf=field, sun_visible=np.ones(1))
    problem = SimpleNamespace(
        observations=SimpleNamespace(references=[references]),
        course=SimpleNamespace(seconds=np.zeros((1, 1))),
    )
    normals, edge = np.r_[np.eye(3), -np.eye(3)], np.radians(edge_deg)
    cells = SolarCells(name="", times=np.zeros(1), values=sun, normals=normals, half_field_of_view=edge)
    turn = other_side(problem, SimpleNamespace(epochs=0, quaternions=level), cells)
    assert turn.any() == is_ambiguous
    others = [apply_inverse(to_matrix(multiply(level, from_rotvec(way))), sun) for way in (turn, -turn)]
    assert min(abs(other[0, 2] - sun[0, 2]) for other in others) < 1e-12  # the lit face reads the same
