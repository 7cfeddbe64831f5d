"""Missions drawn at random, with the flaws of real spacecraft: each present or not, and at many sizes."""

import numpy as np

from adcs_ground.rotations import norm, unit
from adcs_ground.simulation import Scenario
from benchmarks import plain_missions as plain
from benchmarks.plain_missions import between

# Each kind of motion with its share of the missions, and the sensors that such spacecraft fly.
SUITES = {
    "tumbler": (0.20, ["mag gyro cells"] * 3 + ["mag gyro sun", "mag cells", "mag sun", "mag gyro", "mag"]),
    "spinner": (0.10, ["mag slit", "mag gyro cells", "mag cells", "mag", "mag slit horizon", "mag gyro"]),
    "pointer": (
        0.27,
        [
            *["mag gyro cells", "mag gyro cells wheels"] * 2,
            *["mag gyro sun", "mag gyro sun nadir", "mag gyro cells wheels torquers"],
            *["mag cells", "mag cells wheels", "mag sun"],
        ],
    ),
    "tracking": (
        0.13,
        ["gyro tracker tracker2"] * 2 + ["mag gyro tracker", "mag gyro cells wheels tracker tracker2"],
    ),
    "detumbling": (0.10, ["mag gyro cells torquers"] * 2 + ["mag gyro torquers", "mag cells torquers"]),
    "magnet": (0.12, ["gyro cells", "cells", "mag gyro cells", "mag cells"]),
    "beacon": (0.08, ["mag gyro cells", "mag gyro cells", "mag gyro sun"]),
}
LONE_MAGNETOMETER = {"tumbler": (0.45, ["mag"]), "spinner": (0.3, ["mag"]), "nadir": (0.25, ["mag"])}
# Noise of one reading, bias, and the bias's drift in an hour, all in °/s; then the error of the scale.
GYROS = {
    "tactical": ((5e-4, 3e-3), (1e-3, 2e-2), (5e-5, 1e-3), 5e-4),
    "fibre-optic": ((2e-5, 3e-4), (1e-5, 3e-4), (1e-6, 2e-5), 5e-5),
}
BOX_M = np.array([0.1, 0.1, 0.3])


