"""Opens the database: locked, and brought up to this release's tables."""

import sqlite3
import time
from contextlib import closing, suppress
from pathlib import Path

from doastream.errors import SetupError
from doastream.state.schema import MIGRATIONS

FILE_NAME = "state.db"
_LOCK_WAIT_S = 1.0  # for a service that was killed a moment ago


def connect(path: Path | None) -> sqlite3.Connection:
    """In memory if there is no path. Raises SetupError if the file is in use, or from a later release."""
    db = sqlite3.connect(path or ":memory:", _LOCK_WAIT_S, isolation_level=None, check_same_thread=False)
    try:
        # The kernel holds this lock until the process ends. It also spares the WAL its memory-mapped
        # index, through which a failing disk would kill the process with SIGBUS.
        db.execute("PRAGMA locking_mode = EXCLUSIVE")
        version = _version(db, path)
        db.executescript(
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA journal_size_limit = 4194304;"
            "PRAGMA cache_spill = OFF; PRAGMA temp_store = MEMORY; BEGIN EXCLUSIVE; COMMIT;"
        )
        for number, step in enumerate(MIGRATIONS[version:], version + 1):
            db.executescript(f"BEGIN; {step}; PRAGMA user_version = {number}; COMMIT;")
    except BaseException as error:
        db.close()
        if path and _code(error) == sqlite3.SQLITE_BUSY:
            raise SetupError(
                f"{path.parent} is in use by another program; stop that, or give this service its own --state"
            ) from None
        raise
    return db


def documents_in(db: sqlite3.Connection) -> dict[str, bytes]:
    return dict(db.execute("SELECT name, body FROM documents"))


def salvage_documents(path: Path) -> dict[str, bytes]:
    """Whatever can still be read from a file that is damaged, or cannot be written."""
    mode = "mode=ro&vfs=unix-none" if Path(f"{path}-wal").exists() else "immutable=1"
    with closing(sqlite3.connect(f"{path.absolute().as_uri()}?{mode}", uri=True)) as db:
        db.execute("PRAGMA locking_mode = EXCLUSIVE")
        _version(db, path)
        return documents_in(db)


def set_aside(path: Path) -> str:
    """Renames a damaged file, with its log. Returns the new name."""
    name = f"damaged-{time.strftime('%Y%m%dT%H%M%SZ', time.gmtime())}-{path.stat().st_ino}.db"
    with suppress(FileNotFoundError):
        Path(f"{path}-wal").rename(path.with_name(f"{name}-wal"))
    path.rename(path.with_name(name))
    return name


def is_damage(error: BaseException) -> bool:
    return _code(error) in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


def is_disk_fault(error: BaseException) -> bool:
    """As opposed to a mistake in a statement."""
    faults = (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR, sqlite3.SQLITE_READONLY, sqlite3.SQLITE_CANTOPEN)
    return isinstance(error, OSError) or is_damage(error) or _code(error) in faults


def _code(error: BaseException) -> int:
    return getattr(error, "sqlite_errorcode", 0) & 0xFF


def _version(db: sqlite3.Connection, path: Path | None) -> int:
    version: int = db.execute("PRAGMA user_version").fetchone()[0]
    if version > len(MIGRATIONS):
        raise SetupError(
            f"{path} has version {version}, from a later release, and this one reads up to "
            f"{len(MIGRATIONS)}; upgrade doastream, or give another --state"
        )
    return version
