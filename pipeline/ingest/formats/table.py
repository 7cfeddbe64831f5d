"""Tables: delimited text, workbooks, Parquet and JSON, told apart by their content."""

import re
from collections.abc import Iterator, Sequence

from pipeline.ingest.memory import check_room
from pipeline.ingest.table import Table
from pipeline.ingest.tables.delimited import read_delimited_tables
from pipeline.ingest.tables.json_tables import read_json
from pipeline.ingest.tables.parquet import read_parquet
from pipeline.ingest.tables.workbooks import read_workbook
from pipeline.ingest.unpacking import ZIP, Content
from pipeline.mission.sources import SourceKeys
from pipeline.reading import FREELY_EXPANDED_BYTES

WORKBOOK_MARKS = (ZIP, b"\xd0\xcf\x11\xe0")
PARQUET_MARK = b"PAR1"
_COPIES_OF_TEXT = 8  # at the least: the text, its lines, the lines of one table, its cells and their numbers
_JSON = (".jsonl", ".ndjson", ".json")


def table_kind(file: Content) -> str:
    """`workbook`, `Parquet`, `JSON` or `text`."""
    if file.data.startswith(WORKBOOK_MARKS):
        return "workbook"
    if file.data.startswith(PARQUET_MARK):
        return "Parquet"
    start = file.data[:800].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")  # in any encoding
    return "JSON" if file.suffix in _JSON or re.match(rb'\s*(\[\s*)?\{\s*["}]', start) else "text"


def read(file: Content, source: SourceKeys, wanted: Sequence[str]) -> Iterator[Table]:
    kind = table_kind(file)
    if kind in ("JSON", "text") and len(file.data) > FREELY_EXPANDED_BYTES:
        check_room(_COPIES_OF_TEXT * len(file.data))
    if kind == "workbook":
        yield from read_workbook(file, source, wanted)
    elif kind == "Parquet":
        yield read_parquet(file)
    elif kind == "JSON":
        yield read_json(file.path, file.text(source.encoding), wanted)
    else:
        yield from read_delimited_tables(file.path, file.text(source.encoding), wanted, source.columns)
