//! Tests of exports in every format, and of reading them back.

use std::path::Path;

use ::geojson::GeoJson::FeatureCollection;
use serde_json::{Value, json};

use super::*;
use crate::format::ExportedFile;
use crate::model::{Fix, Period, Position, Route, Trace, TracePoint, Vehicle, Waypoint};
use crate::store::tests::{TestStore, fix};
use crate::store::{Origin, RecordSource, Store};
use crate::testing::{place, second};

const AWKWARD: &str = "=1+1 \"A\" <b> & 北\u{1}";

fn text(store: &Store, layer: Layer, format: Format, filter: Filter) -> String {
    let mut out = Vec::new();
    Export { layer, filters: vec![filter], format }.write(store, &mut out).unwrap();
    String::from_utf8(out).unwrap()
}

fn features(store: &Store, layer: Layer, filter: Filter) -> Vec<Value> {
    let json: Value = serde_json::from_str(&text(store, layer, Format::Geojson, filter)).unwrap();
    json["features"].as_array().unwrap().clone()
}

fn with_route(places: &[(f64, f64)]) -> TestStore {
    let mut store = TestStore::new();
    let points =
        places.iter().map(|&(lon, lat)| Waypoint::new("p", Position::new(lat, lon).unwrap()));
    let route = Route { name: AWKWARD.into(), points: points.collect() };
    store
        .write(|writer| writer.records().add_route(&Vehicle::default(), &route, RecordSource::File))
        .unwrap();
    store
}

fn in_box(area: &str) -> Filter {
    Filter { area: Some(area.parse().unwrap()), ..Filter::default() }
}

#[test]
fn fixes_that_fill_several_bundles_come_once_and_in_order_whichever_way_they_are_found() {
    let mut store = TestStore::new();
    store.add(Origin::Live, &Vec::from_iter((0..8192).map(fix)));
    let east = format!("{},44,9,46", place(995, 0).lon());
    let in_a_short_period = Period { from: second(0), to: second(4200) };
    for (filter, seconds) in [
        (Filter::default(), 0..8192),
        (in_box(&east), 100..8192),
        (Filter { period: in_a_short_period, ..in_box(&east) }, 100..4201),
    ] {
        let gpx = text(&store, Layer::Fixes, Format::Gpx, filter.clone());
        assert_eq!(gpx.matches("<trkpt").count(), seconds.len());
        let found = features(&store, Layer::Fixes, filter);
        let times = found.iter().map(|feature| feature["properties"]["time"].clone());
        assert!(times.eq(seconds.map(|at: i32| json!(second(at).to_string()))));
    }
}

#[test]
fn a_fix_is_a_feature_with_longitude_first_and_null_for_the_unsaid() {
    let mut store = TestStore::new();
    store.add(Origin::Live, &[crate::model::Fix { hdop: Some(1.5), ..fix(0) }]);
    let expected = json!({
        "type": "Feature",
        "id": 1,
        "geometry": { "type": "Point", "coordinates": [7.0, 45.0] },
        "properties": {
            "vehicle": "default", "time": "2025-06-10T08:00:00.000Z", "origin": "live",
            "altitude_m": null, "speed_mps": null, "course_deg": null, "quality": null,
            "satellites": null, "hdop": 1.5, "jump": 0,
        },
    });
    assert_eq!(features(&store, Layer::Fixes, Filter::default()), std::slice::from_ref(&expected));
    let line = text(&store, Layer::Fixes, Format::Geojsonl, Filter::default());
    assert_eq!(serde_json::from_str::<Value>(&line).unwrap(), expected);
}

#[test]
fn every_empty_layer_is_valid_geojson() {
    let store = TestStore::new();
    for layer in Layer::ALL {
        let parsed = text(&store, layer, Format::Geojson, in_box("0,0,1,1")).parse();
        assert!(matches!(parsed, Ok(FeatureCollection(all)) if all.features.is_empty()));
    }
}

#[test]
fn filters_are_exact_and_combine_across_pages() {
    let mut store = TestStore::new();
    store.add(Origin::Live, &(0..9000).map(fix).collect::<Vec<_>>());
    let count = |filter| features(&store, Layer::Fixes, filter).len();
    let area = || in_box(&format!("{},44,{},46", place(100, 0).lon(), place(199.99, 0).lon()));
    assert_eq!(count(Filter::default()), 9000);
    assert_eq!(count(area()), 10);
    assert_eq!(count(Filter { period: Period { from: second(15), to: second(17) }, ..area() }), 3);
    assert_eq!(count(Filter { period: Period { from: second(15), to: second(900) }, ..area() }), 5);
    assert_eq!(count(Filter { vehicle: "other".parse().ok(), ..area() }), 0);
}

