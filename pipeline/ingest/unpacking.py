"""What is inside a file that may be compressed, within the limits on expanded size."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from typing import Any

from adcs_ground.errors import InputError
from pipeline.reading import (
    FILE_BYTES,
    FREELY_EXPANDED_BYTES,
    SUPPORT_BYTES,
    as_text,
    check_expansion,
    check_limit,
    read_bytes,
)

ZIP = b"PK\x03\x04"
_STREAMS: dict[str, tuple[bytes, Callable[[io.BytesIO], Any]]] = {
    "gzip": (rb"\x1f\x8b\x08", gzip.open),
    "bzip2": (rb"BZh[1-9](1AY&SY|\x17rE8P\x90)", bz2.open),
    "xz": (rb"\xfd7zXZ\x00", lzma.open),
}
_NOT_READ = {  # by their first bytes, with what to do
    rb"\x28\xb5\x2f\xfd": ("a Zstandard (zstd) file", "Expand it, or compress it with gzip."),
    rb"\x04\x22\x4d\x18": ("an LZ4 file", "Expand it, or compress it with gzip."),
    rb"\x1f\x9d\x90": ("a Unix compress (.Z) file", "Expand it, or compress it with gzip."),
    rb"7z\xbc\xaf\x27\x1c": ("a 7-Zip (7z) archive", "Unpack it, or make a zip archive."),
    rb"Rar!\x1a\x07": ("a RAR archive", "Unpack it, or make a zip archive."),
    rb".{257}ustar(\x0000|  \x00)": ("a tar archive", "Unpack it, or make a zip archive."),
    rb"SQLite format 3\x00": ("an SQLite database", "Export its table as CSV."),
    rb"\x0e\x03\x13\x01": ("an HDF4 file", "Convert it to HDF5."),
    rb"CDF\x05\x00": ("a netCDF file of the 64-bit data (CDF-5) kind", "Convert it to netCDF-4."),
    rb"ARROW1\x00\x00|FEA1\x00": ("an Arrow (Feather) file", "Write it as Parquet."),
    rb"\x93NUMPY": ("a NumPy array", "Write it as CSV or Parquet, with names."),
    rb"\x80[\x04\x05]\x95.{4}\x00{4}": ("a Python pickle", "Write it as CSV or Parquet."),
    rb"Obj\x01.{1,40}avro": ("an Avro file", "Export it as CSV or Parquet."),
    rb"\xd4\xc3\xb2\xa1|\xa1\xb2\xc3\xd4|\n\r\r\n.{4}(\x4d\x3c\x2b\x1a|\x1a\x2b\x3c\x4d)": (
        "a network capture (pcap)",
        "Save the payloads end to end.",
    ),
    rb"COSMOS[2-9]_": ("a COSMOS (OpenC3) packet log", "Export it as CSV with the Data Extractor."),
    rb"TDSm.\x00\x00\x00": ("a LabVIEW TDMS file", "Export it as CSV."),
    rb"\x89MCAP0|#ROSBAG": ("a ROS bag (MCAP)", "Export it as CSV."),
    rb"DAF/SPK ": ("a SPICE ephemeris kernel (SPK)", "Export the orbit as a CCSDS OEM."),
    rb"DAF/CK  ": (
        "a SPICE C-kernel (CK)",
        "Export the attitude as a CCSDS AEM, or as a table of quaternions.",
    ),
    rb"DA[FS]/[A-Z]{2,3} |NAIF/DAF|DA[FS]ETF NAIF|\s*KPL/[A-Z]{2,4}\s": (
        "a SPICE kernel",
        "Export an orbit as a CCSDS OEM, and an attitude as an AEM.",
    ),
    rb"(?i:\s*stk\.v\..{0,400}BEGIN\s+Attitude)": ("an STK attitude file", "Export it as a CCSDS AEM."),
    rb"\s*CCSDS_A[PC]M_VERS": (
        "a CCSDS attitude message other than an AEM (APM or ACM)",
        "Export it as an AEM.",
    ),
    rb"%PDF-\d": ("a PDF document", "Export the data as CSV."),
    rb"\x89PNG\r\n|\xff\xd8\xff[\xe0\xe1]..(JFIF|Exif)": (
        "a picture (PNG or JPEG)",
        "Export the data as CSV.",
    ),
    rb"(?i:\s*<!doctype html|\s*<html)": ("a web page (HTML)", "The download may have failed: get it again."),
    rb"version https://git-lfs": ("a Git LFS pointer", "Fetch the file itself with `git lfs pull`."),
}
_NOT_DATA = re.compile(
    r"(^|/)(\.|__MACOSX/)|(^|/)(readme|licen[cs]e)[^/]*$|\.(md|pdf|md5|sha\d+)$", re.IGNORECASE
)
_LAYERS = 3
_MEMBERS = 10_000
_CHUNK = 4 << 20
_SAMPLED_BYTES = 16 << 20  # from which the whole size is foreseen; bzip2 can take a second for so many


@dataclass(frozen=True)
class Content:
    path: Path
    """For messages. A member of an archive has its name after the archive's."""
    data: bytes
    suffix: str
    """Of its own name, in lower case: `.csv` for `pass.CSV.gz`."""
    was_packed: bool = False

    @contextmanager
    def on_disk(self) -> Iterator[Path]:
        """A file with these bytes, for a library that reads only by name."""
        if not self.was_packed:
            yield self.path
            return
        with TemporaryDirectory() as folder:
            (copy := Path(folder) / f"expanded{self.suffix}").write_bytes(self.data)
            try:
                yield copy
            except InputError as error:
                raise InputError(error.cause, error.remedy, self.path, error.place) from None

    def text(self, encoding: str | None = None) -> str:
        return as_text(self.data, self.path, encoding)


