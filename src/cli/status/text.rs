//! The status, worded for a person.

use indicatif::HumanBytes;

use crate::collector::{Overview, SourceState, SourceStatus, VehicleStatus};
use crate::model::{MPS_PER_KMH, Timestamp, Tz};
use crate::nmea::Receiver;
use crate::report::clock_time;
use crate::store::{Deliveries, State};

fn line(label: &str, text: impl std::fmt::Display) -> String {
    format!("{label:<13}{text}")
}

fn ago(age_s: f64) -> String {
    match age_s {
        ..100.0 => format!("{age_s:.0} s ago"),
        ..172_800.0 => format!("{} ago", clock_time(age_s)),
        _ => format!("{} days ago", (age_s / 86_400.0).floor()),
    }
}

pub(super) fn describe(overview: &Overview, zone: Tz) -> Vec<String> {
    let mut lines = lines_in_utc(overview);
    if zone != Tz::UTC {
        lines.iter_mut().for_each(|line| localise(line, zone));
        lines.extend([String::new(), format!("times are in {zone}")]);
    }
    lines
}

/// Rewrites each time in `line`, those in the collector's own words too.
fn localise(line: &mut String, zone: Tz) {
    for (place, time) in Vec::from_iter(Timestamp::all_in(line.as_bytes())).into_iter().rev() {
        let local = time.whole_second().utc().with_timezone(&zone).naive_local();
        line.replace_range(place, &local.to_string());
    }
}

fn lines_in_utc(overview: &Overview) -> Vec<String> {
    let Overview { collector, database, fixes, .. } = overview;
    let state = match (overview.running, overview.healthy) {
        (true, true) => "running",
        (true, false) => "running, but not all is well",
        (false, _) => "not running",
    };
    let mut lines = vec![
        line("collector", state),
        line("database", format!("{database}, {}, {fixes} fixes", HumanBytes(overview.file_bytes))),
    ];
    if collector.storage_problem.is_some() || collector.load.dropped > 0 {
        lines.push(line(
            "buffer",
            format!(
                "{} fixes waiting, {} dropped",
                collector.load.buffered, collector.load.dropped
            ),
        ));
    }
    lines.extend(collector.disk.map(|disk| {
        let (free, total) = (HumanBytes(disk.free_bytes), HumanBytes(disk.total_bytes));
        let days = disk.days_left.filter(|&days| days < 3650.0);
        let lasts = days.map(|days| format!(", about {days:.0} days left")).unwrap_or_default();
        line("disk", format!("{free} free of {total}{lasts}"))
    }));
    lines.extend(collector.storage_problem.iter().map(|problem| line("at risk", problem)));
    for (name, problem) in &collector.problems {
        lines.push(line(
            if collector.risks.contains(name) { "at risk" } else { "problem" },
            problem,
        ));
    }
    for unfinished in &overview.corrections {
        let left = match unfinished.state == State::Pending.as_str() {
            true => "is not finished",
            false => "has left erased bytes in the file",
        };
        let (number, kind, vehicle) = (unfinished.number, unfinished.kind, &unfinished.vehicle);
        lines.push(line(
            "correction",
            format!(
                "{number} ({kind} \"{vehicle}\") {left}; the collector's next start, or any command \
                 that writes, finishes it"
            ),
        ));
    }
    for job in &overview.exports {
        let last = job.files.map_or("has not run yet".into(), |files| {
            format!("last ran at {}, and wrote {files} files", job.time)
        });
        lines.push(line("export", format!("{}: {last}", job.path)));
        lines.extend(job.beside.iter().map(|path| {
            line(
                "",
                format!(
                    "it writes to {path}, since the usual file holds data that the database lacks"
                ),
            )
        }));
    }
    for target in &overview.sync {
        let last = target.last_success.map_or("no success yet".into(), |time| {
            let age = target.age_s.map(|age_s| format!(", {}", ago(age_s))).unwrap_or_default();
            format!("last success at {time}{age}")
        });
        lines.push(line(
            "sync",
            format!("{}: backlog of {} rows, {last}", target.server, target.backlog),
        ));
    }
    for target in &overview.forward {
        let Deliveries { sent, skipped, last_time } = target.deliveries;
        let last = last_time.map(|time| format!(", the last at {time}")).unwrap_or_default();
        let counts = format!("{} waiting, {skipped} skipped, {sent} sent{last}", target.backlog);
        lines.push(line("forward", format!("{}: {counts}", target.name)));
    }

    let stored = |name: &str| overview.vehicles.iter().find(|vehicle| vehicle.name == name);
    for source in &collector.sources {
        let taken = source.device.as_ref().map(|name| format!(", now {name}")).unwrap_or_default();
        lines.extend([String::new(), format!("{} on {}{taken}", source.vehicle, source.port)]);
        lines.extend(source_lines(source));
        lines.extend(
            stored(&source.vehicle)
                .into_iter()
                .flat_map(|vehicle| stored_lines(vehicle, source.last_fix.is_none())),
        );
    }
    for vehicle in overview
        .vehicles
        .iter()
        .filter(|vehicle| collector.sources.iter().all(|source| source.vehicle != vehicle.name))
    {
        lines.extend([String::new(), vehicle.name.clone()]);
        lines.extend(stored_lines(vehicle, true));
    }
    lines
}

