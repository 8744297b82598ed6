-- What keeps a good copy from being replaced by a poorer one, and the present from waiting for
-- the past.

-- Pending work on live fixes goes before all other.
ALTER TABLE fleet_pending ADD COLUMN is_live INTEGER NOT NULL DEFAULT 0;

-- The periods whose few fixes have a date that nothing around them bears out.
CREATE TABLE outliers (
    vehicle TEXT NOT NULL,
    from_time DATETIME NOT NULL,
    to_time DATETIME NOT NULL,
    PRIMARY KEY (vehicle, from_time)
) WITHOUT ROWID;

-- The files that export jobs have written, known by a digest of their content. A path has two
-- rows while one version takes the place of another.
CREATE TABLE export_files (
    path TEXT NOT NULL,
    digest TEXT NOT NULL,
    bytes INTEGER NOT NULL,
    job TEXT NOT NULL, -- the job's path, with its placeholders
    layer TEXT NOT NULL,
    vehicle TEXT, -- NULL for all
    from_time DATETIME, -- the day in its name, if it has one
    to_time DATETIME,
    coverage TEXT NOT NULL, -- whether this database still has its rows: whole, doubtful or pruned
    PRIMARY KEY (path, digest)
) WITHOUT ROWID;
CREATE INDEX export_files_by_digest ON export_files (digest);

-- Jobs that ran before this table existed have files that it does not list.
INSERT OR IGNORE INTO memos
SELECT 'inherited', json_extract(value, '$.path'), json_quote((SELECT max(last_time) FROM vehicles))
FROM memos
WHERE topic = 'export' AND json_valid(value) AND json_extract(value, '$.files') IS NOT NULL;

-- Tells this database's backups from those of another.
INSERT INTO memos VALUES ('identity', '', json_quote(lower(hex(randomblob(8)))));
