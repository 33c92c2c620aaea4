"""The tables, as the steps that build them. A database's `user_version` counts the steps that it has had.

A feature that needs a table appends a step. A step that has been released never changes.
"""

MIGRATIONS = (
    "CREATE TABLE documents (name TEXT PRIMARY KEY, body BLOB NOT NULL) WITHOUT ROWID;",
    """CREATE TABLE events (
        id INTEGER PRIMARY KEY, start REAL NOT NULL, end REAL NOT NULL, open INTEGER NOT NULL, time REAL,
        angle_deg REAL, bearing_deg REAL, std_deg REAL, frequency_hz REAL, bandwidth_hz REAL, snr_db REAL,
        power_db REAL, elevation_deg REAL, mirror_bearing_deg REAL, track_id INTEGER, station TEXT,
        latitude REAL, longitude REAL, heading_deg REAL, heading_std_deg REAL
    );
    CREATE INDEX events_by_end ON events (end, id, start);
    CREATE INDEX open_events ON events (id) WHERE open;""",
    "CREATE TABLE reports (time REAL, station TEXT, body BLOB, PRIMARY KEY (time, station)) WITHOUT ROWID;",
)  # fmt: skip
