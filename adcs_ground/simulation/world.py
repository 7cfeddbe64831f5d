"""The true surroundings, and the slightly wrong ones that the ground believes in."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.signal import lfilter
from sgp4.api import WGS72, Satrec
from sgp4.exporter import export_tle

from adcs_ground.arrays import Floats, Mask, Times
from adcs_ground.environment.elements import ElementHistory, ElementSet
from adcs_ground.environment.references import Environment, References
from adcs_ground.frames import EARTH_GM, EARTH_RADIUS
from adcs_ground.simulation.magnetosphere import ExternalField
from adcs_ground.simulation.randomness import stream, wander
from adcs_ground.simulation.scenario import Scenario
from adcs_ground.time import DAY, SECOND, from_utc, seconds_since, to_unix_ns

NORAD_ID = 99_999
_DAYS_FROM_1950_TO_1970 = 7306  # SGP4 counts from 0 January 1950
_THERMAL_STEP_S, _THERMAL_LAG_S = 10.0, 900.0
_COLD_C, _SUNLIT_C = -5.0, 30.0


class World:
    def __init__(self, scenario: Scenario, seed: int) -> None:
        self.scenario = scenario
        self.start = int(from_utc(scenario.start.isoformat())[0])
        self.tle = self._tle(0.0)
        self.believed = self._true = _environment(self.tle)
        orbit = scenario.orbit
        if orbit.along_track_error_km:
            self._true = _environment(self._tle(orbit.along_track_error_km * 1e3))
        self._field_error = wander(stream(seed, "field error"), scenario.duration_s, orbit.field_error_s, 3)
        self._lateness = stream(seed, "sampling").random(int(scenario.duration_s) + 2)
        disturbed = orbit.auroral_error_nT or orbit.ring_current_nT
        self._external_field = ExternalField(orbit, scenario.duration_s, seed) if disturbed else None

    def times(self, seconds: Floats) -> Times:
        """To the microsecond, which every telemetry format can carry."""
        return self.start + np.rint(seconds * 1e6).astype(np.int64) * (SECOND // 1_000_000)

    def tags(self, times: Times) -> Times:
        """What the spacecraft's clock reads at these true times."""
        clock = self.scenario.clock
        ahead_us = clock.offset_s * 1e6 + clock.drift_ppm * self.seconds(times)
        ahead_us += sum(1e6 * step.step_s * (self.seconds(times) >= step.at_s) for step in clock.steps)
        tags = times + np.rint(ahead_us).astype(np.int64) * (SECOND // 1_000_000)
        return (
            tags
            if clock.tags == "exact"
            else (tags + SECOND // 2 * (clock.tags == "rounded")) // SECOND * SECOND
        )

    def samplings(self, period_s: float, first_s: float) -> Floats:
        """The true moments at which the sampling loop reads a sensor."""
        clock, ticks = self.scenario.clock, self.ticks(period_s, first_s)
        late_s = min(clock.sampling_jitter_s, period_s / 2) * self._lateness[ticks.astype(np.int64)]
        seconds = np.round(ticks * (1 + 1e-6 * clock.sampling_drift_ppm) + late_s, 6)
        return seconds[seconds <= self.scenario.duration_s + 1e-6]

    def seconds(self, times: Times) -> Floats:
        return seconds_since(times, self.start)

    def at(self, seconds: Floats) -> References:
        references = self._true.at(self.times(seconds))
        error = self.scenario.orbit.field_error_nT * 1e-9 * self._field_error(seconds)
        if self._external_field:
            error += self._external_field.at(seconds, references)
        return replace(references, field_gcrf=references.field_gcrf + error)

    def ticks(self, period_s: float, first_s: float = 0.0) -> Floats:
        count = int(np.floor((self.scenario.duration_s - first_s) / period_s + 1e-9)) + 1
        return np.round(first_s + period_s * np.arange(max(count, 0), dtype=float), 6)

    def downlinked(self, seconds: Floats) -> Mask:
        return outside(self.scenario.gaps_s, seconds)

    def temperature(self, seconds: Floats) -> Floats:
        """In °C: a first-order lag behind the sunlight."""
        return np.interp(seconds, *self._thermal_history)

    @cached_property
    def _thermal_history(self) -> tuple[Floats, Floats]:
        seconds = self.ticks(_THERMAL_STEP_S)
        share = _THERMAL_STEP_S / _THERMAL_LAG_S
        warmth = 0.5 + lfilter([share], [1, share - 1], self.at(seconds).sun_visible - 0.5)
        return seconds, _COLD_C + (_SUNLIT_C - _COLD_C) * warmth

    def _tle(self, ahead_m: float) -> tuple[str, str]:
        orbit = self.scenario.orbit
        axis = (EARTH_RADIUS + orbit.altitude_km * 1e3) / (1 - orbit.eccentricity)
        perigee, inclination, anomaly, node = np.radians(
            [orbit.perigee_deg, orbit.inclination_deg, orbit.anomaly_deg, orbit.node_deg]
        ) % (2 * np.pi)
        epoch = float(to_unix_ns(self.start)) / DAY + _DAYS_FROM_1950_TO_1970
        per_minute = 60 * np.sqrt(EARTH_GM / axis**3)
        angles = perigee, inclination, (anomaly + ahead_m / axis) % (2 * np.pi)
        satrec = Satrec()
        satrec.sgp4init(WGS72, "i", NORAD_ID, epoch, 0, 0, 0, orbit.eccentricity, *angles, per_minute, node)
        satrec.classification = "U"
        return export_tle(satrec)


def outside(spans: Iterable[tuple[float, float]], seconds: Floats) -> Mask:
    kept = np.ones(len(seconds), dtype=bool)
    for start, stop in spans:
        kept &= (seconds < start) | (seconds >= stop)
    return kept


def _environment(tle: tuple[str, str]) -> Environment:
    return Environment(ElementHistory([ElementSet.from_tle(*tle)]))
