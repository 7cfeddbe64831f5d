"""The correction to upload, against the truth: python -m benchmarks.correction [--first 0] [--count 30]

Each random mission sends its magnetometer, gyro and cells with a scale, an offset and turned or mirrored
axes of their own. The mission is processed, and each number of `correction` is compared with the true one.
Then the correction is applied to the numbers that were sent, and those are processed with
`calibrate = false`. The constant errors that are left are means: of each sensor's residuals, of its readings
less the truth, and of the attitude less the truth.

Exits 1 if under 99% of the numbers, or of the constant errors, are within three of the stated sigmas.
"""

import argparse
import os
import sys
import tempfile
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import pandas as pd

from benchmarks import plain_missions
from tests.support.sent_numbers import Downlink


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=30)
    parser.add_argument("--csv", help="a file for a row for each number")
    options, rows, without = parser.parse_args(), [], []
    for seed in range(options.first, options.first + options.count):
        scenario, label = plain_missions.draw(seed)
        with tempfile.TemporaryDirectory() as scratch:
            downlink = Downlink(scenario, seed, Path(scratch))
            if not (corrections := downlink.corrections()):
                without.append(seed)
                print(f"{seed:4} {label:48} no attitude, and so no correction", flush=True)
                continue
            own = [*downlink.errors(corrections), *downlink.errors_left(corrections)]
        rows += [{"seed": seed, **row} for row in own]
        worst = max(own, key=lambda row: row["sigmas"])
        print(
            f"{seed:4} {label:48} worst {worst['sigmas']:.1f}: {worst['sensor']} {worst['name']}", flush=True
        )
        if options.csv:
            pd.DataFrame(rows).to_csv(options.csv, index=False)
    table = pd.DataFrame(rows).assign(part=lambda table: table["name"].str.partition("[")[0])
    figures = {"numbers": "count", "within_3": lambda sigmas: np.mean(sigmas <= 3), "worst": "max"}
    print(
        table.groupby(["sensor", "part"])["sigmas"].agg(
            **figures, rms=lambda sigmas: np.mean(sigmas**2) ** 0.5
        )
    )
    totals = (
        table.groupby(table["part"].str.endswith("left"))["sigmas"]
        .agg(**figures)
        .rename({False: "stated", True: "left"})
    )
    print(f"{totals}\n{table['undetermined'].sum()} numbers are marked as undetermined.")
    print(f"{len(without)} of {options.count} missions have no correction.")
    return int(totals["within_3"].min() < 0.99)


if __name__ == "__main__":
    sys.exit(main())
