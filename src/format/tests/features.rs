//! Tests of reading GeoJSON and KML. `found` reads a file that must not fail.

use serde_json::{Value, json};

use super::*;
use crate::testing::second;

fn collection(members: Value, features: &[(Value, Value)]) -> String {
    let feature = |(properties, geometry): &(Value, Value)| {
        json!({
            "type": "Feature", "properties": properties, "geometry": geometry
        })
    };
    let mut file = members;
    file["type"] = json!("FeatureCollection");
    file["features"] = features.iter().map(feature).collect();
    file.to_string()
}

fn triangle() -> Value {
    json!({ "type": "Polygon", "coordinates": [[[7, 45], [8, 45], [8, 46], [7, 45]]] })
}

fn point() -> Value {
    json!({ "type": "Point", "coordinates": [7, 45] })
}

#[test]
fn a_line_is_a_trace_unless_its_kind_or_its_layer_says_route() {
    let line = || json!({ "type": "MultiLineString", "coordinates": [[[7, 45], [7.1, 45]]] });
    let is_route = |members, properties| {
        matches!(found(collection(members, &[(properties, line())])).items[0], Item::Route(_))
    };
    assert!(!is_route(json!({ "name": "walks" }), json!(null)));
    assert!(is_route(json!({ "name": "routes" }), json!({})));
    assert!(is_route(json!({}), json!({ "Kind": "Route" })));
}

#[test]
fn a_zone_has_its_name_and_limit_however_they_are_called_or_typed() {
    for (properties, name, limit) in [
        (json!({ "NAME": 12, "speed_limit_kmh": " 30" }), "12", Some(30.0)),
        (json!({ "FID": 1, "YARD_NAME": "North", "speed_limi": 10 }), "North", Some(10.0)),
        (json!({ "id": 4, "Baustelle": "Ring 2", "maxspeed": "10 mph" }), "Ring 2", Some(16.1)),
        (json!({ "name": "Dock", "speed_limit_kmh": "slow" }), "Dock", None),
        (json!({ "id": 4 }), "", None),
    ] {
        let all = found(collection(json!({}), &[(properties, triangle())]));
        assert_eq!((all.zones()[0].name.as_str(), all.zones()[0].speed_limit_kmh), (name, limit));
        assert_eq!(all.messages().contains("no name"), name.is_empty());
    }
}

#[test]
fn points_with_times_are_fixes_unless_they_are_named_places() {
    let timed = |n: u32| (json!({ "timestamp": second(n).unix_ms() }), point());
    let all =
        found(collection(json!({}), &[timed(0), timed(1), (json!({ "name": "Yard" }), point())]));
    assert_eq!((all.fixes.len(), all.waypoints().len()), (2, 1));
    let named =
        |n: u32, step: u32| (json!({ "name": format!("P{n}"), "time": second(n * step) }), point());
    let every =
        |step| found(collection(json!({}), &Vec::from_iter((0..9).map(|n| named(n, step)))));
    assert_eq!((every(5).fixes.len(), every(7200).waypoints().len()), (9, 9));
}

#[test]
fn a_line_takes_the_times_that_converters_put_beside_it() {
    let line = json!({ "type": "LineString", "coordinates": [[7, 45], [7], [7.001, 45]] });
    let times = json!({ "coordinateProperties": { "times": [second(0), second(1), second(2)] } });
    let all = found(collection(json!({}), &[(times, line)]));
    let times = Vec::from_iter(all.traces()[0].points.iter().map(|point| point.time));
    assert_eq!(times, [Some(second(0)), Some(second(2))]);
}

#[test]
fn a_bad_feature_or_a_cut_costs_only_itself() {
    let flat = json!({ "type": "Polygon", "coordinates": [[[7, 45], [8, 45]]] });
    let file = collection(
        json!({}),
        &[(json!({}), triangle()), (json!({}), flat), (json!({}), triangle())],
    );
    let all = found(&file);
    assert_eq!((all.zones().len(), all.skipped(Omission::BadShape)), (2, (1, 2)));
    let cut = found_with(&file[..file.len() - 60], &ReadOptions::default());
    assert_eq!(cut.zones().len(), 1);
    assert_has(&cut.failure.unwrap().to_string(), "broken GeoJSON");
    let python = r#"{"type": "Feature", "properties": {"name": "\"NaN", "ele": NaN},
        "geometry": {"type": "Point", "coordinates": [7, 45]}}"#;
    assert_eq!(found(python).waypoints()[0].name, "\"NaN");
    let deep = format!("{{\"type\": \"Point\", \"coordinates\": {}", "[".repeat(100_000));
    assert_has(&failure(deep), "broken GeoJSON");
}

#[test]
fn a_declared_crs_is_transformed_wherever_it_stands_or_refused_by_name() {
    let file = |code: u32, x: f64, y: f64| {
        format!(
            r#"{{"features": [{{"geometry": {{"type": "Point", "coordinates": [{x}, {y}]}}}}],
                "crs": {{"type": "name",
                    "properties": {{"name": "urn:ogc:def:crs:EPSG::{code}"}}}}}}"#
        )
    };
    let position = found(file(3857, 779_236.435_6, 5_621_521.486_2)).waypoints()[0].position;
    assert!(position.distance_m(crate::testing::place(0, 0)) < 0.01, "{position:?}");
    assert_has(&failure(file(4267, -100.0, 40.0)), "EPSG:4267, cannot be transformed");
    assert_has(&failure(file(1, 0.0, 0.0)), "not a known EPSG code");
    // Austria's shift does not hold in Serbia, which once had the same datum.
    assert_has(&failure(file(4312, 20.5, 44.8)), "not accurate to a few metres");
}

