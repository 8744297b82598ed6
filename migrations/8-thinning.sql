-- The periods in which a collector saw a vehicle stand, and kept only some of its fixes. Each is
-- from one stored fix to another, and no two of a vehicle touch.
CREATE TABLE thinned (
    vehicle TEXT NOT NULL,
    from_time DATETIME NOT NULL,
    to_time DATETIME NOT NULL,
    PRIMARY KEY (vehicle, to_time)
) WITHOUT ROWID;
