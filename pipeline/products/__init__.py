"""The products of a run: one writer a format, the summary and the report.

A format is a function `write(run, samples, folder)` in a module here, and one line in `FORMATS`.
`samples` is the history, sampled finely enough for linear interpolation within each of its arcs.
The function may return a list of warnings for the summary.
"""

import json
from collections.abc import Iterable
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

from adcs_ground.errors import InputError
from pipeline.products.run import Run

__all__ = ["FORMATS", "PRODUCT_FILES", "Run", "check_formats", "check_step", "write_products"]


class _Format(NamedTuple):
    writer: str
    extensions: tuple[str, ...]
    needs: str = ""
    """A module that only an extra installs."""
    extra: str = ""


_TEXT_KERNELS = ("tsc", "tf", "tls", "tm")
FORMATS = {
    "aem": _Format("aem.write_kvn", ("aem",)),
    "aem-xml": _Format("aem.write_xml", ("aem.xml",)),
    "aem1": _Format("aem.write_version_1", ("v1.aem",)),
    "ck": _Format("spice.write", ("bc", *_TEXT_KERNELS), needs="spiceypy", extra="spice"),
    "spk": _Format(
        "spice_orbit.write", ("bsp", "bpc", "tpc", *_TEXT_KERNELS), needs="spiceypy", extra="spice"
    ),
    "cdf": _Format("cdf.write", ("cdf",)),
}
PRODUCT_FILES = (
    *("attitude.csv", "attitude.parquet", "summary.json", "calibration.json", "report.html"),
    *(f"attitude.{extension}" for kind in FORMATS.values() for extension in kind.extensions),
)
"""Every file that `write_products` may write, except a CDF with an ISTP file name."""
_STEP_RANGE_S = (0.001, 86_400)


def check_formats(formats: Iterable[str]) -> None:
    """Refuse an unknown format, or one whose extra is not installed, before any work is done."""
    for name in formats:
        if name not in FORMATS:
            raise InputError(f"there is no format {name!r}", f"Use one of {', '.join(FORMATS)}.")
        if (module := FORMATS[name].needs) and find_spec(module) is None:
            remedy = f"Install it with: pip install 'adcs-ground[{FORMATS[name].extra}]'"
            raise InputError(f"the format {name} needs {module}", remedy)


def check_step(step_s: float | None) -> None:
    shortest, longest = _STEP_RANGE_S
    if step_s is not None and not shortest <= step_s <= longest:
        raise InputError(f"--step {step_s:g} is out of range", f"Give {shortest} to {longest} seconds.")


def write_products(
    run: Run, folder: Path, *, formats: Iterable[str] = (), step_s: float | None = None
) -> dict[str, Any]:
    """Write every product into `folder`, which exists and is empty, and return the summary."""
    from adcs_ground.spin import spin_of
    from pipeline.calibration_file import write_calibration
    from pipeline.products import instruments, report, sampling, summary, tables

    formats = list(dict.fromkeys(formats))
    check_formats(formats)
    check_step(step_s)
    history, spin = run.history, spin_of(run.history)
    rows = history if step_s is None else sampling.on_grid(history, step_s)
    tables.write_csv(rows, folder / "attitude.csv")
    spin_at_rows = spin_of(rows) if spin and step_s else spin
    pointed = instruments.instrument_columns(run, rows)
    tables.write_parquet(rows, spin_at_rows, run.spacecraft.name, folder / "attitude.parquet", pointed)
    write_calibration(folder / "calibration.json", history.fit.calibration, run.spacecraft.name)
    figures = summary.summarise(run, spin, rows, step_s)
    if formats and history.known.any():
        samples = sampling.for_readers(sampling.to_the_edges(history, run.span), rows.times)
        for name in formats:
            module, function = FORMATS[name].writer.split(".")
            write = getattr(import_module(f"{__name__}.{module}"), function)
            notes = write(run, samples, folder) or []
            figures["warnings"] += [note for note in notes if note not in figures["warnings"]]
    elif formats:
        figures["warnings"].append(f"There is no attitude to write as {', '.join(formats)}.")
    text = json.dumps(figures, indent=1, allow_nan=False, ensure_ascii=False)
    (folder / "summary.json").write_text(text + "\n", encoding="utf-8")
    report.write_report(run, spin, figures, folder / "report.html")
    return figures
