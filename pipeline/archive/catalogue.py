"""catalogue.sqlite: an index of the product folders, and a memory of the inputs already examined.

It is changed in memory and saved by replacing the file. So a reader never waits, no crash or full
disk can leave it half written, and it needs none of SQLite's locks, which network disks get wrong.
"""

import sqlite3
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, datetime

from pipeline.archive.figures import completed
from pipeline.archive.records import RECORD_FILE, Problem, Record, in_order, read_stored, too_new
from pipeline.archive.store import Store
from pipeline.staging import replace_file

SCHEMA_VERSION = 1
_SCHEMA = f"""
PRAGMA user_version = {SCHEMA_VERSION};
CREATE TABLE products (
    day TEXT, version INTEGER, published TEXT, configuration TEXT, software TEXT, record TEXT,
    PRIMARY KEY (day, version));
CREATE TABLE inputs (day TEXT, version INTEGER, role TEXT, source TEXT, name TEXT, sha256 TEXT);
CREATE TABLE problems (kind TEXT, subject TEXT, message TEXT, fingerprint TEXT);
CREATE TABLE memos (key TEXT PRIMARY KEY, value TEXT);
CREATE VIEW current AS
    SELECT * FROM products AS p WHERE version = (SELECT max(version) FROM products WHERE day = p.day);
"""


class Catalogue:
    """Agrees with the folders from the moment it is opened, whatever became of the file."""

    def __init__(self, store: Store) -> None:
        self._store, self._path = store, store.folder / "catalogue.sqlite"
        loaded = self._load()
        self._db = loaded or _empty()
        self._unsaved = loaded is None
        self._memos_used: set[str] = set()
        try:
            self._agree_with_folders()
            self._complete_figures()
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._db.close()

    def save(self) -> None:
        """Only the holder of the archive's lock may."""
        if self._unsaved:
            self._db.commit()
            replace_file(self._path, self._db.serialize())
            self._unsaved = False

    def add(self, record: Record) -> None:
        key, recipe = (record.day, record.version), record.recipe
        software = record.software["adcs-ground"]
        row = (*key, record.published, recipe.configuration_digest, software, record.model_dump_json())
        self._db.execute("INSERT INTO products VALUES (?, ?, ?, ?, ?, ?)", row)
        roles = {
            "telemetry": recipe.telemetry,
            "orbit": recipe.orbit,
            "configuration": recipe.configuration,
            "calibration": [record.starting_calibration] if record.starting_calibration else [],
        }
        self._db.executemany(
            "INSERT INTO inputs VALUES (?, ?, ?, ?, ?, ?)",
            [
                (*key, role, one.source, one.name, one.sha256)
                for role, files in roles.items()
                for one in files
            ],
        )
        self._unsaved = True

    def current(self) -> dict[str, Record]:
        """The highest version of each day, in order of day."""
        rows = self._db.execute("SELECT day, record FROM current ORDER BY day")
        return {day: Record.model_validate_json(record) for day, record in rows}

    def versions(self) -> dict[str, list[Record]]:
        """Every version of each day, in order of day and of version."""
        found: dict[str, list[Record]] = {}
        for day, record in self._db.execute("SELECT day, record FROM products ORDER BY day, version"):
            found.setdefault(day, []).append(Record.model_validate_json(record))
        return found

    def telemetry_hashes(self) -> set[str]:
        """Of every file that a product was ever made from."""
        return {
            sha256 for (sha256,) in self._db.execute("SELECT sha256 FROM inputs WHERE role = 'telemetry'")
        }

    def last_new_telemetry(self) -> datetime:
        """When a product last took in a telemetry file that none before it had; else the archive's start."""
        (published,) = self._db.execute(
            "SELECT max(first) FROM (SELECT min(published) AS first FROM inputs "
            "JOIN products USING (day, version) WHERE role = 'telemetry' GROUP BY sha256)"
        ).fetchone()
        if published:
            return datetime.fromisoformat(published)
        return datetime.fromtimestamp((self._store.folder / "archive.json").stat().st_mtime, UTC)

    def problems(self) -> list[Problem]:
        rows = self._db.execute("SELECT kind, subject, message, fingerprint FROM problems ORDER BY rowid")
        return [Problem(**dict(zip(Problem.model_fields, row, strict=True))) for row in rows]

    def set_problems(self, problems: Iterable[Problem]) -> None:
        ordered = in_order(problems)
        if ordered != self.problems():
            self._db.execute("DELETE FROM problems")
            rows = [problem.model_dump() for problem in ordered]
            self._db.executemany(
                "INSERT INTO problems VALUES (:kind, :subject, :message, :fingerprint)", rows
            )
            self._unsaved = True

    def recall(self, key: str) -> str | None:
        self._memos_used.add(key)
        row = self._db.execute("SELECT value FROM memos WHERE key = ?", (key,)).fetchone()
        return row[0] if row else None

    def remember(self, key: str, value: str) -> None:
        """A memo only saves work, so it is no reason to rewrite the file."""
        self._db.execute("INSERT OR REPLACE INTO memos VALUES (?, ?)", (key, value))

    def drop_unused_memos(self) -> None:
        unused = [row for row in self._db.execute("SELECT key FROM memos") if row[0] not in self._memos_used]
        self._db.executemany("DELETE FROM memos WHERE key = ?", unused)

    def _agree_with_folders(self) -> None:
        listed, present = set(self._db.execute("SELECT day, version FROM products")), self._store.versions()
        for gone in listed - present:
            self._db.execute("DELETE FROM products WHERE day = ? AND version = ?", gone)
            self._db.execute("DELETE FROM inputs WHERE day = ? AND version = ?", gone)
            self._unsaved = True
        for day, version in sorted(present - listed):
            record = read_stored(Record, self._store.product(day, version) / RECORD_FILE)
            self.add(record.model_copy(update={"day": day, "version": version}))

    def _complete_figures(self) -> None:
        """Earlier releases recorded fewer figures than their products hold. No folder is changed."""
        lacking = self._db.execute(
            "SELECT record FROM current WHERE json_extract(record, '$.figures.hours') IS NULL"
        )
        for record in [Record.model_validate_json(text) for (text,) in lacking]:
            if record.figures is None:
                continue
            figures = completed(record.figures, self._store.product(record.day, record.version))
            filled = record.model_copy(update={"figures": figures})
            self._db.execute(
                "UPDATE products SET record = ? WHERE day = ? AND version = ?",
                (filled.model_dump_json(), record.day, record.version),
            )
            self._unsaved = True

    def _load(self) -> sqlite3.Connection | None:
        """None if the file is missing, damaged or of an older schema: it is then made anew."""
        db, version, sound = sqlite3.connect(":memory:"), 0, False
        with suppress(FileNotFoundError, sqlite3.DatabaseError):
            db.deserialize(self._path.read_bytes() or b"empty")
            version = db.execute("PRAGMA user_version").fetchone()[0]
            sound = db.execute("PRAGMA quick_check").fetchone() == ("ok",)
        if sound and version == SCHEMA_VERSION:
            return db
        db.close()
        if version > SCHEMA_VERSION:
            raise too_new(self._path, version)
        return None


def _empty() -> sqlite3.Connection:
    db = sqlite3.connect(":memory:")
    db.executescript(_SCHEMA)
    return db
