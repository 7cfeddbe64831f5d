"""What `reprocess` plans. That Dask carries a plan out is tested with the flows."""

import pytest

from pipeline.archive import planning
from pipeline.archive.planning import Request
from pipeline.archive.runs import planned, update
from pipeline.mission import load_mission
from tests.support.ground import DAY_1, DAY_2, DAY_3


def due(ground, **request):
    with planned(load_mission(ground.mission), ground.archive, Request(**request)) as run:
        return sorted(order.stem for order in run.orders)


def test_another_release_is_a_reason_to_reprocess_but_not_to_update(ground, monkeypatch):
    assert due(ground, reprocess=True) == []
    monkeypatch.setattr(planning, "__version__", "99.0")
    assert due(ground) == []
    assert due(ground, reprocess=True, last_day=DAY_2) == [DAY_1, DAY_2]


def test_a_format_once_asked_for_stays(ground):
    request = Request(reprocess=True, first_day=DAY_3, formats=("aem",))
    update(load_mission(ground.mission), ground.archive, request)
    ground.drop("late")
    ground.run("update")
    assert [(ground.product(DAY_3, n) / "attitude.aem").exists() for n in (1, 2, 3)] == [False, True, True]


@pytest.mark.parametrize("forced_again", [True, False])
def test_a_forced_run_resumes_where_it_stopped(ground, forced_again):
    mission = load_mission(ground.mission)
    with pytest.raises(KeyboardInterrupt), planned(mission, ground.archive, Request(True, force=True)) as run:
        run.build_here(run.orders[0])
        raise KeyboardInterrupt
    assert due(ground) == []
    update(mission, ground.archive, Request(True, force=forced_again))
    assert ground.versions() == {DAY_1: 2, DAY_2: 2, DAY_3: 2}
    assert due(ground, reprocess=True) == []
    assert due(ground, reprocess=True, force=True) == [DAY_1, DAY_2, DAY_3]


@pytest.mark.parametrize(
    "options",
    [
        ["--start", "yesterday"],
        ["--start", DAY_2, "--stop", DAY_1],
        ["--workers", 2, "--scheduler", "127.0.0.1:1"],
    ],
)
def test_bad_options(ground, options):
    assert options[0] in ground.run("reprocess", *options, code=2).err
