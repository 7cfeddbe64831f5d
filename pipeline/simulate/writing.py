"""A simulation as files: mission.toml, orbit.tle, the telemetry, and truth.csv."""

import json
from collections.abc import Mapping
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import csv

from adcs_ground.arrays import Floats, Times
from adcs_ground.simulation import Simulation
from adcs_ground.simulation.randomness import stream
from adcs_ground.stored.columns import QUATERNION, RATE
from adcs_ground.time import SECOND, to_iso
from pipeline.simulate import packets
from pipeline.simulate.channels import Channel, channels

Passes = list[tuple[int, int]]
"""The first time of each, and the time before which it ends."""


def write_mission(simulation: Simulation, folder: Path) -> None:
    found, body = channels(simulation), simulation.scenario.spacecraft
    (folder / "telemetry").mkdir()
    write = _write_packets if simulation.scenario.downlink.format == "ccsds" else _write_tables
    tables: dict[str, dict[str, Any]] = {
        "spacecraft": {
            "name": body.name,
            "inertia": body.inertia if body.inertia_stated else None,
            "dipole": None if simulation.spacecraft.dipole is None else body.magnet_Am2,
        },
        "orbit": {"files": "orbit.tle"},
        **write(simulation, found, _passes(simulation, found), folder),
        **{"onboard" if one.name == "onboard" else f"sensors.{one.name}": one.keys for one in found},
    }
    text = "\n".join(_toml_table(name, keys) for name, keys in tables.items())
    (folder / "mission.toml").write_text(
        f"# Simulated, with seed {simulation.seed}.\n\n{text}", encoding="utf-8"
    )
    (folder / "orbit.tle").write_text("\n".join(simulation.tle) + "\n", encoding="ascii")
    truth = simulation.truth
    columns = dict(zip((*QUATERNION, *RATE), np.c_[truth.quaternions, truth.rates].T, strict=True))
    _write_csv(folder / "truth.csv", truth.times, columns)


def _passes(simulation: Simulation, found: list[Channel]) -> Passes:
    """Each pass but the first starts by sending the end of the one before again."""
    downlink = simulation.scenario.downlink
    first, last = min(int(one.times[0]) for one in found), max(int(one.times[-1]) for one in found)
    edges = [first + (last + 1 - first) * number // downlink.passes for number in range(downlink.passes + 1)]
    return [(max(start - round(downlink.overlap_s * SECOND), first), stop) for start, stop in pairwise(edges)]


def _write_tables(
    simulation: Simulation, found: list[Channel], passes: Passes, folder: Path
) -> dict[str, Any]:
    sources = {}
    for channel in found:
        names = []
        for number, span in enumerate(passes, 1):
            rows = slice(*np.searchsorted(channel.times, span))
            if rows.stop > rows.start:
                names.append(f"telemetry/{channel.name}{f'-{number:02}' if len(passes) > 1 else ''}.csv")
                columns = {field.name: field.values[rows] for field in channel.fields}
                _write_csv(folder / names[-1], channel.times[rows], columns)
        sources[f"sources.{channel.name}"] = {
            "files": names,
            "time": {"field": "time"} | _clock_keys(simulation),
        }
    return sources


def _write_packets(
    simulation: Simulation, found: list[Channel], passes: Passes, folder: Path
) -> dict[str, Any]:
    apids = dict(enumerate(found, packets.FIRST_APID))
    sent = [packet for apid, channel in apids.items() for packet in packets.packets(channel, apid)]
    times = np.concatenate([channel.times for channel in found])
    order, rng, names = np.argsort(times, kind="stable"), stream(simulation.seed, "downlink"), []
    for number, span in enumerate(passes, 1):
        received = [sent[row] for row in order[slice(*np.searchsorted(times[order], span))]]
        for row in np.flatnonzero(rng.random(len(received)) < simulation.scenario.downlink.damaged_share):
            received[row] = packets.damaged(received[row], rng)
        if received:
            names.append(f"telemetry/pass-{number:02}.bin")
            (folder / names[-1]).write_bytes(b"".join(received))
    (folder / "packets.xml").write_bytes(packets.xtce(found))
    shared = {"format": "ccsds", "files": names, "definition": "packets.xml", "checksum": "crc16"}
    return {
        f"sources.{one.name}": {**shared, "apid": apid, "time": packets.TIME | _clock_keys(simulation)}
        for apid, one in apids.items()
    }


def _clock_keys(simulation: Simulation) -> dict[str, Any]:
    keys = {"fit_clock": simulation.observations.fit_clock, "sigma_s": simulation.observations.clock_sigma_s}
    return {key: value for key, value in keys.items() if value}


def _write_csv(path: Path, times: Times, columns: Mapping[str, Floats]) -> None:
    rounded = {name: np.round(values, 10) for name, values in columns.items()}
    table = pa.table({"time": pa.array(to_iso(times), pa.string()), **rounded})
    with path.open("wb") as file:
        file.write(",".join(table.column_names).encode() + b"\n")
        csv.write_csv(table, file, csv.WriteOptions(include_header=False, quoting_style="none"))


def _toml_table(name: str, keys: Mapping[str, Any]) -> str:
    return f"[{name}]\n" + "".join(
        f"{key} = {_toml(value)}\n" for key, value in keys.items() if value is not None
    )


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(inner)}" for key, inner in value.items()) + " }"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")  # otherwise JSON is TOML here
