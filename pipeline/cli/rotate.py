"""`adcs-ground rotate`."""

import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pipeline.cli import terminal
from pipeline.cli.options import CsvFile, Product, TimeColumn

if TYPE_CHECKING:
    from pipeline.products.user_tables import Answer


def command(
    product: Product,
    table: Annotated[
        Path, typer.Argument(help="A table of UTC times and vectors in body axes.", show_default=False)
    ],
    to: Annotated[
        str, typer.Option(metavar="FRAME", help="GCRF, J2000, TEME, ITRS, GSE, GSM, LVLH, RTN, NEC or DSL.")
    ],
    columns: Annotated[
        list[str] | None,
        typer.Option(
            metavar="X,Y,Z", help="A vector's columns. May be repeated. By default every x, y, z trio."
        ),
    ] = None,
    time: TimeColumn = None,
    out: CsvFile = None,
) -> None:
    """Rotate a table's vectors from body axes to another frame, each at its own time."""
    from pipeline.products.rotated import rotate_table

    deliver(rotate_table(product, table, to, columns or (), time or "time"), out, product, table)


def deliver(answer: "Answer", out: Path | None, product: Path, table: Path | None) -> None:
    """Write the CSV to `out` or to the terminal, and the notes to the standard error."""
    if out is None:
        print(answer.csv.decode("ascii"), end="", flush=True)  # its headings hold no text of the user's own
    else:
        answer.save(out, product, table)
    with redirect_stdout(sys.stderr):  # the table may be going down a pipe
        terminal.say("\n".join(answer.notes))
