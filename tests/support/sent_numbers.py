"""A simulated mission whose sensors send counts in axes of their own, and what a correction makes of them."""

import json
import tomllib
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.spatial.transform import Rotation

import pipeline
from adcs_ground import AttitudeHistory, Scenario, estimate, simulate
from pipeline.simulate import write_mission

UNITS = {"magnetometer": {"nT": 1.0, "uT": 1e3, "mG": 100.0}, "gyro": {"deg/s": 1.0, "rad/s": 180 / np.pi}}
"""In the scenario's units."""
SI = {"magnetometer": 1e-9, "gyro": np.pi / 180}


class Downlink:
    def __init__(self, scenario, seed, folder):
        self.folder, self.specs, rng = folder, scenario.sensors, np.random.default_rng([seed, 26])
        # A perfect twin of each sensor gives the true vectors. It is not sent.
        twins = {
            f"true_{name}": {
                "type": spec.type,
                "sigma": 0,
                "period_s": spec.period_s,
                "first_s": spec.first_s,
            }
            for name, spec in self.specs.items()
            if spec.type in UNITS
        }
        flight = simulate(Scenario(**dict(scenario) | {"sensors": {**self.specs, **twins}}), seed)
        sensors = {sensor.name: sensor for sensor in flight.observations.sensors}
        perfect = {name.removeprefix("true_"): sensors.pop(name) for name in twins}
        self.true_vectors = {
            name: (twin.times, twin.values / SI[twin.kind]) for name, twin in perfect.items()
        }
        write_mission(
            replace(flight, observations=flight.observations.with_sensors(sensors.values())), folder
        )
        self.truth_at = flight.truth_at
        self.mission = tomllib.loads((folder / "mission.toml").read_text())
        self.plain, self.sent = json.loads(json.dumps(self.mission)), {}
        for name, keys in self.mission["sensors"].items():
            if keys["type"] in (*UNITS, "solar_cells"):
                self.sent[name] = table = pd.read_csv(folder / f"telemetry/{name}.csv")
                table[keys["fields"]] = _disguised(table[keys["fields"]].to_numpy(), keys, rng)
                table.to_csv(folder / f"telemetry/{name}.csv", index=False)
        _write_toml(self.mission, folder / "mission.toml")

    def corrections(self):
        self.summary = pipeline.process(self.folder / "mission.toml", self.folder / "out")
        found = {name: self.summary["sensors"][name]["correction"] for name in self.sent}
        return found if all(found.values()) else {}

    def applied(self, name, correction):
        """As flight software would: vectors in body axes, in `unit`; or each cell's share of full Sun."""
        table, offset = self.sent[name], np.array(correction["offset"])
        if "normals" in correction:
            return (table[correction["fields"]].to_numpy() - offset) / correction["full_scale"]
        if heat := correction["temperature"]:
            offset = offset + np.outer(table[heat["field"]] - heat["reference"], heat["offset_per_degree"])
        for stray in correction["stray_fields"]:
            if stray["current"] in table:  # the other currents are simulated with no field
                offset = offset + np.outer(table[stray["current"]], stray["offset_per_unit"])
        return (table[correction["fields"]].to_numpy() - offset) @ np.transpose(correction["matrix"])

    def errors(self, corrections):
        """Each number of the corrections less the true one, in its stated sigmas."""
        for name, correction in corrections.items():
            for part, (error, sigma) in self._errors_of(name, correction).items():
                for index in np.ndindex(error.shape if sigma is not None else 0):
                    place = part + "".join(f"[{number}]" for number in index)
                    ratio = abs(error[index]) / np.array(sigma)[index]
                    is_open = place in correction["undetermined"]
                    yield {"sensor": name, "name": place, "sigmas": ratio, "undetermined": is_open}

    def errors_left(self, corrections):
        """Process the corrected numbers with `calibrate = false`. The constant errors, in stated sigmas.

        Those are the means of each sensor's residuals, of its readings' errors, and of the attitude's error.
        """
        mission, allowed = self.plain, {}
        for name, correction in corrections.items():
            keys, table, values = (
                mission["sensors"][name],
                self.sent[name].copy(),
                self.applied(name, correction),
            )
            table[keys["fields"]] = values
            table.to_csv(self.folder / f"telemetry/{name}.csv", index=False)
            for key in ("sigma", "temperature_field", "disturbance_fields"):
                keys.pop(key, None)
            keys["calibrate"] = False
            if "normals" in correction:
                keys |= {"normals": correction["normals"], "full_scale": 1.0}
                continue
            keys["unit"] = correction["unit"]
            mean_sent = np.abs(
                (self.sent[name][keys["fields"]].to_numpy() - correction["offset"]).mean(axis=0)
            )
            sigma = (
                np.abs(correction["matrix"]) @ correction["offset_sigma"]
                + correction["matrix_sigma"] @ mean_sent
            )
            allowed[name] = sigma * UNITS[keys["type"]][keys["unit"]] * SI[keys["type"]]
        _write_toml(mission, self.folder / "corrected.toml")
        observations, spacecraft = pipeline.load(self.folder / "corrected.toml")
        history, first = estimate(observations, spacecraft), AttitudeHistory.read(self.folder / "out")
        means = {}
        for sensor in (sensor for sensor in observations.sensors if sensor.name in allowed):
            residuals, (times, vectors) = history.fit.residuals[sensor.name], self.true_vectors[sensor.name]
            kept = ~residuals.rejected & np.isfinite(residuals.values).all(axis=1)
            errors = sensor.values - vectors[np.searchsorted(times, sensor.times)] * SI[sensor.kind]
            means[sensor.name, "residual left"] = residuals.values[kept].mean(axis=0) / allowed[sensor.name]
            means[sensor.name, "reading left"] = _mean_without_spikes(errors) / allowed[sensor.name]
        both = history[history.known & first.known]
        errors_deg = (both.rotation().inv() * self.truth_at(both.times).rotation()).as_rotvec(degrees=True)
        means["body", "attitude left"] = errors_deg.mean(axis=0) / first.at(both.times).sigma_deg.mean(axis=0)
        for (name, part), ratios in means.items():
            for axis, ratio in enumerate(np.nan_to_num(np.abs(ratios), nan=np.inf)):
                yield {"sensor": name, "name": f"{part}[{axis}]", "sigmas": ratio, "undetermined": False}

    def _errors_of(self, name, correction):
        keys, spec = self.mission["sensors"][name], self.specs[name]
        scale, mounting = np.array(keys["scale"]), Rotation.from_rotvec(spec.misalignment_deg, degrees=True)
        if spec.type == "solar_cells":
            normals = mounting.apply(np.array(spec.normals, dtype=float))
            turns = np.degrees(np.linalg.norm(np.cross(normals, correction["normals"]), axis=1))
            dark = (np.array(spec.dark_offsets or 0.0) - keys["offset"]) / scale
            full_scale = spec.full_scale * np.array(spec.gains or 1.0) / scale
            return {
                "offset": (correction["offset"] - dark, correction["offset_sigma"]),
                "full_scale": (correction["full_scale"] - full_scale, correction["full_scale_sigma"]),
                "normals": (turns, correction["normal_sigma_deg"]),
            }
        stretch = np.eye(3) + np.array(spec.stretch)[[[0, 3, 4], [3, 1, 5], [4, 5, 2]]]
        matrix = mounting.as_matrix() @ np.linalg.inv(stretch) @ keys["to_body"] @ np.diag(scale)
        # The true offset drifts, so its mean is taken from the numbers themselves, less their spikes.
        true_sent = self.true_vectors[name][1] / UNITS[spec.type][keys["unit"]] @ np.linalg.inv(matrix).T
        misses = self.applied(name, correction | {"matrix": np.eye(3)}) - true_sent
        return {
            "matrix": (correction["matrix"] - matrix, correction["matrix_sigma"]),
            "offset": (_mean_without_spikes(misses), correction["offset_sigma"]),
        }