fn source_lines(source: &SourceStatus) -> Vec<String> {
    let rate = source.baud.map(|baud| format!(" at {baud} baud")).unwrap_or_default();
    let mode = match source.mode {
        SourceState::Disconnected => "disconnected".into(),
        SourceState::Searching => "silent, and being searched for".into(),
        SourceState::Nmea => format!("NMEA{rate}"),
        SourceState::Pc => format!("PC mode{rate}"),
        SourceState::Pulling => {
            format!("PC mode{rate}, pulling {}", source.progress.as_deref().unwrap_or_default())
        }
    };
    let mut lines = vec![line("  mode", mode)];
    lines.extend(source.problem.iter().map(|problem| line("  problem", problem)));
    if source.undated > 0 {
        let advice = "the receiver sends no date; turn on RMC or ZDA in its setup";
        lines.push(line(
            "  at risk",
            format!("{} fixes are not stored, because {advice}", source.undated),
        ));
    }
    lines.extend(source.last_fix.map(|fix| {
        let speed =
            fix.speed_mps.map(|mps| format!(", {:.0} km/h", mps / MPS_PER_KMH)).unwrap_or_default();
        line(
            "  last fix",
            format!("{}, {}, at {:.5}, {:.5}{speed}", fix.time, ago(fix.age_s), fix.lat, fix.lon),
        )
    }));
    lines.extend(receiver_lines(&source.receiver));
    let rejected: Vec<_> = source
        .rejected
        .iter()
        .map(|(reason, count)| format!("{count} {}", reason.describe()))
        .collect();
    lines.push(line("  sentences", source.sentences));
    lines.push(line(
        "  rejected",
        if rejected.is_empty() { "none".into() } else { rejected.join("; ") },
    ));
    lines
}

fn receiver_lines(receiver: &Receiver) -> Vec<String> {
    let (mut lines, satellites) = (Vec::new(), &receiver.satellites);
    if !satellites.is_empty() {
        let used = satellites.iter().filter(|satellite| satellite.used).count();
        lines.push(line("  satellites", format!("{} in view, {used} used (*)", satellites.len())));
    }
    for row in satellites.chunks(3) {
        let bars = row.iter().map(|satellite| {
            let snr = satellite.snr_dbhz.unwrap_or(0);
            let (bar, mark) = (
                "█".repeat(usize::from(snr.min(50).div_ceil(5))),
                if satellite.used { '*' } else { ' ' },
            );
            format!("{}{:<3}{mark}{bar:·<10} {snr:<2}", satellite.talker, satellite.id)
        });
        lines.push(line("", bars.collect::<Vec<_>>().join("  ").trim_end()));
    }
    lines.extend(receiver.beacon.map(|beacon| {
        let [frequency, strength, snr] = [beacon.frequency_khz, beacon.strength_db, beacon.snr_db]
            .map(|value| value.map_or("?".into(), |value| value.to_string()));
        line("  beacon", format!("{frequency} kHz, signal {strength} dB, signal to noise {snr} dB"))
    }));
    lines.extend(
        receiver.ok_to_send.map(|is_ok| line("  OK to send", if is_ok { "yes" } else { "no" })),
    );
    lines
}

fn stored_lines(vehicle: &VehicleStatus, wants_last_fix: bool) -> Vec<String> {
    let last_fix =
        vehicle.last_time.filter(|_| wants_last_fix).map(|time| line("  last fix", time));
    let last_pull = vehicle.last_pull.as_ref().map(|pull| {
        let time = pull.time.map(|time| format!("{time}: ")).unwrap_or_default();
        line(
            "  last pull",
            format!("{time}{}", pull.failure.clone().unwrap_or_else(|| pull.to_string())),
        )
    });
    last_fix.into_iter().chain(last_pull).collect()
}
