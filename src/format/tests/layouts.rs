//! A property test: one made-up drive, written in random layouts, is read as that drive or refused,
//! and never as anything else. `LAYOUTS` sets how many are tried.

use fastrand::Rng;

use super::*;
use crate::testing::time;

/// One column: a header that says what it is, and each row's cell.
struct Column {
    header: &'static str,
    cells: Vec<String>,
}

/// Columns that stay side by side when the table's order is shuffled.
type Group = Vec<Column>;

/// The rows of a table: each a vehicle's name and a fix.
type Rows = [(&'static str, Fix)];

fn column(header: &'static str, rows: &Rows, mut cell: impl FnMut(&Fix) -> String) -> Column {
    Column { header, cells: rows.iter().map(|(_, fix)| cell(fix)).collect() }
}

/// The time, in a form that fixes the instant. A time without a zone is read as UTC.
fn time_columns(random: &mut Rng, rows: &Rows, local_hours: f64) -> Vec<Group> {
    let written =
        |header, hours: f64, format: &str| column(header, rows, |fix| clock(fix, hours, format));
    let offset = format!("{:+03}:00", local_hours as i32);
    let serial = |fix: &Fix| fix.time.unix_ms() as f64 / 864e5 + 25_569.0;
    let mut groups = match random.u8(..13) {
        0 => vec![vec![written("time", 0.0, "%FT%TZ")]],
        1 => vec![vec![written("time", local_hours, &format!("%FT%T{offset}"))]],
        2 => vec![vec![written("timestamp", 0.0, "%s")]],
        3 => vec![vec![written("timestamp", 0.0, "%s000")]],
        4 => vec![vec![written("date", 0.0, "%d.%m.%Y")], vec![written("time", 0.0, "%T")]],
        5 => vec![vec![written("time", 0.0, "%-m/%-d/%Y %-I:%M:%S %p")]],
        6 => vec![
            vec![written("date", 0.0, "%F")],
            vec![written("time", 0.0, "%I:%M:%S"), written("AM/PM", 0.0, "%p")],
        ],
        7 => vec![
            vec![written("time", local_hours, "%F %T")],
            vec![column("offset", rows, |_| offset.clone())],
        ],
        8 => vec![
            vec![written("local time", local_hours, "%d/%m/%Y %T")],
            vec![written("epoch", 0.0, "%s")],
        ],
        9 => vec![vec![column("time", rows, |fix| format!("{:.8}", serial(fix)))]],
        10 => vec![vec![written("date", 0.0, "%Y%m%d"), written("time", 0.0, "%H%M%S")]],
        11 => vec![vec![
            column("date", rows, |fix| serial(fix).trunc().to_string()),
            column("time", rows, |fix| format!("{:.9}", serial(fix).fract())),
        ]],
        _ => {
            let parts = [
                ("year", "%Y"),
                ("month", "%-m"),
                ("day", "%-d"),
                ("hour", "%-H"),
                ("minute", "%-M"),
                ("second", "%-S"),
            ];
            vec![parts.map(|(header, format)| written(header, 0.0, format)).into()]
        }
    };
    if random.u8(..4) == 0 {
        let delayed = |fix: &Fix| clock(fix, f64::from(random.u8(2..50)) / 3600.0, "%FT%TZ");
        groups.push(vec![column("server time", rows, delayed)]);
    }
    groups
}

fn position_columns(random: &mut Rng, rows: &Rows) -> Vec<Group> {
    let notation = random.u8(..6);
    let axis = |header, side_header, sides: [&str; 2], degrees: fn(Position) -> f64| {
        let with =
            |cell: &dyn Fn(f64) -> String| column(header, rows, |fix| cell(degrees(fix.position)));
        let side = |degrees: f64| sides[usize::from(degrees < 0.0)];
        let side_column =
            || column(side_header, rows, |fix| side(degrees(fix.position)).to_owned());
        match notation {
            0 => vec![with(&|degrees| format!("{:.6}", degrees.abs())), side_column()],
            1 => vec![with(&|degrees| format!("{:.6}{}", degrees.abs(), side(degrees)))],
            2 => vec![
                with(&|degrees| {
                    format!("{:.5}", degrees.abs().trunc() * 100.0 + degrees.abs().fract() * 60.0)
                }),
                side_column(),
            ],
            3 => vec![with(&|degrees| ((degrees * 1e7).round() as i32 as u32).to_string())],
            _ => vec![with(&|degrees| format!("{degrees:.6}"))],
        }
    };
    vec![
        axis("latitude", "N/S", ["N", "S"], Position::lat),
        axis("longitude", "E/W", ["E", "W"], Position::lon),
    ]
}

/// Columns that say nothing about where or when, and a speed in one of four units.
fn other_columns(random: &mut Rng, rows: &Rows) -> Vec<Group> {
    let (speed_header, per_mps) = *random
        .choice(&[
            ("speed (m/s)", 1.0),
            ("speed km/h", 3.6),
            ("speed_mph", 2.236_94),
            ("speed [kn]", 1.943_84),
        ])
        .unwrap();
    let mut row = 0;
    let mut next_row = || {
        row += 1;
        row
    };
    let mut all = vec![
        column(speed_header, rows, |fix| format!("{:.1}", fix.speed_mps.unwrap() * per_mps)),
        column("battery", rows, |_| format!("{:.1}", 13.5 + random.f64())),
        column("rpm", rows, |_| random.u32(800..3000).to_string()),
        column("satellites", rows, |_| random.u32(5..12).to_string()),
        column("ignition", rows, |_| "On".into()),
        column("event", rows, |_| {
            (*random.choice(&["Periodic", "Corner", "Brake"]).unwrap()).into()
        }),
        column("odometer", rows, |_| (44_000 + next_row() / 3).to_string()),
        column("record", rows, |_| (1_600_000_000 + next_row()).to_string()),
        column("fuel", rows, |_| format!("{:.4}", 40.0 + 9.0 * random.f64())),
        column("course", rows, |fix| fix.course_deg.unwrap().to_string()),
        column("street", rows, |fix| format!("Road {}", (fix.position.lon() * 60.0) as i32 % 9)),
    ];
    all.retain(|_| random.u8(..3) == 0);
    all.into_iter().map(|column| vec![column]).collect()
}

/// Writes the table. Each header is replaced by a meaningless one with the chance `obscurity`.
fn write(random: &mut Rng, mut groups: Vec<Group>, obscurity: f64) -> String {
    random.shuffle(&mut groups);
    let columns = Vec::from_iter(groups.into_iter().flatten());
    let separator = *random.choice(&[",", ";", "\t", "|", "   "]).unwrap();
    let has_decimal_comma = separator == ";" && random.bool();
    let header_of = |(index, column): (usize, &Column)| {
        if random.f64() < obscurity { format!("f{index}") } else { column.header.to_owned() }
    };
    let mut lines = vec![Vec::from_iter(columns.iter().enumerate().map(header_of)).join(separator)];
    for row in 0..columns[0].cells.len() {
        let cell_of = |column: &Column| match &column.cells[row] {
            cell if has_decimal_comma && cell.matches('.').count() == 1 => cell.replace('.', ","),
            cell => cell.clone(),
        };
        lines.push(Vec::from_iter(columns.iter().map(cell_of)).join(separator));
    }
    let has_header = obscurity < 1.0 || random.bool();
    lines[usize::from(!has_header)..].join("\n") + "\n"
}

/// The rows of one or two vehicles, somewhere on Earth, and the offset of the local time there.
fn made_up_rows(random: &mut Rng) -> (Vec<(&'static str, Fix)>, f64) {
    // Within 18° of Greenwich, degrees times 10^7 may look like degrees times 10^6.
    let lon = (20.0 + 150.0 * random.f64()) * if random.bool() { 1.0 } else { -1.0 };
    let from = Position::new(120.0 * random.f64() - 60.0, lon).unwrap();
    let start = time("2025-03-13T00:00").plus_ms(1000 * random.i64(0..15 * 86_400));
    let step_s = *random.choice(&[1.0, 10.0, 30.0, 60.0, 120.0]).unwrap();
    let mut rows =
        Vec::from_iter(winding_drive(start, from, step_s, 24).into_iter().map(|fix| ("", fix)));
    if random.u8(..3) == 0 {
        rows.iter_mut().for_each(|(vehicle, _)| *vehicle = "AB 12");
        let other = winding_drive(
            start.plus_ms(1000 * random.i64(0..5)),
            from.moved_m(-3000.0, 9000.0),
            step_s,
            24,
        );
        rows.extend(other.into_iter().map(|fix| ("CD 34", fix)));
        if random.bool() {
            rows.sort_by_key(|(_, fix)| fix.time);
        }
    }
    if random.u8(..4) == 0 {
        rows.reverse();
    }
    (rows, (lon / 15.0).round())
}

/// Whether the fixes are those of `rows`, each under its vehicle, and with the right speed or none.
fn is_read_right(all: &ReadOutcome, rows: &Rows) -> bool {
    let has_drive_of = |name: &str| {
        let own = rows.iter().filter(|(vehicle, _)| *vehicle == name);
        is_same_drive(&all.fixes_of(name), &Vec::from_iter(own.map(|(_, fix)| *fix)))
    };
    let has_right_speed = |read: &Fix| {
        let is_same_row =
            |fix: &Fix| fix.time == read.time && fix.position.distance_m(read.position) < 1.0;
        let true_speed =
            rows.iter().find(|(_, fix)| is_same_row(fix)).and_then(|(_, fix)| fix.speed_mps);
        read.speed_mps.is_none_or(|speed| {
            true_speed.is_some_and(|true_speed| (speed - true_speed).abs() < 0.1)
        })
    };
    ["", "AB 12", "CD 34"].into_iter().all(has_drive_of)
        && all.fixes.len() == rows.len()
        && all.fixes.iter().all(has_right_speed)
}

#[test]
fn a_drive_in_any_layout_is_read_as_itself_or_refused() {
    let count = std::env::var("LAYOUTS").map_or(100, |count| count.parse().unwrap());
    let mut faults = Vec::new();
    let mut refusals = 0;
    for seed in 0..count {
        let random = &mut Rng::with_seed(seed);
        let (rows, local_hours) = made_up_rows(random);
        let mut groups = time_columns(random, &rows, local_hours);
        groups.extend(position_columns(random, &rows));
        groups.extend(other_columns(random, &rows));
        if !rows[0].0.is_empty() {
            groups.push(vec![Column {
                header: "vehicle",
                cells: rows.iter().map(|(name, _)| (*name).to_owned()).collect(),
            }]);
        }
        let obscurity = *random.choice(&[0.0, 0.5, 1.0]).unwrap();
        let file = write(random, groups, obscurity);
        let all = found_with(&file, &ReadOptions::default());
        let is_refused = all.failure.is_some() && all.fixes.is_empty() && all.items.is_empty();
        refusals += u64::from(is_refused);
        // A table whose headers all say what they hold must be read.
        let is_right = all.failure.is_none() && all.items.is_empty() && is_read_right(&all, &rows);
        if !is_right && (!is_refused || obscurity == 0.0) {
            let start = Vec::from_iter(file.lines().take(4)).join("\n");
            faults.push(format!(
                "seed {seed}:\n{start}\n{:?}\n{}",
                all.failure.as_ref().map(Error::to_string),
                all.messages()
            ));
        }
    }
    assert!(
        faults.is_empty(),
        "{} faults, among them:\n{}",
        faults.len(),
        faults[..faults.len().min(12)].join("\n\n")
    );
    println!("{refusals} of {count} layouts were refused");
    assert!(refusals * 3 < count, "{refusals} of {count} layouts were refused");
}
