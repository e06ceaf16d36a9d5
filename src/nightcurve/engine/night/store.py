"""`night.sqlite`: measurements, the frames set aside, masks and the plan.

The rollback journal, unlike a write-ahead log, works on network shares and leaves one file.
"""

import json
import os
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import astuple, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from nightcurve.engine.common.errors import InputError, check_format
from nightcurve.engine.night.control import STORE_FILE
from nightcurve.engine.night.records import Measured, Skipped
from nightcurve.engine.photometry.photometer import STAR, SUM

FORMAT = 1

_SCHEMA = f"""
BEGIN IMMEDIATE;
CREATE TABLE IF NOT EXISTS meta (key TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE IF NOT EXISTS frames (
    id INTEGER PRIMARY KEY, label TEXT UNIQUE NOT NULL, path BLOB NOT NULL,
    size INTEGER, mtime INTEGER, jd REAL NOT NULL, exposure REAL,
    angle REAL, dx REAL, dy REAL, scale REAL, keywords TEXT, stars BLOB NOT NULL
);
CREATE INDEX IF NOT EXISTS frames_by_time ON frames (jd);
CREATE TABLE IF NOT EXISTS sums (
    frame INTEGER NOT NULL, radius INTEGER NOT NULL, records BLOB NOT NULL,
    PRIMARY KEY (frame, radius)
);
CREATE TABLE IF NOT EXISTS skipped (label TEXT PRIMARY KEY, reason TEXT NOT NULL);
CREATE TABLE IF NOT EXISTS masks (label TEXT PRIMARY KEY);
PRAGMA user_version = {FORMAT};
COMMIT;
"""


@dataclass(frozen=True)
class Rows:
    """The measured frames in time order; `stars` and `sums` are [row, star]."""

    labels: list[str]
    jd: np.ndarray
    exposure: np.ndarray
    transforms: np.ndarray  # angle, dx, dy
    scale: np.ndarray
    keywords: list[str]  # JSON
    stars: np.ndarray
    sums: np.ndarray


@contextmanager
def open_store(folder: Path) -> Iterator["Store"]:
    """The store, for one thread. What was written is committed on a clean exit."""
    path = folder / STORE_FILE
    try:
        with closing(sqlite3.connect(path, timeout=60)) as connection:
            version = connection.execute("PRAGMA user_version").fetchone()[0]
            check_format(path, version or FORMAT, FORMAT)
            if version == 0:
                connection.executescript(_SCHEMA)
            yield Store(connection)
            connection.commit()
    except sqlite3.OperationalError as error:
        raise InputError(
            f"{path} cannot be used: {error}. Check the disk's free space and the permissions, "
            "then run again; finished work is kept."
        ) from None
    except sqlite3.DatabaseError as error:
        raise InputError(f"{path} is damaged ({error}). Move it away and reduce again.") from None


def storable(text: str) -> str:
    """A file name that is not valid UTF-8 keeps its bytes as escapes."""
    return text.encode(errors="backslashreplace").decode()


