from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from adcs_ground import InputError, Scenario, simulate
from adcs_ground.frames import EARTH_RADIUS
from adcs_ground.pointing import pointing_error
from adcs_ground.time import from_utc
from tests.support.geometry import by_astropy, differences_deg
from tests.support.histories import SPINNER, Top, environment, times_at

BORESIGHT = np.array([2.0, -1.0, 2.0])
TUMBLER = Top().history(np.arange(0, 6000, 47.0))


def test_the_sky_and_the_ground_agree_with_astropy():
    ours = TUMBLER.pointing(BORESIGHT)
    assert 20 < ours["latitude_deg"].notna().sum() < len(ours) - 20
    assert max(differences_deg(ours, by_astropy(TUMBLER, BORESIGHT)).values()) < 1e-3
    assert list(ours) == [
        *("ra_deg", "dec_deg", "sigma_deg", "latitude_deg", "longitude_deg", "ground_sigma_km"),
        *("sun_angle_deg", "nadir_angle_deg", "velocity_angle_deg", "quality"),
    ]


def test_the_sigmas_are_those_of_attitudes_drawn_from_the_covariance():
    """The covariance is long and thin, and the line of sight is oblique."""
    from astropy.coordinates import EarthLocation

    row = TUMBLER[int(np.argmin(np.abs(TUMBLER.pointing(BORESIGHT)["nadir_angle_deg"] - 50)))]
    root = Rotation.from_rotvec([0.3, 0.5, -0.2]).as_matrix() * np.radians([0.01, 0.03, 0.2])
    stated = replace(row, covariance=(root @ root.T)[None]).pointing(BORESIGHT).iloc[0]
    errors = Rotation.from_rotvec(np.random.default_rng(0).normal(size=(20_000, 3)) @ root.T)
    drawn = replace(row[np.zeros(20_000, int)], quaternions=(row.rotation()[0] * errors).as_quat())
    sights, table = drawn.rotation().apply(BORESIGHT / 3), drawn.pointing(BORESIGHT)
    places = EarthLocation.from_geodetic(table["longitude_deg"], table["latitude_deg"])
    assert stated["sigma_deg"] == pytest.approx(np.degrees(np.sqrt(sights.var(axis=0).sum())), rel=0.02)
    spread_km = np.sqrt(sum(axis.to_value("km").var() for axis in places.geocentric))
    assert stated["ground_sigma_km"] == pytest.approx(spread_km, rel=0.02)


def test_an_error_about_the_line_of_sight_does_not_count():
    history = replace(
        TUMBLER, covariance=np.tile(np.diag(np.radians([0.3, 0.4, 9]) ** 2), (len(TUMBLER), 1, 1))
    )
    np.testing.assert_allclose(history.pointing([0, 0, 5])["sigma_deg"], 0.5)


def test_what_is_not_known_is_empty():
    attitude = Top().history(np.arange(10.0)).at(times_at([3.5, 100]))
    table = replace(attitude, position_gcrf=attitude.position_gcrf * np.nan).pointing(BORESIGHT)
    empty = {"latitude_deg", "longitude_deg", "ground_sigma_km", "nadir_angle_deg"}
    assert set(table.columns[table.iloc[0].isna()]) == empty
    assert table.iloc[1].dropna().tolist() == ["none"]
    assert len(attitude[:0].pointing(BORESIGHT)) == 0


@pytest.mark.parametrize("boresight", [[0, 0, 0], [1, 2], [1, np.nan, 0], "z", np.eye(3), None])
def test_a_boresight_that_is_no_direction(boresight):
    with pytest.raises(InputError, match="boresight: it is not a direction"):
        TUMBLER.pointing(boresight)


