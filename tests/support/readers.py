"""Our products as other people's software reads them. Nothing here uses adcs-ground's readers."""

import re
from contextlib import chdir, contextmanager
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation, Slerp

from adcs_ground.time import SECOND, from_utc, to_iso

ATTITUDE_FORMATS = ("aem", "aem-xml", "aem1", "ck", "cdf")
# From GMAT's CCSDSAEMSegment.cpp, CCSDSAEMQuaternionSegment.cpp and CCSDSEMSegment.cpp.
GMAT_DEMANDS = {
    "REF_FRAME_A": "EME2000",
    "REF_FRAME_B": "SC_BODY_1",
    "ATTITUDE_DIR": "A2B",
    "TIME_SYSTEM": "UTC",
    "ATTITUDE_TYPE": "QUATERNION",
    "QUATERNION_TYPE": "LAST",
    "INTERPOLATION_METHOD": "LINEAR",
}
GMAT_TAKES = "OBJECT_NAME OBJECT_ID CENTER_NAME START_TIME STOP_TIME INTERPOLATION_DEGREE"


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


def aem_1_segments(path):
    """Read as GMAT does, with its demands on the metadata. The file has no rates."""
    import erfa

    header, *segments = path.read_text(encoding="ascii").split("META_START")
    assert header.startswith("CCSDS_AEM_VERS = 1.0\n")
    assert set(re.findall(r"^\w+", header, re.M)) == {
        "CCSDS_AEM_VERS",
        "COMMENT",
        "CREATION_DATE",
        "ORIGINATOR",
    }
    eme2000_to_gcrf = Rotation.from_matrix(erfa.bp06(2451545.0, 0.0)[0].T)
    for segment in segments:
        about, data = segment.split("\nMETA_STOP\n")
        keys = dict(re.findall(r"^(\w+) = (.*)", about, re.M))
        assert keys.items() >= GMAT_DEMANDS.items()
        assert keys.keys() - GMAT_DEMANDS.keys() == set(GMAT_TAKES.split())
        rows = np.array([line.split() for line in data.strip().splitlines()[1:-1]])
        assert (rows.shape[1], *rows[[0, -1], 0]) == (5, keys["START_TIME"], keys["STOP_TIME"])
        # GMAT's matrix of this quaternion takes EME2000 to the body, so scipy's does the reverse.
        attitudes = eme2000_to_gcrf * Rotation.from_quat(rows[:, 1:].astype(float))
        yield Segment(from_utc(rows[:, 0]), attitudes.as_quat(), np.full((len(rows), 3), np.nan))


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
    if kind == "aem1":
        return list(aem_1_segments(folder / "attitude.v1.aem"))
    return list(aem_segments(folder / ("attitude.aem.xml" if kind == "aem-xml" else "attitude.aem")))


def worst_errors(folder, kind, history, frame, most=1000):
    """Of attitude (rad) and rate (rad/s): at the history's rows, and midway between the file's samples.

    `aem1` has no rates, and so no error of them.
    """
    midway = np.concatenate(
        [each.times[:-1] + np.diff(each.times) // 2 for each in segments_of(folder, "aem")]
    )
    worst = []
    for times in (history.times[history.known], midway):
        if kind == "ck":  # which answers one time at a call
            times = times[np.unique(np.linspace(0, len(times) - 1, most).astype(int))]
        ours, (quaternions, rates) = history.at(times), read_back(folder, kind, times, frame)
        worst.append((ours.rotation().inv() * Rotation.from_quat(quaternions)).magnitude().max())
        worst.append(0.0 if kind == "aem1" else np.linalg.norm(rates - ours.rates, axis=1).max())
    return worst