class Draft:
    """A scenario's tables while they are drawn, and the names of the flaws put into them."""

    def __init__(self, rng, kind, suite):
        self.rng, self.kind, self.suite, self.flaws = rng, kind, suite, []
        self.inertia = plain.draw_inertia(rng, kind)
        self.body, self.orbit = plain.draw_body(rng, self.inertia, suite), plain.draw_orbit(rng)
        self.tables, self.phase, self.most_dipole = {}, 0.0, 0.0
        self.motion = self.draw_motion()
        self.speed = float(norm(np.array(self.motion.get("rate_deg_s", [0.0, 0, 0]))))
        self.period_s, self.duration_s = self.draw_sampling()
        self.sensors = {name: self.draw_sensor(name) for name in suite.split()}
        if not {"mag", "tracker"} & self.sensors.keys():
            self.sensors["cells"]["misalignment_deg"] = (0, 0, 0)  # the cells then define the body frame

    def chance(self, share):
        return bool(self.rng.random() < share)

    def flaw(self, share, name, low=1.0, high=1.0, unit=""):
        """The size of a flaw, log-uniform and noted with its name, or 0 if this mission is spared it."""
        if not self.chance(share):
            return 0.0
        size = between(self.rng, low, high)
        self.flaws.append(name if low == high else f"{name}={float(f'{size:.2g}'):g}{unit}")
        return size

    def stated(self, share):
        """Whether the ground is told of the last flaw."""
        told = self.chance(share)
        self.flaws[-1] += "(stated)" * told
        return told

    def draw_motion(self):
        rng, kind = self.rng, self.kind
        if kind == "nadir":
            return {"pointing": "nadir", "disturbance_Nm": 1e-7}
        if kind in ("pointer", "tracking"):
            pointing = str(rng.choice(["nadir", "sun"] + ["inertial"] * (kind == "pointer")))
            return plain.draw_motion(rng, "pointer", self.inertia) | {"pointing": pointing}
        motion = plain.draw_motion(rng, "spinner" if kind == "spinner" else "tumbler", self.inertia)
        if speeds := {"detumbling": (3, 30), "magnet": (0.3, 5), "beacon": (0.2, 3)}.get(kind):
            motion["rate_deg_s"] = unit(motion["rate_deg_s"]) * between(rng, *speeds)
        if kind == "magnet":
            size, axis = between(rng, 5, 60) * max(self.inertia), np.eye(3)[rng.integers(3)]
            self.flaws.append("magnet")
            self.body |= {"magnet_Am2": size * axis, "magnet_stated": self.stated(0.5)}
            self.body["rods_Am2"] = size * self.flaw(0.8, "rods", 0.005, 0.1) * (1 - axis)
        return motion

    def draw_sampling(self):
        """The period and the duration: 1,500 to 3,000 epochs, or 300 to 600 beacons."""
        rng = self.rng
        if self.kind == "beacon":
            return 60.0, 60 * rng.uniform(300, 600)
        longest_s = 0.5 if self.speed > 50 else 1 if self.speed > 8 else 4
        # A tracker is followed for over half an orbit, so that the Earth cannot blind it throughout.
        period_s = 4.0 if self.kind == "tracking" else float(min(rng.choice([1, 2, 4, 4]), longest_s))
        pulses_s = self.speed / 360 * (("slit" in self.suite) + 2 * ("horizon" in self.suite))
        self.phase = (
            0.4 if self.chance(0.2) else 0.0
        )  # magnetometer and trackers are then read apart from the rest
        grids = 1 + (self.phase > 0 and any(name in self.suite for name in ("mag ", "tracker")))
        return period_s, rng.uniform(1500, 3000) / (grids / period_s + pulses_s)

    def draw_sensor(self, name):
        if name == "torquers":
            return self.draw_torquers()
        sensor = plain.draw_sensor(self.rng, name.removesuffix("2"), self.period_s)
        if "first_s" in sensor:
            sensor["first_s"] = self.phase * self.period_s
        if name == "mag" and self.suite == "mag" and self.chance(0.5):
            self.flaws.append("calibrated")
            sensor |= {"bias": (0, 0, 0), "bias_drift": 0, "stretch": (0,) * 6, "calibrate": self.chance(0.5)}
        return sensor

    def draw_torquers(self):
        self.most_dipole = between(self.rng, 1.5, 6) * max(self.inertia) ** 0.8
        if self.kind != "detumbling":
            return {"type": "magnetorquers", "period_s": self.period_s, "dipole_Am2": 0.3 * self.most_dipole}
        self.tables["controller"] = {
            "law": "b-dot",
            "rate_gain_Nms": between(self.rng, 5e-4, 5e-3) * min(self.inertia),
            "most_dipole_Am2": self.most_dipole,
            "period_s": self.period_s,
        }
        return {"type": "magnetorquers", "period_s": self.period_s}


