"""`process`, as a Prefect flow."""

from pathlib import Path

from prefect import flow

from flows import connection, notices
from flows.tasks import run_stages
from pipeline import stages
from pipeline.digest import digest


def process(job: stages.Job, folder: Path) -> stages.Summary:
    """The same products as `pipeline.stages.process`, with each stage a task on a Prefect server."""

    @flow(name="process", persist_result=False)
    def process_flow(mission: Path, out: Path) -> stages.Summary:
        summary = stages.process(job, out, run_stages)
        notices.leave_artifact(summary["spacecraft"], digest(summary, out))
        notices.announce_validation(summary, out)
        return summary

    job.check()
    connection.quiet()
    with connection.connected():
        return process_flow(job.mission.path, folder.absolute())
