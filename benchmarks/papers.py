"""Reproduce the tables of the four papers, beside the published figures.

    python benchmarks/papers.py [swisscube] [loop] [babcock] [kinatas] [bar-itzhack] [--runs N]

The scenarios are those of `adcs-ground simulate NAME`, and every estimator has its default settings
unless one is shown. It prints Markdown, and exits 1 if a figure of ours is worse than the paper's.
"""

import argparse
from itertools import product

import numpy as np
from scipy.spatial.transform import Rotation

from adcs_ground.estimators.registry import estimate
from adcs_ground.frames import lvlh_to_gcrf
from adcs_ground.rotations import difference, norm
from adcs_ground.simulation import Scenario, simulate
from adcs_ground.time import seconds_since
from pipeline.simulate import load_scenario

RATES_DEG_S = (0.1, 0.5, 1, 2, 5)
SWISSCUBE_MEANS_DEG = {  # Martin Benet's Tables 2 to 4; at 5 °/s, 360° less the printed angle
    ("ekf-continuous", 0.5): (1.44, 1.76, 1.44, 1.53, 1.89),
    ("optimal-request", 0.5): (4.37, 4.63, 6.73, 11.49, 28.02),
    ("optimal-request", 1.0): (14.95, 13.83, 23.28, 54.29, 123.8),
}
BABCOCK_DEG = {15: 5.0, 10: 4.5, 5: 2.5}
BABCOCK_ORBIT_S = 5801


def scenario_with(name, change):
    document = load_scenario(name).model_dump()
    change(document)
    return Scenario.model_validate(document)


