"""Small missions written by hand, for tests of what reads them."""

import binascii
import math
import struct
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
from sgp4.api import WGS72, Satrec
from sgp4.exporter import export_tle

from pipeline.ingest import ingest
from pipeline.mission import load_mission

START = datetime(2024, 3, 19, 3)
START_UNIX = 1_710_817_200
START_TAI = (START_UNIX + 37) * 10**9
MAGNETOMETER = (
    '[sensors.mag]\ntype = "magnetometer"\nsource = "tm"\nfields = ["bx", "by", "bz"]\nunit = "nT"\n'
)
GYRO = '[sensors.gyro]\ntype = "gyro"\nsource = "tm"\nfields = ["wx", "wy", "wz"]\nunit = "deg/s"\n'


def tle(epoch=START, number=90001, anomaly_deg=10.0, bstar=1e-4, revolutions=15.1):
    satrec = Satrec()
    days = (epoch - datetime(1949, 12, 31)) / timedelta(days=1)
    angles = [math.radians(angle) for angle in (40, 97.5, anomaly_deg)]
    satrec.sgp4init(WGS72, "i", number, days, bstar, 0, 0, 0.001, *angles, revolutions * math.tau / 1440, 1.0)
    return export_tle(satrec)


def write_mission(
    folder: Path, files, source='time = { field = "time" }', sensors=MAGNETOMETER, orbit=None, spacecraft=""
):
    """`files` maps names to text or bytes. Those that start with `tm` are the source's."""
    for name, content in ({"orbit.tle": "\n".join(tle())} | files).items():
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    orbit = orbit or 'files = "orbit.*"'
    path = folder / "mission.toml"
    path.write_text(
        f'[spacecraft]\nname = "test"\n{spacecraft}\n[orbit]\n{orbit}\n[sources.tm]\nfiles = "tm*"\n'
        f"{source}\n{sensors}",
        encoding="utf-8",
    )
    return path


def ingested(folder, files, *arguments, **keys):
    result = ingest(load_mission(write_mission(folder, files, *arguments, **keys)))
    for count in result.counts.values():
        assert count.read == count.kept + sum(count.dropped.values())
    return result


def field_nT(count=20, seed=0):
    return np.random.default_rng(seed).uniform(-40_000, 40_000, (count, 3)).round(1)


def iso(seconds):
    return (START + timedelta(seconds=float(seconds))).isoformat() + "Z"


def table(values, times=None, header="time,bx,by,bz"):
    times = [iso(second) for second in range(len(values))] if times is None else times
    return "\n".join(
        [header, *(",".join(map(str, [time, *row])) for time, row in zip(times, values, strict=True)), ""]
    )


def seconds_of(sensor):
    return ((sensor.times - START_TAI) / 1e9).tolist()


def packet(apid, count, body, crc=False):
    data = struct.pack(">HHH", 0x0800 | apid, 0xC000 | count % 16384, len(body) + 2 * crc - 1) + body
    return data + binascii.crc_hqx(data, 0xFFFF).to_bytes(2) if crc else data


FIELD_LIST = "name,data_type,bit_length\nt,uint,32\nbx,float,32\nby,float,32\nbz,float,32\n"
UNIX = 'time = { field = "t", format = "unix" }\n'


def body(second):
    """For `FIELD_LIST`."""
    return struct.pack(
        ">Ifff", START_UNIX + second, 1000.5 + 7 * second, -2000.25 - second**2, 30_000 - 3 * second
    )
