//! The route `/reports/NAME`, which answers as `trackbox report NAME` does.

use std::io::{Cursor, Read};

use crate::receiver::{burst, log};
use crate::sandbox::{DATABASE, Sandbox, assert_has};

fn three_vans() -> Sandbox {
    let sandbox = Sandbox::new();
    for van in ["van-1", "van-2", "van-10"] {
        sandbox.run_with_input(&format!("import - --vehicle {van}"), log(500..1300));
    }
    assert_eq!(sandbox.count("trips"), 3);
    sandbox
}

#[test]
fn each_report_is_what_the_command_writes() {
    let sandbox = three_vans();
    let (_server, site) = sandbox.serve("--tz Europe/Berlin --units imperial");
    for (name, format) in [
        ("vehicles", "json"),
        ("trips", "csv"),
        ("stops", "json"),
        ("days", "xlsx"),
        ("months", "table"),
        ("zones", "csv"),
        ("events", "json"),
    ] {
        let (flags, query) = match name {
            "vehicles" => ("", ""),
            _ => ("--from 2025 --to 2025-06-10", "&from=2025&to=2025-06-10"),
        };
        sandbox.ok(&format!(
            "report {name} --vehicle van-10 --vehicle van-2 {flags} --format {format} -o report \
             --tz Europe/Berlin --units imperial"
        ));
        let path = format!("/reports/{name}?vehicle=van-10&vehicle=van-2&format={format}{query}");
        let answer = site.get(&path, &[]);
        assert!(answer.body == std::fs::read(sandbox.path("report")).unwrap(), "{}", answer.text());
    }
    let download = site.get("/reports/trips?vehicle=van-1&from=2025-06&to=2025-06&format=csv", &[]);
    assert_has(download.header("content-disposition").unwrap(), "\"trips-van-1-2025-06.csv\"");
    assert_has(&site.get("/reports/days?format=table&units=metric", &[]).text(), " km ");
}

#[test]
fn a_wrong_request_is_refused_with_the_way_out() {
    let sandbox = three_vans();
    let (_server, site) = sandbox.serve("");
    for (request, status, words) in [
        ("trip", 404, "trips"),
        ("trips?vehicle=van-l", 400, "van-1"),
        ("trips?zone=Depot", 400, "Depot"),
        ("days?kind=speeding", 400, "kind"),
        ("vehicles?from=2025", 400, "from"),
        ("trips?from=2026&to=2025", 400, "after"),
        ("trips?from=soon", 400, "from cannot be"),
        ("trips?from=2025&from=2026", 400, "twice"),
        ("trips?format=pdf", 400, "xlsx"),
        ("trips?van=1", 400, "vehicle"),
    ] {
        let answer = site.get(&format!("/reports/{request}"), &[]);
        assert_eq!(answer.status, status, "{request}");
        assert_has(&answer.text(), words);
    }
}

#[test]
fn a_trip_over_midnight_is_whole_on_its_first_day_and_in_one_workbook() {
    let sandbox = Sandbox::new();
    // From 23:55 to 00:05 in Berlin.
    let fix = |second: i32| {
        let time = chrono::DateTime::from_timestamp(1_749_592_500 + i64::from(second), 0).unwrap();
        burst(time, f64::from(second) * 10.0, 10.0)
    };
    sandbox.import(DATABASE, String::from_iter((0..=600).map(fix)));
    let (_server, site) = sandbox.serve("--tz Europe/Berlin");
    let trip_rows = |date: &str| {
        let answer = site.get(&format!("/download?vehicle=default&date={date}&format=xlsx"), &[]);
        let mut workbook = zip::ZipArchive::new(Cursor::new(answer.body)).unwrap();
        let mut sheet = String::new();
        workbook.by_name("xl/worksheets/sheet1.xml").unwrap().read_to_string(&mut sheet).unwrap();
        sheet.matches("r=\"B2\"").count()
    };
    assert_eq!(["2025-06-10", "2025-06-11"].map(trip_rows), [1, 0]);
    let day = site.json("/day?vehicle=default&date=2025-06-10");
    assert_eq!(day["until"], "2025-06-10T22:05:00.000Z");
    assert_eq!(day["route"]["ms"].as_array().unwrap().len(), 601);
}
