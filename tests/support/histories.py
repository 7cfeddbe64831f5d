"""Histories whose attitude is known in closed form at every time, made with scipy alone."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd
from scipy.spatial.transform import Rotation
from sgp4.api import WGS72, Satrec

from adcs_ground.environment.elements import ElementHistory, ElementSet
from adcs_ground.environment.references import Environment
from adcs_ground.estimators.grading import graded_history
from adcs_ground.observations import Observations
from adcs_ground.spacecraft import Spacecraft
from adcs_ground.time import SECOND, from_utc
from pipeline.products import Run

START = int(from_utc("2024-03-01T00:00:00Z")[0])


def times_at(seconds, start=START):
    return start + np.rint(np.asarray(seconds, dtype=float) * SECOND).astype(np.int64)


@cache
def environment(start=START):
    """A low polar orbit with eclipses."""
    satrec = Satrec()
    epoch = start / SECOND / 86_400 + 7306
    satrec.sgp4init(WGS72, "i", 99999, epoch, 0, 0, 0, 0.001, 0.3, 1.7, 0.5, 0.066, 0.2)
    return Environment(ElementHistory([ElementSet.from_satrec(satrec)]))


@dataclass(frozen=True)
class Top:
    """A free symmetric top: it precesses about its momentum while it turns about its own z."""

    precession_deg_s: float = 1.0
    turn_deg_s: float = -0.4
    cone_deg: float = 40.0
    start: int = START
    momentum_frame = Rotation.from_rotvec([0.4, -1.1, 0.7])

    def rotation(self, times):
        seconds = (times - self.start) / SECOND
        angles = np.c_[
            self.precession_deg_s * seconds, self.cone_deg + 0 * seconds, self.turn_deg_s * seconds
        ]
        return self.momentum_frame * Rotation.from_euler("ZXZ", angles, degrees=True)

    @property
    def momentum_gcrf(self):
        return self.momentum_frame.apply([0, 0, 1.0])

    def rates(self, times):
        about_momentum = self.rotation(times).inv().apply(self.momentum_gcrf) * self.precession_deg_s
        return np.radians(about_momentum + np.array([0, 0, self.turn_deg_s]))

    def history(self, seconds, sigma_deg=0.05):
        times = times_at(seconds, self.start)
        variance = np.radians(np.broadcast_to(sigma_deg, len(times))) ** 2
        history = graded_history(
            environment(self.start).at(times),
            self.rotation(times).as_quat(),
            self.rates(times),
            variance[:, None, None] * np.eye(3),
        )
        return replace(history, estimator="exact")

    def error_deg(self, history):
        """At the rows that have an attitude."""
        known = history[history.known]
        return np.degrees((known.rotation().inv() * self.rotation(known.times)).magnitude())


SPINNER = Top(precession_deg_s=180.0, turn_deg_s=-60.0, cone_deg=2.0)


def run_of(history, name="Testsat", **changes):
    run = Run(Spacecraft(name), Observations((), environment()), history, None, {}, (), {})
    return replace(run, **changes)


def truth_history(folder):
    """A reference case's truth.csv, as a history with a small sigma."""
    table = pd.read_csv(folder / "truth.csv")
    times, lines = from_utc(table["time"]), (folder / "orbit.tle").read_text().splitlines()
    references = Environment(ElementHistory([ElementSet.from_tle(*lines[-2:])])).at(times)
    quaternions = Rotation.from_quat(table.iloc[:, 1:5].to_numpy(copy=True)).as_quat()
    covariance = np.tile(1e-8 * np.eye(3), (len(times), 1, 1))
    return graded_history(references, quaternions, table.iloc[:, 5:8].to_numpy(copy=True), covariance)
