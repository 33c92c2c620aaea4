"""The database behind one thread, so that a slow or failing disk never holds up the service.

Writes gather in an open transaction, where reads already see them, and are committed twice a second. If the
disk fails they stay in such a transaction, or in a database in memory, and are run again once it works.
"""

import asyncio
import logging
import queue
import sqlite3
import threading
import time
from collections.abc import Callable, Hashable, Mapping, Sequence
from concurrent.futures import Future
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from doastream.errors import SetupError
from doastream.state import database

COMMIT_S = 0.5
RETRY_S = 3.0
STALL_S = 5.0
"""How long the disk may take over one job before it counts as failing."""
MOST_WAITING = 20_000
"""Writes that wait for the disk: about 10 MB. Beyond that, the oldest are lost."""

_Result = TypeVar("_Result")
_Values = Sequence[Any] | Mapping[str, Any]
_log = logging.getLogger("doastream.state")
_log.setLevel(logging.INFO)  # every change and recovery is logged


class _Stamp(NamedTuple):
    inode: tuple[int, int]
    modified_ns: int


class Store:
    """Tables, which `schema.py` declares, and named documents. Any thread may call it."""

    def __init__(self, folder: str | Path | None = None) -> None:
        """Raises SetupError if the folder is another service's, or a later release's."""
        self.folder = None if folder is None else Path(folder).expanduser()
        self.damaged: str | None = None
        """Says where a damaged file was put."""
        self._path = self.folder and self.folder / database.FILE_NAME
        self._db = database.connect(None)
        self._stamp: _Stamp | None = None  # of the open file, as this process left it
        self._made_folder = False
        self._documents: dict[str, bytes | None] = {}
        self._unsaved: set[str] = set()
        self._waiting: dict[Hashable, tuple[str, _Values]] = {}
        self._trouble: str | None = None
        self._busy_since: float | None = None
        self._jobs: queue.SimpleQueue[Callable[[], object] | None] = queue.SimpleQueue()
        if self._path:
            self._start(self._path)
        self._thread = threading.Thread(target=self._work, name="state", daemon=True)
        self._thread.start()

    @property
    def trouble(self) -> str | None:
        """Why nothing reaches the disk at present."""
        return f"the disk under {self.folder} does not answer" if self._is_stalled else self._trouble

    @property
    def _is_stalled(self) -> bool:
        since = self._busy_since
        return self.folder is not None and since is not None and time.monotonic() - since > STALL_S

    def write(self, sql: str, values: _Values = (), key: Hashable = None) -> None:
        """Returns at once. A later write with the same `key` must make this one needless.

        After a failure it is run again, perhaps on another database, so it must not rely on a row number.
        """
        if self._jobs.qsize() < MOST_WAITING:
            self._jobs.put(lambda: self._write(sql, values, object() if key is None else key))

    async def read(self, query: Callable[[sqlite3.Connection], _Result]) -> _Result:
        """Runs `query` after all earlier writes. Writes wait meanwhile, so read much in pages."""
        return await asyncio.wrap_future(self._submit(lambda: self._read(query)))

    def document(self, name: str) -> bytes | None:
        return self._documents.get(name)

    def keep(self, documents: Mapping[str, bytes | None]) -> None:
        """Replaces these documents together, and removes those that are None. Returns at once."""
        changed = {name: body for name, body in documents.items() if body != self._documents.get(name)}
        self._documents.update(changed)
        if changed:
            self._jobs.put(lambda: self._unsaved.update(changed))

    async def flush(self) -> bool:
        """Waits until all that came before is on the disk. False if it could not be put there."""
        if self.folder is None or self._is_stalled:
            return False
        try:
            await asyncio.wait_for(asyncio.wrap_future(self._submit(self._save)), STALL_S)
        except TimeoutError:
            return False
        return self._trouble is None

    def close(self) -> None:
        self._jobs.put(None)
        self._thread.join(STALL_S)

    def _submit(self, job: Callable[[], _Result]) -> "Future[_Result]":
        future: Future[_Result] = Future()

        def run() -> None:
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(job())
                except Exception as error:
                    future.set_exception(error)

        self._jobs.put(run)
        return future

    def _start(self, path: Path) -> None:
        if path.parent.is_file():
            raise SetupError(f"--state names {path.parent}, which is a file; give a folder")
        try:
            self._open(path)
        except (sqlite3.Error, OSError) as error:
            with suppress(sqlite3.Error, OSError):
                self._documents.update(database.salvage_documents(path))
            self._fail(error)
            self._save()

    # The rest runs in the store's thread, once that has started.

    def _work(self) -> None:
        due = 0.0
        while True:
            try:
                job = self._jobs.get(timeout=max(due - time.monotonic(), 0))
            except queue.Empty:
                job = tuple  # nothing to do but save
            self._busy_since = time.monotonic()
            if job is None:
                self._save()
                return self._db.close()
            job()
            if time.monotonic() >= due:
                self._save()
                due = time.monotonic() + (RETRY_S if self._trouble else COMMIT_S)
            self._busy_since = None

    def _read(self, query: Callable[[sqlite3.Connection], _Result]) -> _Result:
        try:
            return query(self._db)
        except sqlite3.Error as error:
            if not database.is_disk_fault(error):
                raise
            self._fail(error, readable=False)
            return query(self._db)

    def _write(self, sql: str, values: _Values, key: Hashable) -> None:
        self._waiting.pop(key, None)
        self._waiting[key] = (sql, values)
        if len(self._waiting) > MOST_WAITING:
            del self._waiting[next(iter(self._waiting))]
        try:
            self._execute(sql, values)
        except sqlite3.Error as error:
            self._fail(error)
        if len(self._waiting) >= MOST_WAITING and not self._trouble:
            self._save()

    def _execute(self, sql: str, values: _Values) -> None:
        """Raises only for a fault of the disk."""
        try:
            if not self._db.in_transaction:
                self._db.execute("BEGIN")
            self._db.execute(sql, values)
        except (sqlite3.Error, ValueError, OverflowError) as error:
            if database.is_disk_fault(error):
                raise
            _log.error("could not store %.60s: %s", sql, error)

    def _save(self) -> None:
        try:
            if self._path and ((stamp := _stamp(self._path)) is None or stamp != self._stamp):
                if stamp and self._stamp and stamp.inode == self._stamp.inode:
                    self._fall_back()  # another program wrote to it, which SQLite's cache would hide
                self._open(self._path)
            for name in self._unsaved:
                self._execute("DELETE FROM documents WHERE name = ?", (name,))
                if (body := self._documents[name]) is not None:
                    self._execute("INSERT INTO documents VALUES (?, ?)", (name, body))
            if self._db.in_transaction:
                self._db.commit()
                self._stamp = _stamp(self._path) if self._path else None
        except (sqlite3.Error, OSError, SetupError) as error:
            return self._fail(error)
        self._waiting.clear()
        self._unsaved.clear()
        if self._trouble:
            self._trouble = None
            _log.warning("%s can be written again, and holds what was waiting", self.folder)

    def _open(self, path: Path) -> None:
        # A folder that goes later is not made again: its disk may be unplugged, and come back.
        if not self._made_folder:
            path.parent.mkdir(parents=True, exist_ok=True)
            self._made_folder = True
        is_new = not path.exists()
        try:
            db = database.connect(path)
        except sqlite3.Error as error:
            if database.is_damage(error):
                self._set_aside(path, error)
                return self._open(path)
            raise
        try:
            if is_new and self._stamp is not None:  # the file was deleted, but is still open
                self._db.rollback()
                self._db.backup(db)
            stored = database.documents_in(db)
        except sqlite3.Error as error:
            db.close()
            self._fall_back()
            if database.is_damage(error) and not is_new:
                self._set_aside(path, error)
            raise
        self._db.close()
        self._db, self._stamp = db, _stamp(path)
        for name, body in stored.items():
            self._documents.setdefault(name, body)
        self._unsaved = {name for name, body in self._documents.copy().items() if body != stored.get(name)}
        self._replay()

    def _set_aside(self, path: Path, error: Exception) -> None:
        with suppress(sqlite3.Error):
            for name, body in database.salvage_documents(path).items():
                self._documents.setdefault(name, body)
        self.damaged = (
            f"{path} was damaged ({error}); it is kept as {database.set_aside(path)}, and begun anew"
        )
        _log.error("%s", self.damaged)

    def _fail(self, error: Exception, readable: bool = True) -> None:
        if self._trouble is None:
            reason = getattr(error, "strerror", None) or error
            gone = self.folder and self._made_folder and not self.folder.exists()
            self._trouble = f"{self.folder} " + ("is gone" if gone else f"cannot be written ({reason})")
            _log.error("%s; still serving, but a restart would lose what is new", self._trouble)
        if readable and not database.is_damage(error):
            with suppress(sqlite3.Error):
                return self._replay()
        was_open = self._stamp is not None
        self._fall_back()
        if self._path and was_open and database.is_damage(error):
            with suppress(OSError):
                self._set_aside(self._path, error)

    def _fall_back(self) -> None:
        self._db.close()
        self._db, self._stamp = database.connect(None), None
        self._replay()

    def _replay(self) -> None:
        self._db.rollback()
        for sql, values in self._waiting.values():
            self._execute(sql, values)


def _stamp(path: Path) -> _Stamp | None:
    with suppress(FileNotFoundError):
        found = path.stat()
        return _Stamp((found.st_dev, found.st_ino), found.st_mtime_ns)
    return None
