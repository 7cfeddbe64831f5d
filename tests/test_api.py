"""What programs may rely on. Add to these lists; never take from them."""

import inspect
from dataclasses import fields
from pathlib import Path

import pytest
from typer.main import get_command

import adcs_ground
import pipeline
from adcs_ground.estimators import registry
from pipeline.cli import app

PARAMETERS = {
    "pipeline.load": "mission without start stop",
    "pipeline.diagnose": "mission out without start stop",
    "pipeline.process": "mission out estimator without start stop step_s formats calibration",
    "adcs_ground.estimate": "observations spacecraft name settings",
    "adcs_ground.simulate": "scenario seed",
    "adcs_ground.validate": "history observations limits",
    "adcs_ground.InputError.__init__": "self cause remedy file place",
    "adcs_ground.AttitudeHistory.read": "path start stop",
    "adcs_ground.AttitudeHistory.at": "self times",
    "adcs_ground.AttitudeHistory.between": "self start stop",
    "adcs_ground.AttitudeHistory.rotate": "self vectors_body to",
    "adcs_ground.AttitudeHistory.rotation": "self frame",
    "adcs_ground.AttitudeHistory.to_pandas": "self frame euler mrp",
    "adcs_ground.AttitudeHistory.pointing": "self boresight",
    "adcs_ground.AttitudeHistory.spin": "self",
}
FLAGS = {
    "demo": "--out",
    "init": "--out",
    "process": "--out --estimator --without --start --stop --step --format "
    "--calibration --fail-on-validation --prefect",
    "diagnose": "--out --without --start --stop",
    "decode": "--out",
    "compare": "--out --truth --estimator --without --start --stop",
    "simulate": "--out --seed --disperse",
    "montecarlo": "--runs --out --estimator --seed --converged-deg --diverged-deg --workers --scheduler",
    "point": "--boresight --time --out",
    "rotate": "--to --columns --time --out",
    "update": "--archive --settle --format --forget-missing",
    "serve": "--archive --interval --cron --jobs --port --settle --format",
    "reprocess": "--archive --start --stop --workers --scheduler --force --settle --format --forget-missing",
    "status": "--archive --days --trends --overview",
}
KEYS = """
albedo along_track_error_km altitude_km angle_sigma_deg anomaly_deg apid attitude attitude_gain_Nm
averaging_s axes azimuth_deg bias bias_drift bias_per_K boot_field boresight calibrate calibration checksum
cloud_variation columns controller correlation count damaged_share decimal decoder definition
degraded_sigma_deg dipole_Am2 disturbance_Nm disturbance_s diverged_share divergences downlink dropout_share
duration_s eccentricity encoding epoch estimator field field_error_nT field_error_s field_table fields files
fine_bits first_s fit_alignment fit_time_offset format format_version frame frame_bytes frame_field
full_scale full_scale_stated gains gaps_s good_sigma_deg gravity_gradient half_field_of_view_deg headers
horizon_height_km inclination_deg inertia inertia_error inertia_skew_deg inertia_stated lag_s limits max_deg
misalignment_deg missing most_dipole_Am2 motion mounting_deg name node_deg norad_id normals offset offset_s
onboard orbit order overlap_s parts passes perigee_deg period_s pointing quality quantum rate_deg_s
rate_fields rate_gain_Nms rate_unit residual_dipole_Am2 response_s rms_deg rotates samples saturation scale
select sensors settings sheet sigma sigma_deg sigma_fields sigma_unit size_deg slew_deg slew_every_s
slew_takes_s source sources spacecraft spike_share spike_sigmas star_fields star_gcrf start start_s
starts_with stated_sigma stop_s stretch tagged temperature_field tick_s time time_offset_s to_body type unit
ignore shift_s sigma_s valid_field valid_values velocity_fields wheel_inertia wheel_momentum_Nms
"""
SETTINGS = {
    "definitive": "model_errors most_iterations",
    "mekf": "smooth",
    "spin-batch": "calibrated window_s",
    "triad": "calibrated",
    "two-vector": "calibrated",
    "q-method": "calibrated",
    "quest": "calibrated",
    "svd": "calibrated",
    "request": "calibrated initial_attitude initial_rate_deg_s gyro_noise_factor fading",
    "optimal-request": "calibrated initial_attitude initial_rate_deg_s gyro_noise_factor",
    "ekf-quaternion": "calibrated initial_attitude initial_rate_deg_s gyro_noise_factor",
    "ekf-continuous": "calibrated initial_attitude initial_rate_deg_s rate_walk_deg_s",
    "ekf-7": "calibrated initial_attitude initial_rate_deg_s rate_walk_deg_s known_torques",
    "ekf-truncated": "calibrated initial_attitude initial_rate_deg_s rate_walk_deg_s known_torques",
    "quest-ekf": "calibrated initial_attitude initial_rate_deg_s rate_walk_deg_s",
    "q-filter": "calibrated initial_attitude initial_rate_deg_s rate_walk_deg_s "
    "dynamics markov_time_s projection",
    "d-filter": "calibrated initial_attitude initial_rate_deg_s rate_walk_deg_s "
    "dynamics markov_time_s projection",
    "onboard": "sigma_deg",
}


