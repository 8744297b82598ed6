//! The output of `trackbox status` as lines of text.

use indicatif::HumanBytes;

use crate::collector::{Overview, SourceState, SourceStatus, UnfinishedCorrection, VehicleStatus};
use crate::model::{MPS_PER_KMH, Timestamp, Tz};
use crate::nmea::ReceiverStatus;
use crate::plural::{by_count, counted};
use crate::report::format_hms;
use crate::store::{CorrectionState, Deliveries};

/// For a disk that lasts longer than this, no forecast is shown.
const MAX_FORECAST_DAYS: f64 = 3650.0;

const DAY_S: f64 = 86_400.0;
/// An age is shown in seconds below the first of these, and in days from the second on.
const CLOCK_FORMAT_FROM_S: f64 = 100.0;
const DAYS_FROM_S: f64 = 2.0 * DAY_S;

/// Three satellites with their bars fit on a terminal of 80 columns.
const SATELLITES_PER_LINE: usize = 3;
/// A satellite's bar has up to this many blocks, each for so much signal-to-noise ratio.
const BAR_BLOCKS: usize = 10;
const DBHZ_PER_BLOCK: usize = 5;

/// A line of two columns.
fn line(label: &str, text: impl std::fmt::Display) -> String {
    format!("{label:<13}{text}")
}

/// An age as "12 s ago", as hours, minutes and seconds, or as "3 days ago".
fn ago(age_s: f64) -> String {
    match age_s {
        ..CLOCK_FORMAT_FROM_S => format!("{age_s:.0} s ago"),
        ..DAYS_FROM_S => format!("{} ago", format_hms(age_s)),
        _ => format!("{} days ago", (age_s / DAY_S).floor()),
    }
}

/// The lines to print, with their times in `zone`.
pub(super) fn describe(overview: &Overview, zone: Tz) -> Vec<String> {
    let mut lines = lines_in_utc(overview);
    if zone != Tz::UTC {
        for line in &mut lines {
            localise(line, zone);
        }
        lines.extend([String::new(), format!("times are in {zone}")]);
    }
    lines
}

/// Rewrites each UTC time in `line` to `zone`. This works on the text, because the messages that
/// the collector sends contain times too.
fn localise(line: &mut String, zone: Tz) {
    let times: Vec<_> = Timestamp::all_in(line.as_bytes()).collect();
    // From the end, so that a replacement does not move the ranges that are still to come.
    for (range, time) in times.into_iter().rev() {
        let local = time.whole_second().utc().with_timezone(&zone).naive_local();
        line.replace_range(range, &local.to_string());
    }
}

fn lines_in_utc(overview: &Overview) -> Vec<String> {
    let mut lines = summary_lines(overview);
    lines.extend(problem_lines(overview));
    lines.extend(consumer_lines(overview));
    lines.extend(vehicle_lines(overview));
    lines
}

/// The collector, the database, the buffer and the disk.
fn summary_lines(overview: &Overview) -> Vec<String> {
    let Overview { collector, database, fixes, .. } = overview;
    let state = match (overview.running, overview.healthy) {
        (true, true) => "running",
        (true, false) => "running, but not all is well",
        (false, _) => "not running",
    };
    let mut lines = vec![
        line("collector", state),
        line(
            "database",
            format!(
                "{database}, {}, {fixes}",
                HumanBytes(overview.file_bytes),
                fixes = counted(fixes, "fix")
            ),
        ),
    ];
    let load = collector.load;
    if collector.storage_problem.is_some() || load.dropped > 0 {
        let counts = format!("{} waiting, {} dropped", counted(load.buffered, "fix"), load.dropped);
        lines.push(line("buffer", counts));
    }
    if load.dropped_waypoints > 0 {
        lines.push(line(
            "buffer",
            format!("{} dropped", counted(load.dropped_waypoints, "waypoint")),
        ));
    }
    if let Some(disk) = collector.disk {
        let free = HumanBytes(disk.free_bytes);
        let total = HumanBytes(disk.total_bytes);
        let forecast = match disk.days_left {
            Some(days) if days < MAX_FORECAST_DAYS => {
                format!(", about {days} left", days = counted(days.round(), "day"))
            }
            _ => String::new(),
        };
        lines.push(line("disk", format!("{free} free of {total}{forecast}")));
    }
    lines
}

/// The collector's problems, and the corrections (erasures, renames and the like) that are
/// unfinished.
fn problem_lines(overview: &Overview) -> Vec<String> {
    let collector = &overview.collector;
    let mut lines = Vec::new();
    if let Some(problem) = &collector.storage_problem {
        lines.push(line("at risk", problem));
    }
    for (key, problem) in &collector.problems {
        let label = if collector.risks.contains(key) { "at risk" } else { "problem" };
        lines.push(line(label, problem));
    }
    for UnfinishedCorrection { number, kind, vehicle, state } in &overview.corrections {
        let what_is_left = if *state == CorrectionState::Pending.as_str() {
            "is not finished"
        } else {
            "has left erased bytes in the file"
        };
        let text = format!(
            "{number} ({kind} \"{vehicle}\") {what_is_left}; the collector's next start, or any \
             command that writes, finishes it"
        );
        lines.push(line("correction", text));
    }
    lines
}

