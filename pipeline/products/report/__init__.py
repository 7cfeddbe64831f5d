"""report.html: one offline page about a run."""

from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from pipeline.products.run import Run


def write_report(run: Run, summary: dict[str, Any], path: Path) -> None:
    templates = Environment(
        loader=PackageLoader(__name__, "page"), autoescape=True, undefined=StrictUndefined
    )
    path.write_text(templates.get_template("report.html").render(summary=summary), encoding="utf-8")
