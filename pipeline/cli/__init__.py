"""The command line. Each command is the function `command` of the module with its name.

Those modules import anything heavy inside the function, so that `--help` answers at once.
"""

import atexit
import gc
import os
import signal
import sys
from importlib import import_module
from typing import Annotated

import typer

from adcs_ground import __version__
from adcs_ground.errors import InputError
from pipeline.cli import terminal

COMMANDS = {
    "Start here": ("demo", "init", "diagnose", "process"),
    "Look closer": ("decode", "compare", "simulate", "montecarlo"),
    "Use the attitude": ("point", "rotate"),
    "Run unattended": ("update", "serve", "reprocess", "status"),
}

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for panel, names in COMMANDS.items():
    for name in names:
        app.command(name, rich_help_panel=panel)(import_module(f"{__name__}.{name}").command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"adcs-ground {__version__}")
        raise typer.Exit


@app.callback()
def _top(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Spacecraft attitude from downlinked telemetry, with an uncertainty you can believe."""


def main(arguments: list[str] | None = None) -> None:
    """Always ends in SystemExit: 0 if products were written, 2 if the input is at fault, else 1."""
    # The matrices are small: more threads only spin, and take the cores from other workers.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(50_000)  # at the default, collecting during the imports costs half a second
    atexit.register(gc.freeze)  # and as much again at the exit
    # A scheduler's polite stop then clears up as Ctrl-C does.
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        app(arguments, prog_name="adcs-ground")
    except InputError as error:
        terminal.complain(str(error))
        sys.exit(2)
    except OSError as error:  # a full disk or a lost mount: a traceback would add nothing
        terminal.complain(f"{error.filename}: {error.strerror}" if error.filename else str(error))
        sys.exit(1)
    finally:
        signal.signal(signal.SIGTERM, before)
