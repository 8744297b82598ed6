//! Tests of reading the tables that other trackers and portals export, whose headers say little.

use super::*;
use crate::testing::{place, second, time};

/// Makes some cells of a row from a fix and its index, from a position, or from a fix.
type CellsOfRow<'a> = &'a dyn Fn(usize, &Fix) -> String;
type CellsOfPosition<'a> = &'a dyn Fn(f64, f64) -> String;
type CellsOfFix<'a> = &'a dyn Fn(&Fix) -> String;

const ISO: &str = "%Y-%m-%dT%H:%M:%SZ";
const PLAIN: &str = "%Y-%m-%d %H:%M:%S";

/// Twenty fixes near 45° N, 7° E, half a minute apart.
fn drive() -> Vec<Fix> {
    winding_drive(second(0), place(0, 0), 30.0, 20)
}

fn drive_at(lat: f64, lon: f64, start: &str) -> Vec<Fix> {
    winding_drive(time(start), Position::new(lat, lon).unwrap(), 30.0, 20)
}

/// A van that stands so many metres east, with a fix every `step_s` seconds from `start_s` on.
fn parked(east_m: u32, start_s: u32, step_s: u32, count: u32) -> Vec<Fix> {
    let fix_at = |n: u32| Fix::new(second(start_s + n * step_s), place(east_m + n % 3, n % 2));
    (0..count).map(fix_at).collect()
}

/// The rows of several vehicles in order of time, each with its label in the last column.
fn taking_turns(header: &str, vehicles: &[(&str, &[Fix])]) -> String {
    let mut rows = Vec::from_iter(
        vehicles.iter().flat_map(|(label, fixes)| fixes.iter().map(move |fix| (label, fix))),
    );
    rows.sort_by_key(|(_, fix)| fix.time);
    let rows = rows.iter().map(|(label, fix)| format!("{},{},{label}\n", fix.time, lat_lon(fix)));
    format!("time,lat,lon,{header}\n{}", rows.collect::<String>())
}

#[test]
fn a_column_that_splits_an_unlikely_track_names_the_vehicles() {
    let standing = [parked(0, 0, 240, 12), parked(3000, 120, 240, 12)];
    let driving = [drive(), winding_drive(second(10), place(0, 9000), 30.0, 20)];
    for (labels, [one, other]) in
        [(["WX 12", "WX 47"], &standing), (["Anton", "Berta"], &driving), (["1", "2"], &driving)]
    {
        let all = found(taking_turns("Azonosító", &[(labels[0], one), (labels[1], other)]));
        assert!(is_same_drive(&all.fixes_of(labels[0]), one), "{}", all.messages());
        assert!(is_same_drive(&all.fixes_of(labels[1]), other));
    }
}

#[test]
fn labels_that_only_a_word_could_explain_are_refused_with_the_flags_that_settle_them() {
    let file = taking_turns(
        "Tila",
        &[("hyvä", &parked(0, 0, 240, 12)), ("huono", &parked(3000, 120, 480, 5))],
    );
    assert_has(&failure(&file), "whenever \"Tila\" changes");
    assert_has(&failure(&file), "--column vehicle=Tila if it does, with --column valid=Tila");
    assert_eq!(found_with(&file, &with_columns(&["vehicle=Tila"])).fixes_of("huono").len(), 5);
    assert_eq!(found_with(&file, &with_columns(&["valid=Tila"])).fixes_of("").len(), 12);
}

#[test]
fn a_label_that_changes_along_one_drive_splits_nothing() {
    let mut there_and_back = drive();
    let back =
        drive().into_iter().rev().zip(20..).map(|(fix, n)| Fix { time: second(30 * n), ..fix });
    there_and_back.extend(back);
    let labels: [fn(usize) -> String; 3] = [
        |n| format!("A{}", n.min(39 - n) / 4),
        |n| format!("K{}", n % 2),
        |n| format!("Fahrer {}", n / 20),
    ];
    for label in labels {
        let file = table("time,lat,lon,q7", &there_and_back, |n, fix| {
            format!("{},{},{}", fix.time, lat_lon(fix), label(n))
        });
        assert_eq!(assert_reads_as(&file, &there_and_back).vehicles, [""; 40]);
    }
}

