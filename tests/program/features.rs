//! The layers through OGC API Features.

use serde_json::{Value, json};

use crate::client::{Site, link};
use crate::receiver::log;
use crate::sandbox::{Sandbox, assert_has};

/// Van b's rows come first, so that the order of ids is not that of names.
fn two_vans() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.run_with_input("import - --vehicle b", log(0..2400));
    sandbox.run_with_input("import - --vehicle a", log(600..1300));
    sandbox
}

fn ids(page: &Value) -> Vec<String> {
    page["features"].as_array().unwrap().iter().map(|one| one["id"].to_string()).collect()
}

fn all_ids(site: &Site, first: &str) -> Vec<String> {
    let pages = std::iter::successors(Some(site.json(first)), |page| {
        link(page, "next").map(|next| site.json(&next))
    });
    pages.flat_map(|page| ids(&page)).collect()
}

#[test]
fn links_lead_from_the_landing_page_to_every_row_of_every_layer() {
    let sandbox = Sandbox::new();
    sandbox.ok("demo --dir . --duration 1s");
    std::fs::rename(sandbox.path("demo.sqlite"), sandbox.path("trackbox.sqlite")).unwrap();
    let (_server, site) = sandbox.serve("");
    let landing = site.json("/");
    let follow = |document: &Value, relation| site.json(&link(document, relation).unwrap());
    assert_eq!(follow(&landing, "conformance")["conformsTo"].as_array().unwrap().len(), 3);
    let (api, data) = (follow(&landing, "service-desc"), follow(&landing, "data"));
    assert_eq!(data["collections"].as_array().unwrap().len(), 12);
    for collection in data["collections"].as_array().unwrap() {
        let (name, items) =
            (collection["id"].as_str().unwrap(), link(collection, "items").unwrap());
        assert_eq!(follow(collection, "self"), *collection);
        assert!(api["paths"][format!("/collections/{name}/items")].is_object());
        assert_eq!(
            all_ids(&site, &items),
            sandbox.ask(&format!("SELECT id FROM {name} ORDER BY id"))
        );
        let page = site.json(&items);
        assert_eq!(page["numberMatched"], sandbox.count(name));
        if let Some(first) = page["features"].get(0) {
            let one = site.json(&format!("{items}/{}", first["id"]));
            assert_eq!(
                (&one["properties"], &one["geometry"]),
                (&first["properties"], &first["geometry"])
            );
            assert_eq!(follow(&one, "collection"), *collection);
        }
    }
}

#[test]
fn filters_give_the_same_rows_whatever_the_size_of_a_page() {
    let sandbox = two_vans();
    let (_server, site) = sandbox.serve("");
    let (period, in_period) = (
        "datetime=2025-06-10T23:45:00%2B02:00/2025-06-10T21:50:00Z",
        "time BETWEEN '2025-06-10T21:45' AND '2025-06-10T21:50:00.000Z'",
    );
    let (area, in_area) = (
        "bbox=6,45.01,8,45.04",
        "id IN (SELECT pkid FROM idx_fixes_geom WHERE ymin BETWEEN 45.01 AND 45.04)",
    );
    for (query, rows) in [
        ("vehicle=a".to_owned(), "vehicle = 'a' ORDER BY time".to_owned()),
        (period.into(), format!("{in_period} ORDER BY vehicle, time")),
        (area.into(), format!("{in_area} ORDER BY id")),
        (format!("{area}&vehicle=b"), format!("{in_area} AND vehicle = 'b' ORDER BY time")),
        (format!("{area}&{period}"), format!("{in_area} AND {in_period} ORDER BY vehicle, time")),
        ("bbox=7,45.01,0,-170,45.04,99".into(), format!("{in_area} ORDER BY id")),
    ] {
        let expected = sandbox.ask(&format!("SELECT id FROM fixes WHERE {rows}"));
        assert!(expected.len() > 200, "{rows}");
        for limit in [43, 301, 10_000] {
            let first = format!("/collections/fixes/items?{query}&limit={limit}");
            assert_eq!(all_ids(&site, &first), expected, "{first}");
            let matched = site.json(&first)["numberMatched"].clone();
            assert!(
                matched == expected.len() || matched.is_null() && query.contains("bbox"),
                "{first}"
            );
        }
    }
    let trips = "/collections/trips/items?limit=1&datetime=2025-06-10T21:45:00Z";
    assert_eq!(all_ids(&site, trips).len(), 2);
    assert_eq!(all_ids(&site, &format!("{trips}&vehicle=a")).len(), 1);
    assert!(all_ids(&site, &format!("{trips}&vehicle=a'%20OR%20'1'='1")).is_empty());
}

