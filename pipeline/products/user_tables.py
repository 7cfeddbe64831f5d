"""What `rotate` and `point` share: a user's table of times comes in, and a CSV table goes out."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from adcs_ground.arrays import Times
from adcs_ground.errors import InputError
from adcs_ground.history import NO_TIME, AttitudeHistory
from adcs_ground.time import SECOND, describe, to_iso
from pipeline.ingest.formats import read_tables
from pipeline.ingest.table import Table
from pipeline.ingest.times.clocks import read_times
from pipeline.ingest.times.scales import NO_ZONE
from pipeline.mission.sources import SourceKeys
from pipeline.products import PRODUCT_FILES
from pipeline.staging import replace_file

_A_BARE_TIME = re.compile(rb"(\xef\xbb\xbf)?\d{4}-\d\d-\d\dT[\d:.+Z-]+\s*")
_MARGIN = 3600 * SECOND  # longer than any step that is interpolated, and than the turns that find a spin


@dataclass(frozen=True)
class TimedTable:
    table: Table
    source: SourceKeys
    times: Times
    """`NO_TIME` in a row whose time cannot be read."""

    @classmethod
    def read(cls, path: Path, time_column: str, others: Sequence[str] = ()) -> "TimedTable":
        """Read a file of one table, which has the `time_column` and the `others`, or is a list of times."""
        keys: dict[str, Any] = {"files": path.name, "time": {"field": time_column}}
        with suppress(OSError), path.open("rb") as file:  # the reader says what is wrong with the file
            keys |= {"columns": [time_column]} if _A_BARE_TIME.fullmatch(file.readline(100)) else {}
        source = SourceKeys.model_validate(keys)
        table, *more = read_tables(path, source, [time_column, *others])
        if any(map(len, more)):
            raise InputError("holds several tables", "Give each in a file of its own.", path)
        if len(table) == 0:
            raise InputError("has no rows", "Give a table with a header, and a row for each time.", path)
        try:
            times, undated = read_times(table, source)
        except InputError as error:  # its remedy speaks of a mission file
            remedy = "Name the column with --time, and write its UTC times as 2026-03-14T15:09:26.5Z."
            raise InputError(error.cause, remedy, path, error.place) from None
        return cls(table, source, np.where(np.any(list(undated.values()), axis=0), NO_TIME, times))

    def attitude_from(self, product: Path) -> AttitudeHistory:
        """A row for each of the table's. Of an archive, only the days that these times span are read."""
        dated, span = self.times[self.times != NO_TIME], {}
        if len(dated) and (product / "archive.json").is_file():
            span = {"start": dated.min() - _MARGIN, "stop": dated.max() + _MARGIN}
        history = AttitudeHistory.read(product, **span)
        if (attitude := history.at(self.times)).known.any():
            return attitude
        if span:
            remedy = "`adcs-ground status` shows what the archive holds."
        elif len(history):
            remedy = f"The product covers {describe(history.times[0])} to {describe(history.times[-1])}."
        else:
            remedy = "The product has no rows."
        raise InputError("has no time at which the attitude is known", remedy, self.table.path)

    @property
    def notes(self) -> list[str]:
        """What became of the rows, in sentences."""
        account, undated = self.table.account, np.sum(self.times == NO_TIME)
        return [
            *([f"{undated:,} rows have no readable time."] if undated else []),
            *(f"Left out {count:,} rows: {reason}." for reason, count in account.dropped.items()),
            # The usual notice about the zone speaks of a mission file.
            *(
                f"{self.table.path.name}: {NO_ZONE}." if NO_ZONE in text else text
                for text in account.warnings
            ),
        ]


@dataclass(frozen=True)
class Answer:
    csv: bytes
    notes: tuple[str, ...]

    def save(self, path: Path, product: Path, table: Path | None) -> None:
        """Write the CSV to `path`, unless that would replace the `product` or the `table`."""
        inputs = [product, *(product / name for name in PRODUCT_FILES), *([table] if table else [])]
        is_archived = path.resolve().is_relative_to(product.resolve() / "products")
        if path.exists() and (
            is_archived or not path.is_file() or any(path.samefile(read) for read in inputs if read.exists())
        ):
            raise InputError("is one of the inputs, or not a file", "Give --out another name.", path)
        try:
            replace_file(path, self.csv)
        except (FileNotFoundError, NotADirectoryError, PermissionError) as error:
            raise InputError(f"cannot be written ({error.strerror})", "Check its folder.", path) from None


def written_times(times: Times) -> NDArray[np.str_]:
    """ISO 8601 UTC, and nothing for `NO_TIME`."""
    dated = times != NO_TIME
    return to_iso(times) if dated.all() else np.where(dated, to_iso(np.where(dated, times, 0)), "")
