-- What a road map adds. These are NULL without one.
ALTER TABLE trips ADD COLUMN routed_m REAL; -- the part of the mileage that was found along roads
ALTER TABLE trips ADD COLUMN from_address TEXT;
ALTER TABLE trips ADD COLUMN to_address TEXT;
ALTER TABLE stops ADD COLUMN address TEXT;
