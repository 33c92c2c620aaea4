BEGIN TRANSACTION;
CREATE TABLE documents (name TEXT PRIMARY KEY, body BLOB NOT NULL) WITHOUT ROWID;
CREATE TABLE events (
        id INTEGER PRIMARY KEY, start REAL NOT NULL, end REAL NOT NULL, open INTEGER NOT NULL, time REAL,
        angle_deg REAL, bearing_deg REAL, std_deg REAL, frequency_hz REAL, bandwidth_hz REAL, snr_db REAL,
        power_db REAL, elevation_deg REAL, mirror_bearing_deg REAL, track_id INTEGER, station TEXT,
        latitude REAL, longitude REAL, heading_deg REAL, heading_std_deg REAL
    );
INSERT INTO "events" VALUES(1798161139202,1798161142.35,1798161146.4,1,1798161144.0,40.0,330.0,0.5,433600000.0,8906.2,25.2,5.1,0.0,NULL,1,'north',59.0,18.0,10.0,1.0);
CREATE INDEX events_by_end ON events (end, id, start);
CREATE INDEX open_events ON events (id) WHERE open;
COMMIT;
PRAGMA user_version = 2;
