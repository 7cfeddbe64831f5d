"""Decode fixed-length CCSDS packets, beside ccsdspy alone: python benchmarks/packets.py [PACKETS]

Ours is the whole way from the file to dated columns: framing, sequence checks, fields and time.
"""

import logging
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import ccsdspy
import numpy as np

from pipeline.ingest.rows import dated_rows
from pipeline.mission import load_mission

FIELDS = {"day": ">u2", "ms": ">u4", "us": ">u2", "mode": "u1"}
FIELDS |= {f"q{n}": ">f4" for n in range(4)} | {f"state{n}": ">f4" for n in range(6)}
FIELDS |= {f"count{n}": ">i2" for n in range(8)}
MISSION = """
[spacecraft]
name = "benchmark"
[sources.tm]
files = "tm.bin"
definition = "fields.csv"
apid = 11
time = { format = "cds", fields = ["day", "ms", "us"] }
"""


def write(folder, count):
    packets = np.zeros(count, [("id", ">u2"), ("sequence", ">u2"), ("length", ">u2"), *FIELDS.items()])
    random = np.random.default_rng(0)
    for name in FIELDS:
        packets[name] = random.uniform(0, 250, count)
    packets["id"], packets["length"] = 0x080B, packets.itemsize - 7
    packets["sequence"] = 0xC000 | np.arange(count) % 16384
    packets["day"], packets["ms"] = np.divmod(24_000 * 86_400_000 + 1000 * np.arange(count), 86_400_000)
    packets.tofile(folder / "tm.bin")
    kinds = {"u": "uint", "i": "int", "f": "float"}
    rows = [
        f"{name},{kinds[np.dtype(kind).kind]},{8 * np.dtype(kind).itemsize}" for name, kind in FIELDS.items()
    ]
    (folder / "fields.csv").write_text("\n".join(["name,data_type,bit_length", *rows]))
    (folder / "mission.toml").write_text(MISSION)


def ours(folder):
    ((table, _, _),) = dated_rows(load_mission(folder / "mission.toml"), "tm", folder / "tm.bin")
    return table.columns


def theirs(folder):
    return ccsdspy.FixedLength.from_file(folder / "fields.csv").load(str(folder / "tm.bin"))


def best_seconds(function, folder):
    seconds = []
    for _ in range(3):
        started = time.perf_counter()
        function(folder)
        seconds.append(time.perf_counter() - started)
    return min(seconds)


def main(count):
    logging.disable(logging.WARNING)  # ccsdspy takes the sequence count's wrap for a gap
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for packets in (count // 4, count // 2, count):
            write(folder, packets)
            ours(folder)
            tracemalloc.start()
            columns = ours(folder)
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            print(f"{packets:>9,} packets: peak {peak / 1e6:4.0f} MB, {peak / packets:.0f} bytes a packet")
        for field, expected in theirs(folder).items():
            np.testing.assert_array_equal(columns[field], expected)
        mine, peer = best_seconds(ours, folder), best_seconds(theirs, folder)
    print(
        f"ours {mine:.2f} s, ccsdspy {peer:.2f} s: {mine / peer:.2f} times its time (the target is at most 2)"
    )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 1_000_000)