def test_the_public_names_are_these_and_are_in_the_manual():
    public = "AttitudeHistory Estimate Flag InputError Quality Scenario estimate simulate validate"
    assert (adcs_ground.__all__, pipeline.__all__) == (public.split(), ["diagnose", "load", "process"])
    manual = (Path(__file__).parents[1] / "docs/api.md").read_text(encoding="utf-8")
    for package in (adcs_ground, pipeline):
        for name in package.__all__:
            assert getattr(package, name).__name__ == name
            assert f"`{package.__name__}.{name}" in manual


@pytest.mark.parametrize("name", PARAMETERS)
def test_parameters_keep_their_names_and_order(name):
    expected, found = PARAMETERS[name].split(), list(inspect.signature(eval(name)).parameters.values())
    assert [parameter.name for parameter in found[: len(expected)]] == expected
    assert all(parameter.default is not parameter.empty for parameter in found[len(expected) :])


def test_a_history_keeps_its_arrays_and_their_codes():
    history = adcs_ground.simulate(adcs_ground.Scenario(duration_s=3)).truth
    for name in (
        "times",
        "utc",
        "quaternions",
        "rates",
        "covariance",
        "sigma_deg",
        "known",
        "quality",
        "flags",
        "position_gcrf",
        "velocity_gcrf",
    ):
        assert len(getattr(history, name)) == len(history)
    assert [adcs_ground.Quality[name] for name in ("NONE", "DEGRADED", "GOOD")] == [0, 1, 2]
    flags = ("ECLIPSE", "OUTLIER", "LARGE_RESIDUALS", "AMBIGUOUS", "FIT_FAILED", "ARC_START")
    assert [adcs_ground.Flag[name] for name in flags] == [1, 2, 4, 8, 16, 32]


@pytest.mark.parametrize("command", FLAGS)
def test_commands_keep_their_flags(command):
    found = {flag for parameter in get_command(app).commands[command].params for flag in parameter.opts}
    assert set(FLAGS[command].split()) <= found


@pytest.mark.parametrize("estimator", SETTINGS)
def test_estimators_keep_their_settings(estimator):
    assert set(SETTINGS[estimator].split()) <= {
        one.name for one in fields(registry.module_of(estimator).Settings)
    }


def test_mission_and_scenario_files_keep_their_keys():
    assert set(KEYS.split()) <= file_keys()


def file_keys():
    from pipeline.mission import Mission, schema

    tables = [Mission, *schema.SENSOR_TYPES.values(), adcs_ground.Scenario]
    found = set()
    for table in tables:  # grows as nested tables are met
        found |= {field.alias or name for name, field in table.model_fields.items()}
        tables += [
            one
            for field in table.model_fields.values()
            for one in _tables_in(field.annotation)
            if one not in tables
        ]
    return found


def _tables_in(annotation):
    if hasattr(annotation, "model_fields") and isinstance(annotation, type):
        yield annotation
    for argument in getattr(annotation, "__args__", ()):
        yield from _tables_in(argument)