#[test]
fn a_row_without_a_time_or_a_place_matches_any() {
    let sandbox = Sandbox::new();
    let gpx =
        "<gpx><wpt lat='1' lon='2'/><rte><name>Short</name><rtept lat='1' lon='2'/></rte></gpx>";
    sandbox.run_with_input("import -", gpx);
    let (_server, site) = sandbox.serve("");
    assert_eq!(all_ids(&site, "/collections/waypoints/items?datetime=2025-06-10").len(), 1);
    assert_eq!(all_ids(&site, "/collections/routes/items?bbox=50,50,51,51").len(), 1);
}

#[test]
fn rows_that_come_and_go_between_pages_make_no_other_repeat_or_go_missing() {
    for query in ["limit=1000", "limit=1000&vehicle=b"] {
        let sandbox = two_vans();
        let (_server, site) = sandbox.serve("");
        let first = site.json(&format!("/collections/fixes/items?{query}"));
        sandbox.open("trackbox.sqlite").execute("DELETE FROM fixes WHERE id <= 1000", []).unwrap();
        sandbox.run_with_input("import - --vehicle b", log(2400..2500));
        let rows = if query.contains("vehicle") { "vehicle = 'b'" } else { "1" };
        let rest = sandbox.ask(&format!("SELECT id FROM fixes WHERE {rows} ORDER BY id"));
        assert_eq!(ids(&first).last().unwrap(), "1000");
        assert_eq!(all_ids(&site, &link(&first, "next").unwrap()), rest);
    }
}

#[test]
fn a_wrong_request_is_told_what_is_wrong() {
    let sandbox = two_vans();
    let (_server, site) = sandbox.serve("");
    for (path, status, words) in [
        ("fixes/items?bbox=1,2,3", 400, "west,south,east,north"),
        ("fixes/items?bbox=nan,2,3,4", 400, "within"),
        ("fixes/items?datetime=noon", 400, "START/END"),
        ("fixes/items?limit=0", 400, "at least 1"),
        ("fixes/items?limit=-1", 400, "at least 1"),
        ("fixes/items?vehicel=a", 400, "bbox, datetime, vehicle"),
        ("fixes/items?vehicle=a&vehicle=b", 400, "twice"),
        ("fixes/items?vehicle=%00", 400, "control characters"),
        ("fixes/items?vehicle=a&after=7", 400, "other filters"),
        ("fixes/items?after=x", 400, "next link"),
        ("fixes?f=xml", 400, "json"),
        ("fixes/items/99999999999999999999", 404, "nothing at"),
        ("fixes/items/0", 404, "nothing at"),
        ("memos/items", 404, "/collections lists"),
    ] {
        let answer = site.get(&format!("/collections/{path}"), &[]);
        assert_eq!(answer.status, status, "{path}");
        assert_has(&answer.text(), words);
    }
    let beyond = site.json("/collections/fixes/items?limit=99999999999999999999999");
    assert_eq!(beyond["numberReturned"], 3100);
    assert_eq!(site.send("DELETE /collections/fixes/items/1", &[], "").status, 405);
}

#[test]
fn a_box_with_too_many_rows_for_the_index_is_paged_alike() {
    let sandbox = Sandbox::new();
    sandbox.import("trackbox.sqlite", log(0..8000));
    let (_server, site) = sandbox.serve("");
    let rows = sandbox.ask("SELECT pkid FROM idx_fixes_geom WHERE ymin > 45.14 ORDER BY pkid");
    assert!((4000..6000).contains(&rows.len()), "{}", rows.len());
    assert_eq!(all_ids(&site, "/collections/fixes/items?bbox=6,45.14,8,50&limit=700"), rows);
}

