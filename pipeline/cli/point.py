"""`adcs-ground point`."""

from pathlib import Path
from typing import Annotated

import typer

from pipeline.cli.options import CsvFile, Product, TimeColumn
from pipeline.cli.rotate import deliver


def command(
    product: Product,
    boresight: Annotated[str, typer.Option(metavar="X,Y,Z", help="The line of sight, in body axes.")],
    table: Annotated[
        Path | None,
        typer.Argument(help="A table of UTC times. By default, the product's own times.", show_default=False),
    ] = None,
    time: TimeColumn = None,
    out: CsvFile = None,
) -> None:
    """Say where an instrument looked: on the sky, on the ground, and against the Sun, nadir and velocity."""
    from adcs_ground.errors import InputError
    from adcs_ground.pointing import unit_boresight
    from pipeline.products.pointed import point_table

    if time and table is None:
        raise InputError("it names a column, but there is no table", "Give the table too.", place="--time")
    direction = unit_boresight(boresight.replace("−", "-").strip("[]() ").split(","))
    deliver(point_table(product, direction, table, time or "time"), out, product, table)
