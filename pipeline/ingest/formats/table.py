"""Tables: delimited text, workbooks, Parquet and JSON, told apart by their content."""

import re
from collections.abc import Iterator, Sequence

from pipeline.ingest.table import Table
from pipeline.ingest.tables.delimited import read_delimited_tables
from pipeline.ingest.tables.json_tables import read_json
from pipeline.ingest.tables.parquet import read_parquet
from pipeline.ingest.tables.workbooks import read_workbook
from pipeline.ingest.unpacking import ZIP, Content
from pipeline.mission.sources import SourceKeys

WORKBOOK_MARKS = (ZIP, b"\xd0\xcf\x11\xe0")
PARQUET_MARK = b"PAR1"
_JSON = (".jsonl", ".ndjson", ".json")


def read(file: Content, source: SourceKeys, wanted: Sequence[str]) -> Iterator[Table]:
    if file.data.startswith(WORKBOOK_MARKS):
        yield from read_workbook(file, source, wanted)
    elif file.data.startswith(PARQUET_MARK):
        yield read_parquet(file)
    else:
        text = file.text(source.encoding)
        if file.suffix in _JSON or re.match(r'\s*(\[\s*)?\{\s*["}]', text[:200]):
            yield read_json(file.path, text, wanted)
        else:
            yield from read_delimited_tables(file.path, text, wanted, source.columns)
