import hashlib
import shutil
import threading
import time

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.transform import Rotation
from sgp4.api import Satrec
from sgp4.exporter import export_tle

from adcs_ground.history import AttitudeHistory, Flag
from adcs_ground.time import SECOND, from_utc
from pipeline import stages
from pipeline.archive import days
from tests.support.ground import DAY_1, DAY_2, DAY_3, Ground, angles, fingerprints, flight, table

ONE_EACH = {DAY_1: 1, DAY_2: 1, DAY_3: 1}


def element_set(days_later):
    """The same mean orbit at a later epoch."""
    old, new = Satrec.twoline2rv(*flight().tle), Satrec()
    minutes, turn = days_later * 1440, 2 * np.pi
    perigee, anomaly, node = (
        (angle + rate * minutes) % turn
        for angle, rate in ((old.argpo, old.argpdot), (old.mo, old.mdot), (old.nodeo, old.nodedot))
    )
    epoch = old.jdsatepoch + old.jdsatepochF + days_later - 2433281.5
    new.sgp4init(
        1, "i", old.satnum, epoch, 0, 0, 0, old.ecco, perigee, old.inclo, anomaly, old.no_kozai, node
    )
    return "\n".join(export_tle(new)) + "\n"


def test_the_archive_is_one_history_with_each_sample_once(ground):
    history = ground.history()
    sent = pd.concat([table(name) for name in ("evening", "midnight", "morning")])
    np.testing.assert_array_equal(history.times, from_utc(sent["time"].to_list()))
    truth = flight().truth[np.isin(flight().truth.times, history.times)]
    assert np.degrees(np.sqrt(np.mean(angles(history, truth) ** 2))) < 0.5


@pytest.mark.parametrize("estimator", ["mekf", "definitive"])
def test_midnight_shows_no_seam(tmp_path, estimator):
    ground = Ground.made(tmp_path, "midnight", estimator=estimator)
    ground.run("update")
    history = ground.history()
    truth = flight().truth[np.isin(flight().truth.times, history.times)]
    errors = (
        Rotation.from_quat(truth.quaternions).inv() * Rotation.from_quat(history.quaternions)
    ).as_rotvec()
    steps = np.linalg.norm(np.diff(errors, axis=0), axis=1)
    first = np.searchsorted(history.times, days.span(DAY_2)[0])
    assert steps[first - 1] <= np.delete(steps, first - 1).max()
    assert history.total_sigma_deg[first] == pytest.approx(history.total_sigma_deg[first - 1], rel=0.05)
    assert not history.flags[first] & Flag.ARC_START


def test_a_day_with_a_leap_second_holds_it():
    start, stop = days.span("2016-12-31")
    assert stop + 1 - start == 86_401 * SECOND
    assert days.days_of(from_utc("2016-12-31T23:59:60.5")) == ["2016-12-31"]


def test_nothing_new_changes_no_file(ground):
    before = fingerprints(ground.archive)
    assert "nothing new" in ground.run("update").out
    (ground.folder / "inbox/evening.csv").touch()
    ground.edit("[orbit]", "# a remark\n[orbit]")
    ground.run("update")
    ground.run("status")
    assert fingerprints(ground.archive) == before


def test_a_pass_that_comes_twice_makes_no_version(ground):
    shutil.copy2(ground.folder / "inbox/evening.csv", ground.folder / "inbox/again.csv")
    ground.write("inbox/exported.csv", table("morning").to_csv(index=False, sep=";"))
    ground.run("update")
    assert ground.versions() == ONE_EACH


def test_a_late_pass_redoes_its_day_and_the_old_version_stays(ground):
    old, inputs = AttitudeHistory.read(ground.product(DAY_2, 1)), fingerprints(ground.folder / "inbox")
    ground.drop("noon")
    ground.run("update")
    assert ground.versions() == ONE_EACH | {DAY_2: 2}
    assert angles(AttitudeHistory.read(ground.product(DAY_2, 1)), old).max() < 1e-12
    assert len(AttitudeHistory.read(ground.product(DAY_2, 2))) == len(old) + len(table("noon"))
    assert inputs.items() <= fingerprints(ground.folder / "inbox").items()

    record = ground.record(DAY_2, 2)
    for file in record["recipe"]["telemetry"] + record["recipe"]["orbit"] + record["recipe"]["configuration"]:
        assert hashlib.sha256((ground.folder / file["name"]).read_bytes()).hexdigest() == file["sha256"]
    assert record["starting_calibration"]["name"] == f"products/{DAY_1}/v0001/calibration.json"
    started_from = ground.product(DAY_2, 2) / "starting-calibration.json"
    assert started_from.read_bytes() == (ground.product(DAY_1, 1) / "calibration.json").read_bytes()


def test_a_pass_near_midnight_redoes_the_neighbour_too(ground):
    ground.drop("late")
    ground.run("update")
    assert ground.versions() == ONE_EACH | {DAY_2: 2, DAY_3: 2}


def test_a_file_that_grows_redoes_only_the_days_that_changed(ground):
    ground.write("inbox/evening.csv", pd.concat([table("evening"), table("noon")]).to_csv(index=False))
    ground.run("update")
    assert ground.versions() == ONE_EACH | {DAY_2: 2}