#[test]
fn a_second_vehicle_is_found_however_late_its_rows_begin() {
    let first = winding_drive(second(0), place(0, 0), 1.0, 5000);
    let late = winding_drive(second(3000), place(0, 20_000), 1.0, 500);
    let rows = |label: &str, fixes: &[Fix]| {
        table("", fixes, |_, fix| format!("{label},{},{}", fix.time, lat_lon(fix)))
    };
    let all = found(format!("k,time,lat,lon{}{}", rows("V-1", &first), rows("V-2", &late)));
    assert!(
        is_same_drive(&all.fixes_of("V-1"), &first) && is_same_drive(&all.fixes_of("V-2"), &late)
    );
}

#[test]
fn sections_are_vehicles_under_any_heading_and_with_or_without_a_repeated_header() {
    let [one, other] = [drive(), winding_drive(second(5), place(0, 9000), 30.0, 20)];
    let rows = |header: &str, fixes: &[Fix]| {
        table(header, fixes, |_, fix| format!("{};{}", fix.time, lat_lon(fix).replace(',', ";")))
    };
    let header = "time;lat;lon";
    for file in [
        format!(
            "Raportti\nAjoneuvo: V 1\nKuljettaja: Aino\n{}Yhteensä: 20\n\nAjoneuvo: V 2\nKuljettaja: Eino\n{}",
            rows(header, &one),
            rows(header, &other)
        ),
        format!(
            "Unit: V 1   Day: 1\n{}Unit: V 2   Day: 1\n{}",
            rows(header, &one),
            rows(header, &other)
        ),
        format!("Report\nV 1;;\n{}V 2;;\n{}", rows("TIME ;Lat;Lon", &one), rows(header, &other)),
        format!("{header}\n{}{}", rows("Unit:;V 1", &one), rows("Unit:;V 2", &other)),
    ] {
        let all = found(&file);
        assert!(is_same_drive(&all.fixes_of("V 1"), &one), "{file:.200}\n{}", all.messages());
        assert!(is_same_drive(&all.fixes_of("V 2"), &other));
    }
    let first_rows_only = |label: &'static str, fixes: &[Fix]| {
        table("", fixes, |n, fix| {
            format!("{},{},{}", if n == 0 { label } else { "" }, fix.time, lat_lon(fix))
        })
    };
    let all = found(format!(
        "vehicle,time,lat,lon{}{}",
        first_rows_only("a", &one),
        first_rows_only("b", &other)
    ));
    assert!(is_same_drive(&all.fixes_of("b"), &other));
    assert_eq!(found(format!("Device: logger\n{}", rows(header, &one))).vehicles, [""; 20]);
}

#[test]
fn the_time_at_which_a_position_was_measured_wins_over_the_others() {
    let in_batches = |n: usize, hours: f64, format: &str| {
        let arrival = Fix::new(second(30 * (n / 5 * 5 + 4) as u32 + 3 + n as u32 % 5), place(0, 0));
        clock(&arrival, hours, format)
    };
    let late = |n: usize, fix: &Fix| clock(fix, (2 + n % 3) as f64 / 3600.0, PLAIN);
    let rows: [(&str, CellsOfRow); 6] = [
        ("time,b", &|n, fix| format!("{},{}", in_batches(n, 0.0, PLAIN), clock(fix, 0.0, PLAIN))),
        ("a,b", &|n, fix| format!("{},{}", late(n, fix), clock(fix, 0.0, PLAIN))),
        ("a,b", &|_, fix| format!("{},{}", clock(fix, 2.0, PLAIN), clock(fix, 0.0, PLAIN))),
        ("time,b", &|_, fix| format!("{},{}", clock(fix, 2.0, PLAIN), fix.time.unix_ms())),
        ("a,b", &|n, fix| format!("{},{}", in_batches(n, 0.0, ISO), clock(fix, 2.0, PLAIN))),
        ("a,b", &|_, fix| {
            format!("{},{}", clock(&drive()[0], -0.1, PLAIN), clock(fix, 0.0, PLAIN))
        }),
    ];
    for (header, times) in rows {
        let file = table(&format!("{header},lat,lon"), &drive(), |n, fix| {
            format!("{},{}", times(n, fix), lat_lon(fix))
        });
        assert_reads_as(&file, &drive());
    }
}

