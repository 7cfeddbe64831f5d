"""Make one version of one day. This is all that a worker does, and it writes only to a scratch folder."""

import shutil
from collections import defaultdict
from datetime import UTC, datetime
from pathlib import Path
from tempfile import mkdtemp

import pyarrow.parquet as pq

from adcs_ground import __version__
from adcs_ground.errors import InputError
from pipeline import stages
from pipeline.archive import days
from pipeline.archive.configuration import configuration_of
from pipeline.archive.figures import figures_of
from pipeline.archive.orbits import with_orbit_files
from pipeline.archive.records import RECORD_FILE, TIME_FORMAT, Order, Record, as_json, read_stored
from pipeline.archive.store import Store
from pipeline.mission import Mission, load_mission


def build(mission_file: Path, archive: Path, order_file: Path, runner: stages.Runner = stages.run) -> Path:
    """Returns the finished product, in a folder beside `order_file`, for the archive's writer to publish."""
    store, order = Store(archive), read_stored(Order, order_file)
    # A folder for each attempt, since a worker that was given up for dead may yet be writing.
    attempt = Path(mkdtemp(dir=order_file.parent, prefix=f"{order.day}-"))
    folder = attempt / order.day / store.product(order.day, order.version).name
    folder.mkdir(parents=True)
    try:
        if order.recipe.telemetry:
            summary = runner(_job(_as_planned(mission_file, order), store, order), folder)
            figures, software = figures_of(summary), summary["provenance"]["versions"]
            if order.starting_calibration:
                shutil.copyfile(
                    store.copy_of(order.starting_calibration), folder / "starting-calibration.json"
                )
        else:
            _withdraw(store, order, folder)
            figures, software = None, order.software
        now = datetime.now(UTC).strftime(TIME_FORMAT)
        record = Record(**{**dict(order), "software": software}, published=now, figures=figures)
        (folder / RECORD_FILE).write_bytes(as_json(record))
    except BaseException:
        shutil.rmtree(attempt, ignore_errors=True)
        raise
    return folder


def _as_planned(mission_file: Path, order: Order) -> Mission:
    if (planned := order.software["adcs-ground"]) != __version__:
        raise InputError(
            f"the run was planned by adcs-ground {planned}, but this worker has {__version__}",
            "Install the same release everywhere, and run `reprocess`.",
        )
    mission = load_mission(mission_file)
    if configuration_of(mission).digest != order.recipe.configuration_digest:
        raise InterruptedError("the mission's configuration changed during the run")
    return mission


def _job(mission: Mission, store: Store, order: Order) -> stages.Job:
    recipe, calibration = order.recipe, order.starting_calibration
    files = defaultdict[str, list[Path]](list, {source: [] for source in mission.sources})
    for file in recipe.telemetry:
        files[str(file.source)].append(store.copy_of(file))
    start, stop = days.span(order.day, order.overlap_s)
    return stages.Job(
        with_orbit_files(mission, [store.copy_of(file) for file in recipe.orbit], recipe.former_norad_ids),
        start=start,
        stop=stop,
        keep=days.span(order.day),
        calibration=store.copy_of(calibration) if calibration else None,
        formats=order.formats,
        files=dict(files),
        provenance={
            "inputs": {
                file.name: file.sha256 for file in (*recipe.configuration, *recipe.orbit, *recipe.telemetry)
            },
            "archive": order.model_dump(include={"day", "version", "overlap_s", "starting_calibration"}),
        },
    )


def _withdraw(store: Store, order: Order, folder: Path) -> None:
    """A table with no rows, so that readers of the archive stop seeing the version before."""
    schema = pq.read_schema(store.product(order.day, order.version - 1) / "attitude.parquet")
    pq.write_table(schema.empty_table(), folder / "attitude.parquet")
