import asyncio
import os
import resource
import shutil
import sqlite3
import threading
from contextlib import closing, contextmanager

import pytest

from doastream.errors import SetupError
from doastream.state import database
from doastream.state.store import Store
from tests.support.waiting import wait_for


@pytest.fixture(autouse=True)
def _a_table(monkeypatch):
    monkeypatch.setattr(database, "MIGRATIONS", (*database.MIGRATIONS, "CREATE TABLE t (n PRIMARY KEY, pad)"))
    monkeypatch.setattr(database, "_LOCK_WAIT_S", 0.01)


def add(store, *numbers):
    for n in numbers:
        store.write("REPLACE INTO t VALUES (?, ?)", (n, "x" * 500))


def rows(store):
    return asyncio.run(store.read(lambda db: [n for n, _ in db.execute("SELECT * FROM t ORDER BY n")]))


def flush(store):
    return asyncio.run(store.flush())


def filled(folder, count=1):
    store = Store(folder)
    add(store, *range(count))
    store.keep({"a": b"1"})
    assert flush(store)
    return store


def reopened(store):
    store.close()
    with closing(Store(store.folder)) as again:
        return rows(again), again.document("a")


@contextmanager
def no_room():
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def test_without_a_folder_it_works_in_memory():
    with closing(Store()) as store:
        add(store, 1)
        store.write("INSERT INTO nowhere VALUES (1)")
        assert (rows(store), flush(store), store.trouble) == ([1], False, None)


def test_a_folder_has_one_service(tmp_path):
    filled(tmp_path / "new" / "er").close()
    with closing(Store(tmp_path / "new" / "er")) as store:
        with pytest.raises(SetupError, match="in use"):
            Store(store.folder)
        assert reopened(store) == ([0], b"1")


def test_a_later_version_is_refused_and_left_alone(tmp_path):
    with closing(sqlite3.connect(path := tmp_path / "state.db")) as db:
        db.execute("PRAGMA user_version = 999")
    before = path.read_bytes()
    with pytest.raises(SetupError, match="later release"):
        Store(tmp_path)
    assert path.read_bytes() == before
    with pytest.raises(SetupError, match="is a file"):
        Store(path)


@pytest.mark.parametrize("from_the_start", [False, True])
def test_a_full_disk_loses_nothing_once_there_is_room(tmp_path, from_the_start):
    store = filled(tmp_path)
    if from_the_start:
        store.close()
    with no_room():
        store = Store(tmp_path) if from_the_start else store
        before = store.document("a")
        add(store, 1, 2)
        store.keep({"a": b"2"})
        seen = (before, flush(store), rows(store), store.trouble)
    assert seen[:3] == (b"1", False, [0, 1, 2]) and "cannot be written" in seen[3]
    assert flush(store) and store.trouble is None
    assert reopened(store) == ([0, 1, 2], b"2")


@pytest.mark.parametrize("comes_back", ["empty", "whole"])
def test_a_folder_that_goes_is_filled_again(tmp_path, comes_back):
    store = filled(folder := tmp_path / "state")
    shutil.rmtree(folder) if comes_back == "empty" else folder.rename(tmp_path / "away")
    add(store, 1)
    assert not flush(store) and "is gone" in store.trouble and rows(store) == [0, 1]
    folder.mkdir() if comes_back == "empty" else (tmp_path / "away").rename(folder)
    assert flush(store)
    assert reopened(store) == ([0, 1], b"1")


@pytest.mark.parametrize(("start", "kept"), [(0, None), (100_000, b"1")])
def test_a_damaged_file_is_kept_aside(tmp_path, start, kept):
    filled(tmp_path, 500).close()
    whole = (tmp_path / "state.db").read_bytes()
    (tmp_path / "state.db").write_bytes(damaged := whole[:start].ljust(len(whole), b"?"))
    store = Store(tmp_path)
    assert rows(store) == []
    add(store, 7)
    assert flush(store)
    (aside,) = tmp_path.glob("damaged-*.db")
    assert aside.read_bytes() == damaged and aside.name in store.damaged
    assert reopened(store) == ([7], kept)


def test_a_file_that_is_overwritten_while_in_use_loses_no_document(tmp_path):
    filled(tmp_path).close()
    store = Store(tmp_path)
    (tmp_path / "state.db").write_bytes(b"?" * 50_000)
    os.utime(tmp_path / "state.db", (0, 0))  # the file system's clock may not have ticked
    add(store, 7)
    assert flush(store) or flush(store)
    assert "was damaged" in store.damaged and reopened(store) == ([7], b"1")


def test_a_disk_that_hangs_holds_up_no_caller(tmp_path, monkeypatch):
    monkeypatch.setattr("doastream.state.store.STALL_S", 0.05)
    with closing(Store(tmp_path)) as store:
        store._submit((released := threading.Event()).wait)
        assert not flush(store)
        wait_for(lambda: store.trouble)
        released.set()
        wait_for(lambda: flush(store) and store.trouble is None)
