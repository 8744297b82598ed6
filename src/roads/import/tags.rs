//! What OpenStreetMap's tags say of an element: whether it is a road, an address, a town or a turn
//! restriction.

use osmpbf::{RelMemberType, Relation};

use super::nodes::NodeTable;
use crate::roads::grid::Point;
use crate::roads::records::{Address, Restriction, RoadClass, Town};

/// OpenStreetMap's own limit for a value.
const MAX_TEXT_CHARS: usize = 255;
/// No real turn restriction has as many.
const MAX_RESTRICTION_MEMBERS: usize = 32;

pub(super) struct Tags<'a>(Vec<(&'a str, &'a str)>);

/// What all segments of a way have in common.
pub(super) struct Road {
    pub class: RoadClass,
    pub is_one_way: bool,
    /// Whether its traffic goes against the order of its nodes.
    pub is_drawn_backwards: bool,
    pub is_private: bool,
    pub name: Box<str>,
}

impl<'a> Tags<'a> {
    pub fn of(tags: impl Iterator<Item = (&'a str, &'a str)>) -> Self {
        Self(tags.collect())
    }

    /// The value of the first of `keys` that has one.
    fn get(&self, keys: &[&str]) -> Option<&'a str> {
        let value_of = |wanted: &&str| self.0.iter().find(|(key, _)| key == wanted);
        keys.iter().filter_map(value_of).map(|(_, value)| value.trim()).find(|it| !it.is_empty())
    }

    /// Like [`get`](Self::get), for a text that people will see. It stays on one line.
    fn text(&self, keys: &[&str]) -> Option<Box<str>> {
        let chars = self.get(keys)?.chars().take(MAX_TEXT_CHARS);
        Some(chars.map(|it| if it.is_control() { ' ' } else { it }).collect())
    }

    /// `None` unless it is a road that a motor vehicle can use.
    pub fn road(&self) -> Option<Road> {
        let highway = self.get(&["highway", "route"])?;
        let class = match highway.trim_end_matches("_link") {
            "motorway" | "trunk" => RoadClass::Motorway,
            "primary" => RoadClass::Primary,
            "secondary" => RoadClass::Secondary,
            "tertiary" => RoadClass::Tertiary,
            "unclassified" | "road" | "busway" => RoadClass::Unclassified,
            "residential" | "living_street" => RoadClass::Residential,
            "service" => RoadClass::Service,
            "track" => RoadClass::Track,
            "ferry" => RoadClass::Ferry,
            _ => return None,
        };
        if self.get(&["area"]) == Some("yes") {
            return None;
        }
        let is_roundabout = matches!(self.get(&["junction"]), Some("roundabout" | "circular"));
        let (is_one_way, is_drawn_backwards) = match self.get(&["oneway"]) {
            Some("yes" | "true" | "1") => (true, false),
            Some("-1" | "reverse") => (true, true),
            Some(_) => (false, false),
            None => (is_roundabout || highway == "motorway", false),
        };
        let access = self.get(&["motorcar", "motor_vehicle", "vehicle", "access"]);
        let is_for_buses = matches!(self.get(&["bus", "psv"]), Some("yes" | "designated"));
        let is_private = matches!(access, Some("no" | "private")) && !is_for_buses;
        // A ferry's name would be no good in an address.
        let name =
            self.text(&["name", "ref"]).filter(|_| class != RoadClass::Ferry).unwrap_or_default();
        Some(Road { class, is_one_way, is_drawn_backwards, is_private, name })
    }

    pub fn has_address(&self) -> bool {
        self.address(Point { lat: 0, lon: 0 }).is_some()
    }

    pub fn address(&self, point: Point) -> Option<Address> {
        Some(Address {
            point,
            number: self.text(&["addr:housenumber"])?,
            // Some villages number their houses without streets.
            street: self.text(&["addr:street", "addr:place"])?,
            // A number in this tag is a mapper's slip.
            town: self
                .text(&["addr:city"])
                .filter(|it| it.contains(char::is_alphabetic))
                .unwrap_or_default(),
        })
    }

    pub fn town(&self, point: Point) -> Option<Town> {
        let radius_m = match self.get(&["place"])? {
            "city" => 10_000,
            "town" => 4000,
            "village" => 1500,
            "hamlet" => 500,
            // A part of a city names a place only if the extract lacks the city's centre.
            "suburb" | "borough" => 50,
            _ => return None,
        };
        Some(Town { point, radius_m, name: self.text(&["name"])? })
    }
}

/// A [`Restriction`] whose junction is as yet only the id of a node.
pub(super) struct TurnRestriction {
    /// The last way before the turn.
    pub last_way: i64,
    via_node: Option<i64>,
    restriction: Restriction,
}

impl TurnRestriction {
    /// One for each pair of the relation's first and last ways. There are none unless it restricts
    /// cars at all times.
    pub fn of(relation: &Relation) -> Vec<Self> {
        let tags = Tags::of(relation.tags());
        let kind = tags.get(&["restriction:motorcar", "restriction"]).unwrap_or_default();
        let is_only = kind.starts_with("only_");
        let spares_cars = tags.get(&["except"]).is_some_and(|it| it.contains("motorcar"));
        if spares_cars || kind.ends_with("_on_red") || !(is_only || kind.starts_with("no_")) {
            return Vec::new();
        }
        let members = |role: &str, kind: RelMemberType| {
            let all = relation.members().take(MAX_RESTRICTION_MEMBERS);
            let wanted =
                all.filter(|it| it.member_type == kind && it.role().is_ok_and(|it| it == role));
            Vec::from_iter(wanted.map(|member| member.member_id))
        };
        let [from_ways, via_ways, to_ways] =
            ["from", "via", "to"].map(|it| members(it, RelMemberType::Way));
        let via_node = members("via", RelMemberType::Node).pop().filter(|_| via_ways.is_empty());
        // Two ways that are each the only one allowed would close the junction.
        if (via_node.is_none() && via_ways.is_empty()) || (is_only && to_ways.len() > 1) {
            return Vec::new();
        }
        let mut restrictions = Vec::new();
        for from_way in from_ways {
            let mut earlier_ways = Vec::from_iter(via_ways.iter().rev().copied().chain([from_way]));
            let last_way = earlier_ways.remove(0);
            restrictions.extend(to_ways.iter().map(|&to_way| Self {
                last_way,
                via_node,
                restriction: Restriction {
                    via: None,
                    earlier_ways: earlier_ways.clone(),
                    to_way,
                    is_only,
                },
            }));
        }
        restrictions
    }

    /// `None` if the extract lacks the junction.
    pub fn located(self, nodes: &mut NodeTable) -> Option<Restriction> {
        let Some(id) = self.via_node else { return Some(self.restriction) };
        Some(Restriction { via: Some(nodes.get(id)?.point), ..self.restriction })
    }
}