def _mean_without_spikes(errors):
    distances = np.abs(errors - np.median(errors, axis=0))
    return errors[(distances < 10 * np.median(distances, axis=0)).all(axis=1)].mean(axis=0)


def _disguised(values, keys, rng):
    """The numbers to send. `keys` gains what turns them back into `values`."""
    width = values.shape[1]
    exchanged = np.eye(3)[rng.permutation(3)]
    to_body = (exchanged if rng.random() < 0.5 else Rotation.random(rng=rng).as_matrix()) * rng.choice(
        [-1, 1], 3
    )
    if keys["type"] == "solar_cells":
        keys["normals"] = (keys["normals"] @ to_body).tolist()
    else:
        keys["unit"], factor = list(UNITS[keys["type"]].items())[rng.integers(len(UNITS[keys["type"]]))]
        values = values @ to_body / factor
        keys |= {"sigma": keys["sigma"] / factor} if "sigma" in keys else {}
    size = np.abs(values).mean()
    scale = size * 1e-3 * rng.uniform(0.5, 2, width) * rng.choice([-1, 1], width)
    offset = size * rng.normal(size=width)
    keys |= {"to_body": to_body.tolist(), "scale": scale.tolist(), "offset": offset.tolist()}
    return (values - offset) / scale


def _write_toml(mission, path):
    def inline(value):
        if isinstance(value, dict):
            return "{ " + ", ".join(f"{key} = {inline(inner)}" for key, inner in value.items()) + " }"
        return json.dumps(value)

    path.write_text("".join(f"{key} = {inline(value)}\n" for key, value in mission.items()))
