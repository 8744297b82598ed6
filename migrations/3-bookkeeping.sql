-- What the store keeps for itself.

-- The handset's replies as they came, so that they can be decoded again under other settings.
-- `problem` says why one gave no record.

CREATE TABLE raw_records (
    id INTEGER PRIMARY KEY,
    vehicle TEXT NOT NULL,
    layer TEXT NOT NULL,
    content BLOB NOT NULL, -- the fields without their slot numbers
    frames BLOB NOT NULL, -- for a route: its header, then each member's waypoint
    row_id INTEGER,
    on_device INTEGER NOT NULL,
    problem TEXT,
    UNIQUE (vehicle, layer, content)
);

CREATE TABLE raw_traces (
    trace_id INTEGER PRIMARY KEY REFERENCES traces ON DELETE CASCADE,
    reply BLOB NOT NULL
);

CREATE TABLE raw_points (
    trace_id INTEGER NOT NULL REFERENCES traces ON DELETE CASCADE,
    seq INTEGER NOT NULL,
    reply BLOB NOT NULL,
    answered INTEGER NOT NULL, -- 0 for a refusal or no reply: the next pull asks again
    problem TEXT,
    PRIMARY KEY (trace_id, seq)
) WITHOUT ROWID;
CREATE INDEX raw_points_unanswered ON raw_points (trace_id) WHERE answered = 0;

-- Where fixes have changed since trips, stops and events were worked out.
CREATE TABLE fleet_pending (
    id INTEGER PRIMARY KEY,
    vehicle TEXT NOT NULL,
    from_time DATETIME NOT NULL,
    to_time DATETIME NOT NULL
);

-- Points from which that work can resume. Each holds a tracker, as JSON.
CREATE TABLE fleet_checkpoints (
    vehicle TEXT NOT NULL,
    time DATETIME NOT NULL,
    tracker TEXT NOT NULL,
    PRIMARY KEY (vehicle, time)
);

-- How far each sync target and each export job has followed each layer: new rows by their ids,
-- and updates and deletions by `changes`.
CREATE TABLE followers (
    name TEXT NOT NULL,
    layer TEXT NOT NULL,
    last_row INTEGER NOT NULL DEFAULT 0,
    last_change INTEGER NOT NULL DEFAULT 0,
    PRIMARY KEY (name, layer)
) WITHOUT ROWID;

CREATE TABLE changes (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    layer TEXT NOT NULL,
    row_id INTEGER NOT NULL,
    vehicle TEXT NOT NULL,
    time DATETIME, -- the row's (start) time before the change
    row_key TEXT NOT NULL -- a JSON array, by which a deleted row is found elsewhere
);
CREATE UNIQUE INDEX changes_by_row ON changes (layer, row_id, coalesce(time, ''));

-- Small facts that must outlast a restart, as JSON.
CREATE TABLE memos (
    topic TEXT NOT NULL,
    subject TEXT NOT NULL,
    value TEXT NOT NULL,
    PRIMARY KEY (topic, subject)
) WITHOUT ROWID;
