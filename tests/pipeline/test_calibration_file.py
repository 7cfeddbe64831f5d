import json

import numpy as np
import pytest

from adcs_ground.calibration import FittedTerm
from adcs_ground.errors import InputError
from pipeline.calibration_file import calibration_json, read_calibration, write_calibration

CALIBRATION = {"mag": {"bias": FittedTerm(np.array([1e-6, -2e-6, 0]), np.full(3, 5e-9), "nT", 1e-9)}}


def test_it_is_read_back_in_si_and_summarised_in_its_unit(tmp_path):
    write_calibration(tmp_path / "c.json", CALIBRATION, "Test-1")
    term = read_calibration(tmp_path / "c.json")["mag"]["bias"]
    np.testing.assert_allclose([term.value, term.sigma], [[1e-6, -2e-6, 0], [5e-9] * 3], rtol=1e-14)
    assert calibration_json(CALIBRATION) == {"mag": {"bias_nT": [1000, -2000, 0], "bias_sigma_nT": [5, 5, 5]}}


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (None, "cannot be read"),
        ("[1, 2", "not a calibration file"),
        ({"format_version": 1}, "it has no 'terms'"),
        ({"format_version": 2}, "format version 2"),
        (
            {"format_version": 1, "terms": {"a": {"b": {"value": [1], "sigma": [-1], "unit_si": 1}}}},
            "a.b needs",
        ),
    ],
)
def test_a_bad_file_is_named_with_its_fault(tmp_path, content, cause):
    if content:
        (tmp_path / "c.json").write_text(content if isinstance(content, str) else json.dumps(content))
    with pytest.raises(InputError, match=f"c.json: .*{cause}"):
        read_calibration(tmp_path / "c.json")
