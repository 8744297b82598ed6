-- Free text about a waypoint, as GPX, KML and tables of customers have it.
ALTER TABLE waypoints ADD COLUMN description TEXT;