#[test]
fn a_zone_is_taken_from_a_header_a_column_a_row_of_units_or_a_title() {
    for (header, extra) in [
        ("Zeit (MESZ),lat,lon", ""),
        ("t [Europe/Rome],lat,lon", ""),
        ("t,lat,lon\nUTC+2,deg,deg", ""),
        ("Time zone: UTC+02:00\nt,lat,lon", ""),
        ("t,lat,lon,q", ",+02:00"),
        ("t,lat,lon,q", ",Europe/Rome"),
        ("t,lat,lon,q", ",CEST"),
        ("t,lat,lon,q", ",(GMT+01:00) Amsterdam"),
        ("t,lat,lon,Zone", ",Central European Summer Time"),
        ("t,lat,lon,tz", ",2"),
        ("t,lat,lon,timezoneOffset", ",-120"),
        ("t,lat,lon,utc_offset_s", ",7200"),
    ] {
        assert_reads_as(
            &table(header, &drive(), |_, fix| {
                format!("{},{}{extra}", clock(fix, 2.0, PLAIN), lat_lon(fix))
            }),
            &drive(),
        );
    }
    let under = |header: &str| {
        table(header, &drive(), |_, fix| format!("{},{}", clock(fix, 2.0, PLAIN), lat_lon(fix)))
    };
    assert_has(
        &failure(under("Time (CET),lat,lon")),
        "--tz Europe/Berlin for summer time, or with --tz Etc/GMT-1",
    );
    assert_has(&failure(under("Time (XYT),lat,lon")), "--tz ZONE");
    assert_has(&failure(under("Time zone: CET\ntime,lat,lon")), "its dates are in summer");
    let told = ReadOptions {
        time_zone: Some(crate::testing::time_zone("Europe/Rome")),
        ..ReadOptions::default()
    };
    assert!(is_same_drive(&found_with(under("Time (CET),lat,lon"), &told).fixes, &drive()));
}

#[test]
fn a_lone_date_goes_with_the_clock_that_it_belongs_to() {
    let drive = drive_at(35.5, 139.5, "2025-06-17T22:00");
    for (header, date_hours) in [("Fecha local,UTC,Hora", 9.0), ("Date,Time (UTC),Local time", 0.0)]
    {
        let file = table(&format!("{header},lat,lon"), &drive, |_, fix| {
            format!(
                "{},{},{},{}",
                clock(fix, date_hours, "%F"),
                clock(fix, 0.0, "%T"),
                clock(fix, 9.0, "%T"),
                lat_lon(fix)
            )
        });
        assert_reads_as(&file, &drive);
    }
}

#[test]
fn a_12_hour_clock_needs_its_am_and_pm() {
    let drive = drive_at(45.0, 7.0, "2025-06-17T12:55");
    let with = |half: &str| {
        table("d,t,h,lat,lon", &drive, |_, fix| {
            format!("{},{half},{}", clock(fix, 0.0, "%F,%I:%M:%S"), lat_lon(fix))
        })
    };
    for half in ["PM", "p. m.", "du.", "nachm.", "午後"] {
        assert_reads_as(&with(half), &drive);
    }
    assert_has(&failure(with("ip")), "has a 12-hour clock");
    assert_has(&failure(with("ip.")), "\"h\" may say AM or PM");
}

#[test]
fn rows_that_share_a_minute_are_spread_over_it_in_either_direction() {
    let drive = winding_drive(second(0), place(0, 0), 15.0, 20);
    let newest_first = Vec::from_iter(drive.iter().rev().copied());
    for (fixes, format) in [(&drive, "%F %R"), (&newest_first, "%F %R"), (&drive, "%F %R:00")] {
        let file = table("time,lat,lon", fixes, |_, fix| {
            format!("{},{}", clock(fix, 0.0, format), lat_lon(fix))
        });
        assert_has(&assert_reads_as(&file, &drive).messages(), "20 rows share their minute");
    }
}

#[test]
fn a_column_of_milliseconds_is_found_under_any_header_but_a_counter_is_not() {
    let drive = winding_drive(second(0), place(0, 0), 0.2, 30);
    let with = |last: &dyn Fn(usize, &Fix) -> i64| {
        table("time,lat,lon,q", &drive, |n, fix| {
            format!("{},{},{}", clock(fix, 0.0, PLAIN), lat_lon(fix), last(n, fix))
        })
    };
    assert_reads_as(&with(&|_, fix| fix.time.unix_ms() % 1000), &drive);
    assert!(found(with(&|n, _| n as i64)).fixes.iter().all(|fix| fix.time.unix_ms() % 1000 == 0));
}

