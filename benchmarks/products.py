"""The products: python -m benchmarks.products [MISSION...]

For each mission, how closely independent readers get its attitude back from each format. With no
mission, the time and size of the products of a simulated day at 1 Hz.
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from adcs_ground.estimators.registry import estimate
from adcs_ground.history import AttitudeHistory
from adcs_ground.simulation import Scenario, simulate
from adcs_ground.validation import validate
from pipeline import stages
from pipeline.mission import load_mission
from pipeline.products import FORMATS, Run, write_products
from tests.support.readers import ATTITUDE_FORMATS, kernels, worst_errors


def read_back(mission: Path, folder: Path) -> None:
    stages.process(stages.Job(load_mission(mission), formats=tuple(FORMATS)), folder)
    history = AttitudeHistory.read(folder)
    with kernels(folder) as spice:
        frame = spice.frmnam(spice.ckobj("attitude.bc")[0])
    print(f"{mission}: {len(history):,} rows, {len(AttitudeHistory.read(folder / 'attitude.aem')):,} samples")
    for kind in ATTITUDE_FORMATS:
        attitude, rate, *midway = worst_errors(folder, kind, history, frame, most=20_000)
        at_rows = f"{attitude:.1e} rad, {rate:.1e} rad/s"
        print(f"  {kind:8} at the rows {at_rows}; midway", "{:.4f}°, {:.4f} °/s".format(*np.degrees(midway)))


def one_day(folder: Path) -> None:
    day = simulate(Scenario(duration_s=86_400, motion={"rate_deg_s": (1, -0.5, 2)}, onboard={"lag_s": 2}), 1)
    history = estimate(day.observations, day.spacecraft, "mekf")
    started = time.process_time()
    validation = validate(history, day.observations)
    validated = time.process_time()
    write_products(Run(day.spacecraft, day.observations, history, validation, {}, (), {}), folder)
    print(f"validation {validated - started:.2f} s, products {time.process_time() - validated:.2f} s of CPU")
    for path in sorted(folder.iterdir()):
        print(f"  {path.name:18} {path.stat().st_size / 1e6:5.1f} MB")


if __name__ == "__main__":
    for argument in sys.argv[1:] or [None]:
        with tempfile.TemporaryDirectory() as scratch:
            read_back(Path(argument), Path(scratch)) if argument else one_day(Path(scratch))
