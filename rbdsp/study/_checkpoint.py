"""NAME.partial: the finished jobs of an unfinished study. SQLite makes each one atomic and locks the file."""

import contextlib
import io
import json
import sqlite3
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from rbdsp.study._plan import Arrays


class Checkpoint:
    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database

    def header(self) -> dict[str, Any] | None:
        """Which study the stored jobs belong to; None if there are none."""
        stored = self._database.execute(
            "SELECT json FROM header WHERE EXISTS (SELECT 1 FROM jobs)"
        ).fetchone()
        return json.loads(stored[0]) if stored else None

    def set_header(self, header: dict[str, Any]) -> None:
        self._database.execute("REPLACE INTO header VALUES (0, ?)", (json.dumps(header),))

    def finished(self) -> set[tuple[int, int]]:
        return set(self._database.execute("SELECT experiment, first_trial FROM jobs"))

    def add(self, experiment: int, first_trial: int, outcomes: Arrays) -> None:
        buffer = io.BytesIO()
        np.savez(buffer, **outcomes)  # type: ignore[arg-type]
        self._database.execute(
            "INSERT INTO jobs VALUES (?, ?, ?)", (experiment, first_trial, buffer.getvalue())
        )

    def outcomes(self, experiment: int) -> Arrays:
        """Of all trials in their order, however they arrived."""
        query = "SELECT arrays FROM jobs WHERE experiment = ? ORDER BY first_trial"
        parts = [dict(np.load(io.BytesIO(blob))) for (blob,) in self._database.execute(query, (experiment,))]
        return {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}


@contextlib.contextmanager
def open_checkpoint(path: Path) -> Iterator[Checkpoint]:
    """Holds the file against other runs until the block ends. A file without jobs is not left behind."""
    try:
        with contextlib.closing(sqlite3.connect(path, timeout=0, isolation_level=None)) as database:
            database.executescript(
                """
                PRAGMA locking_mode = EXCLUSIVE;
                BEGIN EXCLUSIVE;
                CREATE TABLE IF NOT EXISTS header (id INTEGER PRIMARY KEY, json TEXT);
                CREATE TABLE IF NOT EXISTS jobs (
                    experiment INTEGER, first_trial INTEGER, arrays BLOB,
                    PRIMARY KEY (experiment, first_trial)
                );
                COMMIT;
                """
            )
            checkpoint = Checkpoint(database)
            try:
                yield checkpoint
            finally:
                if checkpoint.header() is None:
                    database.close()
                    path.unlink(missing_ok=True)
    except sqlite3.OperationalError as error:
        if error.sqlite_errorname.startswith("SQLITE_BUSY"):
            raise OSError(f"{path} is in use: another run of this study is writing to that folder") from None
        if path.is_file() and not path.stat().st_size:  # a full disk had no room for its tables
            path.unlink()
        raise OSError(f"{path}: {error}") from None
    except sqlite3.DatabaseError as error:
        raise ValueError(f"{path} is damaged ({error}); delete it to start the study again") from None