#[test]
fn a_sparse_log_with_labels_is_a_log_but_a_timetable_is_not() {
    let drive = winding_drive(second(0), place(0, 0), 900.0, 8);
    let under = |header: &str| {
        table(&format!("{header},time,lat,lon"), &drive, |n, fix| {
            format!("P{n},{},{}", fix.time, lat_lon(fix))
        })
    };
    assert_reads_as(&under("Name"), &drive);
    assert_eq!(found(under("Customer")).waypoints().len(), 8);
    let untimed = table("q,lat,lon,r", &drive, |n, fix| format!("P{n},{},kello {n}", lat_lon(fix)));
    assert_has(&failure(untimed), "look like a drive, but no column is known to hold the time");
}

#[test]
fn numbers_of_customers_are_no_times() {
    let rows = (0..9).map(|n| {
        format!(
            "{},Shop {},45.{n}111,7.{}222\n",
            1_700_000_001 + n,
            char::from(b'A' + n as u8),
            n * 7 % 9
        )
    });
    let all = found(format!("nr,firma,lat,lon\n{}", rows.collect::<String>()));
    assert_eq!((all.fixes.len(), all.waypoints().len(), all.waypoints()[0].time), (0, 9, None));
}

#[test]
fn a_value_that_lacks_its_quotes_is_joined_wherever_it_stands() {
    let addresses =
        ["Mill Lane", "12, High Street, Orlbury", "Quay Road,Orlbury", "Ring 4, 80331 Stadt"];
    for first in [0, 1] {
        let address = |n: usize| addresses[(n + first) % 4];
        let file = table("time,q,lat,lon,kmh", &drive(), |n, fix| {
            format!("{},{},{},36", fix.time, address(n), lat_lon(fix))
        });
        assert!(
            assert_reads_as(&file, &drive()).fixes.iter().all(|fix| fix.speed_mps == Some(10.0))
        );
    }
    let decimal_commas = table("time,lat,lon,address", &drive(), |_, fix| {
        format!("{},{},Mill Lane", fix.time, lat_lon(fix).replace('.', ","))
    });
    assert_has(&failure(decimal_commas), "put quotes around");
}

#[test]
fn blanks_separate_cells_and_nuls_pad_them() {
    for (header, gap) in [
        ("time lat lon speed (km/h)", " "),
        ("GPS time   lat   lon   Ground speed", "   "),
        ("time,lat,lon,v", "\0\0\0,"),
    ] {
        let file = table(header, &drive(), |_, fix| {
            [clock(fix, 0.0, PLAIN), lat_lon(fix).replace(',', gap), "50".into()].join(gap)
        });
        assert_reads_as(&file, &drive());
    }
}

#[test]
fn a_log_that_loses_many_rows_is_refused() {
    let file = table("time,lat,lon", &drive(), |n, fix| {
        format!("{},{}", clock(fix, 0.0, if n < 12 { PLAIN } else { "%F %T xy" }), lat_lon(fix))
    });
    let all = found_with(&file, &ReadOptions::default());
    assert_has(
        &all.failure.unwrap().on_one_line(),
        "too many of its rows are unreadable (skipped 8",
    );
    assert_eq!(all.fixes, []);
    assert_eq!(
        found_with(file, &ReadOptions { is_forced: true, ..ReadOptions::default() }).fixes.len(),
        12
    );
}

#[test]
fn positions_that_a_column_marks_as_bad_are_left_out() {
    let van = parked(0, 0, 120, 20);
    let is_bad = |n: usize| matches!(n, 5..=7 | 14);
    let good =
        Vec::from_iter(van.iter().enumerate().filter(|(n, _)| !is_bad(*n)).map(|(_, fix)| *fix));
    for (header, good_values, bad_value) in [
        ("Accuracy (km)", ["0.01", "0.02"], "1.5"),
        ("Tarkkuus", ["8", "12"], "1800"),
        ("q", ["GPS", "GPS"], "LBS"),
        ("q", ["GPS", "GPS"], "tukiasema"),
        ("q", ["A", "A"], "V"),
        ("Stato", ["valido", "valido"], "non valido"),
        ("GPS", ["1", "1"], "0"),
        ("Invalid", ["0", "0"], "1"),
        ("Position Type", ["GPS", "GPS"], "Cell ID"),
        ("Accuracy", ["±8m", "±12m"], ">1000"),
        ("Radius", ["8", "12"], "2000"),
        ("sats", ["8", "9"], "0"),
    ] {
        let file = table(&format!("time,lat,lon,{header}"), &van, |n, fix| match is_bad(n) {
            true => format!(
                "{},{},{bad_value}",
                fix.time,
                lat_lon(&Fix::new(fix.time, place(1500, 900)))
            ),
            false => format!("{},{},{}", fix.time, lat_lon(fix), good_values[n % 2]),
        });
        assert_reads_as(&file, &good);
    }
}