def test_each_target_of_a_spacecraft_that_points_at_the_nadir():
    flight = simulate(Scenario(duration_s=60, orbit={"eccentricity": 1e-4}, motion={"pointing": "nadir"}))
    truth, surroundings = flight.truth[:1], flight.observations.environment
    ahead, field = truth.pointing([1, 0, 0]).iloc[0], surroundings.at(truth.times).field_gcrf[0]
    cases = [
        ([0, 0, 1], "nadir", 0),
        ([0, 0, 1], "zenith", 180),
        ([1, 0, 1], "velocity", 45),
        ([1, 0, 0], "sun", ahead["sun_angle_deg"]),
        (truth.rotation()[0].inv().apply(-field), "field", 180),
        ([1, 0, 0], (ahead["ra_deg"], ahead["dec_deg"] + 7), 7),
    ]
    for boresight, target, expected in cases:
        assert pointing_error(truth, boresight, target, surroundings).error_deg == pytest.approx(
            expected, abs=0.1
        )
    # An exact attitude still leaves the nadir uncertain, by the orbit's 0.3 s of flight.
    turn_deg_s = np.degrees(np.sqrt(3.986e14 / (EARTH_RADIUS + 550e3) ** 3))
    assert pointing_error(truth, [0, 0, 1], "nadir", surroundings).sigma_deg == pytest.approx(
        0.3 * turn_deg_s, 0.05
    )


def test_rtn_is_lvlh_with_other_names():
    lvlh, rtn = (TUMBLER.rotate(BORESIGHT, frame) for frame in ("LVLH", "rtn"))
    np.testing.assert_allclose(rtn[["x", "y", "z"]], np.c_[-lvlh["z"], lvlh["x"], -lvlh["y"]], atol=1e-12)
    position_body = TUMBLER.rotation().inv().apply(environment().at(TUMBLER.times).position_gcrf)
    np.testing.assert_allclose(TUMBLER.rotate(position_body, "RTN")[["y", "z"]], 0, atol=1e-6)


@pytest.mark.parametrize(
    ("time", "quaternion"),
    [  # GSM to GCRF, from sunpy 7.0.5, as `python -m benchmarks.pointing frames` prints them
        ("2017-01-04T19:26:20", [0.0767555, 0.187996, -0.5833371, 0.7864375]),
        ("2012-09-27T00:07:22", [-0.0115881, -0.0803291, 0.9961212, -0.033994]),
    ],
)
def test_gsm_agrees_with_sunpy(time, quaternion):
    history = Top(start=int(from_utc(time)[0])).history([0.0])
    gsm_to_gcrf = history.rotation() * history.rotation("GSM").inv()
    assert np.degrees((gsm_to_gcrf.inv() * Rotation.from_quat(quaternion)).magnitude()) < 0.002


def test_dsl_is_despun_at_any_times_in_any_order():
    history = SPINNER.history(np.arange(0, 60, 0.25))
    attitude = history.at(times_at([40.1, 7.3, 500, 22.6]))
    known = attitude[attitude.known]
    from_gcrf = known.rotation("DSL") * SPINNER.rotation(known.times).inv()
    np.testing.assert_allclose(from_gcrf.apply(SPINNER.momentum_gcrf), [[0, 0, 1]] * 3, atol=1e-3)
    sun = from_gcrf.apply(environment().at(known.times).sun_gcrf)
    np.testing.assert_allclose(sun[:, 1], 0, atol=1e-4)
    assert (sun[:, 0] > 0).all()
    marker = attitude.rotate([1, 0, 0], "DSL")
    phase_deg = np.degrees(np.arctan2(marker["y"], marker["x"])) % 360
    np.testing.assert_allclose(phase_deg, attitude.spin()["spin_phase_deg"])
    assert marker["quality"].tolist() == ["good", "good", "none", "good"]
    np.testing.assert_allclose(marker["sigma_deg"].dropna() * sun[:, 0], known.total_sigma_deg, rtol=1e-3)


def test_dsl_is_unknown_without_a_spin_or_with_the_sun_on_its_axis():
    with pytest.raises(InputError, match="no spin is found"):
        TUMBLER.rotate([1, 0, 0], "DSL")
    history = SPINNER.history(np.r_[np.arange(0, 60, 0.25), 1000, 1000.25])
    assert history.to_pandas("DSL")["quality"].tolist() == ["good"] * 240 + ["none"] * 2
    with pytest.raises(ValueError, match="2 of the 242 rows have no frame DSL"):
        history.rotation("DSL")
    to_sun = Rotation.align_vectors(environment().at(times_at([30])).sun_gcrf, [SPINNER.momentum_gcrf])[0]
    facing = replace(history, quaternions=(to_sun * history.rotation()).as_quat())
    assert set(facing.rotate([1, 0, 0], "DSL")["quality"]) == {"none"}
