//! Tests of reading CSV, and so of what columns mean in every format. `found` reads a file that
//! must not fail.

use super::*;
use crate::testing::{place, second, time};

/// CSV of a drive east at 20 m/s. `header` is appended to the header, and `rest` to each row.
fn drive(header: &str, rows: u32, rest: &str) -> String {
    let row = |n: u32| {
        format!("{},{},{}{rest}\n", second(n), place(20 * n, 0).lat(), place(20 * n, 0).lon())
    };
    format!("time,lat,lon{header}\n{}", (0..rows).map(row).collect::<String>())
}

#[test]
fn every_usual_way_to_save_a_log_gives_the_same_fix() {
    let expected = Fix {
        altitude_m: Some(1250.5),
        speed_mps: Some(10.0),
        ..Fix::new(time("2025-06-23T15:05:09"), Position::new(-33.5, -70.25).unwrap())
    };
    for file in [
        &b"time,lat,lon,altitude_m,speed_mps\n2025-06-23T15:05:09Z,-33.5,-70.25,1250.5,10\n"[..],
        b"\xEF\xBB\xBFsep=;\r\nFahrten M\xC3\xA4rz\r\n;;\r\nDatum;Uhrzeit;\
          Breite;L\xC3\xA4nge;H\xC3\xB6he;\
          Geschwindigkeit [km/h]\r\n\r\n23.06.2025;15:05:09;-33,5;-70,25;1.250,5;36,0\r\n;;;\r\n",
        b"L\xE4ngengrad\tBreitengrad\tH\xF6he (m)\tZeit\tspeedKmh\r\
          -70,25\t-33,5\t1250,5\t23.6.25 15:05:09\t36\r",
        b"LONGITUDE| LATITUDE |Elevation (km)|Date|Time|Speed\n\
          70\xC2\xB015'W|33.5 S|1.2505|6/23/2025|3:05:09 PM|36 km/h",
        b"# ts,gps_lat,gps_lng,alt,speed (m/s)\n\
          1750691109000,\"-33,5\",\"-70,25\",\"1250,5\",10\n",
        b"Server time,Fix time,Location,Altitude,Speed in km/h\n\
          2025-06-23 15:09:00,2025-06-23 15:05:09,\"-33.5, -70.25\",1250.5 m,36\n",
        b"LOCAL DATE,LOCAL TIME,UTC DATE,UTC TIME,LATITUDE,N/S,LONGITUDE,E/W,HEIGHT,SPEED(km/h)\n\
          2025/06/23,11:05:09,2025/06/23,15:05:09,33.5,S,70.25,W,1250.5,36\n",
        b"Gemeldet,latitudeE7,longitudeE7,ele,kmh\n\
          2025-06-23 15:05:09,-335000000,-702500000,1250.5,36\n",
        b"time;lat;lon;ele;kph\n45831,6285764;-33,5;-70,25;1250,5;36\n",
        b"Time (UTC-4),y,x,ele,kph\n2025-06-23 11:05:09,-33.5,-70.25,1250.5,36\n",
    ] {
        assert_eq!(found(file).fixes, [expected], "{}", String::from_utf8_lossy(file));
    }
}

#[test]
fn bad_rows_are_counted_with_their_lines_under_either_line_end() {
    let rows = [
        "time,lat,lon,hdop",
        "2025-06-10 08:00:00,45,7,fine",
        "",
        "later,45,7,1",
        "2025-06-10 08:00:02,,7,1",
        "2025-06-10 08:00:03,0,0,1",
        "2025-06-10 08:00:04,45,1,7,2,1",
        "time,lat,lon,hdop",
        "2025-06-10 08:00:05,45,7,NULL",
    ];
    for end in ["\n", "\r\n"] {
        let all = found(rows.join(end) + end);
        use Omission::*;
        let skipped =
            [BadValue, BadTime, BadPosition, Omission::NO_FIX, BadRow].map(|why| all.skipped(why));
        assert_eq!((all.fixes.len(), skipped), (2, [(1, 2), (1, 4), (1, 5), (1, 6), (1, 7)]));
    }
}

#[test]
fn rows_that_an_unclosed_quote_swallows_are_counted() {
    let all =
        found(drive(",note", 5, ",ok").replacen(",ok", ",ok\n2025-06-10 09:00,45,7,\"oops", 1));
    assert_eq!((all.fixes.len(), all.skipped(Omission::BadRow).0), (1, 5));
}

#[test]
fn a_speed_without_a_unit_gets_the_one_that_the_positions_show_or_none() {
    for (written, unit) in [("20", "m/s"), ("72", "km/h"), ("44.7", "mph"), ("38.9", "knots")] {
        let all = found(drive(",speed", 5, &format!(",{written}")));
        assert!(all.fixes.iter().all(|fix| (fix.speed_mps.unwrap() - 20.0).abs() < 0.1));
        assert_has(&all.messages(), &format!("read as {unit}, as the positions show"));
    }
    let unsettled = drive(",speed", 1, ",36");
    assert_eq!(found(&unsettled).fixes[0].speed_mps, None);
    assert_has(&found(&unsettled).messages(), "again with --speed-unit");
    let told = ReadOptions { speed_unit: Some(FileSpeedUnit::Kmh), ..ReadOptions::default() };
    assert_eq!(found_with(&unsettled, &told).fixes[0].speed_mps, Some(10.0));
}

#[test]
fn a_date_far_into_the_file_settles_the_order_of_all_before_it() {
    let open = format!("time,lat,lon\n{}", "03/04/2025 09:00,45,7\n".repeat(40_000));
    let all = found(open.clone() + "03/14/2025 09:00,45,7\n");
    assert_eq!((all.fixes.len(), all.fixes[0].time), (40_001, time("2025-03-04T09:00")));
    let all = found_with(open, &ReadOptions::default());
    assert_has(&all.failure.unwrap().on_one_line(), "--date-order dmy or --date-order mdy");
    assert_eq!(all.fixes, []);
}

