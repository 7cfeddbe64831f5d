"""The text kernels that open our binary ones: leap seconds, the clock, the frames and the meta-kernel.

The clock is not the spacecraft's. It counts microseconds of TT from J2000, the same in every product,
so the C-kernels of many runs load together.
"""

import shutil
import tempfile
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from textwrap import wrap

import numpy as np

from adcs_ground import __version__
from adcs_ground.arrays import Floats, Times
from adcs_ground.rotations import unit
from adcs_ground.time import SECOND, leap_table
from pipeline.products.clock import correction_note
from pipeline.products.run import Run
from pipeline.products.sampling import J2000
from pipeline.products.spice_names import InstrumentFrame, SpiceNames, spice_names

_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_LOADED = ("tls", "tsc", "tf", "tpc", "bpc", "bsp", "bc")
# SPICE's model of TDB less TT: K sin(E), where E = M + EB sin(M) and M = M0 + M1 t.
_K, _EB, _M0, _M1 = 1.657e-3, 1.671e-2, 6.239996, 1.99096871e-7
_ONE_AT_A_TIME = threading.Lock()  # SPICE keeps global state


def ephemeris_time(times: Times) -> Floats:
    """Seconds of TDB from J2000, as SPICE works them out from our leap-second kernel."""
    seconds = (times - J2000) / SECOND
    anomaly = _M0 + _M1 * seconds
    return seconds + _K * np.sin(anomaly + _EB * np.sin(anomaly))


@contextmanager
def binary_kernel(path: Path) -> Iterator[str]:
    """A name for SPICE to write to, whose file then becomes `path`. SPICE cuts a long path short."""
    with tempfile.TemporaryDirectory() as scratch, _ONE_AT_A_TIME:
        yield str(Path(scratch) / path.name)
        shutil.copyfile(Path(scratch) / path.name, path)


def write_text_kernels(run: Run, folder: Path) -> list[str]:
    """Write those that every format needs, and a meta-kernel of all that `folder` then holds.

    Returns:
        The warnings for summary.json.
    """
    names = spice_names(run.spacecraft.name, run.identity)
    frames, about_frames = _body_frame(names), [f"The frame {names.frame}, which also names the spacecraft."]
    for name, frame in names.instrument_frames(run.instruments).items():
        frames |= _instrument_frame(frame, np.array(run.instruments[name].boresight), names)
        about_frames.append(f"+Z of {frame.name} is the boresight of {name}.")
    about_clock = ["Microseconds of TT from J2000.", *wrap(correction_note(run.history))]
    write_text_kernel(folder / "attitude.tls", "LSK", "Leap seconds.", _leap_seconds())
    write_text_kernel(folder / "attitude.tsc", "SCLK", "\n".join(about_clock), _clock(-names.code))
    write_text_kernel(folder / "attitude.tf", "FK", "\n".join(about_frames), frames)
    files = [f"'$HERE/attitude.{end}'" for end in _LOADED if (folder / f"attitude.{end}").exists()]
    write_text_kernel(
        folder / "attitude.tm",
        "MK",
        "Load this from its own folder, or put that folder in PATH_VALUES.",
        {"PATH_VALUES": "( '.' )", "PATH_SYMBOLS": "( 'HERE' )", "KERNELS_TO_LOAD": _lines(files)},
    )
    if not names.is_made_up:
        return []
    return [
        f"The SPICE kernels use the code {names.code}, made from the spacecraft's name, because neither the "
        "mission file nor the orbit gives a permanent catalogue number. To match your other kernels, set "
        "naif_id or norad_id under [spacecraft]."
    ]


def write_text_kernel(path: Path, kind: str, about: str, values: Mapping[str, str]) -> None:
    """Write one kernel of this `kind`, with the comment `about`. A key that ends in + adds to a list."""
    lines = [f"KPL/{kind}", "", f"{about} Written by adcs-ground {__version__}.", "", "\\begindata", ""]
    lines += [f"{key} = {value}".replace("+ =", " +=") for key, value in values.items()]
    path.write_text("\n".join([*lines, "", "\\begintext", ""]), encoding="ascii")


def _lines(items: list[str]) -> str:
    """A list with a line for each item, since SPICE reads only 132 characters of a line."""
    return "(\n    " + "\n    ".join(items) + " )"


def _leap_seconds() -> dict[str, str]:
    ends, offsets = leap_table()
    dates = np.r_[np.datetime64("1972-01-01"), ends.view("datetime64[ns]").astype("datetime64[D]")].tolist()
    steps = [
        f"{offset // SECOND}, @{date.year}-{_MONTHS[date.month - 1]}-1"
        for offset, date in zip(offsets, dates, strict=True)
    ]
    return {
        "DELTET/DELTA_T_A": "32.184",
        "DELTET/K": f"{_K}",
        "DELTET/EB": f"{_EB}",
        "DELTET/M": f"( {_M0} {_M1:.8E} )",
        "DELTET/DELTA_AT": _lines(steps),
    }


def _clock(number: int) -> dict[str, str]:
    return {
        "SCLK_KERNEL_ID": "( @2000-01-01/12:00:00 )",
        f"SCLK_DATA_TYPE_{number}": "( 1 )",
        f"SCLK01_TIME_SYSTEM_{number}": "( 2 )",
        f"SCLK01_N_FIELDS_{number}": "( 2 )",
        f"SCLK01_MODULI_{number}": "( 4294967296 1000000 )",
        f"SCLK01_OFFSETS_{number}": "( 0 0 )",
        f"SCLK01_OUTPUT_DELIM_{number}": "( 1 )",
        f"SCLK_PARTITION_START_{number}": "( 0.0 )",
        f"SCLK_PARTITION_END_{number}": "( 4.294967296D+15 )",
        f"SCLK01_COEFFICIENTS_{number}": "( 0.0 0.0 1.0 )",
    }


def _frame(name: str, code: int, frame_class: int, centre: int) -> dict[str, str]:
    return {
        f"FRAME_{name}": str(code),
        f"FRAME_{code}_NAME": f"'{name}'",
        f"FRAME_{code}_CLASS": str(frame_class),
        f"FRAME_{code}_CLASS_ID": str(code),
        f"FRAME_{code}_CENTER": str(centre),
    }


def _body_frame(names: SpiceNames) -> dict[str, str]:
    return _frame(names.frame, names.frame_code, 3, names.code) | {
        f"CK_{names.frame_code}_SCLK": str(names.code),
        f"CK_{names.frame_code}_SPK": str(names.code),
        "NAIF_BODY_NAME+": f"( '{names.frame}' )",
        "NAIF_BODY_CODE+": f"( {names.code} )",
    }


def _instrument_frame(frame: InstrumentFrame, boresight: Floats, names: SpiceNames) -> dict[str, str]:
    """+Z is the boresight. +X is as near as it can be to body +X, or to +Y if the boresight is near X."""
    y = unit(np.cross(boresight, np.eye(3)[int(abs(boresight[0]) > np.sqrt(0.5))]))
    axes_body = np.cross(y, boresight), y, boresight  # the matrix to the body, which SPICE reads by columns
    return _frame(frame.name, frame.code, 4, names.code) | {
        f"TKFRAME_{frame.code}_RELATIVE": f"'{names.frame}'",
        f"TKFRAME_{frame.code}_SPEC": "'MATRIX'",
        f"TKFRAME_{frame.code}_MATRIX": _lines(
            [" ".join(f"{part:z.16f}" for part in axis) for axis in axes_body]
        ),
    }
