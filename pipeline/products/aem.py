"""The CCSDS Attitude Ephemeris Message: 2.0 (504.0-B-2) in KVN and XML, and 1.0. Each arc is a segment."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from xml.sax.saxutils import escape

import numpy as np

from adcs_ground import __version__
from adcs_ground.history import AttitudeHistory
from adcs_ground.rotations import continuous
from adcs_ground.time import to_iso
from pipeline.products.clock import correction_note
from pipeline.products.run import Run
from pipeline.products.text import plain_ascii

_BODY = "SC_BODY_1"
_NUMBER = "{:z.12f}"  # 6.8.5 of the standard does not allow a negative zero
_XML_START = (  # 7.4.1 and 7.4.2
    '<?xml version="1.0" encoding="UTF-8"?>\n'
    '<aem xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" id="CCSDS_AEM_VERS" version="2.0">\n'
)


@dataclass(frozen=True)
class _Segment:
    metadata: dict[str, str]
    rows: list[tuple[str | float, ...]]
    has_rates: bool


def write_kvn(run: Run, samples: AttitudeHistory, folder: Path) -> None:
    _write_kvn(folder / "attitude.aem", "2.0", _header(run, samples), _segments(run, samples))


def write_version_1(run: Run, samples: AttitudeHistory, folder: Path) -> None:
    """The part of 504.0-B-1 that GMAT reads: quaternions alone, from EME2000, with linear interpolation."""
    _write_kvn(folder / "attitude.v1.aem", "1.0", _header(run, samples), _segments(run, samples, version=1))


def _write_kvn(path: Path, version: str, header: dict[str, str], segments: Iterator[_Segment]) -> None:
    def lines(keys: dict[str, str]) -> str:
        return "".join(f"{key} {'' if key == 'COMMENT' else '= '}{value}\n" for key, value in keys.items())

    with path.open("w", encoding="ascii", newline="\n") as file:
        file.write(f"CCSDS_AEM_VERS = {version}\n" + lines(header))
        for segment in segments:
            template = "{}" + f" {_NUMBER}" * (7 if segment.has_rates else 4) + "\n"
            file.write(f"\nMETA_START\n{lines(segment.metadata)}META_STOP\n\nDATA_START\n")
            file.writelines(template.format(*row) for row in segment.rows)
            file.write("DATA_STOP\n")


def write_xml(run: Run, samples: AttitudeHistory, folder: Path) -> None:
    def elements(keys: dict[str, str]) -> str:
        return "".join(f"<{key}>{escape(value)}</{key}>\n" for key, value in keys.items())

    def numbers(name: str, *keys: str) -> str:
        return f"<{name}>{''.join(f'<{key}>{_NUMBER}</{key}>' for key in keys)}</{name}>"

    with (folder / "attitude.aem.xml").open("w", encoding="ascii", newline="\n") as file:
        file.write(f"{_XML_START}<header>\n{elements(_header(run, samples))}</header>\n<body>\n")
        for segment in _segments(run, samples):
            kind, state = "quaternionEphemeris", numbers("quaternion", "Q1", "Q2", "Q3", "QC")
            if segment.has_rates:
                kind, state = (
                    "quaternionAngVel",
                    state + numbers("angVel", "ANGVEL_X", "ANGVEL_Y", "ANGVEL_Z"),
                )
            template = f"<attitudeState><{kind}><EPOCH>{{}}</EPOCH>{state}</{kind}></attitudeState>\n"
            file.write(f"<segment>\n<metadata>\n{elements(segment.metadata)}</metadata>\n<data>\n")
            file.writelines(template.format(*row) for row in segment.rows)
            file.write("</data>\n</segment>\n")
        file.write("</body>\n</aem>\n")


def _header(run: Run, samples: AttitudeHistory) -> dict[str, str]:
    comment = (
        f"adcs-ground {__version__}, {plain_ascii(samples.estimator)}. Nothing is known between segments."
    )
    if run.identity.norad_id:
        comment += f" NORAD catalogue number {run.identity.norad_id}."
    return {
        "COMMENT": comment,
        "CREATION_DATE": datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%S"),
        "ORIGINATOR": "adcs-ground",
    }


def _segments(run: Run, samples: AttitudeHistory, version: int = 2) -> Iterator[_Segment]:
    is_old = version == 1
    quaternions = continuous(samples.quaternions_in("J2000")) if is_old else samples.quaternions
    epochs, sigma = np.char.rstrip(to_iso(samples.times), "Z"), samples.total_sigma_deg
    for arc in samples.arcs():
        has_rates = not is_old and bool(np.isfinite(samples.rates[arc]).all())
        numbers = np.c_[quaternions[arc], np.degrees(samples.rates[arc])]
        accuracy = f"{np.median(sigma[arc]):.3g} deg in the median, {sigma[arc].max():.3g} deg at most"
        comment = f"Total sigma: {accuracy if np.isfinite(sigma[arc]).all() else 'unknown'}."
        metadata = {
            "COMMENT": f"{comment} {correction_note(run.history)}".rstrip(),
            "OBJECT_NAME": plain_ascii(run.spacecraft.name).upper(),  # 6.8.6: no mixed case
            "OBJECT_ID": run.identity.international_designator or "UNKNOWN",
            "CENTER_NAME": "EARTH",
            "REF_FRAME_A": "EME2000" if is_old else "GCRF",
            "REF_FRAME_B": _BODY,
            **({"ATTITUDE_DIR": "A2B"} if is_old else {}),
            "TIME_SYSTEM": "UTC",
            "START_TIME": str(epochs[arc.start]),
            "STOP_TIME": str(epochs[arc.stop - 1]),
            "ATTITUDE_TYPE": "QUATERNION/ANGVEL" if has_rates else "QUATERNION",
            **({"QUATERNION_TYPE": "LAST"} if is_old else {}),
            **({"ANGVEL_FRAME": _BODY} if has_rates else {}),
        }
        if len(numbers) > 1 or is_old:  # GMAT refuses the whole file if one segment names no method
            metadata |= {"INTERPOLATION_METHOD": "LINEAR", "INTERPOLATION_DEGREE": "1"}
        yield _Segment(metadata, list(zip(epochs[arc].tolist(), *numbers.T.tolist(), strict=True)), has_rates)
