"""`adcs-ground decode`."""

from pathlib import Path
from typing import Annotated

import typer

from pipeline.cli import terminal
from pipeline.cli.options import MissionFile


def command(
    mission_file: MissionFile,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for one SOURCE.csv each.")],
) -> None:
    """Write each source's rows or packets as CSV, dated but not cleaned."""
    import json
    from dataclasses import asdict

    from adcs_ground.errors import InputError
    from pipeline.ingest import source_files, support_files
    from pipeline.ingest.export import export_source
    from pipeline.ingest.memory import within_memory
    from pipeline.mission import load_mission
    from pipeline.notices import merged
    from pipeline.staging import staged

    mission = load_mission(mission_file)
    inputs = {
        path.resolve()
        for paths in [*source_files(mission).values(), support_files(mission)]
        for path in paths
    }
    for name in mission.sources:
        if (out / f"{name}.csv").resolve() in inputs:
            raise InputError(
                "is an input, and would be overwritten", "Choose another --out.", out / f"{name}.csv"
            )
    with staged(out) as scratch, within_memory(mission.path):
        results = {name: export_source(mission, name, scratch / f"{name}.csv") for name in mission.sources}
        warnings = merged(text for _, own in results.values() for text in own)
        account = {
            "format_version": 1,
            "ingest": {name: asdict(count) for name, (count, _) in results.items()},
            "warnings": warnings,
        }
        (scratch / "decode.json").write_text(json.dumps(account, indent=1) + "\n", encoding="utf-8")
    for name, (count, _) in results.items():
        reasons = ", ".join(f"{reason}: {rows}" for reason, rows in count.dropped.items())
        terminal.say(
            f"{out / name}.csv: {count.kept} of {count.read} rows" + (f" ({reasons})" if reasons else "")
        )
    for warning in warnings:
        terminal.say(f"warning: {warning}")
