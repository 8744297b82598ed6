-- Where a trip began and ended: a zone's name, else that of a waypoint within 100 m.
ALTER TABLE trips ADD COLUMN from_place TEXT;
ALTER TABLE trips ADD COLUMN to_place TEXT;

-- The periods that a person has erased, in milliseconds since 1970. Nothing is stored in them again.
CREATE TABLE erasures (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    vehicle TEXT NOT NULL,
    from_ms INTEGER NOT NULL,
    to_ms INTEGER NOT NULL,
    done INTEGER -- counts up as erasures are completed, which is when followers act on them
);
