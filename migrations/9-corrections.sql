-- Every row names the batch in which it was first stored, and a correction names the batches that
-- it covers. Times in these tables are milliseconds since 1970.

-- The rows that one run of trackbox stored for one vehicle, from one input.
CREATE TABLE batches (
    id INTEGER PRIMARY KEY,
    uid TEXT NOT NULL UNIQUE, -- random, and the same in every copy
    author TEXT NOT NULL, -- the identity of the database that stored it
    vehicle TEXT NOT NULL, -- the name that it was stored under, whatever it is called now
    input TEXT NOT NULL, -- live, import, handset (its traces) or handset places
    fingerprint TEXT, -- of the imported file, once that was read to its end
    first_ms INTEGER, -- how far the rows that this file has had of it reach, pruned ones too
    last_ms INTEGER
);
CREATE INDEX batches_by_vehicle ON batches (vehicle);

-- NULL in the rows of format 8 and earlier.
ALTER TABLE fixes ADD COLUMN batch_id INTEGER;
ALTER TABLE conflicts ADD COLUMN batch_id INTEGER;
ALTER TABLE waypoints ADD COLUMN batch_id INTEGER;
ALTER TABLE routes ADD COLUMN batch_id INTEGER;
ALTER TABLE route_points ADD COLUMN batch_id INTEGER;
ALTER TABLE traces ADD COLUMN batch_id INTEGER;
ALTER TABLE trace_points ADD COLUMN batch_id INTEGER;

-- The periods in which two batches brought the same points. Each point is stored once, and belongs
-- to both.
CREATE TABLE overlaps (
    batch_id INTEGER NOT NULL,
    other_id INTEGER NOT NULL,
    from_ms INTEGER NOT NULL,
    to_ms INTEGER NOT NULL,
    PRIMARY KEY (batch_id, other_id, from_ms)
) WITHOUT ROWID;
CREATE INDEX overlaps_by_other ON overlaps (other_id);

CREATE TABLE corrections (
    id INTEGER PRIMARY KEY, -- the order in which this file learned of them
    uid TEXT NOT NULL UNIQUE,
    record TEXT NOT NULL, -- JSON, which never changes
    progress TEXT NOT NULL, -- JSON: how far it has been carried out here
    state TEXT NOT NULL -- pending; applied, while erased bytes linger in the file; done
);

-- What a correction removed, for recognising those points in a copy that has no batch for them.
CREATE TABLE checksums (
    correction_id INTEGER NOT NULL,
    series TEXT NOT NULL, -- a fix's origin, or trace_points
    from_ms INTEGER NOT NULL,
    to_ms INTEGER NOT NULL,
    checksum INTEGER NOT NULL,
    PRIMARY KEY (correction_id, from_ms, series, checksum)
) WITHOUT ROWID;

-- What erasures bar from being stored again. Both tables are worked out from `corrections`.
CREATE TABLE erased_periods (
    vehicle TEXT NOT NULL,
    from_ms INTEGER NOT NULL,
    to_ms INTEGER NOT NULL,
    made_ms INTEGER NOT NULL -- a live fix after this is stored all the same
);
CREATE TABLE erased_records (uid TEXT PRIMARY KEY) WITHOUT ROWID;

-- The last point that was pulled of each handset trace. It outlives erasing and pruning, so that
-- the trace is not pulled again for another vehicle.
CREATE TABLE pulled_traces (
    vehicle TEXT NOT NULL,
    start_ms INTEGER NOT NULL,
    last_ms INTEGER NOT NULL,
    checksum INTEGER NOT NULL,
    PRIMARY KEY (vehicle, start_ms)
) WITHOUT ROWID;

-- A consumer deletes a row of its copy only if these show it to be the same row.
ALTER TABLE changes ADD COLUMN batch_id INTEGER;
ALTER TABLE changes ADD COLUMN position BLOB;

-- Amendments become corrections, under the numbers by which consumers know them. An erasure's bar
-- ends now at the latest, unless the clock is unset (before 2020).
CREATE TEMP VIEW migrated AS
SELECT coalesce(done, id + (SELECT coalesce(max(done), 0) FROM amendments)) AS id,
    lower(hex(is_erasure || ' ' || from_ms || ' ' || to_ms || ' ' || vehicle)) AS uid,
    vehicle, from_ms, to_ms, is_erasure, done, now_ms,
    iif(now_ms < 1577836800000, to_ms, min(to_ms, now_ms)) AS barred_to_ms
FROM amendments, (SELECT unixepoch() * 1000 AS now_ms);

INSERT OR IGNORE INTO corrections
SELECT id, uid,
    json_object(
        'id', uid,
        'rank', 0,
        'author', coalesce((SELECT value ->> '$' FROM memos WHERE topic = 'identity'), ''),
        'made', strftime('%Y-%m-%dT%H:%M:%fZ', now_ms / 1000, 'unixepoch'),
        'vehicle', vehicle,
        'period', json_array(from_ms, to_ms),
        'action', iif(is_erasure,
            json_object('kind', 'erase', 'barred', json_array(json_array(from_ms, barred_to_ms))),
            json_object('kind', 'removal')),
        'by_name', json('true')),
    iif(done IS NULL, '{"takes_unattributed":true}', '{}'),
    iif(is_erasure AND done IS NULL, 'pending', 'done')
FROM migrated ORDER BY id;

INSERT INTO erased_periods
SELECT vehicle, from_ms, barred_to_ms, now_ms FROM migrated
WHERE is_erasure AND from_ms <= barred_to_ms;

DROP VIEW migrated;
DROP TABLE amendments;

-- The files that export jobs have written.
CREATE TABLE job_files (
    path TEXT PRIMARY KEY,
    digest TEXT NOT NULL,
    previous_digest TEXT, -- of the file that it replaced, which a power cut may have left
    bytes INTEGER NOT NULL,
    job TEXT NOT NULL, -- the job's path, with its placeholders
    layer TEXT NOT NULL,
    vehicle TEXT, -- NULL for all
    from_time DATETIME, -- the day in its name, if it has one
    to_time DATETIME,
    is_mirror INTEGER NOT NULL, -- whether this database can still write all of it anew
    corrected INTEGER NOT NULL, -- the id of the last correction that it has had
    contents TEXT NOT NULL -- JSON: the batches of its rows
) WITHOUT ROWID;
CREATE INDEX job_files_by_digest ON job_files (digest);

INSERT OR IGNORE INTO job_files
SELECT path, digest,
    (SELECT digest FROM export_files WHERE path = newest.path AND digest <> newest.digest),
    bytes, job, layer, vehicle, from_time, to_time, coverage = 'whole',
    (SELECT coalesce(min(coalesce(value ->> '$.amended', 0)), 0) FROM memos
     WHERE topic = 'export' AND json_valid(value)),
    '{}'
FROM export_files AS newest ORDER BY bytes DESC;

DROP TABLE export_files;