def flaw_cells(draft, cells):
    rng, flaw = draft.rng, draft.flaw
    diodes = draft.chance(0.5)
    cells["face_share"] = 0.03 if diodes else 0.8
    cells["normal_error_deg"] = flaw(0.5, "normals", 0.3, 4, "°")
    if flaw(0.3, "kelly"):
        cells["response"] = "kelly"
    elif index := flaw(0.5, "fresnel", 1.2, 2.2):
        cells |= {"response": "fresnel", "refractive_index": index}
    if diodes and (view := flaw(0.7, "view", 55, 85, "°")):
        cells |= {"half_field_of_view_deg": view, "edge_deg": between(rng, 2, 25)}
        cells["field_of_view_stated"] = draft.stated(0.5)
    cells["dark_offsets"] = 5 * flaw(0.35, "dark", 0.3, 5, "%") * rng.normal(1, 0.4, 6)
    cells["gain_per_K"] = -0.01 * flaw(0.4, "thermal", 0.05, 0.5, "%/K")
    cells["thermal_lag_s"] = between(rng, 60, 900)
    if not diodes and (load := flaw(0.6, "battery-load", 0.25, 0.8)):
        cells["battery"] = {"load": load, "capacity_s": between(rng, 3000, 20_000)}
        cells["battery"] |= {"charge": rng.uniform(0.7, 1), "taper": between(rng, 0.003, 0.1)}
    if length := flaw(0.35, "wings", 0.05, 0.4, "m"):
        tilt = np.radians(rng.uniform(45, 135))
        faces = rng.permutation([[1, 0, 0], [-1, 0, 0], [0, 1, 0], [0, -1, 0]])[: rng.integers(1, 5)]
        draft.body["wings"] = [wing(face, length, tilt) for face in faces]
    if radius := flaw(0.2, "booms", 0.002, 0.02, "m"):
        outwards = unit(rng.normal(size=(rng.integers(1, 4), 3)))
        roots = outwards / np.max(np.abs(outwards) / (BOX_M / 2), axis=1, keepdims=True)
        draft.body["booms"] = [
            {"root_m": root, "tip_m": root + between(rng, 0.2, 1) * out, "radius_m": radius}
            for root, out in zip(roots, outwards, strict=True)
        ]


def wing(face, length, tilt):
    """Hinged at the +Z edge of a side face, and opened by `tilt` from lying on that face."""
    chord = np.cross([0, 0, 1], face) * BOX_M
    span = length * (np.sin(tilt) * face - np.cos(tilt) * np.array([0, 0, 1]))
    return {
        "corner_m": (face + np.array([0, 0, 1])) * BOX_M / 2 - chord / 2,
        "span_m": span,
        "chord_m": chord,
    }


def flaw_magnetometer(draft, mag):
    rng, flaw, stray = draft.rng, draft.flaw, {"declared": []}

    def source(key, name, share, low, high, told, current=1.0):
        if size := flaw(share, f"stray-{name}", low, high, "nT"):
            stray[key] = size / current
            stray["declared"] += [name] * (told > 0 and draft.stated(told))

    # The currents of cells, torquers and wheels that are telemetered need no declaring.
    source("panel_nT", "panels", 0.3, 100, 4000, 0 if "cells" in draft.suite else 0.4)
    source("payload_nT", "payload", 0.25, 100, 4000, 0.5)
    if "torquers" in draft.suite:
        source("torquer_nT_per_Am2", "torquers", 0.85, 300, 15_000, 0, draft.most_dipole)
    if draft.kind in ("pointer", "tracking", "nadir"):
        in_a_slew = 0.03 * max(draft.inertia)
        source("wheel_nT_per_Nms", "wheels", 0.3, 50, 2000, 0 if "wheels" in draft.suite else 0.4, in_a_slew)
    mag["stray"] = stray | {"payload_on_s": between(rng, 30, 900), "payload_off_s": between(rng, 100, 2000)}
    mag["bias_step"] = flaw(0.2, "bias-steps", 50, 2000, "nT")
    mag["bias_steps_per_hour"] = between(rng, 1, 4) * 3600 / draft.duration_s
    if draft.orbit["inclination_deg"] > 55:
        draft.orbit["auroral_error_nT"] = flaw(0.7, "aurora", 40, 500, "nT")
    draft.orbit["ring_current_nT"] = flaw(0.4, "ring", 10, 100, "nT")


def flaw_gyro(draft, gyro):
    rng = draft.rng
    shares = [0.15, 0.35, 0.5] if draft.kind == "tracking" else [0.8, 0.15, 0.05]
    if (grade := str(rng.choice(["MEMS", *GYROS], p=shares))) in GYROS:
        sigma, bias, drift, scale = GYROS[grade]
        draft.flaws.append(grade)
        gyro |= {"sigma": between(rng, *sigma), "bias": rng.normal(size=3) * between(rng, *bias)}
        gyro |= {"bias_drift": between(rng, *drift), "stretch": rng.normal(size=6) * scale}
        gyro["misalignment_deg"] = rng.normal(size=3) * 0.05
    if draft.flaw(0.3, "gyro-means"):
        gyro |= {"averaging_s": min(draft.period_s, 4), "averaging_stated": draft.stated(0.6)}


