"""One run of `update` or `reprocess`, from taking the lock to writing the index page."""

import secrets
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from adcs_ground import progress
from pipeline import stages
from pipeline.archive import pinning, planning
from pipeline.archive.attention import standing_problems
from pipeline.archive.building import build
from pipeline.archive.catalogue import Catalogue
from pipeline.archive.configuration import configuration_of
from pipeline.archive.fleet import renew_overview
from pipeline.archive.inbox import Survey
from pipeline.archive.index import write_index
from pipeline.archive.orbits import Orbits
from pipeline.archive.planning import Request
from pipeline.archive.records import RECORD_FILE, Order, Problem, Record, as_json, read_stored
from pipeline.archive.store import Store
from pipeline.faults import described, is_full_disk, machine_fault
from pipeline.mission import Mission


class ArchiveRun:
    """The archive's one writer. Anyone may build its `orders`, in any order, and hand them to `settle`."""

    def __init__(self, mission: Mission, store: Store, catalogue: Catalogue, request: Request) -> None:
        self.mission, self.store, self._catalogue = mission, store, catalogue
        self.orders: list[Path] = []
        self.published: list[Record] = []
        self.errors: dict[str, Exception] = {}
        """By day: those of this run only."""
        self._known_problems = catalogue.problems()
        self._of_inputs: list[Problem] = []
        """The problems of files and of days that failed, old and new."""
        self.problems: list[Problem] = []
        """All that stand. They are known once the run has finished."""
        self._plan(request)

    @property
    def new_problems(self) -> list[Problem]:
        known = {problem.identity for problem in self._known_problems}
        return [problem for problem in self.problems if problem.identity not in known]

    def build_here(self, order: Path, runner: stages.Runner = stages.run) -> Record | None:
        return self.settle(order, lambda: build(self.mission.path, self.store.folder, order, runner))

    def settle(self, order_file: Path, built: Callable[[], Path]) -> Record | None:
        """Publish the folder that `built` returns. If it raises, note why, and let the other days go on."""
        order = read_stored(Order, order_file)
        done = len(self.published) + len(self.errors)
        progress.report(f"{order.day}, day {done + 1} of {len(self.orders)}", done / len(self.orders))
        try:
            with progress.listening(lambda activity, share_done: None):
                folder = built()
        except Exception as error:
            if is_full_disk(error):
                raise
            self._note_failure(order, error)
            return None
        record = read_stored(Record, folder / RECORD_FILE)
        self.store.publish(folder, order)
        self._catalogue.add(record)
        self._catalogue.save()
        self.published.append(record)
        return record

    def finish(self) -> None:
        """Take stock of the problems, and write the catalogue and the index page. It may be called again."""
        current = self._catalogue.current()
        self.problems = standing_problems(self._catalogue, self.mission, self._of_inputs)
        given_up = [
            one.subject for one in self.problems if one.kind == "failed" and one.fingerprint is not None
        ]
        pinning.write_pins(self.store, pinning.unfinished(pinning.read_pins(self.store), current, given_up))
        self._catalogue.set_problems(self.problems)
        self._catalogue.save()
        write_index(self.store, self.mission, current, self.problems)
        renew_overview(self.store.folder)

    def _plan(self, request: Request) -> None:
        current, configuration = self._catalogue.current(), configuration_of(self.mission)
        survey = Survey(self.mission, configuration.digest, self.store, self._catalogue)
        inbox = survey.take(current, request.settle_s, request.forget_missing)
        progress.report("Planning", 0)
        orbits = Orbits(self.mission, self.store, inbox.orbit, configuration.digest)
        wanted = planning.recipes(inbox, orbits, configuration, current, request)
        tried = {} if request.reprocess else {day: recipe.fingerprint for day, recipe in wanted.items()}
        standing = [
            problem
            for problem in self._known_problems
            if problem.kind == "failed"
            and (
                not request.covers(problem.subject) or (problem.subject, problem.fingerprint) in tried.items()
            )
        ]
        self._of_inputs = [*inbox.problems, *orbits.problems(), *standing]
        hopeless = {(problem.subject, problem.fingerprint) for problem in standing}
        folder = self.store.work / secrets.token_hex(6)
        for order in planning.orders(self.store, wanted, configuration, current, hopeless, request):
            folder.mkdir(parents=True, exist_ok=True)
            self.orders.append(folder / f"{order.day}.json")
            self.orders[-1].write_bytes(as_json(order))
        if self.orders:
            configuration.keep_in(self.store)

    def _note_failure(self, order: Order, error: Exception) -> None:
        lasting = None if machine_fault(error) else order.recipe.fingerprint
        self._of_inputs.append(
            Problem(kind="failed", subject=order.day, message=described(error), fingerprint=lasting)
        )
        self.errors[order.day] = error


@contextmanager
def planned(mission: Mission, folder: Path, request: Request, *, wait: bool = True) -> Iterator[ArchiveRun]:
    """Hold the archive and plan a run. Without `wait`, raises `Busy` if another run holds it."""
    stages.Job(mission, formats=request.formats).check()
    store = Store(folder.absolute())
    with store.writing(mission.spacecraft.name, wait=wait), closing(Catalogue(store)) as catalogue:
        run = ArchiveRun(mission, store, catalogue, request)
        yield run
        run.finish()


def update(mission: Mission, folder: Path, request: Request) -> ArchiveRun:
    """Do every day that is due, one after another, in this process."""
    with planned(mission, folder, request) as run:
        for order in run.orders:
            run.build_here(order)
    return run
