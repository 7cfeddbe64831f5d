"""What the studies share: running a mission, and writing pictures and figures into the manual."""

import re
import shutil
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from adcs_ground import AttitudeHistory
from adcs_ground.observations import Observations
from adcs_ground.spacecraft import Spacecraft
from adcs_ground.validation import Validation
from pipeline import stages
from pipeline.digest import digest
from pipeline.mission import load_mission
from pipeline.products import PRODUCT_FILES
from pipeline.staging import staged

try:
    from matplotlib.figure import Figure
except ImportError:
    sys.exit("The studies need matplotlib: pip install -e '.[studies]'")

ROOT = Path(__file__).parents[1]
WORK = ROOT / "build/studies"
BLUE, ORANGE, GREEN, GREY = "#0072b2", "#d55e00", "#009e73", "#c9ced6"  # distinct to colour-blind readers


@dataclass(frozen=True)
class Processed:
    summary: stages.Summary
    observations: Observations
    spacecraft: Spacecraft
    history: AttitudeHistory
    validation: Validation | None


def find(data: Path, *names: str) -> Path:
    """The file in or below `data` that has the first of these names to be found."""
    for name in names:
        if found := sorted(data.rglob(name)):
            return found[0]
    sys.exit(f"{data} has no {names[0]}. docs/reference-data.md says where the data is published.")


def gathered(study: str, mission: Path, *files: Path) -> Path:
    """Copy a mission file and these files into one folder. Returns the path of the mission file's copy."""
    folder = WORK / study
    folder.mkdir(parents=True, exist_ok=True)
    for path in (mission, *files):
        shutil.copyfile(path, folder / path.name)
    return folder / mission.name


def process(mission: Path, out: str = "out", without: tuple[str, ...] = ()) -> Processed:
    """Run the stages of `adcs-ground process`, and keep what they pass to each other for the pictures."""
    job, folder = stages.Job(load_mission(mission), without=without), mission.parent / out
    data = stages.references(stages.ingest(job))
    history = stages.estimate(job, data)
    validation = stages.validate(job, data, history)
    with staged(folder, supersedes=PRODUCT_FILES) as scratch:
        summary = stages.publish(job, data, history, validation, scratch)
    print(digest(summary, folder), end="\n\n")
    return Processed(summary, data.observations, data.spacecraft, history, validation)


def rms(values: NDArray[np.float64]) -> float:
    return float(np.sqrt(np.nanmean(np.square(values))))


def minutes(times: NDArray[np.int64], start: int) -> NDArray[np.float64]:
    return (times - start) / 60e9


def new_figure(height_in: float) -> Figure:
    figure = Figure(figsize=(9, height_in), dpi=110)
    figure.set_layout_engine("constrained", w_pad=0.1)
    return figure


def save(figure: Figure, name: str) -> None:
    for axes in figure.axes:
        axes.grid(alpha=0.3)
        axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(ROOT / f"docs/images/{name}.png", metadata={"Software": None})


def table(figures: Mapping[str, str], *headings: str) -> str:
    """A Markdown table. With several `headings`, each value holds that many cells, with bars between them."""
    columns = ["Figure", *(headings or ["Value"])]
    rows = [" | ".join(columns), " | ".join(["---"] * len(columns)), *map(" | ".join, figures.items())]
    return "\n".join(f"| {row} |" for row in rows)


def quote(page: str, **blocks: str) -> None:
    """Print each block, and put it between the marks `<!-- NAME -->` and `<!-- end -->` of the page."""
    path = ROOT / f"docs/studies/{page}.md"
    text = path.read_text(encoding="utf-8")
    for name, block in blocks.items():
        print(block, end="\n\n")
        before, after = re.split(rf"<!-- {name} -->.*?<!-- end -->", text, flags=re.DOTALL)
        text = f"{before}<!-- {name} -->\n\n{block}\n\n<!-- end -->{after}"
    path.write_text(text, encoding="utf-8")
