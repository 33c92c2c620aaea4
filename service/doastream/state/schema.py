"""The tables, as the steps that build them. A database's `user_version` counts the steps that it has had.

A feature that needs a table appends a step. A step that has been released never changes.
"""

MIGRATIONS = (
    "CREATE TABLE documents (name TEXT PRIMARY KEY, body BLOB NOT NULL) WITHOUT ROWID;",
)  # fmt: skip
