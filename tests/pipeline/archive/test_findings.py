"""Findings in `status`, and the keys that mend them in an archive."""

import json

from pipeline.archive.attention import _findings
from tests.support.ground import DAY_1, Ground
from tests.support.sound_days import day_name, record


def test_a_lasting_finding_is_listed_once_and_each_step_by_itself():
    def day(number):
        step = {
            "kind": "step",
            "subject": "mag",
            "message": "Step.",
            "start": f"{day_name(number)}T03:00:00Z",
        }
        return record(
            number, findings=[{"kind": "coarse_tags", "subject": "clock", "message": "Tags."}, step]
        )

    problems = list(_findings({day_name(number): day(number).figures for number in range(2)}))
    assert [(problem.subject, problem.message) for problem in problems] == [
        ("clock", "On 2026-01-02: Tags. It was found on 2 recent days, from 2026-01-01."),
        ("mag", "On 2026-01-01: Step."),
        ("mag", "On 2026-01-02: Step."),
    ]


def test_status_shows_a_finding_and_the_new_keys_reach_each_day(tmp_path):
    ground = Ground.made(tmp_path, "evening")
    ground.edit('unit = "nT"', 'unit = "nT"\nsaturation = 36000')
    ground.run("update")
    assert f"Finding    mag: On {DAY_1}: sensors.mag:" in ground.run("status").out
    ground.edit("saturation = 36000", "ignore = []")
    ground.edit('unit = "deg/s"', 'unit = "deg/s"\nignore = "gyro1"')
    ground.edit("[orbit]", "[orbit]\nshift_s = 0.25")
    ground.run("update")
    assert "Finding    mag" not in ground.run("status").out
    summary = json.loads((ground.product(DAY_1, 2) / "summary.json").read_text())
    assert (summary["provenance"]["orbit"]["shift_s"], summary["coverage"]["good"] > 0.9) == (0.25, True)
    ground.edit("ignore = []", "")  # a key at its default is no change
    ground.run("update")
    assert ground.versions() == {DAY_1: 2}
