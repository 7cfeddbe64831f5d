import shutil

import pytest

from tests.support.ground import Ground


@pytest.fixture(scope="session")
def _published(tmp_path_factory):
    ground = Ground.made(tmp_path_factory.mktemp("published"), "evening", "midnight", "morning")
    ground.run("update")
    return ground


@pytest.fixture
def ground(_published, tmp_path):
    """An archive with one version of each of three days, moved from where it was made."""
    return Ground(shutil.copytree(_published.folder, tmp_path / "ground"))
