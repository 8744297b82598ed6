//! Tests of importing, matching and addresses, on small made-up networks.

mod extract;

use std::path::Path;

use proptest::prelude::*;

pub(crate) use self::extract::{Extract, Place};
use super::*;
use crate::error::Result;
use crate::model::Position;
use crate::testing::seeded;

const STREET: &str = "highway=residential";

pub(crate) fn position(place: Place) -> Position {
    let (lat, lon) = extract::degrees(place);
    Position::new(lat, lon).unwrap()
}

/// Imports an extract with these `bytes` into the roads file at `path`.
pub(crate) fn import_to(path: &Path, bytes: &[u8]) -> Result<Summary> {
    let extract = path.with_extension("osm.pbf");
    std::fs::write(&extract, bytes).unwrap();
    import(&extract, &mut std::fs::File::create(path).unwrap(), &mut |_| {})
}

fn with_roads<T>(extract: &Extract, work: impl FnOnce(&Roads) -> T) -> T {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("roads");
    import_to(&path, &extract.bytes()).unwrap();
    work(&Roads::open(&path).unwrap())
}

/// The length of each step's route in hundreds of metres, or 0 for a straight line.
fn routes(extract: &Extract, seconds: f64, fixes: &[Place]) -> Vec<f64> {
    let track =
        Vec::from_iter(fixes.iter().map(|&it| TrackPoint { position: position(it), seconds }));
    let routes = with_roads(extract, |roads| match_track(roads, &track));
    Vec::from_iter(
        routes.iter().map(|it| it.as_ref().map_or(0.0, |it| (it.length_m / 100.0).round())),
    )
}

/// Streets every 200 m, over `blocks` each way.
pub(crate) fn grid(blocks: i32) -> Extract {
    let mut extract = Extract::default();
    for line in 0..=blocks {
        let east_west = Vec::from_iter((0..=blocks).map(|block| (200 * block, 200 * line)));
        let north_south = Vec::from_iter(east_west.iter().map(|&(east, north)| (north, east)));
        extract.way(&east_west, &format!("{STREET};name=Street {line}"));
        extract.way(&north_south, &format!("{STREET};name=Avenue {line}"));
    }
    extract
}

/// A road from the west that turns north at (1000, 0), and a loop 800 m longer that avoids that
/// turn. Returns the ids of the ways to the corner, straight on from it, and north from it.
fn corner_with_loop(tags_of_last: &str) -> (Extract, [i64; 3]) {
    let mut extract = Extract::default();
    let to_corner = extract.way(&[(0, 0), (1000, 0)], STREET);
    let straight_on = extract.way(&[(1000, 0), (1400, 0), (1400, 400), (1000, 400)], STREET);
    let north = extract.way(&[(1000, 0), (1000, 400)], &format!("{STREET};{tags_of_last}"));
    extract.way(&[(1000, 400), (1000, 1000)], STREET);
    (extract, [to_corner, straight_on, north])
}

const ROUND_CORNER: [Place; 2] = [(0, 5), (995, 1000)];

#[test]
fn a_route_goes_round_the_corner_and_with_the_traffic() {
    for (tags, there, back) in
        [("", 20.0, 20.0), ("oneway=yes", 20.0, 28.0), ("oneway=-1", 28.0, 20.0)]
    {
        let (extract, _) = corner_with_loop(tags);
        assert_eq!(routes(&extract, 240.0, &ROUND_CORNER), [there], "{tags}");
        assert_eq!(routes(&extract, 240.0, &[ROUND_CORNER[1], ROUND_CORNER[0]]), [back], "{tags}");
    }
}

#[test]
fn a_route_keeps_to_the_turn_restrictions_of_cars() {
    for (tags, names_straight_on, expected) in [
        ("restriction=no_left_turn", false, 28.0),
        ("restriction=only_straight_on", true, 28.0),
        ("restriction=only_left_turn", false, 20.0),
        ("restriction=no_straight_on", true, 20.0),
        ("restriction=no_left_turn;except=motorcar", false, 20.0),
        ("restriction:hgv=no_left_turn", false, 20.0),
    ] {
        let (mut extract, [from, straight_on, north]) = corner_with_loop("");
        let to = if names_straight_on { straight_on } else { north };
        extract.restriction(tags, &[from, to], Some((1000, 0)));
        assert_eq!(routes(&extract, 240.0, &ROUND_CORNER), [expected], "{tags}");
        assert_eq!(routes(&extract, 240.0, &[ROUND_CORNER[1], ROUND_CORNER[0]]), [20.0], "{tags}");
    }
}

#[test]
fn a_restriction_may_close_several_ways() {
    let (mut extract, [from, _, north]) = corner_with_loop("");
    let south = extract.way(&[(1000, 0), (1000, -400)], STREET);
    extract.restriction("restriction=no_exit", &[from, south, north], Some((1000, 0)));
    assert_eq!(routes(&extract, 240.0, &ROUND_CORNER), [28.0]);
}

#[test]
fn a_restriction_over_several_ways_holds_only_for_who_comes_along_all() {
    let (mut extract, [from, _, north]) = corner_with_loop("");
    let before = extract.way(&[(-500, 0), (0, 0)], STREET);
    extract.restriction("restriction=no_left_turn", &[before, from, north], None);
    assert_eq!(routes(&extract, 300.0, &[(-500, 0), (1000, 1000)]), [33.0]);
    assert_eq!(routes(&extract, 300.0, &[(200, 0), (1000, 1000)]), [18.0]);
}