/// The export jobs, the sync servers and the `[[forward]]` targets.
fn consumer_lines(overview: &Overview) -> Vec<String> {
    let mut lines = Vec::new();
    for job in &overview.exports {
        let last = match job.files {
            Some(files) => format!(
                "last ran at {}, and wrote {files}",
                job.time,
                files = counted(files, "file")
            ),
            None => "has not run yet".into(),
        };
        lines.push(line("export", format!("{}: {last}", job.path)));
        for path in job.beside.iter() {
            let text = format!(
                "it writes to {path}, since the usual file holds data that the database lacks"
            );
            lines.push(line("", text));
        }
    }
    for target in &overview.sync {
        let last = match (target.last_success, target.age_s) {
            (Some(time), Some(age_s)) => format!("last success at {time}, {}", ago(age_s)),
            (Some(time), None) => format!("last success at {time}"),
            (None, _) => "no success yet".into(),
        };
        let text =
            format!("{}: backlog of {}, {last}", target.server, counted(target.backlog, "row"));
        lines.push(line("sync", text));
    }
    for target in &overview.forward {
        let Deliveries { sent, skipped, last_time } = target.deliveries;
        let last = last_time.map(|time| format!(", the last at {time}")).unwrap_or_default();
        let mut counts =
            format!("{} waiting, {skipped} skipped, {sent} sent{last}", target.backlog);
        if target.set_aside > 0 {
            counts += &format!("; {} set aside", target.set_aside);
        }
        lines.push(line("forward", format!("{}: {counts}", target.name)));
    }
    lines
}

/// A paragraph for each source (a GPS device on a port), and then one for each stored vehicle that
/// has no source.
fn vehicle_lines(overview: &Overview) -> Vec<String> {
    let sources = &overview.collector.sources;
    let mut lines = Vec::new();
    for source in sources {
        let device = source.device.as_ref().map(|name| format!(", now {name}")).unwrap_or_default();
        lines.extend([String::new(), format!("{} on {}{device}", source.vehicle, source.port)]);
        lines.extend(source_lines(source));
        let stored = overview.vehicles.iter().find(|vehicle| vehicle.name == source.vehicle);
        if let Some(vehicle) = stored {
            if source.last_fix.is_none() {
                lines.extend(stored_fix_line(vehicle));
            }
            lines.extend(last_pull_line(vehicle));
        }
    }
    for vehicle in &overview.vehicles {
        if !sources.iter().any(|source| source.vehicle == vehicle.name) {
            lines.extend([String::new(), vehicle.name.clone()]);
            lines.extend(stored_fix_line(vehicle));
            lines.extend(last_pull_line(vehicle));
        }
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
            format!(
                "{} {are} not stored, because {advice}",
                counted(source.undated, "fix"),
                are = by_count(source.undated, "is", "are")
            ),
        ));
    }
    if let Some(fix) = source.last_fix {
        let speed =
            fix.speed_mps.map(|mps| format!(", {:.0} km/h", mps / MPS_PER_KMH)).unwrap_or_default();
        let position = format!("{:.5}, {:.5}", fix.lat, fix.lon);
        let text = format!("{}, {}, at {position}{speed}", fix.time, ago(fix.age_s));
        lines.push(line("  last fix", text));
    }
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

/// What a receiver says of itself: its satellites, its DGPS beacon, and its "OK to send" flag.
fn receiver_lines(receiver: &ReceiverStatus) -> Vec<String> {
    let mut lines = Vec::new();
    let satellites = &receiver.satellites;
    if !satellites.is_empty() {
        let used = satellites.iter().filter(|satellite| satellite.used).count();
        lines.push(line("  satellites", format!("{} in view, {used} used (*)", satellites.len())));
    }
    for row in satellites.chunks(SATELLITES_PER_LINE) {
        let bars = row.iter().map(|satellite| {
            let snr = satellite.snr_dbhz.unwrap_or(0);
            let blocks = usize::from(snr).div_ceil(DBHZ_PER_BLOCK).min(BAR_BLOCKS);
            let bar = "█".repeat(blocks);
            let mark = if satellite.used { '*' } else { ' ' };
            format!("{}{:<3}{mark}{bar:·<BAR_BLOCKS$} {snr:<2}", satellite.talker, satellite.id)
        });
        lines.push(line("", bars.collect::<Vec<_>>().join("  ").trim_end()));
    }
    if let Some(beacon) = receiver.beacon {
        let [frequency, strength, snr] = [beacon.frequency_khz, beacon.strength_db, beacon.snr_db]
            .map(|value| value.map_or("?".into(), |value| value.to_string()));
        let text = format!("{frequency} kHz, signal {strength} dB, signal to noise {snr} dB");
        lines.push(line("  beacon", text));
    }
    if let Some(is_ok) = receiver.ok_to_send {
        lines.push(line("  OK to send", if is_ok { "yes" } else { "no" }));
    }
    lines
}

fn stored_fix_line(vehicle: &VehicleStatus) -> Option<String> {
    vehicle.last_time.map(|time| line("  last fix", time))
}

/// When the handset's stored records were last read, and with what result.
fn last_pull_line(vehicle: &VehicleStatus) -> Option<String> {
    let pull = vehicle.last_pull.as_ref()?;
    let time = pull.time.map(|time| format!("{time}: ")).unwrap_or_default();
    let result = pull.failure.clone().unwrap_or_else(|| pull.to_string());
    Some(line("  last pull", format!("{time}{result}")))
}