#[test]
fn coordinates_are_read_in_any_notation_that_their_values_show() {
    let drive = drive_at(-33.5, -118.01, "2025-06-17T12:00");
    let ddmm = |degrees: f64| {
        format!("{:.4}", degrees.abs().trunc() * 100.0 + degrees.abs().fract() * 60.0)
    };
    let e7 = |degrees: f64| (degrees * 1e7).round() as i32;
    let rows: [(&str, CellsOfPosition); 10] = [
        ("a,b", &|lat, lon| format!("{lon:.6},{lat:.6}")),
        ("lat,lon", &|lat, lon| format!("{lon:.6},{lat:.6}")),
        ("a", &|lat, lon| format!("{lon:.6} {lat:.6}")),
        ("a,b,c,d", &|lat, lon| format!("{},S,{},W", ddmm(lat), ddmm(lon))),
        ("lat,lon,N/S,E/O", &|lat, lon| format!("{:.6},{:.6},S,O", -lat, -lon)),
        ("lat,lon", &|lat, lon| format!("{}S,{}W", ddmm(lat), ddmm(lon))),
        ("lat,lon,Hemisphere", &|lat, lon| format!("{:.6},{:.6},SW", -lat, -lon)),
        ("position_lat,position_long", &|lat, lon| {
            [lat, lon].map(|angle| (angle / 180.0 * 2_f64.powi(31)).round().to_string()).join(",")
        }),
        ("Lat (S),Lon (W)", &|lat, lon| format!("{:.6},{:.6}", -lat, -lon)),
        ("lat,lon", &|lat, lon| format!("{},{}", e7(lat) as u32, e7(lon) as u32)),
    ];
    for (header, position) in rows {
        let file = table(&format!("t,{header}"), &drive, |_, fix| {
            format!("{},{}", fix.time, position(fix.position.lat(), fix.position.lon()))
        });
        assert_reads_as(&file, &drive);
    }
}

#[test]
fn coordinates_that_could_be_read_two_ways_are_refused_until_a_flag_or_a_course_settles_them() {
    let with = |choice| ReadOptions { coordinates: vec![choice], ..ReadOptions::default() };
    let rows: [(&str, CellsOfFix, &str, CoordinateChoice); 3] = [
        (
            "a,b",
            &lat_lon,
            "--column lat=a --column lon=b, or --column lat=b",
            CoordinateChoice::LatLon,
        ),
        ("lat,lon", &|fix| lat_lon(fix).replace('.', ""), "--coordinates e6", CoordinateChoice::E6),
        (
            "lat,a,lon,b",
            &|fix| lat_lon(fix).replace(',', ",N,") + ",O",
            "--coordinates east or",
            CoordinateChoice::East,
        ),
    ];
    for (header, position, hint, choice) in rows {
        let file = table(&format!("t,{header}"), &drive(), |_, fix| {
            format!("{},{}", fix.time, position(fix))
        });
        assert_has(&failure(&file), hint);
        assert!(is_same_drive(&found_with(&file, &with(choice)).fixes, &drive()), "{header}");
    }
    let file = table("t,a,b,heading", &drive(), |_, fix| {
        format!(
            "{},{:.6},{:.6},{}",
            fix.time,
            fix.position.lon(),
            fix.position.lat(),
            fix.course_deg.unwrap()
        )
    });
    assert_reads_as(&file, &drive());
}