#[test]
fn no_detour_is_forced_where_the_map_lacks_a_bridge_or_the_time_is_too_short() {
    let mut extract = Extract::default();
    extract.way(&[(-1000, 0), (0, 0), (0, 3000), (400, 3000), (400, 0), (1400, 0)], STREET);
    let across = [(-900, 0), (-100, 0), (500, 0), (1300, 0)];
    assert_eq!(routes(&extract, 120.0, &across), [8.0, 0.0, 8.0]);
    assert_eq!(routes(&corner_with_loop("").0, 60.0, &ROUND_CORNER), [0.0]);
}

#[test]
fn work_in_a_field_stays_straight_but_a_long_drive_from_it_takes_the_road() {
    let (extract, _) = corner_with_loop("");
    let furrows = [(100, 100), (700, 100), (700, 180), (100, 180), (400, 30), (400, 130)];
    assert_eq!(routes(&extract, 120.0, &furrows), [0.0; 5]);
    assert_eq!(routes(&extract, 300.0, &[(0, -100), (1000, 1000)]), [21.0]);
}

#[test]
fn a_way_is_broken_where_the_extract_lacks_a_node_and_footpaths_are_no_roads() {
    let mut extract = Extract::default();
    extract.way(&[(0, 0), (500, 0), (1000, 0), (1000, 500), (1000, 1000)], STREET);
    extract.way(&[(500, 0), (500, 500), (1000, 500)], "highway=footway");
    extract.omit_node((1000, 0));
    assert_eq!(
        routes(&extract, 120.0, &[(0, 0), (400, 0), (1000, 600), (1000, 1000)]),
        [4.0, 0.0, 4.0]
    );
}

#[test]
fn a_ferry_is_not_taken_for_a_drive_round_the_bay() {
    let mut extract = Extract::default();
    extract.way(&[(-500, 0), (0, 0), (0, 1500), (5000, 1500), (5000, 0), (5500, 0)], STREET);
    assert_eq!(routes(&extract, 900.0, &[(-500, 0), (5500, 0)]), [90.0]);
    extract.way(&[(0, 0), (5000, 0)], "route=ferry");
    assert_eq!(routes(&extract, 900.0, &[(-500, 0), (5500, 0)]), [60.0]);
}

#[test]
fn a_long_tunnel_is_followed_through_many_tiles() {
    let mut extract = Extract::default();
    extract.way(&[(0, 0), (12_000, 0), (12_000, 9000)], "highway=motorway;tunnel=yes");
    assert_eq!(routes(&extract, 900.0, &[(0, 0), (12_000, 9000)]), [210.0]);
    assert_eq!(routes(&extract, 900.0, &[(12_000, 9000), (0, 0)]), [0.0]);
}

#[test]
fn an_address_is_of_one_object_and_falls_back_to_the_street_and_the_town() {
    let mut extract = Extract::default();
    extract.way(&[(0, 0), (5000, 0)], "highway=primary;name=Main\nStreet");
    extract.node((0, 3000), "place=town;name=Springfield");
    extract.node((5000, 1000), "place=hamlet;name=Ford");
    extract.node((100, 20), "addr:housenumber=12;addr:street=Back Lane");
    extract.node((100, 5), "addr:housenumber=99");
    let outline = [(1000, 20), (1040, 20), (1040, 60), (1000, 60), (1000, 20)];
    extract.way(&outline, "addr:housenumber=3a;addr:street=Mill Road;addr:city=Shelbyville");
    for (place, expected) in [
        ((100, 0), Some("12 Back Lane, Springfield")),
        ((1020, 0), Some("3a Mill Road, Shelbyville")),
        ((1200, 0), Some("Main Street, Shelbyville")),
        ((3000, 100), Some("Main Street, Springfield")),
        ((5000, 800), Some("Ford")),
        ((90_000, 0), None),
    ] {
        let address = with_roads(&extract, |roads| address_at(roads, position(place)));
        assert_eq!(address.as_deref(), expected);
    }
}

#[test]
fn a_cut_extract_is_refused_unless_it_ends_after_its_ways() {
    let bytes = corner_with_loop("").0.bytes();
    let folder = tempfile::tempdir().unwrap();
    let accepts =
        |&length: &usize| import_to(&folder.path().join("roads"), &bytes[..length]).is_ok();
    // The format has no end mark, so a cut just before the block of relations cannot be seen.
    assert_eq!((0..bytes.len()).filter(accepts).count(), 1);
}

#[test]
fn an_extract_with_too_many_nodes_is_refused() {
    let mut extract = Extract::default();
    extract.way(&[(0, 0), (10, 0)].repeat(100_001), STREET);
    let folder = tempfile::tempdir().unwrap();
    let error = import_to(&folder.path().join("roads"), &extract.bytes()).unwrap_err();
    assert!(error.on_one_line().contains("take a smaller region"), "{error}");
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn a_spoilt_byte_in_a_roads_file_is_noticed_or_changes_nothing(at: prop::sample::Index, flip in 1u8..) {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("roads");
        import_to(&path, &corner_with_loop("").0.bytes()).unwrap();
        let track = ROUND_CORNER.map(|it| TrackPoint { position: position(it), seconds: 240.0 });
        let route = || -> Result<_> {
            let roads = Roads::open(&path)?;
            let routes = match_track(&roads, &track);
            roads.check().map(|()| routes)
        };
        let sound = route().unwrap();
        let mut bytes = std::fs::read(&path).unwrap();
        *at.get_mut(&mut bytes) ^= flip;
        std::fs::write(&path, bytes).unwrap();
        prop_assert!(route().ok().is_none_or(|routes| routes == sound));
    }
}