def test_a_better_element_set_redoes_only_the_days_that_it_is_nearest(ground):
    ground.write("orbit/far.tle", element_set(20))
    ground.run("update")
    assert ground.versions() == ONE_EACH
    ground.write("orbit/near.tle", element_set(1.1))
    ground.run("update")
    assert ground.versions() == ONE_EACH | {DAY_3: 2}
    assert [file["name"] for file in ground.record(DAY_3, 2)["recipe"]["orbit"]] == ["orbit/near.tle"]


def test_overwriting_the_only_element_set_does_not_spoil_the_past(ground):
    ground.write("orbit/first.tle", element_set(20))
    ground.run("update")
    assert ground.versions() == ONE_EACH


def test_a_file_being_written_waits(ground):
    text, done = table("noon").to_csv(index=False), threading.Event()
    path = ground.folder / "inbox/noon.csv"
    path.write_text(text[:5000])
    ground.write("inbox/late.csv.part", table("late").to_csv(index=False))

    def trickle():
        with path.open("a") as file:
            for character in text[5000:]:
                file.write(character)
                file.flush()
                if not done.is_set():
                    time.sleep(0.02)

    writer = threading.Thread(target=trickle)
    writer.start()
    try:
        out = ground.run("update", "--settle", 1).out
    finally:
        done.set()
        writer.join()
    assert "Waiting    inbox/noon.csv" in out
    assert "Waiting    inbox/late.csv.part" in out
    assert ground.versions() == ONE_EACH
    ground.run("update", "--settle", 0.1)
    assert ground.versions() == ONE_EACH | {DAY_2: 2}


def test_unreadable_files_are_reported_and_block_nothing(ground):
    ground.write("inbox/noise.csv", "\0\1\2" * 50)
    ground.write("inbox/empty.csv", "")
    ground.write("inbox/columns.csv", table("late").drop(columns="gyro1").to_csv(index=False))
    ground.write("inbox/unset.csv", table("late").to_csv(index=False).replace("2025-", "2010-"))
    ground.write("orbit/cut.tle", element_set(1.1)[:100])
    ground.drop("noon")
    told = ground.run("update").out, ground.run("status").out, (ground.archive / "index.html").read_text()
    for name in ("noise.csv", "empty.csv", "columns.csv", "gyro1", "unset.csv", "cut.tle"):
        assert all(name in text for text in told), name
    assert ground.versions() == ONE_EACH | {DAY_2: 2}
    before = fingerprints(ground.archive)
    ground.run("update")
    assert fingerprints(ground.archive) == before


@pytest.mark.parametrize("fate", ["removed", "overwritten"])
def test_a_new_version_keeps_the_data_of_a_file_that_was_lost(ground, fate):
    rows = len(ground.history())
    (ground.folder / "inbox/midnight.csv").unlink()
    if fate == "overwritten":
        ground.write("inbox/midnight.csv", "502 Bad Gateway")
    ground.drop("noon")
    ground.run("update")
    assert ground.versions() == ONE_EACH | {DAY_2: 2}
    assert len(ground.history()) == rows + len(table("noon"))


def test_forgetting_a_file_withdraws_a_day_that_has_no_other(ground):
    (ground.folder / "inbox/morning.csv").unlink()
    assert "withdrawn" in ground.run("update", "--forget-missing").out
    assert ground.history().times[-1] < days.span(DAY_3)[0]
    assert len(AttitudeHistory.read(ground.product(DAY_3, 1))) == len(table("morning"))
    ground.run("update")
    assert ground.versions() == ONE_EACH | {DAY_3: 2}


def test_a_slip_in_the_mission_file_withdraws_nothing_and_a_real_change_redoes_all(ground):
    ground.edit('"mag0"', '"magO"')
    assert "magO" in ground.run("update").out
    assert ground.versions() == ONE_EACH
    ground.edit('"magO"', '"mag0"')
    ground.edit("sigma = 100.0", "sigma = 110.0")
    ground.run("update")
    assert ground.versions() == dict.fromkeys(ONE_EACH, 2)
    assert ground.record(DAY_2, 2)["starting_calibration"] is None


def test_a_day_that_fails_blocks_no_other_and_is_not_tried_again(tmp_path):
    ground = Ground.made(tmp_path, "evening")
    ground.write("inbox/noon.csv", table("noon").assign(gyro0=np.nan, nadir0=np.nan).to_csv(index=False))
    ground.edit('name = "mekf"', 'name = "triad"')
    assert DAY_2 in ground.run("update", code=2).err
    assert ground.versions() == {DAY_1: 1}
    before = fingerprints(ground.archive)
    assert f"Failed     {DAY_2}" in ground.run("update").out
    assert fingerprints(ground.archive) == before
    ground.drop("noon")
    assert "Failed" not in ground.run("update").out
    assert ground.versions() == {DAY_1: 1, DAY_2: 1}


def test_a_day_lost_to_a_passing_fault_is_tried_again(ground, monkeypatch):
    def hiccup(job):
        raise TimeoutError("the disk did not answer")

    ground.drop("noon")
    with monkeypatch.context() as patch:
        patch.setattr(stages, "ingest", hiccup)
        assert "did not answer" in ground.run("update", code=1).err
    assert "Failed" not in ground.run("update").out
    assert ground.versions() == ONE_EACH | {DAY_2: 2}


def test_a_pattern_that_covers_the_archive_does_not_feed_on_it(ground):
    ground.edit("inbox/*", "**/*.csv")
    assert "Unreadable" not in ground.run("update").out
    assert ground.versions() == ONE_EACH
