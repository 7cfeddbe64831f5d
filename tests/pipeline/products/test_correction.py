"""The correction to upload, against the simulator's truth. benchmarks/correction.py tries more missions."""

import html
import re
import tomllib

import numpy as np
import pytest

import pipeline
from adcs_ground import Scenario
from tests.support.sent_numbers import Downlink

SENSORS = {
    "mag": {
        "type": "magnetometer",
        "bias": (9000, -4000, 2500),
        "stretch": (0.03, -0.02, 0.01, 0.015, -0.01, 0.02),
        "bias_per_K": (150, -90, 60),
        "stray": {"payload_nT": 1500, "payload_on_s": 150, "payload_off_s": 200, "declared": ["payload"]},
    },
    "gyro": {
        "type": "gyro",
        "bias": (0.2, -0.1, 0.3),
        "stretch": (0.01, 0, 0, 0, 0.005, 0),
        "misalignment_deg": (1, -0.6, 0.4),
    },
    "cells": {
        "type": "solar_cells",
        "gains": (1.05, 0.95, 1.02, 0.97, 1.03, 1.0),
        "dark_offsets": (8, 6, 9, 7, 5, 10),
        "misalignment_deg": (-0.8, 1, 0.5),
    },
}


def downlink_of(folder, motion, names=tuple(SENSORS), duration_s=5700):
    sensors = {name: SENSORS[name] | {"period_s": 5} for name in names}
    return Downlink(Scenario(duration_s=duration_s, motion=motion, sensors=sensors), 1, folder)


@pytest.fixture(scope="module")
def tumbler(tmp_path_factory):
    downlink = downlink_of(tmp_path_factory.mktemp("tumbler"), {"rate_deg_s": (1, -0.7, 1.3)})
    return downlink, downlink.corrections()


def test_every_number_is_within_three_sigmas_of_the_truth(tumbler):
    downlink, corrections = tumbler
    errors = list(downlink.errors(corrections))
    assert len(errors) == 12 + 12 + 18
    assert max(row["sigmas"] for row in errors) < 3
    assert [correction["body_frame"] for correction in corrections.values()] == ["mag"] * 3
    assert corrections["mag"]["undetermined"] == []
    # The sigmas are small enough to tell a right correction from the nominal one.
    keys = downlink.mission["sensors"]["gyro"]
    nominal = corrections["gyro"] | {"matrix": np.multiply(keys["to_body"], keys["scale"])}
    assert max(row["sigmas"] for row in downlink.errors({"gyro": nominal})) > 5


@pytest.mark.parametrize("left_out", [{}, {"temperature": None}, {"stray_fields": []}])
def test_the_temperature_and_the_stray_field_are_needed_and_enough(tumbler, left_out):
    downlink, corrections = tumbler
    nanotesla = {"nT": 1, "uT": 1e3, "mG": 100}[corrections["mag"]["unit"]]
    errors = (
        downlink.applied("mag", corrections["mag"] | left_out) * nanotesla - downlink.true_vectors["mag"][1]
    )
    assert (np.sqrt(np.mean(errors**2)) < 120) == (not left_out)  # the noise is 100 nT


def test_corrected_numbers_need_no_calibration(tumbler):
    downlink, corrections = tumbler
    left = list(downlink.errors_left(corrections))
    assert (len(left), max(row["sigmas"] for row in left) < 3) == (15, True)
    summary = pipeline.process(
        downlink.folder / "corrected.toml", downlink.folder / "again", estimator="mekf"
    )
    assert [sensor["correction"] for sensor in summary["sensors"].values()] == [None] * 3


def test_the_report_has_it_ready_to_copy_and_names_the_axes(tumbler):
    downlink, corrections = tumbler
    page = (downlink.folder / "out/report.html").read_text(encoding="utf-8")
    blocks = [html.unescape(block) for block in re.findall(r'(?s)<pre class="copy">(.*?)</pre>', page)]
    for block, correction in zip(blocks, corrections.values(), strict=True):
        copied = tomllib.loads(re.sub(r"(?m)^stray_fields\[(\d+)]", r"stray_fields.\1", block))
        assert copied["fields"] == correction["fields"]
        for key in {"matrix", "offset", "full_scale", "normals"} & correction.keys():
            np.testing.assert_allclose(copied[key], correction[key], rtol=1e-7)
    assert all(word in blocks[0] for word in ("offset_per_degree = [", "offset_per_unit = ["))
    summary = downlink.summary
    for owner, meanings in summary["calibration_meanings"].items():
        for term, meaning in meanings.items():
            labels = summary["calibration_labels"][owner].get(term, [""])
            assert meaning["words"], term
            assert (meaning["axes"] is not None) == labels[0].endswith(("x", "tilt 1")), term


def test_one_attitude_leaves_the_gyros_matrix_undetermined(tmp_path):
    downlink = downlink_of(tmp_path, {"pointing": "inertial"}, duration_s=2000)
    undetermined = downlink.corrections()["gyro"]["undetermined"]
    assert {f"matrix[{row}][{column}]" for row in range(3) for column in range(3)} <= set(undetermined)
    assert not any(name.startswith("offset") for name in undetermined)
    assert "The data did not determine" in (tmp_path / "out/report.html").read_text(encoding="utf-8")
