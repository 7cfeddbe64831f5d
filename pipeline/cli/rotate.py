"""`adcs-ground rotate`."""

import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated

import typer

from pipeline.cli import terminal


def command(
    product: Annotated[
        Path, typer.Argument(help="A product folder or file, an AEM, or an archive.", show_default=False)
    ],
    table: Annotated[
        Path, typer.Argument(help="A table of UTC times and vectors in body axes.", show_default=False)
    ],
    to: Annotated[str, typer.Option(metavar="FRAME", help="GCRF, J2000, TEME, ITRS, LVLH or GSE.")],
    columns: Annotated[
        list[str] | None,
        typer.Option(
            metavar="X,Y,Z", help="A vector's columns. May be repeated. By default every x, y, z trio."
        ),
    ] = None,
    time: Annotated[str | None, typer.Option(metavar="NAME", help="The time column, if not `time`.")] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A CSV file, in place of the terminal.")
    ] = None,
) -> None:
    """Rotate a table's vectors from body axes to another frame, each at its own time."""
    from adcs_ground.history import AttitudeHistory
    from pipeline.products.rotated import rotate_table

    rotated = rotate_table(AttitudeHistory.read(product), table, to, columns or (), time or "time")
    if out is None:
        terminal.say(rotated.csv.rstrip("\n"))
    else:
        rotated.save(out)
    with redirect_stdout(sys.stderr):  # the table may be going down a pipe
        terminal.say("\n".join(rotated.notes))
