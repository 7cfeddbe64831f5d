"""Properties of the estimators as a whole."""

import ast
import sys
from pathlib import Path

import numba

from adcs_ground import Scenario, estimate, estimators, simulate
from adcs_ground.sensors.base import Sensor


def subclasses(kind):
    return {name for child in kind.__subclasses__() for name in {child.__name__, *subclasses(child)}}


def test_no_estimator_names_a_class_of_sensor():
    classes = subclasses(Sensor)
    assert {"Magnetometer", "Gyro", "SolarCells", "Wheels"} <= classes
    for path in Path(estimators.__file__).parent.rglob("*.py"):
        imports = (
            node for node in ast.walk(ast.parse(path.read_text("utf-8"))) if isinstance(node, ast.ImportFrom)
        )
        assert not classes & {alias.name for node in imports for alias in node.names}, path


def compiled_signatures():
    modules = [module for name, module in sys.modules.items() if name.startswith("adcs_ground")]
    kernels = [
        value for module in modules for value in vars(module).values() if numba.extending.is_jitted(value)
    ]
    return {kernel.__name__: kernel.signatures for kernel in kernels if len(kernel.signatures) > 1}, kernels


def test_a_body_with_an_inertia_uses_the_same_compiled_code_as_one_without():
    sensors = {kind: {"type": kind, "period_s": 4} for kind in ("magnetometer", "gyro", "sun_vector")}
    for is_stated in (False, True):
        flight = simulate(
            Scenario(duration_s=600, sensors=sensors, spacecraft={"inertia_stated": is_stated}), 1
        )
        estimate(flight.observations, flight.spacecraft)
    repeated, kernels = compiled_signatures()
    used = {kernel.__name__ for kernel in kernels if kernel.signatures}
    assert {"linearise_steps", "sweep_forward", "sweep_backward", "run_filter"} <= used - repeated.keys()