#[test]
fn a_line_is_cut_at_the_antimeridian_and_found_only_where_it_runs() {
    let store = with_route(&[(179.0, -16.0), (-179.0, -18.0)]);
    let expected = json!({
        "type": "MultiLineString",
        "coordinates": [[[179.0, -16.0], [180.0, -17.0]], [[-180.0, -17.0], [-179.0, -18.0]]],
    });
    assert_eq!(features(&store, Layer::Routes, Filter::default())[0]["geometry"], expected);
    for (area, count) in
        [("178,-20,-178,-10", 1), ("179.5,-20,179.9,-10", 1), ("-10,-20,10,-10", 0)]
    {
        assert_eq!(features(&store, Layer::Routes, in_box(area)).len(), count, "{area}");
    }
}

#[test]
fn awkward_names_stay_text_in_every_format() {
    let store = with_route(&[(7.0, 45.0), (7.5, 45.0)]);
    let exported = |format| text(&store, Layer::Routes, format, Filter::default());
    assert_eq!(
        features(&store, Layer::Routes, Filter::default())[0]["properties"]["name"],
        AWKWARD
    );
    let as_xml = "<name>=1+1 &quot;A&quot; &lt;b&gt; &amp; 北\u{FFFD}</name>";
    assert!(exported(Format::Gpx).contains(as_xml) && exported(Format::Kml).contains(as_xml));
    let row = "1,default,\"'=1+1 \"\"A\"\" <b> & 北\u{1}\",2,0,\"LINESTRING(7 45,7.5 45)\"";
    assert_eq!(exported(Format::Csv).lines().nth(1), Some(row));
}

#[test]
fn the_extension_names_the_format() {
    let format = |name: &str| Format::of_path(Path::new(name));
    assert_eq!(format("a.GeoJSON"), Some(Format::Geojson));
    assert_eq!(format("a.b.ndjson.gz"), Some(Format::Geojsonl));
    assert_eq!([format("a.shp"), format("a.gz"), format("gpx")], [None; 3]);
}

#[test]
fn a_file_is_replaced_whole_or_not_at_all() {
    let store = TestStore::new();
    let path = store.folder.path().join("out/day.txt");
    let draft = |content: &str| {
        let mut file = AtomicFile::create(&path, store.path()).unwrap();
        file.write_all(content.as_bytes()).unwrap();
        file
    };
    draft("old").commit().unwrap();
    drop(draft("abandoned"));
    let pending = draft("older");
    assert_eq!(std::fs::read_to_string(&path).unwrap(), "old");
    pending.commit().unwrap();
    assert_eq!(std::fs::read_to_string(&path).unwrap(), "older");
    assert_eq!(std::fs::read_dir(path.parent().unwrap()).unwrap().count(), 1);
    assert!(AtomicFile::create(store.path(), store.path()).is_err());
}

/// A store with awkward rows in every layer.
fn with_every_layer() -> TestStore {
    let mut store = with_route(&[(179.5, 1.0), (-179.5, 1.5)]);
    let van = "=a <b>, \"c\"".parse().unwrap();
    let drive = (0..900).map(|n| Fix { hdop: Some(0.1 + 0.2), ..fix(n.min(400)) });
    let drive = Vec::from_iter(drive.zip(0..).map(|(fix, n)| Fix { time: second(n), ..fix }));
    let point = |n: i32| TracePoint {
        time: (n != 3).then(|| second(1000 + n)),
        speed_mps: Some(2.5),
        ..TracePoint::at(place(n, 5))
    };
    let marked = Waypoint {
        time: Some(second(5)),
        description: Some("two\r\nlines".into()),
        ..Waypoint::new(AWKWARD, place(1, 2))
    };
    let zone = crate::fleet::tests::zone("Depot", 100.0, 900.0, Some(30.0));
    store
        .write(|writer| {
            writer.records().add_fixes(&van, Origin::Live, &drive)?;
            writer.records().add_fixes(
                &van,
                Origin::Import,
                &[Fix { time: second(1), ..fix(500) }],
            )?;
            writer
                .records()
                .add_track(&van, Trace { name: "t".into(), points: (0..5).map(point).collect() })?;
            writer.records().add_waypoint(&van, &marked, RecordSource::File)?;
            writer.records().put_zones(&[zone])
        })
        .unwrap();
    store.catch_up().unwrap();
    store
}

