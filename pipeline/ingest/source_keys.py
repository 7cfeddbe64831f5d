"""Which of a source's keys act on which kind of file. A key that has no effect is never passed in silence.

Such a key gives a warning and not an error: a source may hold files of several kinds, and a mission file
that an earlier release accepted must still open.
"""

import re

from pipeline.ingest.links.chain import OWN_LAYERS, layers_of
from pipeline.ingest.table import Table, is_text, plain
from pipeline.ingest.tables.cells import Cells
from pipeline.mission.sources import SourceKeys

FOR_ANY_FILE = ("files", "time", "format", "select", "missing", "samples", "channel_field", "value_field")
_BINARY = ("ccsds", "frames", "kiss", "satnogs", "hex")
_APID_FIELD = re.compile(r"(.*[./])?(ccsds|pkt|packet)?apid")
_TO_TAKE_EFFECT = {
    "headers": ' If the file has such frames, set their format. If they are in packets, begin with "ccsds".',
    "prefix_bytes": ' To skip those bytes, add "ccsds" or "tm" to headers, or put them in the definition.',
    "frame_checksum": ' To check transfer frames, add "tm" to headers. For other frames, use checksum.',
}


def _effects(source: SourceKeys, kind: str, table_kind: str | None) -> dict[str, bool]:
    """Whether each other key acts on a file in the format `kind`. A table, or hex in one, has a kind too."""
    is_binary = kind in _BINARY
    layers = layers_of(source, kind) if is_binary else ()
    return {
        "columns": table_kind in ("text", "workbook"),
        "sheet": table_kind == "workbook" or kind == "fits",
        "encoding": table_kind in ("text", "JSON") or (kind in ("satnogs", "hex") and not table_kind),
        "decimal": not is_binary or bool(table_kind or source.decoder),
        "frame_field": kind == "hex",
        "definition": is_binary,
        "decoder": is_binary,
        "checksum": is_binary,
        "starts_with": is_binary,
        "apid": True,  # see `with_keys_of_fields`, for this and for `decimal`
        "headers": is_binary
        and (kind not in OWN_LAYERS or (source.headers or layers)[0] in OWN_LAYERS[kind]),
        "frame_bytes": is_binary and (kind != "ccsds" or "tm" in layers),
        "frame_checksum": "tm" in layers,
        "prefix_bytes": "ccsds" in layers,
    }


def without_unused_keys(
    source: SourceKeys, kind: str, table_kind: str | None
) -> tuple[SourceKeys, list[str]]:
    """The source without the keys that have no effect on the file, and a warning for each of those keys."""
    unused = {
        key: default
        for key, acts in _effects(source, kind, table_kind).items()
        if not acts and getattr(source, key) != (default := SourceKeys.model_fields[key].default)
    }
    what = f"a {table_kind} table" if kind == "table" else f"a file in the format '{kind}'"
    advice = _TO_TAKE_EFFECT if kind in _BINARY else {}
    warnings = [_no_effect(key, what) + advice.get(key, "") for key in unused]
    return source.model_copy(update=unused), warnings


def with_keys_of_fields(table: Table, source: SourceKeys, kind: str) -> Table:
    """Whether `decimal` and `apid` act depends on the fields. Packets decoded elsewhere may have an APID."""
    if kind in _BINARY or not len(table):
        return table
    if source.decimal and not any(map(is_text, table.columns.values())):
        table.warn(_no_effect("decimal", "a table with no text"))
    if source.apid is None:
        return table
    if name := next((name for name in table.columns if _APID_FIELD.fullmatch(plain(name))), None):
        return table.keep(Cells(table, source).matches(name, [source.apid]), "not selected")
    table.warn(_no_effect("apid", "a table with no field of APIDs"))
    return table


def _no_effect(key: str, what: str) -> str:
    return f"the source's {key} has no effect on {what}. Remove it, unless other files need it."
