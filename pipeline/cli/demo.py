"""`adcs-ground demo`."""

import shlex
import shutil
from importlib.resources import files
from pathlib import Path
from typing import Annotated

import typer

from pipeline.cli import terminal
from pipeline.digest import digest


def command(
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="The folder for the products and a copy of the mission.")
    ] = Path("demo-output"),
) -> None:
    """Process a simulated sample mission, as a Prefect flow."""
    sample = Path(str(files("telemetry_samples"))) / "demo"
    with terminal.progress_bar():
        from flows.process import process
        from pipeline.mission import load_mission
        from pipeline.stages import Job

        summary = process(Job(load_mission(sample / "mission.toml")), out)
        _copy_missing(sample, out / "mission")
    terminal.say(digest(summary, out))
    again = shlex.join(["adcs-ground", "process", str(out / "mission" / "mission.toml"), "--out", "out"])
    terminal.say("\nThe on-board faults were planted: mission/scenario.toml has their true sizes.")
    terminal.say(f"That copy of the mission is yours to change. Run it again with:\n  {again}")


def _copy_missing(sample: Path, folder: Path) -> None:
    """A copy that the user has edited is kept. Modes are not copied: the installed files may be read-only."""
    from pipeline.staging import staged

    with staged(folder) as scratch:
        for path in sample.rglob("*"):
            name = path.relative_to(sample)
            if path.is_file() and not (folder / name).exists():
                (scratch / name).parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(path, scratch / name)