#[test]
fn an_export_that_is_read_back_and_written_again_has_the_same_bytes() {
    let store = with_every_layer();
    for layer in Layer::ALL {
        for ending in ["geojson", "geojsonl.gz", "csv", "gpx", "kml", "gpkg"] {
            let [first, second] = ["first", "second"]
                .map(|name| store.folder.path().join(format!("{name}.{ending}")));
            let format = Format::of_path(&first).unwrap();
            let mut file = AtomicFile::create(&first, store.path()).unwrap();
            let export = Export { layer, filters: vec![Filter::default()], format };
            let written = export.write_file(&*store, &mut file).unwrap();
            file.commit().unwrap();

            let mut file = AtomicFile::create(&second, store.path()).unwrap();
            let copied = copy_rows(&first, layer, &store, &mut file, |_| Ok(true)).unwrap();
            file.commit().unwrap();
            assert!(written > 0 && copied == written, "{layer} {ending}");
            // GPX has no areas, and a zone has no vehicle that a correction could be about.
            let is_same = std::fs::read(&first).unwrap() == std::fs::read(&second).unwrap();
            assert!(is_same || (layer, ending) == (Layer::Zones, "gpx"), "{layer} {ending}");
        }
    }
}

#[test]
fn an_export_that_is_cut_off_or_has_gained_a_column_is_not_read_back() {
    let store = with_every_layer();
    let path = store.folder.path().join("file");
    let fails = |bytes: &[u8]| {
        std::fs::write(&path, bytes).unwrap();
        ExportedFile::open(&path).and_then(|file| file.read(Layer::Fixes, |_| Ok(()))).is_err()
    };
    for format in [Format::Geojson, Format::Geojsonl, Format::Csv, Format::Gpx, Format::Kml] {
        let whole = text(&store, Layer::Fixes, format, Filter::default());
        assert!(!fails(whole.as_bytes()), "{format:?}");
        assert!(fails(&whole.as_bytes()[..whole.len() - 30]), "{format:?}");
        assert!(fails(whole.replace("hdop", "driver").as_bytes()), "{format:?}");
    }
}

#[test]
fn a_gpx_point_with_an_unreadable_time_is_not_read_back() {
    let store = with_every_layer();
    let path = store.folder.path().join("file");
    for (layer, end_tag) in [(Layer::Traces, "</trkpt>"), (Layer::Routes, "</rtept>")] {
        let whole = text(&store, layer, Format::Gpx, Filter::default());
        let damaged = whole.replace(end_tag, &format!("<time>soon</time>{end_tag}"));
        std::fs::write(&path, damaged).unwrap();
        let error = ExportedFile::open(&path).unwrap().read(layer, |_| Ok(())).unwrap_err();
        assert_eq!(error.to_string(), "\"soon\" is no valid time");
    }
}

#[test]
fn a_geopackage_with_text_that_is_not_utf8_is_not_read_back() {
    let store = with_route(&[(7.0, 45.0), (7.5, 45.0)]);
    let path = store.folder.path().join("file");
    let export =
        Export { layer: Layer::Routes, filters: vec![Filter::default()], format: Format::Gpkg };
    export.write(&*store, &mut std::fs::File::create(&path).unwrap()).unwrap();
    let db = rusqlite::Connection::open(&path).unwrap();
    // The triggers of the spatial index need functions that our SQLite lacks.
    db.set_db_config(rusqlite::config::DbConfig::SQLITE_DBCONFIG_ENABLE_TRIGGER, false).unwrap();
    db.execute("UPDATE routes SET name = CAST(x'FF' AS TEXT)", []).unwrap();
    drop(db);
    assert!(ExportedFile::open(&path).unwrap().read(Layer::Routes, |_| Ok(())).is_err());
}

