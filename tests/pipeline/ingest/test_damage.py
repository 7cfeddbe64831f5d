"""With no checksum, damage reaches the estimator. It must not move the attitude unnoticed."""

import os
import random

import numpy as np
import pytest

from adcs_ground.estimators.registry import estimate
from adcs_ground.history import Flag, Quality
from adcs_ground.rotations import difference
from adcs_ground.simulation import Scenario, simulate
from pipeline.ingest import ingest
from pipeline.mission import load_mission
from pipeline.simulate import write_mission

SEEDS = int(os.environ.get("ADCS_DAMAGE_SEEDS", 3))
SCENARIO = Scenario(duration_s=600, motion={"rate_deg_s": (1.0, -0.6, 1.5)}, downlink={"format": "ccsds"})


def attitude(folder):
    read = ingest(load_mission(folder / "mission.toml"))
    return estimate(read.observations, read.spacecraft)


@pytest.fixture(scope="module")
def unguarded(tmp_path_factory):
    """A mission that does not check its CRC, its packet file, those packets, and their attitude."""
    folder = tmp_path_factory.mktemp("unguarded")
    write_mission(simulate(SCENARIO), folder)
    mission = folder / "mission.toml"
    mission.write_text(mission.read_text().replace('checksum = "crc16"\n', ""))
    assert "checksum" not in mission.read_text()
    (path,) = folder.rglob("*.bin")
    return folder, path, path.read_bytes(), attitude(folder)


@pytest.mark.parametrize("seed", range(SEEDS))
def test_damaged_bytes_move_no_unflagged_row_by_three_sigma(unguarded, seed):
    folder, path, sound, expected = unguarded
    draw, data = random.Random(seed), bytearray(sound)
    for at in sorted(draw.sample(range(len(data)), 60), reverse=True):
        flipped = bytes([data[at] ^ 1 << draw.randrange(8)])
        data[at : at + 1] = draw.choice([flipped, flipped, draw.randbytes(1), b"", draw.randbytes(3)])
    path.write_bytes(data)
    found = attitude(folder)
    # A damaged tag makes a row of its own, so the sound attitude is taken at the rows' times.
    sound_there = expected.at(np.clip(found.times, *expected.times[[0, -1]]))
    trusted = (found.quality != Quality.NONE) & (found.flags & ~np.uint16(Flag.ECLIPSE | Flag.ARC_START) == 0)
    moved = difference(found.quaternions[trusted], sound_there.quaternions[trusted])
    sigma = np.sqrt(np.einsum("nii->ni", found.covariance[trusted]))
    print(f"seed {seed}: {trusted.sum()} rows unflagged, moved {np.max(np.abs(moved) / sigma):.2f} sigma")
    assert trusted.sum() > 0.85 * len(expected.times)
    assert np.max(np.abs(moved) / sigma) < 3