#[test]
fn a_speed_is_found_by_its_unit_or_by_the_motion_but_a_battery_is_none() {
    let drive = winding_drive(second(0), place(0, 0), 5.0, 40);
    for (header, per_mps) in [
        ("q", 3.6),
        ("v (ft/s)", 3.280_84),
        ("Nopeus (solmua)", 1.943_844),
        ("q [miles per hour]", 2.236_936),
        ("Скорость, км/ч", 3.6),
    ] {
        let file = table(&format!("time;lat;lon;u;{header}"), &drive, |_, fix| {
            format!(
                "{};{};13.9;{:.2}",
                fix.time,
                lat_lon(fix).replace(',', ";"),
                fix.speed_mps.unwrap() * per_mps
            )
        });
        let read = assert_reads_as(&file, &drive).fixes[3].speed_mps;
        assert!((read.expect(header) - drive[3].speed_mps.unwrap()).abs() < 0.01, "{header}");
    }
    let battery = table("time,lat,lon,u", &drive, |n, fix| {
        format!("{},{},{}", fix.time, lat_lon(fix), 13.9 + (n % 3) as f64 / 10.0)
    });
    assert_eq!(found(battery).fixes[3].speed_mps, None);
    let sparse = winding_drive(second(0), place(0, 0), 240.0, 10);
    let unknown_unit = table("time,lat,lon,Speed (mérföld/óra)", &sparse, |_, fix| {
        format!("{},{},50", fix.time, lat_lon(fix))
    });
    assert_has(&failure(unknown_unit), "--speed-unit");
}

/// The distance from the first zone's first corner to 45° N, 7° E.
fn first_corner_m(all: &ReadOutcome) -> f64 {
    let corner = all.zones()[0].area.0[0].exterior().0[0];
    Position::new(corner.y, corner.x).unwrap().distance_m(place(0, 0)).round()
}

#[test]
fn a_radius_is_read_under_any_header_and_in_any_unit() {
    for (header, cells, metres) in [
        ("Fence radius in feet", "500", 152.0),
        ("Säde (km)", "0.25", 250.0),
        ("q", "300 yd", 274.0),
        ("Radius,Unit", "0.5,mi", 805.0),
        ("Diameter", "400", 200.0),
        ("Radius (m),Distance unit", "200,km", 200.0),
    ] {
        assert_eq!(
            first_corner_m(&found(format!("name,lat,lon,{header}\nYard,45.0,7.0,{cells}\n"))),
            metres,
            "{header}"
        );
    }
    let two = |header: &str, one: &str, other: &str| {
        format!("name,lat,lon,{header}\nA,45.0,7.0,{one}\nB,45.1,7.0,{other}\n")
    };
    assert_has(&failure(two("Säde", "200", "350")), "--column radius=Säde if so");
    assert_has(&failure(two("Radius (mérföld)", "20", "35")), "--length-unit");
    assert_has(&failure(two("Radius", "0.2", "1.5")), "too small for metres");
    assert_eq!(found(two("Quantity", "200", "350")).waypoints().len(), 2);
    assert_eq!(found(two("Korkeus (m)", "213", "487")).waypoints().len(), 2);
    let unreadable = found(two("Radius", "200", "n/a"));
    assert_eq!((unreadable.zones().len(), unreadable.skipped(Omission::BadValue)), (1, (1, 3)));
    assert_has(&unreadable.messages(), "1 place has no readable radius");
}

#[test]
fn shapes_are_found_under_any_header_and_traccars_have_the_latitude_first() {
    let standard = "\"POLYGON ((7 45, 7.1 45, 7.1 45.1, 7 45))\"";
    let traccars = "\"POLYGON ((45 7, 45 7.1, 45.1 7.1, 45 7))\"";
    for file in [
        format!("Nimi,Raja\nPiha,{standard}\n"),
        format!("Nimi;Raja\nPiha;{}\n", standard.replace('"', "")),
        format!("id,name,description,area\n1,Piha,,{traccars}\n"),
        format!("Nimi,Raja\nPiha,{traccars}\nPortti,\"CIRCLE (45 7, 80)\"\n"),
    ] {
        let all = found(&file);
        assert_eq!((all.zones()[0].name.as_str(), first_corner_m(&all)), ("Piha", 0.0), "{file}");
    }
    let unquoted = standard.replace('"', "").replace(".1", ".1000");
    assert_eq!(found(format!("Raja;Nimi\n{unquoted};A\n{unquoted};B\n")).zones().len(), 2);
    assert_eq!(first_corner_m(&found("name,q\nGate,\"CIRCLE (45 7, 80)\"\n")), 80.0);
    assert_has(&failure(format!("id,name,area\n1,Piha,{traccars}\n")), "--coordinates lat-lon");
}