#[test]
fn gpx_has_only_values_that_its_schema_allows() {
    let mut store = with_route(&[(180.0, 1.0), (179.999_999_999_6, 1.5), (179.999_999_999, 2.0)]);
    let on_the_line = Position::new(-16.0, 180.0).unwrap();
    let northwards = Fix { course_deg: Some(360.0), satellites: Some(7), ..fix(0) };
    store.add(Origin::Live, &[Fix { position: on_the_line, ..northwards }]);
    let area = geo::Rect::new((179.0, 89.0), (181.5, 91.0)).to_polygon().into();
    let zone = crate::model::Zone { name: "Drawn".into(), speed_limit_kmh: None, area };
    store.write(|writer| writer.records().put_zones(&[zone])).unwrap();
    let gpx = |store: &Store, layer| text(store, layer, Format::Gpx, Filter::default());

    let route = gpx(&store, Layer::Routes);
    assert_eq!(route.matches(r#"lon="-180""#).count(), 2);
    assert!(route.contains(r#"lon="179.999999999""#));
    assert!(gpx(&store, Layer::Zones).contains(r#"<trkpt lat="90" lon="-178.5"/>"#));
    let fixes = gpx(&store, Layer::Fixes);
    for part in [r#"lat="-16" lon="-180""#, "<gpxtpx:course>0<", "<sat>7<"] {
        assert!(fixes.contains(part), "{part}");
    }
    store.query_lines("UPDATE fixes SET satellites = -1");
    assert!(!gpx(&store, Layer::Fixes).contains("<sat>"));

    let read_back = |gpx: &str| {
        let path = store.folder.path().join("file");
        std::fs::write(&path, gpx).unwrap();
        let mut rows = Vec::new();
        let file = ExportedFile::open(&path).unwrap();
        let keep = |row| {
            rows.push(row);
            Ok(())
        };
        file.read(Layer::Fixes, keep).unwrap();
        rows
    };
    assert_eq!(read_back(&fixes.replace("-180", "180")), read_back(&fixes));
}

/// Checks a GeoPackage's spatial index against the geometries, and returns its number of entries.
fn checked_index_entries(path: &Path, layer: Layer) -> usize {
    let db = rusqlite::Connection::open(path).unwrap();
    let index = format!("rtree_{layer}_geom");
    let check: String = db.query_row("SELECT rtreecheck(?)", [&index], |row| row.get(0)).unwrap();
    assert_eq!(check, "ok", "{layer}");
    let mut find = db
        .prepare(&format!(
            "SELECT count(*) FROM {index}
             WHERE id = ?1
                 AND minx BETWEEN ?2 - 1e-4 AND ?2 AND miny BETWEEN ?3 - 1e-4 AND ?3
                 AND maxx BETWEEN ?4 AND ?4 + 1e-4 AND maxy BETWEEN ?5 AND ?5 + 1e-4"
        ))
        .unwrap();
    let mut rows = 0;
    let check_row = |row: crate::format::ExportedRow| {
        if let Some(bounds) = row.geometry.as_ref().and_then(geo::BoundingRect::bounding_rect) {
            let [west, south, east, north] = crate::layer::Extent::from(bounds).edges();
            let id = row.as_feature(|feature| feature.id);
            let found = find.query_row((id, west, south, east, north), |row| row.get(0));
            assert_eq!(found, Ok(1), "{layer} {id}");
            rows += 1;
        }
        Ok(())
    };
    ExportedFile::open(path).unwrap().read(layer, check_row).unwrap();
    let entries = db.query_row(&format!("SELECT count(*) FROM {index}"), [], |row| row.get(0));
    assert_eq!(entries, Ok(rows as i64), "{layer}");
    rows
}

#[test]
fn a_geopackages_index_has_each_geometry_also_after_a_correction() {
    let mut store = with_every_layer();
    // Older fixes come later, so that the order of the export is not that of the ids.
    store.add(Origin::Live, &Vec::from_iter((4000..8400).map(fix)));
    store.add(Origin::Live, &Vec::from_iter((0..4000).map(fix)));
    let [whole, corrected] = ["a.gpkg", "b.gpkg"].map(|name| store.folder.path().join(name));
    for layer in Layer::ALL {
        let export = Export { layer, filters: vec![Filter::default()], format: Format::Gpkg };
        let written = export.write(&*store, &mut std::fs::File::create(&whole).unwrap()).unwrap();
        assert_eq!(checked_index_entries(&whole, layer) as u64, written, "{layer}");

        let mut file = AtomicFile::create(&corrected, store.path()).unwrap();
        let mut is_kept = [false, true].into_iter().cycle();
        copy_rows(&whole, layer, &store, &mut file, |_| Ok(is_kept.next().unwrap())).unwrap();
        file.commit().unwrap();
        assert_eq!(checked_index_entries(&corrected, layer) as u64, written / 2, "{layer}");
    }
}
