"""One Prefect task for each stage. They hand each other paths, so no array passes through Prefect."""

import pickle
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from prefect import State, Task, task
from prefect.cache_policies import NO_CACHE

from pipeline import stages
from pipeline.archive.building import build
from pipeline.faults import is_transient

RETRY_DELAYS_S = [2.0, 15.0, 60.0]


def _worth_retrying(task: Any, task_run: Any, state: State) -> bool:
    error = state.result(raise_on_failure=False)
    return isinstance(error, BaseException) and is_transient(error)


def retried(function: Callable[..., Any]) -> Task:
    """A task that is tried again after a transient fault, and after no other."""
    return task(
        name=function.__name__.replace("_", "-"),
        cache_policy=NO_CACHE,
        persist_result=False,
        retries=len(RETRY_DELAYS_S),
        retry_delay_seconds=RETRY_DELAYS_S,
        retry_condition_fn=_worth_retrying,
    )(function)


def run_stages(job: stages.Job, folder: Path) -> stages.Summary:
    """`pipeline.stages.run`, as tasks of the flow that calls it."""
    # Only its owner can write to a temporary folder, so what is unpickled is what was pickled.
    with TemporaryDirectory(prefix="adcs-ground-") as private:
        order = _save(job, Path(private) / "job")
        data = references(ingest(order))
        history = estimate(order, data)
        return publish(order, data, history, validate(order, data, history), folder)


@retried
def ingest(job: Path) -> Path:
    return _save(stages.ingest(_load(job)), job.with_name("telemetry"))


@retried
def references(data: Path) -> Path:
    return _save(stages.references(_load(data)), data.with_name("referenced"))


@retried
def estimate(job: Path, data: Path) -> Path:
    return _save(stages.estimate(_load(job), _load(data)), job.with_name("history"))


@retried
def validate(job: Path, data: Path, history: Path) -> Path:
    return _save(stages.validate(_load(job), _load(data), _load(history)), job.with_name("validation"))


@retried
def publish(job: Path, data: Path, history: Path, validation: Path, folder: Path) -> stages.Summary:
    for left_by_an_earlier_try in folder.iterdir():
        left_by_an_earlier_try.unlink()
    return stages.publish(_load(job), _load(data), _load(history), _load(validation), folder)


@retried
def build_day(mission: Path, archive: Path, order: Path) -> Path:
    """All the stages in one task, for a cluster: a day's arrays then never leave their worker."""
    return build(mission, archive, order)


def _save(value: object, path: Path) -> Path:
    with path.open("wb") as file:
        pickle.dump(value, file, pickle.HIGHEST_PROTOCOL)
    return path


def _load(path: Path) -> Any:
    with path.open("rb") as file:
        return pickle.load(file)
