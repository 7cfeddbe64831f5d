import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from adcs_ground.errors import InputError
from tests.support.telemetry import ingested, table

TURN = "to_body = [[0, -1, 0], [1, 0, 0], [0, 0, 1]]\n"


def sensor(folder, kind, row, keys, fields=None):
    names = list("abcdefg"[: len(row)])
    files = {"tm.csv": table([row], header=",".join(["time", *names]))}
    text = f'[sensors.one]\ntype = "{kind}"\nsource = "tm"\nfields = {names[:fields]}\n{keys}'
    (result,) = ingested(folder, files, sensors=text).observations.sensors
    assert result.kind == kind
    return result


@pytest.mark.parametrize(
    ("kind", "row", "keys", "expected"),
    [
        (
            "magnetometer",
            [1, 2, 3],
            TURN + 'unit = "gauss"\nscale = 0.1\noffset = [0, 0, -1]',
            [-2e-5, 1e-5, -7e-5],
        ),
        ("gyro", [60, 0, 0], 'unit = "rpm"', [2 * np.pi, 0, 0]),
        ("sun_vector", [3, 4, 0], TURN, [-0.8, 0.6, 0]),
        ("nadir_vector", [0, 0, 7], "", [0, 0, 1]),
        ("sun_slit", [90], 'unit = "deg"\nazimuth_deg = 30', [np.pi / 2]),
        ("horizon_crossing", [0], "boresight = [1, 0, 1]", [-1]),
        ("magnetorquers", [100, 0, 0], TURN + 'unit = "mA m2"', [0, 0.1, 0]),
        (
            "wheels",
            [2, 5],
            'unit = "rad/s"\nwheel_inertia = 0.1\naxes = [[1, 0, 0], [3, 4, 0]]',
            [0.5, 0.4, 0],
        ),
    ],
)
def test_readings_become_si_in_body_axes(tmp_path, kind, row, keys, expected):
    assert_allclose(sensor(tmp_path, kind, row, keys).values, [expected], atol=1e-15)


def test_sigma_is_in_the_unit_after_scale_and_the_temperature_comes_along(tmp_path):
    keys = 'unit = "uT"\nscale = 0.01\nsigma = 0.2\ntemperature_field = "d"\ncalibrate = false'
    mag = sensor(tmp_path, "magnetometer", [1, 2, 3, 21.5], keys, fields=3)
    assert (mag.sigma, mag.temperature.tolist(), mag.calibrate) == (pytest.approx(2e-7), [21.5], False)


def test_cells_keep_their_unit_and_turn_their_normals(tmp_path):
    cells = sensor(tmp_path, "solar_cells", [5, 6], TURN + "normals = [[2, 0, 0], [0, 0, 1]]\nsigma = 1.5")
    assert (cells.values.tolist(), cells.normals.tolist(), cells.sigma) == (
        [[5, 6]],
        [[0, 1, 0], [0, 0, 1]],
        1.5,
    )
    with pytest.raises(InputError, match=r"sensors.one.fields: 1 number\(s\) are needed"):
        sensor(tmp_path, "solar_cells", [5, 6], "normals = [[1, 0, 0]]")


@pytest.mark.parametrize("keys", ["star_gcrf = [0, 2, 0]", 'star_fields = ["d", "e", "f"]'])
def test_a_star_is_fixed_or_in_the_data(tmp_path, keys):
    assert sensor(tmp_path, "star_vector", [1, 0, 0, 0, 5, 0], keys, fields=3).star_gcrf.tolist() == [
        [0, 1, 0]
    ]


def test_a_mounted_star_tracker_in_another_convention(tmp_path):
    body_to_gcrf, tracker_to_body = (
        Rotation.from_rotvec([0.3, -1, 2]),
        Rotation.from_euler("z", 90, degrees=True),
    )
    sent = (body_to_gcrf * tracker_to_body).inv().as_quat(scalar_first=True)
    tracker = sensor(
        tmp_path, "star_tracker", sent, TURN + 'order = "wxyz"\nframe = "GCRF"\nrotates = "frame_to_body"'
    )
    assert (Rotation.from_quat(tracker.values) * body_to_gcrf.inv()).magnitude() < 1e-12
