//! Turns an OpenStreetMap extract into a roads file.
//!
//! A way names its nodes only by their ids, and an extract has far more nodes than roads need. So
//! it is read three times:
//!
//! 1. The ways tell which [`nodes`] are needed and which are junctions. The relations give the turn
//!    restrictions.
//! 2. The nodes give their coordinates. Some are addresses or towns themselves.
//! 3. The ways are cut into [`segments`], and written.

mod extract;
mod nodes;
mod segments;
mod tags;

use std::collections::HashMap;
use std::io::Write;
use std::path::Path;

use osmpbf::{Element, Way};

use self::extract::{Extract, Wanted};
use self::nodes::{NodeTable, WantedNodes};
use self::tags::{Tags, TurnRestriction};
use super::file::{RoadsWriter, Summary};
use super::grid::{Bounds, Point, Theme};
use super::records::{Record, Restriction, RoadClass, Segment};
use crate::error::{Error, Result};

/// Writes the roads file to `out`. `progress` is told the share of the work that is done.
pub(crate) fn import(
    path: &Path,
    out: &mut dyn Write,
    progress: &mut dyn FnMut(f64),
) -> Result<Summary> {
    let mut extract = Extract::open(path)?;
    let mut wanted = WantedNodes::default();
    let mut restrictions = HashMap::<i64, Vec<TurnRestriction>>::new();
    extract.read(Wanted::All, &mut |share| progress(share / 3.0), |element| match element {
        Element::Way(way) => match Tags::of(way.tags()) {
            tags if tags.road().is_some() => wanted.add(way.refs()),
            tags if tags.has_address() => wanted.add(opposite_corners(&way)),
            _ => Ok(()),
        },
        Element::Relation(relation) => {
            for restriction in TurnRestriction::of(&relation) {
                restrictions.entry(restriction.last_way).or_default().push(restriction);
            }
            Ok(())
        }
        Element::Node(_) | Element::DenseNode(_) => Ok(()),
    })?;

    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let mut import = Import {
        nodes: wanted.into_table()?,
        restrictions,
        writer: RoadsWriter::new(out),
        summary: Summary { extract: name.into(), ..Summary::default() },
        bounds: None,
    };
    extract.read(Wanted::Nodes, &mut |share| progress((1.0 + share) / 3.0), |element| {
        let (id, lat, lon, tags) = match element {
            Element::Node(it) => {
                (it.id(), it.decimicro_lat(), it.decimicro_lon(), Tags::of(it.tags()))
            }
            Element::DenseNode(it) => {
                (it.id, it.decimicro_lat(), it.decimicro_lon(), Tags::of(it.tags()))
            }
            _ => return Ok(()),
        };
        import.add_node(id, Point { lat, lon }, &tags)
    })?;
    extract.read(
        Wanted::Ways,
        &mut |share| progress((2.0 + share) / 3.0),
        |element| match element {
            Element::Way(way) => import.add_way(&way),
            _ => Ok(()),
        },
    )?;

    let Some(Bounds { south_west, north_east }) = import.bounds else {
        return Err(Error::new(format!("{} has no roads", path.display())).with_hint(
            "use an ordinary extract, with ways and their nodes; it may have been cut short",
        ));
    };
    let [south_west, north_east] = [south_west, north_east].map(Point::position);
    let bbox = [south_west.lon(), south_west.lat(), north_east.lon(), north_east.lat()];
    import.writer.finish(Summary { bbox, ..import.summary })
}

/// The ids of two nodes of a building, halfway between which is about its middle.
fn opposite_corners(way: &Way) -> impl Iterator<Item = i64> {
    let halfway = way.raw_refs().len() / 2;
    way.refs().next().into_iter().chain(way.refs().nth(halfway))
}

struct Import<'a> {
    nodes: NodeTable,
    /// By the last way before the turn.
    restrictions: HashMap<i64, Vec<TurnRestriction>>,
    writer: RoadsWriter<'a>,
    summary: Summary,
    /// Of the roads so far.
    bounds: Option<Bounds>,
}

impl Import<'_> {
    fn add_node(&mut self, id: i64, point: Point, tags: &Tags) -> Result<()> {
        if !point.is_on_map() {
            return Ok(());
        }
        self.nodes.set_point(id, point);
        if let Some(town) = tags.town(point) {
            self.summary.towns += 1;
            self.writer.add(Theme::Towns, Bounds::of_point(point), &Record::Town(town))?;
        }
        self.add_address(point, tags)
    }

    fn add_address(&mut self, point: Point, tags: &Tags) -> Result<()> {
        let Some(address) = tags.address(point) else { return Ok(()) };
        self.summary.addresses += 1;
        self.writer.add(Theme::Addresses, Bounds::of_point(point), &Record::Address(address))
    }

    fn add_way(&mut self, way: &Way) -> Result<()> {
        let tags = Tags::of(way.tags());
        let Some(road) = tags.road() else {
            if !tags.has_address() {
                return Ok(());
            }
            let corners = opposite_corners(way).filter_map(|id| Some(self.nodes.get(id)?.point));
            let middle = corners.reduce(|first, second| first.towards(second, 0.5));
            return middle.map_or(Ok(()), |middle| self.add_address(middle, &tags));
        };
        let mut nodes = Vec::from_iter(way.refs().map(|id| self.nodes.get(id)));
        if road.is_drawn_backwards {
            nodes.reverse();
        }
        let restrictions = self.restrictions.remove(&way.id()).unwrap_or_default();
        let restrictions =
            Vec::from_iter(restrictions.into_iter().filter_map(|it| it.located(&mut self.nodes)));
        let lines = segments::cut(&nodes);
        self.summary.roads += u64::from(!lines.is_empty());
        self.summary.turn_restrictions += restrictions.len() as u64;

        for (points, part) in lines.into_iter().zip(0..) {
            let Some(bounds) = Bounds::of_line(&points) else { continue };
            self.bounds = Some(self.bounds.map_or(bounds, |all| all.hull(bounds)));
            let applies = |it: &&Restriction| it.via.is_none_or(|via| points.contains(&via));
            let record = Record::Segment(Segment {
                way: way.id(),
                part,
                class: road.class,
                is_one_way: road.is_one_way,
                is_private: road.is_private,
                name: road.name.clone(),
                restrictions: restrictions.iter().filter(applies).cloned().collect(),
                points: points.into(),
            });
            self.writer.add(road.class.theme(), bounds, &record)?;
            if road.class <= RoadClass::Primary {
                self.writer.add(Theme::Overview, bounds, &record)?;
            }
        }
        Ok(())
    }
}