#[test]
fn the_schema_allows_null_except_in_the_profile_for_gdal() {
    let sandbox = Sandbox::new();
    sandbox.import("trackbox.sqlite", log(0..1));
    let (_server, site) = sandbox.serve("");
    let collection = site.json("/collections/fixes");
    let column = |relation, name: &str| {
        let schema = site.json(&link(&collection, relation).unwrap());
        schema["properties"]["properties"]["properties"][name].clone()
    };
    assert_eq!(column("describedby", "hdop"), json!({ "type": ["number", "null"] }));
    assert_eq!(column("describedBy", "time"), json!({ "type": "string", "format": "date-time" }));
}

#[test]
fn an_extent_across_the_antimeridian_does_not_span_the_world() {
    let sandbox = Sandbox::new();
    // Enough points for an index with several leaves, one of which has both sides.
    let point = |step: i32| {
        let lon = (179.0 + f64::from(step) / 128.0 + 180.0) % 360.0 - 180.0;
        format!("<trkpt lat='{}' lon='{lon}'/>", -16.0 - f64::from(step) / 256.0)
    };
    let track = String::from_iter((0..=256).map(point));
    let waypoints = "<wpt lat='1' lon='-100'/><wpt lat='2' lon='5'/><wpt lat='3' lon='120'/>";
    let gpx = format!("<gpx>{waypoints}<trk><trkseg>{track}</trkseg></trk></gpx>");
    sandbox.run_with_input("import -", gpx);
    let side = |from: i32, to: i32| json!([[[from, 1], [to, 1], [to, 2], [from, 1]]]);
    let area = json!({ "type": "MultiPolygon", "coordinates": [side(178, 180), side(-180, -177)] });
    let zone = json!({ "type": "Feature", "properties": { "name": "Sea" }, "geometry": area });
    sandbox.run_with_input("import -", zone.to_string());

    let (_server, site) = sandbox.serve("");
    for (layer, expected) in [
        ("trace_points", [179.0, -17.0, -179.0, -16.0]),
        ("traces", [179.0, -17.0, -179.0, -16.0]),
        ("zones", [178.0, 1.0, -177.0, 2.0]),
        ("waypoints", [-100.0, 1.0, 120.0, 3.0]),
    ] {
        let collection = site.json(&format!("/collections/{layer}"));
        assert_eq!(collection["extent"]["spatial"]["bbox"], json!([expected]), "{layer}");
    }
}

#[test]
fn names_reach_qgis_and_come_back_from_it_unchanged() {
    let sandbox = Sandbox::new();
    let name = r#""a"+b\"#;
    sandbox.import("trackbox.sqlite", log(0..3));
    sandbox.open("trackbox.sqlite").execute("UPDATE fixes SET vehicle = ?", [name]).unwrap();
    let (_server, site) = sandbox.serve("");
    // QGIS leaves the + as it is.
    let first = "/collections/fixes/items?vehicle=%22a%22+b%5C&limit=2";
    assert_eq!(all_ids(&site, first), ["1", "2", "3"]);
    assert_eq!(site.json(first)["features"][0]["properties"]["vehicle"], name);
    assert_has(&site.get(first, &[]).text(), r#""vehicle":"\u0022a\u0022+b\u005c""#);
}

#[test]
fn a_least_speed_leaves_out_only_the_rows_that_are_known_to_be_slower() {
    let sandbox = Sandbox::new();
    sandbox.import("trackbox.sqlite", log(0..6));
    let speeds = "UPDATE fixes SET speed_mps = nullif(id % 3, 2) * 0.5";
    sandbox.open("trackbox.sqlite").execute(speeds, []).unwrap();
    let (_server, site) = sandbox.serve("");
    let first = "/collections/fixes/items?min_speed_mps=0.5&limit=1";
    assert_eq!(all_ids(&site, first), ["1", "2", "4", "5"]);
    assert!(site.json(first)["numberMatched"].is_null());
    assert!(all_ids(&site, "/collections/zones/items?min_speed_mps=0.5").is_empty());
    assert_eq!(site.get("/collections/fixes/items?min_speed_mps=nan", &[]).status, 400);
}
