"""The products of a run: one writer a format, the summary and the report.

A format is a module here with `write(run, folder)`, and one line in `FORMATS`.
"""

import json
from collections.abc import Iterable
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from adcs_ground.errors import InputError
from pipeline.products.run import Run

__all__ = ["FORMATS", "Run", "check_formats", "check_step", "write_products"]

FORMATS = {
    "aem": "aem_kvn",
    "aem-xml": "aem_xml",
    "ck": "spice_ck",
    "cdf": "cdf",
}
_EXTRAS = {"ck": ("spiceypy", "spice")}  # the module that a format needs, and the extra that installs it
_STEP_RANGE_S = (0.001, 86_400)


def check_formats(formats: Iterable[str]) -> None:
    """Refuse an unknown format, or one whose extra is not installed, before any work is done."""
    for name in formats:
        if name not in FORMATS:
            raise InputError(f"there is no format {name!r}", f"Use one of {', '.join(FORMATS)}.")
        if name in _EXTRAS and find_spec(_EXTRAS[name][0]) is None:
            module, extra = _EXTRAS[name]
            raise InputError(
                f"the format {name} needs {module}", f"Install it with: pip install 'adcs-ground[{extra}]'"
            )


def check_step(step_s: float | None) -> None:
    shortest, longest = _STEP_RANGE_S
    if step_s is not None and not shortest <= step_s <= longest:
        raise InputError(f"--step {step_s:g} is out of range", f"Give {shortest} to {longest} seconds.")


def write_products(
    run: Run, folder: Path, *, formats: Iterable[str] = (), step_s: float | None = None
) -> dict[str, Any]:
    """Write every product into `folder`, which exists and is empty, and return the summary.

    `step_s` sets the rows of the two tables. The other formats keep the estimator's own rows.
    """
    from pipeline.calibration_file import write_calibration
    from pipeline.products.report import write_report
    from pipeline.products.summary import summarise
    from pipeline.products.tables import on_grid, write_csv, write_parquet

    formats = list(dict.fromkeys(formats))
    check_formats(formats)
    check_step(step_s)
    table = run.history if step_s is None else on_grid(run.history, step_s)
    write_csv(table, folder / "attitude.csv")
    write_parquet(table, run.spacecraft.name, folder / "attitude.parquet")
    write_calibration(folder / "calibration.json", run.history.fit.calibration, run.spacecraft.name)
    summary = summarise(run, len(table), step_s)
    if run.history.known.any():
        for name in formats:
            import_module(f"{__name__}.{FORMATS[name]}").write(run, folder)
    elif formats:
        summary["warnings"].append(f"There is no attitude to write as {', '.join(formats)}.")
    text = json.dumps(summary, indent=1, allow_nan=False, ensure_ascii=False)
    (folder / "summary.json").write_text(text + "\n", encoding="utf-8")
    write_report(run, summary, folder / "report.html")
    return summary
