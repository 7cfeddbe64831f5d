"""The manual's examples run, page by page, in a folder where `adcs-ground demo` has been run.

A `python` block is run as a script, or as a doctest if it has `>>>`; a page's blocks share their names.
In a `console` block the lines that start with `$ ` are run. A `toml` block whose first line is
`# NAME.toml` is saved under that name. Other blocks are not run.
"""

import doctest
import json
import os
import re
import shlex
import shutil
import sys
from pathlib import Path
from unittest.mock import patch

import pytest

from pipeline.mission.schema import SENSOR_TYPES
from tests.support import cli
from tests.support.processes import COMMAND, environment, run

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^( *)```(\w*)\n(.*?)^\1```$", re.MULTILINE | re.DOTALL)
NEEDS_A_PROCESS = re.compile(r"[|<>*;&$`]|--prefect|^adcs-ground (demo|serve|reprocess)")


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    env = environment(tmp_path_factory.mktemp("prefect"))
    return folder, run([*COMMAND, "demo", "--out", "demo-output"], env, cwd=folder)


def test_the_demo_is_quiet_and_leaves_products_and_a_mission(demo):
    folder, done = demo
    assert (done.returncode, done.stderr) == (0, "")
    assert len(done.stdout.splitlines()) < 20
    summary = json.loads((folder / "demo-output/summary.json").read_text())
    assert summary["coverage"]["good"] > 0.9
    assert [path.name for path in folder.iterdir()] == ["demo-output"]
    assert (folder / "demo-output/mission/mission.toml").is_file()


def run_commands(block, home):
    for line in re.findall(r"^\$ (.*)", block.replace("\\\n", " "), re.MULTILINE):
        if line.startswith("adcs-ground ") and not NEEDS_A_PROCESS.search(line):
            outcome = cli.run(*shlex.split(line, comments=True)[1:])  # spares an interpreter's start
            assert outcome.code == 0, f"{line}\n{outcome.err}"
        else:
            env = environment(home, PATH=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
            done = run(["bash", "-o", "pipefail", "-c", line], env)
            assert done.returncode == 0, f"{line}\n{done.stderr}"


def run_python(block, names, place):
    if block.startswith(">>>"):
        example = doctest.DocTestParser().get_doctest(block, names, place, place, 0)
        assert not doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example, clear_globs=False).failed
        names.update(example.globs)
    else:
        exec(compile(block, place, "exec"), names)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
@pytest.mark.usefixtures("shared_fits")
@patch.dict(SENSOR_TYPES)  # a page adds to it
def test_examples(page, demo, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(demo[0], tmp_path / "page"))
    names = {"__name__": "__main__"}
    for number, (indent, kind, text) in enumerate(BLOCK.findall(page.read_text(encoding="utf-8")), start=1):
        block = re.sub(f"^{indent}", "", text, flags=re.MULTILINE)
        if kind == "toml" and (named := re.match(r"# (\S+\.toml)\n", block)):
            Path(named[1]).parent.mkdir(parents=True, exist_ok=True)
            Path(named[1]).write_text(block, encoding="utf-8")
        elif kind == "console":
            run_commands(block, tmp_path / "prefect")
        elif kind == "python":
            run_python(block, names, f"{page.name}, block {number}")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = BLOCK.sub("", page.read_text(encoding="utf-8"))
    for target, section in re.findall(r"\]\((?!\w+:)([^)#\s]*)#?([^)\s]*)\)", prose):
        path = page.parent / target if target else page
        assert path.exists(), target
        if section:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert section in [re.sub(r"[^\w -]", "", one).lower().replace(" ", "-") for one in headings]


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"({page.relative_to(ROOT).as_posix()})" not in readme] == []


def test_no_page_is_over_5000_words():
    assert [page.name for page in PAGES if len(page.read_text(encoding="utf-8").split()) > 5000] == []


def test_no_page_names_the_folder_that_a_reader_does_not_have():
    assert [page.name for page in PAGES if "../shared" in page.read_text(encoding="utf-8")] == []
