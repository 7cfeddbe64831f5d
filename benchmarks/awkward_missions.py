"""Missions drawn at random whose telemetry is sparse, badly timed or interrupted. Each has one or two such
troubles, and half of them have flawed sensors too."""

import numpy as np

from adcs_ground.rotations import unit
from benchmarks import flawed_missions as flawed
from benchmarks.plain_missions import between

SUITES = {
    "tumbler": (0.4, ["mag gyro cells"] * 3 + ["mag gyro sun", "mag cells", "mag sun"]),
    "pointer": (0.3, ["mag gyro cells"] * 2 + ["mag gyro cells wheels", "mag gyro sun", "mag cells"]),
    "tracking": (0.15, ["mag gyro tracker", "mag gyro sun tracker", "mag gyro sun wheels tracker"]),
    "detumbling": (0.07, ["mag gyro cells torquers"]),
    "magnet": (0.08, ["mag gyro cells", "mag cells"]),
}
ORBIT_S = 5700.0


def moment(draft):
    return draft.rng.uniform(0.15, 0.85) * draft.duration_s


def vector(draft, size):
    return unit(draft.rng.normal(size=3)) * size


def sign(draft):
    return draft.rng.choice([-1, 1])


def resampled(draft, period_s, duration_s):
    for sensor in draft.sensors.values():
        sensor |= {"period_s": period_s, "first_s": 0.0}
        if sensor.get("averaging_s"):
            sensor |= {"averaging_s": min(period_s, 60), "averaging_stated": True}
    draft.period_s, draft.duration_s = period_s, duration_s


def passes(draft):
    """Beacons over one station: a few passes in a row, twice a day."""
    rng = draft.rng
    resampled(draft, round(draft.flaw(1, "passes", 5, 30, "s")), 2 * 86_400.0)
    starts = [half * 43_200 + orbit * ORBIT_S for half in range(4) for orbit in range(rng.integers(2, 4))]
    stops = starts + rng.uniform(300, 700, len(starts))
    draft.gaps = list(zip(stops, [*starts[1:], draft.duration_s + 1], strict=True))


def logged(draft):
    """Whole-orbit data, whose sensors are read one after the other and stored in few bits."""
    period_s = round(draft.flaw(1, "logged", 15, 60, "s"))
    resampled(draft, period_s, period_s * draft.rng.uniform(700, 1400))
    for number, sensor in enumerate(draft.sensors.values()):
        if number and draft.chance(0.5):
            sensor |= {"time_offset_s": -draft.rng.uniform(0, 2), "time_offset_stated": False}
        if sensor["type"] in ("magnetometer", "gyro", "solar_cells"):
            sensor["quantum"] = sensor["sigma"] * between(draft.rng, 0.5, 4)
    if draft.chance(0.6):
        whole_seconds(draft)


def whole_seconds(draft):
    tags = str(draft.rng.choice(["cut", "rounded"]))
    draft.flaws.append(f"tags-{tags}")
    if draft.period_s < 2:
        resampled(draft, 2.0, 2 * draft.duration_s)
    for sensor in draft.sensors.values():
        sensor["first_s"] = 0.0
    wander = {
        "sampling_jitter_s": between(draft.rng, 0.02, 1),
        "sampling_drift_ppm": between(draft.rng, 500, 3e4),
    }
    draft.clock |= {"tags": tags} | wander


def reboot(draft):
    """A gap, a new gyro bias, and often a clock that has jumped either way."""
    at_s, gap_s = moment(draft), draft.flaw(1, "reboot", 20, 400, "s")
    draft.gaps = [*draft.gaps, (at_s - gap_s, at_s)]
    if "gyro" in draft.sensors:
        gyro = draft.sensors["gyro"]
        gyro["changes"] = [{"at_s": at_s, "bias": draft.rng.normal(size=3) * np.std(gyro["bias"])}]
    if step_s := draft.flaw(0.7, "clock-step", 1, 15, "s"):
        draft.clock["steps"] = [{"at_s": at_s, "step_s": sign(draft) * step_s}]


def deployment(draft):
    at_s, share = moment(draft), draft.flaw(1, "deployment", 0.05, 1)
    draft.body["deployment"] = {"at_s": at_s, "inertia_share": share * draft.rng.uniform(0.5, 1, 3)}
    turn_deg, bias = draft.flaw(0.6, "mag-turns", 0.5, 15, "°"), between(draft.rng, 200, 5000)
    # The truth stays in the body's axes, so another sensor must be there to hold them.
    change = {"at_s": at_s, "misalignment_deg": vector(draft, turn_deg), "bias": vector(draft, bias)}
    draft.sensors["mag"]["changes"] = [change]


