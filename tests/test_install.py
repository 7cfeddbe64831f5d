"""The wheel, away from the checkout."""

import sys
import tomllib
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from tests.conftest import LONG
from tests.support.ground import fingerprints
from tests.support.processes import environment, run
from tools.versions import CORE_TESTS, lowest_versions

ROOT = Path(__file__).parents[1]
COMPILE = """
import pipeline
import numpy as np
from adcs_ground.environment.earthshine import earthshine

up, ahead = np.array([[1.0, 0, 0]]), np.array([[0, 1.0, 0]])
light = earthshine(7e6 * up, ahead, up, -up, 0.0)[0]
print("cached" if earthshine.stats.cache_hits else "compiled", pipeline.__file__, light.sum())
"""


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    done = run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder], None, cwd=ROOT)
    assert done.returncode == 0, done.stderr
    return next(folder.glob("*.whl"))


def test_every_requirement_has_a_lowest_version_for_make_versions_to_try():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    assert {"numpy", "spiceypy", "dask"} <= {pin.partition("==")[0] for pin in lowest_versions(project)}
    with pytest.raises(SystemExit, match="unbounded<2 has no lower bound"):
        lowest_versions(project | {"dependencies": ["unbounded<2"]})
    assert all((ROOT / name.removeprefix("--ignore=").partition("::")[0]).exists() for name in CORE_TESTS)


def test_every_test_that_is_named_as_long_exists():
    for name in LONG:
        path, _, test = name.partition("::")
        assert f"def {test.partition('[')[0]}" in (ROOT / path).read_text(encoding="utf-8"), name


def test_the_wheel_holds_every_template_and_sample(wheel):
    needed = {
        path.relative_to(ROOT).as_posix()
        for package in ("adcs_ground", "pipeline", "flows", "telemetry_samples/demo")
        for path in (ROOT / package).rglob("*")
        if path.is_file() and "__pycache__" not in path.parts
    }
    assert {"pipeline/archive/page/index.html", "telemetry_samples/demo/mission.toml"} <= needed
    with zipfile.ZipFile(wheel) as archive:
        assert needed - set(archive.namelist()) == set()
        samples = [
            one.file_size for one in archive.infolist() if one.filename.startswith("telemetry_samples/")
        ]
    assert sum(samples) < 2_000_000


@pytest.mark.long
def test_workers_that_start_at_once_share_a_cache_outside_a_read_only_install(wheel, tmp_path):
    site, scratch = tmp_path / "site", tmp_path / "tmp"
    scratch.mkdir()
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(site)
    # A file where a folder should be stops even root from writing there.
    home = tmp_path / "home"
    for blocked in [home, *(path.with_name("__pycache__") for path in site.rglob("*.py"))]:
        blocked.touch()
    env = environment(tmp_path, PYTHONPATH=str(site), HOME=str(home), XDG_CACHE_HOME="", TMPDIR=str(scratch))
    env.pop("NUMBA_CACHE_DIR", None)
    before = fingerprints(site)

    def work(_=None):
        done = run([sys.executable, "-c", COMPILE], env, cwd=scratch)
        assert (done.returncode, done.stderr) == (0, "")
        return done.stdout.split()

    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(work, range(2))
    assert first[1:] == second[1:]
    assert first[1].startswith(str(site))
    assert work() == ["cached", *first[1:]]
    assert fingerprints(site) == before

    with (site / "adcs_ground/kernels.py").open("a") as helpers:
        helpers.write("# as if by an upgrade\n")
    assert work()[0] == "compiled"