#[test]
fn kml_has_tracks_placemarks_and_polygons() {
    let all = found(
        r#"<kml xmlns:gx="x"><Document><name>not this</name>
          <Placemark><name>Gate</name><description><![CDATA[<b>Hoot</b>]]></description>
            <LookAt><TimeStamp><when>2020-01-01T00:00:00Z</when></TimeStamp></LookAt>
            <Point><coordinates> 7, 45, 0 </coordinates></Point></Placemark>
          <Folder>
            <Placemark><TimeStamp><when>2025-06-10T08:00:09Z</when></TimeStamp>
              <Point><coordinates>7,45,310</coordinates></Point></Placemark>
          </Folder>
          <Placemark><name>Day</name><gx:MultiTrack><gx:Track>
            <when>2025-06-10T08:00:00Z</when><when>2025-06-10T08:00:01Z</when>
            <gx:coord>7 45 300</gx:coord><gx:coord>7.0001 45 301</gx:coord>
          </gx:Track><gx:Track>
            <when>2025-06-10T08:00:02Z</when><gx:coord>7.0002 45 302</gx:coord>
          </gx:Track></gx:MultiTrack></Placemark>
          <Placemark><name>Yard</name>
            <ExtendedData><Data name="Speed limit"><value>15</value></Data></ExtendedData>
            <MultiGeometry><Point><coordinates>7.5,45.2</coordinates></Point><Polygon>
              <outerBoundaryIs><LinearRing>
                <coordinates>7,45 8,45 8,46</coordinates>
              </LinearRing></outerBoundaryIs>
              <innerBoundaryIs><LinearRing>
                <coordinates>7.5,45.1 7.9,45.1 7.9,45.5 7.5,45.1</coordinates>
              </LinearRing></innerBoundaryIs>
            </Polygon></MultiGeometry></Placemark>
          <NetworkLink/></Document></kml>"#,
    );
    let [gate] = all.waypoints()[..] else { panic!("{:?}", all.items) };
    assert_eq!(
        (gate.description.as_deref(), gate.altitude_m, gate.time),
        (Some("<b>Hoot</b>"), None, None)
    );
    assert_eq!((all.fixes[0].time, all.fixes[0].altitude_m), (second(9), Some(310.0)));
    let times = Vec::from_iter(all.traces()[0].points.iter().map(|point| point.time));
    assert_eq!(times, [0, 1, 2].map(|n| Some(second(n))));
    let yard = all.zones()[0];
    assert_eq!((yard.speed_limit_kmh, yard.area.0[0].interiors().len()), (Some(15.0), 1));
    assert_has(&all.messages(), "a NetworkLink in it was left out");
}

#[test]
fn each_kml_track_keeps_its_own_speeds_whatever_comes_before_it() {
    let speeds = |values: &[u8]| {
        let values = Vec::from_iter(values.iter().map(|mps| format!("<value>{mps}</value>")));
        let array = format!("<SimpleArrayData name='speed'>{}</SimpleArrayData>", values.concat());
        format!("<ExtendedData><SchemaData>{array}</SchemaData></ExtendedData>")
    };
    let track = |values: &[u8]| {
        format!("<Track><coord>7 45</coord><coord>7.0001 45</coord>{}</Track>", speeds(values))
    };
    let line = "<LineString><coordinates>7,45 7.0001,45</coordinates></LineString>".to_owned();
    // A speed of 0 stands for none here.
    for (parts, expected) in [
        (line + &track(&[3, 4]), [0.0, 0.0, 3.0, 4.0]),
        (track(&[1]) + &track(&[3, 4]), [1.0, 0.0, 3.0, 4.0]),
        (track(&[1, 2, 9]) + &track(&[3, 4]), [1.0, 2.0, 3.0, 4.0]),
        (speeds(&[1, 2, 3, 4]) + &track(&[]) + &track(&[]), [1.0, 2.0, 3.0, 4.0]),
    ] {
        let all = found(format!("<kml><Placemark>{parts}</Placemark></kml>"));
        let read = all.traces()[0].points.iter().map(|point| point.speed_mps.unwrap_or(0.0));
        assert_eq!(Vec::from_iter(read), expected, "{parts}");
    }
}

#[test]
fn each_part_of_a_geojson_line_keeps_its_own_times() {
    let part = json!([[7, 45], [7.0001, 45]]);
    let lines = json!({ "type": "MultiLineString", "coordinates": [part, part] });
    for first_part in [vec![], vec![second(0)], vec![second(0), second(1), second(9)]] {
        let times = json!({ "coordTimes": [first_part, [second(2), second(3)]] });
        let all = found(collection(json!({}), &[(times, lines.clone())]));
        let times = Vec::from_iter(all.traces()[0].points.iter().map(|point| point.time));
        assert_eq!(times[2..], [Some(second(2)), Some(second(3))]);
    }
}
