-- Where a trip began and ended: a zone's name, else that of a waypoint within 100 m.
ALTER TABLE trips ADD COLUMN from_place TEXT;
ALTER TABLE trips ADD COLUMN to_place TEXT;
