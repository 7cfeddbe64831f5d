"""Rebuild a range of days on Dask. Workers build; only this process publishes."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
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
# Prefect sends a flow and its arguments to every worker, and the archive's writer must stay here.
_run: ContextVar[ArchiveRun] = ContextVar("run")


def reprocess(
    mission: Mission, folder: Path, request: Request, *, workers: int = 1, scheduler: str | None = None
) -> ArchiveRun:
    """On the Dask cluster at `scheduler`, or else on a local one, which is started only if a day is due."""
    if scheduler:
        _check_scheduler(scheduler)
    connection.quiet()
    with planned(mission, folder, request) as run:
        if run.orders:
            cluster = nullcontext(scheduler) if scheduler else _local_cluster(min(workers, len(run.orders)))
            with connection.connected(), cluster as address:
                _run.set(run)
                on_dask = _reprocess_flow.with_options(task_runner=DaskTaskRunner(address=address))
                on_dask(mission.path, run.store.folder)
    return run


@flow(name="reprocess", persist_result=False)
def _reprocess_flow(mission: Path, archive: Path) -> None:
    progress.report("Building days on Dask", 0)
    _build_all(mission, archive)


def _build_all(mission: Path, archive: Path) -> None:
    """Each day is published as soon as it is built, so a run that is stopped keeps what it has done."""
    run, waiting = _run.get(), {}
    for order in run.orders:
        future: Any = build_day.submit(mission, archive, order)
        waiting[future.wrapped_future] = order, future
    for finished in as_completed(list(waiting), loop=future.wrapped_future.client.loop):
        order, future = waiting.pop(finished)
        announce_product(run, run.settle(order, partial(_built, future)))
    report(run)


def _built(future: PrefectFuture[Path]) -> Path:
    try:
        return future.result()
    except KilledWorker:
        raise MemoryError("every worker that took this day died; they may need more memory") from None


def _check_scheduler(address: str) -> None:
    progress.report("Connecting to Dask", 0)
    try:
        host = urlsplit(address if "//" in address else f"//{address}").hostname
        reachable = host in (HOST, "localhost", "::1") or connection.configured_url()
        if reachable:
            Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False).close()
    except (OSError, ValueError):
        remedy = "Start it, or use --workers for a local cluster."
        raise InputError(f"no Dask scheduler answers at {address}", remedy, place="--scheduler") from None
    if not reachable:
        remedy = "Set PREFECT_API_URL to a server that every worker can reach."
        raise InputError(
            "other machines cannot reach a temporary Prefect server", remedy, place="--scheduler"
        )


@contextmanager
def _local_cluster(workers: int) -> Iterator[str]:
    progress.report("Starting Dask workers", 0)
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
