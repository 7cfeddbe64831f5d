"""Which of the objects in the orbit files is the spacecraft."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from adcs_ground import progress
from adcs_ground.environment.orbit import shifted
from adcs_ground.environment.references import Environment
from adcs_ground.errors import InputError
from adcs_ground.estimators.explanation import rank_objects
from adcs_ground.estimators.results import lacks_attitude_sensor
from adcs_ground.findings import CLOCK, ORBIT, Finding
from adcs_ground.observations import Observations
from pipeline import stages
from pipeline.ingest import NoData
from pipeline.ingest.orbits import orbit_from_files
from pipeline.ingest.orbits.catalogue import SeveralObjects
from pipeline.stages import Job

SURE = 0.99
"""The probability from which a catalogue number is recommended."""
_MOST_OBJECTS = 200  # the largest launch so far released 143
_NAMED = 4
_FRAMES_OF_THE_ORBIT = ("LVLH", "NEC", "RTN")


@dataclass(frozen=True)
class Ranking:
    probabilities: dict[int, float]
    """By catalogue number, the likeliest first. They assume that one of the objects is the spacecraft."""
    candidates: dict[int, Observations]
    unusable: tuple[int, ...]
    """The objects whose element sets are damaged, or do not reach the data."""

    @property
    def best(self) -> int:
        return next(iter(self.probabilities))

    def doubt(self, findings: Sequence[Finding], has_attitude: bool) -> str:
        """Why the best object cannot be recommended, given the fit on its orbit. Empty if it can."""
        if self.probabilities[self.best] < SURE:
            return "The readings cannot choose. More data, or a few more days of separation, may decide."
        if any(map(_doubts_the_place, findings)):
            return (
                "But the readings do not fit that orbit as it is, so the spacecraft may be none of these "
                "objects. Check the clock, and use element sets of the data's date."
            )
        if not has_attitude:
            return "But the readings give no attitude on that orbit, so this is not proven."
        if self.unusable:
            return (
                f"But {len(self.unusable)} of the objects, such as {self.unusable[0]}, could not be tried, "
                "because their element sets are damaged or too far from the data. Renew or remove those."
            )
        return ""

    def cause(self) -> str:
        (best, first), *others = self.probabilities.items()
        shown = [f"{number} ({_percent(share)})" for number, share in others[:_NAMED]]
        return (
            f"Of the {len(self.probabilities) + len(self.unusable)} objects in the orbit files, {best} fits "
            f"the readings best. If one of them is the spacecraft, the probability that it is {best} is "
            f"{_percent(first)}." + f" Next come {', '.join(shown)}." * bool(shown)
        )


def ranked(job: Job, several: SeveralObjects) -> Ranking:
    """Raises `InputError` if there are too many objects, or if none can be used."""
    if len(several.numbers) > _MOST_OBJECTS:
        remedy = "Keep only the objects of your launch, or set norad_id under [spacecraft]."
        cause = (
            f"holds the orbits of {len(several.numbers):,} objects, and at most {_MOST_OBJECTS} are ranked"
        )
        raise InputError(cause, remedy, several.file)
    candidates, errors = dict[int, Observations](), dict[int, InputError]()
    # Only readings in a frame of the orbit must be made again for each object.
    are_shared = all(
        getattr(keys, "frame", "") not in _FRAMES_OF_THE_ORBIT for keys in job.mission.sensors.values()
    )
    data = None
    for done, number in enumerate(several.numbers):
        progress.report("Reading the objects' orbits", done / len(several.numbers))
        own = as_object(job, number)
        try:
            environment = Environment(shifted(orbit_from_files(own.mission).orbit, own.mission.orbit_shift_s))
        except InputError as error:
            errors[number] = error
            continue
        try:
            data = data if data and are_shared else stages.ingest(own)
        except NoData as error:  # tags that are far from the orbit's epoch count as an unset clock
            errors[number] = error
            continue
        try:
            environment.check(data.observations.times)
            candidates[number] = replace(data.observations, environment=environment)
        except InputError as error:
            errors[number] = error
    if not candidates or data is None:
        raise next(iter(errors.values()))
    require_attitude_sensor(job, data.observations)
    with data.doubting_the_zone():
        return Ranking(dict(rank_objects(candidates, data.spacecraft)), candidates, tuple(errors))


def as_object(job: Job, number: int) -> Job:
    spacecraft = job.mission.spacecraft.model_copy(update={"norad_id": (number,)})
    return replace(job, mission=job.mission.model_copy(update={"spacecraft": spacecraft}))


def require_attitude_sensor(job: Job, observations: Observations) -> None:
    if needed := lacks_attitude_sensor(observations):
        remedy = "Add a [sensors.NAME] table for one, or check that it has readings."
        raise InputError(f"diagnose needs {needed}", remedy, job.mission.path)


def _doubts_the_place(finding: Finding) -> bool:
    is_shift = finding.subject == CLOCK and finding.kind == "shift"
    return is_shift or finding.subject == ORBIT or finding.kind == "strength"


def _percent(share: float) -> str:
    return "over 99.9%" if share > 0.999 else "under 0.1%" if share < 0.001 else f"{share:.1%}"