def burns(draft):
    change = np.radians(draft.flaw(1, "burns", 0.1, 3, "°/s"))
    lengths_s = [between(draft.rng, 2, 60) for _ in range(draft.rng.integers(1, 6))]
    draft.motion["burns"] = [
        {
            "start_s": moment(draft),
            "duration_s": own,
            "torque_Nm": draft.inertia * vector(draft, change) / own,
        }
        for own in lengths_s
    ]


def saturated_gyro(draft):
    gyro, rates = draft.sensors["gyro"], np.abs(draft.motion["rate_deg_s"])
    gyro["saturation"] = draft.flaw(1, "gyro-range", 0.3, 0.9) * rates.max() + np.abs(gyro["bias"]).max()


def late_sensor(draft):
    name = str(
        draft.rng.choice([name for name in ("tracker", "sun", "cells", "gyro") if name in draft.sensors])
    )
    draft.sensors[name] |= {
        "time_offset_s": draft.flaw(1, f"late-{name}", 0.05, 2, "s"),
        "time_offset_stated": False,
    }


def wrong_orbit(draft):
    draft.orbit["along_track_error_km"] = sign(draft) * draft.flaw(1, "orbit", 30, 400, "km")
    if draft.stated(0.7):
        draft.clock["stated_sigma_s"] = 0.01


def wrong_clock(draft):
    """The ground knows how well the clock is kept."""
    sigma_s = draft.flaw(1, "clock-sigma", 0.05, 3, "s")
    draft.clock |= {"offset_s": draft.rng.normal() * sigma_s, "stated_sigma_s": sigma_s}


def switched_off(draft):
    name = str(draft.rng.choice([name for name in ("mag", "gyro", "cells", "sun") if name in draft.sensors]))
    start_s = moment(draft)
    length_s = min(draft.flaw(1, f"off-{name}", 600, ORBIT_S, "s"), draft.duration_s / 2)
    draft.sensors[name]["off_s"] = [(start_s, start_s + length_s)]


def settling(draft):
    draft.sensors["mag"]["settling_s"] = draft.flaw(1, "settling", 2, 60, "s")


def earthlit(draft):
    view = {"earthlit_view_deg": draft.flaw(1, "earthlit", 55, 85, "°"), "boresight": vector(draft, 1)}
    draft.sensors["sun"] |= view


def false_locks(draft):
    size_deg = draft.flaw(1, "false-locks", 0.3, 30, "°")
    draft.sensors["tracker"]["false_locks"] = [
        {
            "start_s": moment(draft),
            "duration_s": between(draft.rng, 8, 200),
            "error_deg": vector(draft, size_deg),
        }
        for _ in range(draft.rng.integers(1, 7))
    ]


def weights_of(draft):
    """How often each trouble is drawn for this spacecraft. Those that change the sampling come first."""
    has, is_free = draft.sensors.keys(), draft.kind in ("tumbler", "magnet")
    can_be_sparse = draft.kind in ("tumbler", "magnet", "pointer")
    return {
        passes: 1.5 * can_be_sparse,
        logged: 2 * can_be_sparse,
        whole_seconds: 1.5,
        reboot: 1.5,
        deployment: 1.5 * (draft.kind != "detumbling"),
        burns: 1.5 * is_free,
        saturated_gyro: ("gyro" in has) * (draft.speed > 1) * (1 if is_free else 6),
        late_sensor: 1 + 2 * ("tracker" in has),
        wrong_orbit: 1,
        wrong_clock: 0.5,
        switched_off: 0.7,
        settling: 0.7,
        earthlit: 3 * ("sun" in has),
        false_locks: 4 * ("tracker" in has),
    }


def draw(seed):
    """A scenario, a few words that describe it, and the names of its flaws and troubles."""
    rng = np.random.default_rng([seed, 3])
    draft = flawed.drafted(rng, SUITES)
    if draft.chance(0.5):
        flawed.add_flaws(draft)
    draft.flaws = [flaw for flaw in draft.flaws if not flaw.startswith("clock")]
    draft.clock = draft.tables["clock"] = {}
    weights = weights_of(draft)
    shares = np.array(list(weights.values()), dtype=float)
    drawn = rng.choice(len(shares), rng.integers(1, 3), replace=False, p=shares / shares.sum())
    troubles, before = [list(weights)[number] for number in sorted(drawn)], len(draft.flaws)
    for trouble in troubles[:1] if troubles == [passes, logged] else troubles:
        trouble(draft)
    draft.flaws = draft.flaws[before:] + draft.flaws[:before]
    return flawed.finished(draft)
