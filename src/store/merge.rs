//! Bringing another trackbox file into this one, through the usual deduplication.

use super::records::thinned::all_thinned;
use super::records::waypoints::{WAYPOINT_COLUMNS, read_waypoint};
use super::sql::Queries;
use super::{Added, FixCounts, Listing, SharedStore, Store};
use crate::error::Result;
use crate::layer::Layer;
use crate::model::{Position, Route, Timestamp, TraceHeader, Vehicle};

/// Fixes in one transaction, at most.
const SLICE: usize = if cfg!(test) { 500 } else { 32_768 };

fn listing(row: &rusqlite::Row) -> rusqlite::Result<Listing> {
    Ok(Listing::Copy { on_device: row.get("on_device")?, revision: row.get("revision")? })
}

impl Store {
    /// Whether both files have fixes for `vehicle`, with no sign that one box logged them: the
    /// first and last of each are not in the other.
    pub fn is_namesake_of(&self, other: &Self, vehicle: &Vehicle) -> Result<bool> {
        let place = |store: &Self, time| {
            let sql = "SELECT geom FROM fixes WHERE vehicle = ? AND time = ?";
            store.read(|db| db.value::<Position>(sql, (vehicle, time)))
        };
        let Some((ours, theirs)) = self.time_span(vehicle)?.zip(other.time_span(vehicle)?) else {
            return Ok(false);
        };
        for time in [ours.from, ours.to, theirs.from, theirs.to] {
            if place(self, time)?
                .is_some_and(|ours| place(other, time).is_ok_and(|theirs| theirs == Some(ours)))
            {
                return Ok(false);
            }
        }
        Ok(true)
    }
}

impl SharedStore {
    /// Merges all of `source`, each vehicle under the name that `rename` gives it. The trips
    /// that this touches are left for [`catch_up`](Self::catch_up).
    pub fn merge(&self, source: &Store, rename: impl Fn(&Vehicle) -> Vehicle) -> Result<Added> {
        source.snapshot(|source| {
            let mut merged = Added::default();
            self.merge_thinned(&source.read(all_thinned)?, &rename)?;
            for theirs in source.vehicles()? {
                let (ours, erased) = (rename(&theirs), source.erasures(&theirs)?);
                self.write(|writer| writer.adopt_erasures(&ours, &erased))?;
                merged.fixes += self.merge_fixes(source, Layer::Fixes, &theirs, &ours)?;
                merged.fixes += self.merge_fixes(source, Layer::Conflicts, &theirs, &ours)?;
                self.merge_waypoints_and_routes(source, &theirs, &ours, &mut merged)?;
                self.merge_traces(source, &theirs, &ours, &mut merged)?;
            }
            let zones = source.zones()?;
            self.write(|writer| writer.merge_zones(&zones))?
                .into_iter()
                .for_each(|c| merged.zones.add(c));
            Ok(merged)
        })
    }

    pub(super) fn merge_fixes(
        &self,
        source: &Store,
        layer: Layer,
        theirs: &Vehicle,
        ours: &Vehicle,
    ) -> Result<FixCounts> {
        let (mut counts, mut after) = (FixCounts::default(), (Timestamp::MIN, 0));
        while let slice @ [.., last] = &source.stored_fixes(layer, theirs, after, SLICE)?[..] {
            after = (last.fix.time, last.id);
            counts += self.write_in_turn(|writer| writer.add_stored_fixes(ours, slice))?;
        }
        Ok(counts)
    }

    pub(super) fn merge_waypoints_and_routes(
        &self,
        source: &Store,
        theirs: &Vehicle,
        ours: &Vehicle,
        merged: &mut Added,
    ) -> Result<()> {
        let sql = format!(
            "SELECT {WAYPOINT_COLUMNS}, on_device, revision FROM waypoints WHERE vehicle = ?
             ORDER BY id"
        );
        let waypoints = source
            .read(|db| db.rows(&sql, [theirs], |row| Ok((read_waypoint(row)?, listing(row)?))))?;
        let sql = "SELECT id, name, on_device, revision FROM routes WHERE vehicle = ? ORDER BY id";
        let heads = source.read(|db| {
            db.rows(sql, [theirs], |row| Ok((row.get(0)?, row.get(1)?, listing(row)?)))
        })?;
        let routes = heads.into_iter().map(|(id, name, listing)| {
            Ok((Route { name, points: source.route_members(id)? }, listing))
        });
        let routes = routes.collect::<Result<Vec<_>>>()?;
        self.write(|writer| {
            for (waypoint, listing) in &waypoints {
                merged.waypoints.add(writer.add_waypoint(ours, waypoint, *listing)?.1);
            }
            for (route, listing) in &routes {
                merged.routes.add(writer.add_route(ours, route, *listing)?.1);
            }
            Ok(())
        })
    }

    pub(super) fn merge_traces(
        &self,
        source: &Store,
        theirs: &Vehicle,
        ours: &Vehicle,
        merged: &mut Added,
    ) -> Result<()> {
        let sql = "SELECT name, start_time, end_time, distance_m, point_count, max_speed_mps,
                       id, complete, on_device, revision
                   FROM traces WHERE vehicle = ? ORDER BY id";
        let read = |row: &rusqlite::Row| {
            let (name, start, end, distance_m, points, max_speed_mps, id, is_complete) =
                row.try_into()?;
            Ok((
                id,
                TraceHeader { name, start, end, distance_m, points, max_speed_mps },
                is_complete,
                listing(row)?,
            ))
        };
        for (id, header, is_complete, listing) in source.read(|db| db.rows(sql, [theirs], read))? {
            let points = source.trace_points(id)?;
            // The fixes that these points make were counted with the file's other fixes.
            let (change, _) = self
                .write(|writer| writer.add_trace(ours, &header, &points, is_complete, listing))?;
            merged.traces.add(change);
        }
        Ok(())
    }
}