class Store:
    def __init__(self, connection: sqlite3.Connection) -> None:
        self._db = connection

    def get(self, key: str, default: Any = None) -> Any:
        row = self._db.execute("SELECT value FROM meta WHERE key = ?", (key,)).fetchone()
        return json.loads(row[0]) if row else default

    def put(self, key: str, value: Any) -> None:
        if value != self.get(key):
            self._db.execute("REPLACE INTO meta VALUES (?, ?)", (key, json.dumps(value)))

    def commit(self) -> None:
        """Make what was written safe, and tell followers that there is something new."""
        if self._db.in_transaction:
            self.put("revision", self.get("revision", 0) + 1)
            self._db.commit()

    def begin_reading(self) -> None:
        """See one state of the store until it is closed, whatever the writer does."""
        self._db.execute("BEGIN")

    def clear(self) -> None:
        """Forget the measurements. Masks name frames, and stay."""
        for table in ("frames", "sums", "skipped"):
            self._db.execute(f"DELETE FROM {table}")
        self._db.execute("DELETE FROM meta WHERE key != 'revision'")

    def add(self, result: Measured) -> None:
        entry = result.entry
        self.remove(entry.label)
        cursor = self._db.execute(
            "INSERT INTO frames VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
            (
                *(storable(entry.label), os.fsencode(entry.path), *entry.stamp, entry.jd),
                *(entry.setup.exposure, *astuple(result.transform), result.scale),
                *(json.dumps(result.keywords), result.values.stars.tobytes()),
            ),
        )
        self._db.executemany(
            "INSERT INTO sums VALUES (?, ?, ?)",
            ((cursor.lastrowid, at, sums.tobytes()) for at, sums in enumerate(result.values.sums)),
        )

    def set_aside(self, skipped: Skipped) -> None:
        self.remove(skipped.label)
        row = (storable(skipped.label), storable(skipped.reason))
        self._db.execute("INSERT INTO skipped VALUES (?, ?)", row)

    def remove(self, label: str) -> None:
        key = (storable(label),)
        self._db.execute(
            "DELETE FROM sums WHERE frame = (SELECT id FROM frames WHERE label=?)", key
        )
        self._db.execute("DELETE FROM frames WHERE label = ?", key)
        self._db.execute("DELETE FROM skipped WHERE label = ?", key)

    def twin_of(self, result: Measured) -> str | None:
        """The label of another file with the same time and the same stars: a copy."""
        row = self._db.execute(
            "SELECT label FROM frames WHERE jd = ? AND label != ?",
            (result.entry.jd, storable(result.entry.label)),
        )
        for (label,) in row.fetchall():
            (records,) = self._db.execute(
                "SELECT records FROM sums JOIN frames ON frame = id WHERE label = ? AND radius = 0",
                (label,),
            ).fetchone()
            nets = np.frombuffer(records, SUM)["net"], result.values.sums[0]["net"]
            if np.allclose(*nets, rtol=1e-6, equal_nan=True):
                return label
        return None

    def file_of(self, label: str) -> tuple[Path, tuple[int, int]] | None:
        """The path and stamp of the file that a label was measured from."""
        query = "SELECT path, size, mtime FROM frames WHERE label = ?"
        row = self._db.execute(query, (storable(label),)).fetchone()
        return (Path(os.fsdecode(row[0])), (row[1], row[2])) if row else None

    def has_time(self, jd: float | None) -> bool:
        return bool(self._db.execute("SELECT 1 FROM frames WHERE jd = ?", (jd,)).fetchone())

    def count(self) -> int:
        return self._db.execute("SELECT count(*) FROM frames").fetchone()[0]

    def skipped(self) -> dict[str, str]:
        return dict(self._db.execute("SELECT label, reason FROM skipped ORDER BY label"))

    def forget_skipped(self) -> None:
        self._db.execute("DELETE FROM skipped")

    def masked(self) -> set[str]:
        return {label for (label,) in self._db.execute("SELECT label FROM masks")}

    def set_masked(self, labels: Iterable[str]) -> None:
        self._db.execute("DELETE FROM masks")
        self._db.executemany("INSERT INTO masks VALUES (?)", ((label,) for label in set(labels)))

    def rows(self, radius: int, stars: int, excluded: Iterable[str] = ()) -> Rows:
        dropped = set(excluded)
        found = self._db.execute(
            "SELECT label, jd, exposure, angle, dx, dy, scale, keywords, stars, records "
            "FROM frames JOIN sums ON frame = id AND radius = ? ORDER BY jd, label",
            (radius,),
        ).fetchall()
        found = [row for row in found if row[0] not in dropped]
        numbers = np.array([row[1:7] for row in found], float).reshape(-1, 6)
        return Rows(
            labels=[row[0] for row in found],
            jd=numbers[:, 0],
            exposure=numbers[:, 1],
            transforms=numbers[:, 2:5],
            scale=numbers[:, 5],
            keywords=[row[7] for row in found],
            stars=np.frombuffer(b"".join(row[8] for row in found), STAR).reshape(-1, stars),
            sums=np.frombuffer(b"".join(row[9] for row in found), SUM).reshape(-1, stars),
        )
