"""A SPICE C-kernel of type 3."""

from pathlib import Path

import numpy as np
import spiceypy

from adcs_ground.errors import InputError
from adcs_ground.history import AttitudeHistory
from adcs_ground.rotations import apply, conjugate, from_rotvec, multiply, to_matrix
from adcs_ground.time import SECOND
from pipeline.products.run import Run
from pipeline.products.sampling import J2000, MOST_ROWS, TOLERANCE, for_readers, to_the_edges
from pipeline.products.spice_names import spice_names
from pipeline.products.spice_text import binary_kernel, write_text_kernels
from pipeline.products.text import plain_ascii

_TOLERANCE = np.radians(0.0005)  # finer than in the other formats, since SPICE projects it onto the ground
_TICK = 1000  # ns
_MARGIN_TICKS = 5  # a time that was rounded on its way through ephemeris time must still fall in its arc


def write(run: Run, samples: AttitudeHistory, folder: Path) -> list[str]:
    """Write the C-kernel and the text kernels that open it, and return the warnings for summary.json."""
    if samples.times[0] < J2000 + SECOND:
        raise InputError("the C-kernel's clock starts in the year 2000", "Use --format aem for earlier data.")
    warnings = []
    try:
        samples = for_readers(to_the_edges(run.history, run.span), samples.times, _TOLERANCE)
    except InputError:
        warnings.append(
            f"Between its samples the C-kernel follows the attitude to {np.degrees(TOLERANCE):g}°, since "
            f"{np.degrees(_TOLERANCE):g}° would take over {MOST_ROWS:,} samples. Process a shorter span."
        )
    _write_pointing(
        samples, spice_names(run.spacecraft.name, run.identity).frame_code, folder / "attitude.bc"
    )
    return warnings + write_text_kernels(run, folder)


def _write_pointing(samples: AttitudeHistory, frame_code: int, path: Path) -> None:
    """One segment for each arc. SPICE's J2000 has the axes of GCRF."""
    with binary_kernel(path) as name:
        handle = spiceypy.ckopn(name, "adcs-ground", 0)
        try:
            for arc in samples.arcs():
                rows = np.r_[arc.start, arc, arc.stop - 1]
                margins = np.r_[-_MARGIN_TICKS, np.zeros(len(rows) - 2), _MARGIN_TICKS]
                whole, rest = np.divmod(samples.times[rows] - J2000, _TICK)
                ticks, distinct = np.unique(whole + rest / _TICK + margins, return_index=True)
                rows, margins = rows[distinct], margins[distinct]
                has_rates, rates = np.isfinite(samples.rates[arc]).all(), np.nan_to_num(samples.rates[rows])
                turned = multiply(
                    samples.quaternions[rows], from_rotvec(rates * margins[:, None] * _TICK / SECOND)
                )
                spiceypy.ckw03(
                    handle,
                    begtim=ticks[0],
                    endtim=ticks[-1],
                    inst=frame_code,
                    ref="J2000",
                    avflag=bool(has_rates),
                    segid=plain_ascii(f"adcs-ground {samples.estimator}")[:40],
                    nrec=len(ticks),
                    sclkdp=ticks,
                    quats=np.roll(conjugate(turned), 1, axis=1),
                    avvs=np.ascontiguousarray(apply(to_matrix(turned), rates)),
                    nints=1,
                    starts=ticks[:1],
                )
        finally:
            spiceypy.dafcls(handle)
