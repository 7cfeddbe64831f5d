"""Later element sets of a simulated spacecraft, right or wrong."""

import numpy as np
from sgp4.api import WGS72, Satrec
from sgp4.exporter import export_tle
from sgp4.io import fix_checksum


def later_set(tle, hours, ahead_deg=0.0):
    """The orbit of the two lines `tle`, at an epoch that is `hours` later, and moved along its track."""
    old, new, minutes = Satrec.twoline2rv(*tle[-2:]), Satrec(), 60 * hours
    perigee, anomaly, node = (
        np.array([old.argpo, old.mo + np.radians(ahead_deg), old.nodeo])
        + np.array([old.argpdot, old.mdot, old.nodedot]) * minutes
    ) % (2 * np.pi)
    epoch = old.jdsatepoch + old.jdsatepochF - 2433281.5 + hours / 24
    new.sgp4init(
        WGS72,
        "i",
        old.satnum,
        epoch,
        old.bstar,
        0,
        0,
        old.ecco,
        perigee,
        old.inclo,
        anomaly,
        old.no_kozai,
        node,
    )
    return new


def lines_of(satrec, number=99999):
    return "".join(fix_checksum(f"{line[:2]}{number:05d}{line[7:]}") + "\n" for line in export_tle(satrec))
