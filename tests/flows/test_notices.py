import re
import sys
from pathlib import Path

from tests.support.processes import run, wait_for

ANNOUNCE_EVERY_KIND = """
from typing import get_args
from flows import connection, notices
from pipeline.archive.records import Problem

with connection.connected():
    for kind in get_args(Problem.model_fields["kind"].annotation):
        notices.announce_problem(Problem(kind=kind, subject="one two three", message=kind), "Every Kind")
"""


def test_the_server_gets_each_event_of_the_manual_with_its_payload(api, env):
    manual = (Path(__file__).parents[2] / "docs/operations.md").read_text(encoding="utf-8")
    rows = re.findall(r"(?m)^\| `(adcs-ground\.[a-z.]+)` \|.*\| (.*) \|$", manual)
    promised = {event: set(re.findall(r"`(\w+)`", payload)) for event, payload in rows}
    del promised["adcs-ground.validation.failed"]  # which is not made from a problem
    assert len(promised) == 11
    done = run([sys.executable, "-c", ANNOUNCE_EVERY_KIND], env)
    assert done.returncode == 0, done.stderr

    def received():
        ours = {"resource": {"id": ["adcs-ground.spacecraft.every-kind"]}}
        events = api.post("/events/filter", {"filter": ours})["events"]
        return len(events) >= len(promised) and {event["event"]: event["payload"] for event in events}

    payloads = wait_for(received)
    assert {event: set(payload) for event, payload in payloads.items()} == promised
    assert payloads["adcs-ground.noise.changed"] == {"day": "one", "sensor": "two three", "message": "noise"}
    assert payloads["adcs-ground.input.incomplete"]["file"] == "one two three"
