"""Rebuild a range of days on Dask. Workers build; only this process publishes."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from urllib.parse import urlsplit

import dask
from distributed import Client, KilledWorker, LocalCluster, as_completed
from prefect import flow
from prefect.futures import PrefectFuture
from prefect_dask import DaskTaskRunner

from adcs_ground import progress
from adcs_ground.errors import InputError
from flows import connection
from flows.local_server import HOST
from flows.post_pass import announce_product, report
from flows.tasks import build_day
from pipeline.archive.planning import Request
from pipeline.archive.runs import ArchiveRun, planned
from pipeline.mission import Mission

_CONNECT_TIMEOUT_S = 15
_DASK_SETTINGS: dict[str, object] = {
    # A compiled solver holds the interpreter's lock, so a busy worker can be silent for a long time.
    "distributed.scheduler.worker-ttl": None,
    "distributed.worker.profile.enabled": False,
    "distributed.worker.http.routes": [],
    "distributed.scheduler.http.routes": [],
}


def reprocess(
    mission: Mission, folder: Path, request: Request, *, workers: int = 1, scheduler: str | None = None
) -> ArchiveRun:
    """On the Dask cluster at `scheduler`, or else on a local one. Neither is needed if no day is due."""
    if scheduler and not _is_local(scheduler) and not connection.configured_url():
        remedy = "Set PREFECT_API_URL to a server that every worker can reach."
        raise InputError(
            "workers on other machines cannot reach a temporary Prefect server", remedy, place="--scheduler"
        )
    connection.quiet()
    with planned(mission, folder, request) as run:

        @flow(name="reprocess", persist_result=False)
        def reprocess_flow(mission: Path, archive: Path) -> None:
            _build_all(run)
            report(run)

        if run.orders:
            with _cluster(scheduler, min(workers, len(run.orders))) as address, connection.connected():
                on_dask = reprocess_flow.with_options(task_runner=DaskTaskRunner(address=address))
                on_dask(mission.path.absolute(), run.store.folder)
    return run


def _build_all(run: ArchiveRun) -> None:
    """Each day is published as soon as it is built, so a run that is stopped keeps what it has done."""
    progress.report(f"Building {len(run.orders)} days", 0)
    waiting = {}
    for order in run.orders:
        future: Any = build_day.submit(run.mission.path, run.store.folder, order)
        waiting[future.wrapped_future] = order, future
    for finished in as_completed(list(waiting), loop=future.wrapped_future.client.loop):
        order, future = waiting.pop(finished)
        announce_product(run, run.settle(order, partial(_built, future)))


def _built(future: PrefectFuture[Path]) -> Path:
    try:
        return future.result()
    except KilledWorker:
        raise MemoryError("every worker that took this day died; they may need more memory") from None


def _is_local(address: str) -> bool:
    return urlsplit(address if "//" in address else f"//{address}").hostname in (HOST, "localhost", "::1")


@contextmanager
def _cluster(scheduler: str | None, workers: int) -> Iterator[str]:
    progress.report("Connecting to Dask" if scheduler else "Starting Dask workers", 0)
    if scheduler:
        try:
            Client(scheduler, timeout=_CONNECT_TIMEOUT_S, set_as_default=False).close()
        except (OSError, ValueError):
            remedy = "Start it, or use --workers for a local cluster."
            raise InputError(
                f"no Dask scheduler answers at {scheduler}", remedy, place="--scheduler"
            ) from None
        yield scheduler
        return
    with (
        TemporaryDirectory(prefix="adcs-ground-") as scratch,
        dask.config.set({**_DASK_SETTINGS, "temporary-directory": scratch}),
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host=HOST,
            dashboard_address=f"{HOST}:0",
            scheduler_kwargs={"dashboard": False},
            memory_limit=0,  # a day's arrays cannot be spilled, so pausing a worker would only stall it
            silence_logs=logging.CRITICAL,
            preload=["flows"],
        ) as cluster,
    ):
        yield cluster.scheduler_address