def run(simulation, name, after_s=0.0, **settings):
    """The history, and the attitude error in degrees from `after_s` on."""
    history = estimate(simulation.observations, simulation.spacecraft, name, settings)
    later = seconds_since(history.times, history.times[0]) >= after_s
    return history, np.degrees(difference(history.quaternions, simulation.truth.quaternions))[later]


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def show(title, header, rows):
    print(f"\n{title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    print(*(f"| {' | '.join(map(str, row))} |" for row in rows), sep="\n", flush=True)


def swisscube(runs):
    def at(rate, period):
        def change(document):
            document["motion"]["rate_deg_s"] = tuple(np.array([1, -1, 1]) * rate / np.sqrt(3))
            for sensor in document["sensors"].values():
                sensor["period_s"] = period

        return simulate(scenario_with("swisscube", change))

    rows, no_worse = [], True
    for period in (0.5, 1.0):
        simulations = [at(rate, period) for rate in RATES_DEG_S]
        for name in ("optimal-request", "request", "ekf-quaternion", "ekf-continuous"):
            ours = [norm(run(simulation, name, 100)[1]).mean() for simulation in simulations]
            paper = SWISSCUBE_MEANS_DEG.get((name, period))
            cells = [f"{mean:.2f}" + (f" ({paper[i]})" if paper else "") for i, mean in enumerate(ours)]
            rows.append([f"`{name}`", f"{period:g} s", *cells])
            no_worse &= bool(np.all(np.array(ours) <= (paper or np.inf)))
    header = ["Estimator", "Sampling", *(f"{rate} °/s" for rate in RATES_DEG_S)]
    show("SwissCube: mean error in degrees after 100 s (published in brackets)", header, rows)
    return no_worse


def loop(runs):
    simulation = simulate(load_scenario("swisscube-loop"))
    truth, onboard = simulation.truth, simulation.observations.onboard
    attitudes = Rotation.from_quat(truth.quaternions)
    orbit_rate = np.cross(truth.position_gcrf, truth.velocity_gcrf) / norm(truth.position_gcrf)[:, None] ** 2
    rates = truth.rates - attitudes.inv().apply(orbit_rate)
    energy = np.einsum("ni,ij,nj->n", rates, simulation.true_inertia, rates) / 2
    rows = np.searchsorted(truth.times, onboard.times)
    lvlh = Rotation.from_matrix(lvlh_to_gcrf(truth.position_gcrf[rows], truth.velocity_gcrf[rows]))
    error = np.degrees(((lvlh * Rotation.from_quat(onboard.values)).inv() * attitudes[rows]).magnitude())
    fifths = np.linspace(0, len(energy) - 1, 6).astype(int)
    header = ["Seconds", *(f"{second:.0f}" for second in seconds_since(truth.times[fifths], truth.times[0]))]
    title = f"SwissCube's closed loop, with a mean on-board error of {error.mean():.2f}°"
    show(
        title,
        header,
        [["Kinetic energy in the orbit frame, nJ", *(f"{one * 1e9:.2f}" for one in energy[fifths])]],
    )
    return energy[-1] < energy[0]


def babcock_starts():
    """Half turns about 12 azimuths at each of 4 polar angles."""
    azimuth, polar = np.radians(list(product(range(0, 360, 30), (0, 30, 60, 90)))).T
    return np.c_[np.sin(polar) * np.cos(azimuth), np.sin(polar) * np.sin(azimuth), np.cos(polar), 0 * polar]


def babcock(runs):
    rows, no_worse = [], True
    for noise, paper in BABCOCK_DEG.items():
        change = {"angle_sigma_deg": noise, "stated_sigma": 100 * noise / 15}
        simulation = simulate(
            scenario_with("babcock", lambda all_, keys=change: all_["sensors"]["panels"].update(keys))
        )
        seconds = seconds_since(simulation.truth.times, simulation.truth.times[0])
        settled, finals = [], []
        for start in babcock_starts():
            error = norm(run(simulation, "ekf-truncated", initial_attitude=start.tolist())[1])
            settled.append(seconds[~(error < paper)].max(initial=0.0))
            finals.append(rms(error[seconds > BABCOCK_ORBIT_S]))
        count = np.count_nonzero(np.array(settled) < BABCOCK_ORBIT_S)
        times = f"{np.median(settled) / 60:.0f}", f"{max(settled) / 60:.0f}"
        rows.append([f"{noise}°", f"{count} of 48", *times, f"{np.max(finals):.2f}°", f"{paper}°"])
        no_worse &= count == 48
    header = [
        "Sun noise",
        "Converged in an orbit",
        "Median minutes",
        "Longest",
        "Worst rms after",
        "Published",
    ]
    show(
        "Babcock: `ekf-truncated` from 180° off; converged means under his figure from then on", header, rows
    )
    return no_worse


def kinatas(runs):
    scenario, figures = load_scenario("kinatas"), []
    for seed in range(runs):
        simulation = simulate(scenario, seed)
        history, error = run(simulation, "quest-ekf")
        ours, true = (Rotation.from_quat(one.quaternions).as_mrp() for one in (history, simulation.truth))
        shadow = -ours / norm(ours)[:, None] ** 2
        ours = np.where((norm(shadow - true) < norm(ours - true))[:, None], shadow, ours)
        figures.append(
            [
                rms(norm(error)),
                *map(rms, (ours - true).T),
                *map(rms, (history.rates - simulation.truth.rates).T),
            ]
        )
    names = ["Attitude, °", "p₁", "p₂", "p₃", "ωx, rad/s", "ωy, rad/s", "ωz, rad/s"]
    paper, ours = [0.783, 5.76e-3, 5.50e-3, 4.89e-3, 4.63e-5, 4.49e-5, 4.64e-5], np.mean(figures, axis=0)
    rows = [["Ours", *(f"{one:.2g}" for one in ours)], ["Published", *(f"{one:.3g}" for one in paper)]]
    show(f"Kinatas and Hajiyev: rms error of `quest-ekf`, mean of {runs} runs", ["", *names], rows)
    return bool(np.all(ours <= paper))


def bar_itzhack(runs):
    simulation, rows, no_worse = simulate(load_scenario("bar-itzhack")), [], True
    cases = [  # the published figures combine each table's means and deviations
        ("q-filter", {}, 0.13, "0.26"),
        ("d-filter", {}, 0.20, "0.00002"),
        ("q-filter", {"dynamics": "markov"}, None, None),
        ("d-filter", {"dynamics": "markov"}, None, None),
        ("spin-batch", {}, None, None),
    ]
    for name, settings, paper, paper_rate in cases:
        history, error = run(simulation, name, 120, **settings)
        rate_error = np.degrees(history.rates - simulation.truth.rates)[-len(error) :]
        ours = rms(norm(error))
        label = f"`{name}`" + (", Markov" if settings else "")
        rows.append([label, f"{ours:.3f}", paper or "", f"{rms(norm(rate_error)):.2g}", paper_rate or ""])
        no_worse &= ours <= (paper or np.inf)
    header = ["Estimator", "Attitude, °", "Published", "Rate, °/s", "Published"]
    show("Bar-Itzhack and Harman: rms error after 120 s", header, rows)
    return no_worse


PAPERS = {
    "swisscube": swisscube,
    "loop": loop,
    "babcock": babcock,
    "kinatas": kinatas,
    "bar-itzhack": bar_itzhack,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("papers", nargs="*", metavar="PAPER")
    parser.add_argument("--runs", type=int, default=500, help="of Kinatas and Hajiyev's Monte Carlo")
    arguments = parser.parse_args()
    if unknown := set(arguments.papers) - set(PAPERS):
        parser.error(f"{', '.join(unknown)} is not one of {', '.join(PAPERS)}")
    worse = [name for name in arguments.papers or PAPERS if not PAPERS[name](arguments.runs)]
    raise SystemExit(f"\nWorse than published: {', '.join(worse)}" if worse else 0)
