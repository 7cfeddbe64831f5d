"""A day's calibration as single numbers, each with the name of its component."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from pipeline.archive.records import Figures
from pipeline.mission import Mission
from pipeline.products.term_meanings import meaning_of

# Products of release 0.1.0 do not name the components. These are their orders.
_AXES = ("x", "y", "z")
_UNLABELLED = {
    "stretch": ("xx", "yy", "zz", "xy", "xz", "yz"),
    "inertia_ratios": ("xx", "yy", "xy", "xz", "yz"),
}


@dataclass(frozen=True)
class Component:
    owner: str
    """A sensor's name, `spacecraft` or `orbit`."""
    term: str
    label: str
    """Empty for a term that is one number."""
    unit: str
    value: float
    """A factor, such as a gain, is about 1."""
    sigma: float


def components(figures: Figures, mission: Mission) -> Iterator[Component]:
    """Every component that has a value and a sigma. summary.json pairs `bias_nT` with `bias_sigma_nT`."""
    for owner, terms in figures.calibration.items():
        for key, sigmas in terms.items():
            term, is_sigma, suffix = key.rpartition("_sigma")
            if not is_sigma or term + suffix not in terms:
                continue
            values = _listed(terms[term + suffix])
            stated = figures.calibration_labels.get(owner, {})
            labels: Sequence[str] = stated.get(term) or stated.get(term + suffix) or ()
            if len(labels) != len(values):
                labels = _default_labels(mission, owner, term, len(values))
            for label, value, sigma in zip(labels, values, _listed(sigmas), strict=False):
                if value is not None and sigma is not None:
                    yield Component(
                        owner,
                        term,
                        label,
                        suffix.removeprefix("_"),
                        meaning_of(term).shown(label, value),
                        sigma,
                    )


def _listed(numbers: float | list[float | None] | None) -> list[float | None]:
    return numbers if isinstance(numbers, list) else [numbers]


def _default_labels(mission: Mission, owner: str, term: str, count: int) -> Sequence[str]:
    if term == "gain" and owner in mission.sensors:
        fields = mission.sensors[owner].fields
        if len(fields) == count:
            return fields
        if len(fields) == 1:  # one array holds all the cells
            return [f"{fields[0]}[{index}]" for index in range(count)]
    elif len(labels := _UNLABELLED.get(term, _AXES)) == count:
        return labels
    return [""] if count == 1 else [str(number) for number in range(1, count + 1)]