def contents(path: Path, limit: int = FILE_BYTES) -> Iterator[Content]:
    """The file itself, or what it expands to, or each member of a zip archive in name order."""
    data, total = read_bytes(path, limit), 0
    for content in _unpacked(path, path.name, data, limit, _LAYERS):
        total += len(content.data)
        check_expansion(total, len(data), path, limit)
        yield content


def support_text(path: Path) -> str:
    """Of an orbit file, a definition or a clock table."""
    found = list(contents(path, SUPPORT_BYTES))
    if len(found) > 1:
        raise InputError(f"holds {len(found)} files", "Unpack it, and name the file that is wanted.", path)
    return found[0].text()


def _unpacked(path: Path, name: str, data: bytes, limit: int, layers: int) -> Iterator[Content]:
    kind = next((kind for kind, (mark, _) in _STREAMS.items() if re.match(mark, data[:10])), None)
    members = _members(data, path, limit) if data.startswith(ZIP) else None
    if (kind or members) and not layers:
        raise InputError(f"is compressed more than {_LAYERS} times over", "Unpack it.", path)
    if kind:
        inner = re.sub(r"\.(gz|gzip|bz2|xz)$", "", name, flags=re.IGNORECASE)
        yield from _unpacked(path, inner, _expanded(kind, data, path, limit), limit, layers - 1)
    elif members:
        for member, inside in members:
            yield from _unpacked(Path(f"{path}/{member}"), member, inside, limit, layers - 1)
    else:
        for mark, (what, remedy) in _NOT_READ.items():
            if re.match(mark, data[:512], re.DOTALL):
                raise InputError(f"is {what}, which is not read", remedy, path)
        yield Content(path, data, PurePosixPath(name).suffix.lower(), was_packed=layers < _LAYERS)


def _expanded(kind: str, data: bytes, path: Path, limit: int) -> bytes:
    """The size is counted first, so that a file past the limit is refused without filling the memory."""
    stored, open_stream = io.BytesIO(data), _STREAMS[kind][1]
    chunks, size = [], 0
    try:
        with open_stream(stored) as stream:
            while chunk := stream.read(_CHUNK):
                chunks.append(chunk)
                size += len(chunk)
                check_expansion(size, len(data), path, limit)
                if size > FREELY_EXPANDED_BYTES:
                    chunks.clear()
                if size > _SAMPLED_BYTES:
                    whole = size * len(data) // stored.tell()
                    check_limit(whole, limit, "bytes once expanded, going by its first part", path)
        if size <= FREELY_EXPANDED_BYTES:
            return b"".join(chunks)
        with open_stream(io.BytesIO(data)) as stream:
            return stream.read()
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise InputError(f"is not a whole {kind} file ({error})", "Get the file again.", path) from None


def _members(data: bytes, path: Path, limit: int) -> Iterator[tuple[str, bytes]] | None:
    """None for a workbook, which is a zip archive too, and for one too damaged to tell."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
    except (zipfile.BadZipFile, ValueError, NotImplementedError) as error:
        if path.suffix.lower() == ".zip":
            raise InputError(f"is not a whole zip archive ({error})", "Get the file again.", path) from None
        return None
    # No member is read past the size that the archive states for it.
    check_expansion(sum(member.file_size for member in archive.infolist()), len(data), path, limit)
    if {"[Content_Types].xml", "content.xml", "xl/workbook.xml"} & set(archive.namelist()):
        return None
    names = sorted(
        name for name in archive.namelist() if not name.endswith("/") and not _NOT_DATA.search(name)
    )
    check_limit(len(names), _MEMBERS, "files", path)
    if not names:
        raise InputError("is a zip archive with no data in it", "Get the file again.", path)
    return ((name, _member(archive, name, path)) for name in names)


def _member(archive: zipfile.ZipFile, name: str, path: Path) -> bytes:
    try:
        with archive.open(name) as member:
            return b"".join(iter(lambda: member.read(_CHUNK), b""))
    except (zipfile.BadZipFile, RuntimeError, OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise InputError(
            f"its {name} cannot be read ({error})", "Unpack it, or get it again.", path
        ) from None
