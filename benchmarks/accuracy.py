"""`definitive` and `mekf` on the reference data, scored by its own score.py: python -m benchmarks.accuracy"""

import json
import sys
import tempfile
import time
from pathlib import Path

from tests.support.scoring import REFERENCE_DATA, TRUTH_CASES, axis_error_deg, scored

RUNS = [
    *((f"truth/{case}/mission.toml", name, ()) for name in ("definitive", "mekf") for case in TRUTH_CASES),
    *(
        (f"flight/suchai3/{date}.toml", name, without)
        for date in ("20230824", "20231113")
        for name, without in [
            ("definitive", ()),
            ("definitive", ("cells",)),
            ("definitive", ("cells", "gyro")),
            ("mekf", ()),
        ]
    ),
    ("flight/elfin/mission.toml", "definitive", ()),
    ("flight/lightsail2/decoded.toml", "definitive", ()),
]

for mission, estimator, without in RUNS:
    if not all(word in f"{mission} {estimator}" for word in sys.argv[1:]):
        continue
    with tempfile.TemporaryDirectory() as folder:
        started = time.perf_counter()
        score, summary = scored(REFERENCE_DATA / mission, Path(folder), estimator, without)
    if "spin_axis_gcrf" in score:
        score["axis_error_deg"] = axis_error_deg(score, Path(mission).stem)
    score |= summary["coverage"] | {"median_sigma_deg": summary["median_sigma_deg"]}
    figures = {key: round(value, 4) if isinstance(value, float) else value for key, value in score.items()}
    print(f"{mission} {estimator} without {list(without)} ({time.perf_counter() - started:.0f} s)")
    print("   ", json.dumps(figures), flush=True)
