"""What the CCSDS orbit messages have in common."""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np
import pyarrow as pa

from adcs_ground.arrays import Times
from adcs_ground.errors import InputError
from pipeline.ingest.times.dates import parse_dates
from pipeline.ingest.times.scales import TAI_MINUS, to_tai

TIME_SYSTEMS = ("UTC", *TAI_MINUS)


def keyword(line: str) -> tuple[str, str] | None:
    """The key and value of a `KEY = value [unit]` line."""
    key, equals, value = line.partition("=")
    if not equals or key.lstrip().startswith("COMMENT"):
        return None
    return key.strip().upper(), value.partition("[")[0].strip()


def leaves(element: Element) -> dict[str, str]:
    return {leaf.tag: (leaf.text or "").strip() for leaf in element.iter() if not len(leaf)}


def require(keys: Mapping[str, str], key: str, allowed: Collection[str], path: Path, place: str) -> str:
    value = keys.get(key, "").upper()
    if value not in allowed:
        cause = f"{key} is {keys[key]}, which is not supported" if value else f"{key} is missing"
        raise InputError(cause, f"It must be {' or '.join(allowed)}.", path, place)
    return value


def epochs(texts: Sequence[str], scale: str, path: Path, place: str) -> Times:
    labels = parse_dates(pa.array(texts, pa.string()), None, path)
    if not labels.known.all():
        cause = f"{texts[int(np.argmin(labels.known))]!r} is not an epoch"
        raise InputError(cause, "Write it like 2024-05-09T08:48:19 or 2024-130T08:48:19.", path, place)
    return to_tai(labels, scale)