#[test]
fn each_vehicle_passes_through_the_repeated_hour_by_itself() {
    let rows = ["a,02:20", "b,02:50", "a,02:55", "b,02:10", "a,02:25"];
    let rows = rows.map(|row| format!("{row},2025-10-26,45,7\n")).concat();
    let options = ReadOptions {
        home_zone: crate::testing::time_zone("Europe/Paris"),
        ..ReadOptions::default()
    };
    let all = found_with(format!("vehicle,time,date,lat,lon\n{rows}"), &options);
    let times = all.fixes.iter().map(|fix| fix.time.to_string()[11..16].to_owned());
    assert_eq!(Vec::from_iter(times), ["00:20", "00:55", "01:25", "00:50", "01:10"]);
    assert_has(&all.messages(), "read in Europe/Paris");
}

#[test]
fn the_given_vehicle_renames_one_vehicle_but_never_mixes_two() {
    let options = ReadOptions { renames_vehicle: true, ..ReadOptions::default() };
    let one = drive(",Kennzeichen", 2, ",M-AB 1");
    assert_eq!(found(&one).vehicles, ["M-AB 1"; 2]);
    assert_eq!(found_with(&one, &options).vehicles, [""; 2]);
    let two = one + "2025-06-10T09:00:00Z,45,7,'=2\n";
    assert_eq!(found_with(two, &options).vehicles, ["=2", "M-AB 1", "M-AB 1"]);
}

#[test]
fn columns_are_reported_and_can_be_named_by_header_or_number() {
    let file = "Wann;Nord;Ost;Akku\n2025-06-10 08:00:00;45;7;80\n";
    assert_has(
        &failure(file),
        "\"Wann\", \"Nord\", \"Ost\", \"Akku\" (hint: import it with --column",
    );
    let all = found_with(file, &with_columns(&["lat=nord", "lon=3"]));
    assert_eq!(all.fixes, [Fix::new(second(0), place(0, 0))]);
    assert_has(&all.messages(), "time=\"Wann\", lat=\"Nord\", lon=\"Ost\"; not used: \"Akku\"");
    let bare = found_with(
        "45,7,1749542400\n45,7,1749542401\n",
        &with_columns(&["lat=1", "lon=2", "time=3"]),
    );
    assert_eq!(Vec::from_iter(bare.fixes.iter().map(|fix| fix.time)), [second(0), second(1)]);
    let misspelt = found_with(drive("", 1, ""), &with_columns(&["speed=Tempo"]));
    assert_has(&misspelt.failure.unwrap().to_string(), "no column \"Tempo\"");
    assert_has(&failure("lat,lon\n45,7\n"), "--column time=HEADER");
}

#[test]
fn sentences_in_a_table_are_still_read_as_sentences() {
    let rmc = crate::nmea::with_checksum("GPRMC,080000,A,4500.0,N,00700.0,E,0,0,100625,,");
    let all = found(format!("time,lat,lon,raw\n1,2,3,\"{}\"\n", rmc.trim()));
    assert_eq!(all.fixes[0].position, place(0, 0));
}

#[test]
fn named_places_are_waypoints_or_with_a_radius_zones() {
    let file = "Nr;Kunde;Lat;Lon;Radius (km);Limit (mph);Bemerkung\n\
                1;Mühle;45,0;7,0;0,25;20;\n\
                2;Hof;45,1;7,0;;;\"Tor 2\nhupen\"\n3;Unbekannt;0;0;1;;\n";
    let all = found(file);
    let [zone] = all.zones()[..] else { panic!("{:?}", all.items) };
    assert_eq!((zone.name.as_str(), zone.speed_limit_kmh), ("Mühle", Some(32.2)));
    for vertex in zone.area.0[0].exterior() {
        assert!(
            (Position::new(vertex.y, vertex.x).unwrap().distance_m(place(0, 0)) - 250.0).abs()
                < 0.01
        );
    }
    assert_eq!(all.waypoints()[0].description.as_deref(), Some("Tor 2\nhupen"));
    assert_eq!(all.skipped(Omission::NO_FIX).0, 1);
}

#[test]
fn the_encoding_is_found_however_late_it_shows_and_can_be_given() {
    let start = format!("name,lat,lon\n{}", "a,45,7\n".repeat(12_000));
    let file = [start.as_bytes(), b"Gro\xDFb\xE4ckerei,45,7\n"].concat();
    let all = found(&file);
    assert_eq!(all.waypoints().last().unwrap().name, "Großbäckerei");
    assert_has(&all.messages(), "--encoding");
    let stray = found(b"name,lat,lon\nS\xC3\xBCdh\xC3\xB6he Zo\xEB,45,7\n");
    assert_eq!(
        (stray.waypoints()[0].name.as_str(), stray.diagnostics.warnings.len()),
        ("Südhöhe Zoë", 1)
    );
    let told = ReadOptions { encoding: parse_encoding("1251").ok(), ..ReadOptions::default() };
    assert_eq!(found_with(b"name,lat,lon\n\xDF,45,7\n", &told).waypoints()[0].name, "Я");
}

#[test]
fn projected_cells_need_their_crs() {
    let file = "name,x,y\nA,500000,4982950.4\n";
    assert_has(&failure(file), "--crs EPSG:CODE");
    let all =
        found_with(file, &ReadOptions { crs: "EPSG:32632".parse().ok(), ..ReadOptions::default() });
    assert!(all.waypoints()[0].position.distance_m(Position::new(45.0, 9.0).unwrap()) < 0.1);
}
