"""`adcs-ground update`."""

from typing import TYPE_CHECKING

from adcs_ground.errors import InputError
from pipeline.archive import SETTLE_S
from pipeline.cli import terminal
from pipeline.cli.options import ArchiveFolder, ForgetMissing, Formats, MissionFile, Settle, checked_settle

if TYPE_CHECKING:
    from pipeline.archive.runs import ArchiveRun


def command(
    mission: MissionFile,
    archive: ArchiveFolder,
    settle: Settle = SETTLE_S,
    formats: Formats = None,
    forget_missing: ForgetMissing = False,
) -> None:
    """Publish a new version of each day that new or changed inputs touch."""
    with terminal.progress_bar():
        from pipeline.archive.planning import Request
        from pipeline.archive.runs import update
        from pipeline.mission import load_mission

        request = Request(
            settle_s=checked_settle(settle), formats=tuple(formats or ()), forget_missing=forget_missing
        )
        run = update(load_mission(mission), archive, request)
    conclude(run)


def conclude(run: "ArchiveRun") -> None:
    """Say what was done. A day that failed in this run decides the exit status, as it would in `process`."""
    from pipeline.archive.status import describe_run

    terminal.say(describe_run(run))
    for error in run.errors.values():
        if not isinstance(error, InputError):
            raise error
    if run.errors:
        raise InputError(f"no product for {', '.join(sorted(run.errors))}", "The cause is listed above.")
