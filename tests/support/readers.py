"""Our products as other people's software reads them. Nothing here uses adcs-ground's readers."""

from contextlib import chdir, contextmanager
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation, Slerp

from adcs_ground.time import SECOND, from_utc, to_iso


@dataclass(frozen=True)
class Segment:
    """Samples between which the file allows interpolation. Rates are in body axes, rad/s."""

    times: np.ndarray
    quaternions: np.ndarray
    rates: np.ndarray


def aem_segments(path):
    import ccsds_ndm

    for segment in ccsds_ndm.Aem.from_file(str(path)).segments:
        about, numbers = segment.metadata, segment.data.attitude_states_numpy
        assert (about.ref_frame_a, about.ref_frame_b, about.time_system) == ("GCRF", "SC_BODY_1", "UTC")
        yield Segment(
            from_utc(segment.data.attitude_states_epochs), numbers[:, :4], np.radians(numbers[:, 4:])
        )


def cdf_segments(path):
    import cdflib

    file = cdflib.CDF(path)
    times = from_utc(cdflib.cdfepoch.to_datetime(file.varget("Epoch")))
    quaternions, rates = file.varget("quaternion"), file.varget("rate")
    filled = quaternions[:, 0] == file.varattsget("quaternion")["FILLVAL"]
    for rows in np.split(np.arange(len(times)), np.flatnonzero(filled)):
        if len(rows := rows[~filled[rows]]):
            yield Segment(times[rows], quaternions[rows], rates[rows])


def interpolated(segments, times):
    """Quaternions and rates by straight lines within a segment; NaN outside all of them."""
    quaternions, rates = np.full((len(times), 4), np.nan), np.full((len(times), 3), np.nan)
    for segment in segments:
        inside = (times >= segment.times[0]) & (times <= segment.times[-1])
        known, wanted = ((each - segment.times[0]) / SECOND for each in (segment.times, times[inside]))
        if len(known) > 1 and len(wanted):
            quaternions[inside] = Slerp(known, Rotation.from_quat(segment.quaternions))(wanted).as_quat()
            rates[inside] = np.column_stack([np.interp(wanted, known, column) for column in segment.rates.T])
    return quaternions, rates


@contextmanager
def kernels(folder):
    import spiceypy

    try:
        with chdir(folder):
            spiceypy.furnsh("attitude.tm")
            yield spiceypy
    finally:
        spiceypy.kclear()


def from_spice(spice, frame, times):
    quaternions, rates = np.full((len(times), 4), np.nan), np.full((len(times), 3), np.nan)
    for row, text in enumerate(to_iso(times)):
        moment = spice.str2et(str(text).rstrip("Z"))
        try:
            body_to_gcrf = spice.pxform(frame, "J2000", moment)
        except spice.exceptions.SpiceNOFRAMECONNECT:
            continue
        quaternions[row] = Rotation.from_matrix(body_to_gcrf).as_quat()
        rates[row] = spice.xf2rav(spice.sxform("J2000", frame, moment))[1] @ body_to_gcrf
    return quaternions, rates


def read_back(folder, kind, times, frame):
    """What the independent reader of one format gives at these times."""
    if kind == "ck":
        with kernels(folder) as spice:
            return from_spice(spice, frame, times)
    return interpolated(segments_of(folder, kind), times)


def segments_of(folder, kind):
    if kind == "cdf":
        return list(cdf_segments(folder / "attitude.cdf"))
    return list(aem_segments(folder / ("attitude.aem.xml" if kind == "aem-xml" else "attitude.aem")))


def worst_errors(folder, kind, history, frame, most=1000):
    """Of attitude (rad) and rate (rad/s): at the history's rows, and midway between the file's samples."""
    midway = np.concatenate(
        [each.times[:-1] + np.diff(each.times) // 2 for each in segments_of(folder, "aem")]
    )
    worst = []
    for times in (history.times[history.known], midway):
        if kind == "ck":  # which answers one time at a call
            times = times[np.unique(np.linspace(0, len(times) - 1, most).astype(int))]
        ours, (quaternions, rates) = history.at(times), read_back(folder, kind, times, frame)
        worst.append((ours.rotation().inv() * Rotation.from_quat(quaternions)).magnitude().max())
        worst.append(np.linalg.norm(rates - ours.rates, axis=1).max())
    return worst