def flaw_trackers(draft, trackers):
    rng, flaw = draft.rng, draft.flaw
    sigma = between(rng, 2, 30) / 3600
    shared = {"sigma": sigma, "period_s": draft.period_s * rng.choice([1, 1, 2]), "stated_sigma": False}
    shared["mounting_stated"] = draft.chance(0.6)
    if ratio := flaw(0.85, "roll-noise", 3, 12, "×"):
        shared["boresight_sigma"] = ratio * sigma
    else:
        shared["stated_sigma"] = draft.chance(0.5)
    if flaw(0.8, "blinded"):
        shared |= {"sun_exclusion_deg": rng.uniform(25, 45), "earth_exclusion_deg": rng.uniform(8, 18)}
    if draft.motion["slew_deg"]:
        shared["most_rate_deg_s"] = flaw(0.7, "blind-above", 0.15, 1, "°/s") or None
    for tracker in trackers:
        boresight = rng.normal(size=3)
        boresight[2] = -abs(boresight[2]) - 0.5  # away from +Z, which faces the Earth or the Sun
        tracker |= shared | {"boresight": unit(boresight)}
    for tracker in trackers[1:]:  # the first defines the body frame
        tracker["misalignment_deg"] = rng.normal(size=3) * between(rng, 0.01, 0.3)
        per_kelvin = flaw(0.7, "tracker-drift", 0.1, 3, "″/K") / 3600
        tracker["misalignment_deg_per_K"] = unit(rng.normal(size=3)) * per_kelvin


def add_flaws(draft):
    rng, sensors = draft.rng, draft.sensors
    for name, add in {"cells": flaw_cells, "mag": flaw_magnetometer, "gyro": flaw_gyro}.items():
        if name in sensors:
            add(draft, sensors[name])
    if trackers := [sensors[name] for name in sensors if name.startswith("tracker")]:
        flaw_trackers(draft, trackers)
    # Star trackers and a gyro see nothing that depends on the time, so they cannot check a clock.
    if {"mag", "cells"} & sensors.keys() and (offset_s := draft.flaw(0.12, "clock", 0.1, 5, "s")):
        signs, fit = rng.choice([-1, 1], 2), draft.chance(0.5)
        drift_ppm = signs[1] * between(rng, 1, 100)
        draft.tables["clock"] = {"offset_s": signs[0] * offset_s, "drift_ppm": drift_ppm, "fit": fit}
        draft.flaws[-1] += "(fitted)" * fit


def draw(seed, *, flaws=True, lone_magnetometer=False):
    """A scenario, a few words that describe it, and the names of its flaws."""
    rng = np.random.default_rng([seed, 1 + lone_magnetometer])
    draft = drafted(rng, LONE_MAGNETOMETER if lone_magnetometer else SUITES)
    if flaws:
        add_flaws(draft)
    return finished(draft)


def drafted(rng, suites):
    kind = str(rng.choice(list(suites), p=[share for share, _ in suites.values()]))
    draft = Draft(rng, kind, str(rng.choice(suites[kind][1])))
    gap = rng.uniform(0.3, 0.6) * draft.duration_s
    draft.gaps = (
        [(gap, gap + min(between(rng, 20, 600), 0.2 * draft.duration_s))] if draft.chance(0.3) else []
    )
    draft.start = plain.draw_start(rng)
    return draft


def finished(draft):
    scenario = Scenario(
        start=draft.start,
        duration_s=draft.duration_s,
        gaps_s=draft.gaps,
        spacecraft=draft.body,
        orbit=draft.orbit,
        motion=draft.motion,
        sensors=draft.sensors,
        **draft.tables,
    )
    motion = scenario.motion
    how = (
        f"{draft.speed:5.1f}°/s"
        if motion.pointing == "free"
        else motion.pointing + "+slews" * (motion.slew_deg > 0)
    )
    stated = "I" if scenario.spacecraft.inertia_stated else "-"
    return scenario, f"{draft.kind} {how} {stated} {draft.suite}", draft.flaws