#[test]
fn a_column_that_only_looks_like_a_zone_or_a_half_day_moves_no_time() {
    for (header, value) in
        [("Shift", "PM"), ("Depot", "CST"), ("Airport", "IST"), ("Temp", "+04"), ("Zone", "2")]
    {
        let file = table(&format!("time,lat,lon,{header}"), &drive(), |_, fix| {
            format!("{},{},{value}", clock(fix, 0.0, PLAIN), lat_lon(fix))
        });
        assert_reads_as(&file, &drive());
    }
    let with_arrival = table("q,time,lat,lon", &drive(), |n, fix| {
        format!(
            "{},{},{}",
            clock(&drive()[0], (4000 + 3 * n) as f64 / 3600.0, PLAIN),
            clock(fix, 0.0, PLAIN),
            lat_lon(fix)
        )
    });
    assert_reads_as(&with_arrival, &drive());
    let unknown = table("time,Time Zone,lat,lon", &drive(), |_, fix| {
        format!("{},W. Europe Standard Time,{}", clock(fix, 2.0, PLAIN), lat_lon(fix))
    });
    assert_has(&failure(unknown), "\"Time Zone\" names a time zone that is unknown");
}

#[test]
fn customers_with_a_rising_number_or_date_stay_places() {
    let customers = Vec::from_iter(
        (0..12).map(|n| Fix::new(second(3000 * n), place(n * 7 % 5 * 3000, n * 3 % 4 * 3000))),
    );
    for (header, format) in [("Name,Phone", "%s"), ("Asiakas,Numero", "%s"), ("Name,Time", PLAIN)] {
        let file = table(&format!("{header},lat,lon"), &customers, |n, fix| {
            format!(
                "Shop {},{},{}",
                char::from(b'A' + n as u8),
                clock(fix, 0.0, format),
                lat_lon(fix)
            )
        });
        assert_eq!(found(file).waypoints().len(), 12, "{header}");
    }
}

#[test]
fn days_that_begin_far_apart_are_vehicles_only_if_their_labels_are_number_plates() {
    let next_day = winding_drive(second(86_400), place(0, 40_000), 30.0, 20);
    let with = |header, labels: [&str; 2]| {
        taking_turns(header, &[(labels[0], &drive()), (labels[1], &next_day)])
    };
    assert_eq!(found(with("q", ["KX 12", "LM 70"])).fixes_of("LM 70").len(), 20);
    assert_eq!(found(with("q", ["Trip 1", "Trip 2"])).fixes_of("").len(), 40);
    assert_eq!(found(with("Driver", ["Aino", "Eino"])).fixes_of("").len(), 40);
    assert_has(&failure(with("q", ["Aino", "Eino"])), "--column vehicle=q");
}

#[test]
fn a_height_has_the_unit_of_its_header_or_of_the_column_after_it() {
    for (header, cells) in [
        ("Altitude,Altitude Unit", "1000,ft"),
        ("Высота (футы)", "1000"),
        ("GPS altitude [mm]", "304800"),
    ] {
        let all = found(format!("time,lat,lon,{header}\n2025-06-10T08:00:00Z,45.0,7.0,{cells}\n"));
        assert_eq!(all.fixes[0].altitude_m, Some(304.8), "{header}");
    }
}

#[test]
fn a_bad_position_is_left_out_however_late_the_first_one_comes() {
    let van = parked(0, 0, 1, 2100);
    for (header, [good, bad]) in
        [("Status", ["A", "V"]), ("Invalid", ["false", "true"]), ("quality", ["1", "0"])]
    {
        let file = table(&format!("time,lat,lon,{header}"), &van, |n, fix| {
            format!("{},{},{}", fix.time, lat_lon(fix), if n < 2090 { good } else { bad })
        });
        assert_eq!(found(file).fixes.len(), 2090, "{header}");
    }
}

#[test]
fn each_section_has_the_units_under_its_own_header() {
    let section = |unit: &str, fixes: &[Fix]| {
        table(&format!("time,lat,lon,speed\n,deg,deg,{unit}"), fixes, |_, fix| {
            format!("{},{},36", fix.time, lat_lon(fix))
        })
    };
    let all = found(section("km/h", &drive()[..10]) + &section("m/s", &drive()[10..]));
    assert_eq!([all.fixes[0].speed_mps, all.fixes[19].speed_mps], [Some(10.0), Some(36.0)]);
}
