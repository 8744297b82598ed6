//! The thread of a source, which is one GPS device on one port. It keeps the port open, and reads
//! either a plain NMEA receiver, or a [`handset`], which also has a binary protocol.
//!
//! A port's name may be a *pattern* with wildcards. The matching ports are then tried in turn.

mod handset;
mod sink;

use std::time::{Duration, Instant};

use self::handset::follow_handset;
use self::sink::{SourceSink, report_state, should_keep_open};
use super::shared::Shared;
use super::status::SourceState;
use super::status::source_handle::SourceHandle;
use crate::error::{Error, Result};
use crate::handset::NMEA_BAUD;
use crate::model::Rollover;
use crate::problem_log::ProblemLog;
use crate::settings::{Source, SourceKind};
use crate::source::{
    BAUD_TRIAL_TIME, COMMON_BAUDS, MIN_SILENCE_TIMEOUT, MatchedPorts, NmeaPort, Port, PortSearch,
    ReceiverChoice,
};
use crate::threads::Shutdown;
use crate::transfer::with_learned_rollover;

/// The pause before a port that has failed is opened again.
const REOPEN_EVERY: Duration = Duration::from_secs(1);
/// The status shows an NMEA receiver as searched for once it has been silent this long. The time
/// allows for a receiver that sends only every few seconds.
const SEARCHING_AFTER: Duration = MIN_SILENCE_TIMEOUT.saturating_mul(4);

/// Reads the source until `shutdown`, and reopens its port whenever that fails or falls silent.
pub(super) fn run(source: &Source, handle: SourceHandle, shared: &Shared, shutdown: &Shutdown) {
    let mut rollover = known_rollover(source, shared);
    let mut port_problem = ProblemLog::default();
    let mut baud = source.baud.unwrap_or(NMEA_BAUD);
    // A gpsd server may have several receivers. `choice` keeps to one of them across reconnections,
    // and its warning about the others is listed in the status under `choice_key`.
    let mut choice = ReceiverChoice::default();
    let choice_key = format!("{} on {}", source.vehicle, source.port);
    let mut matched_ports = MatchedPorts::default();
    while !shutdown.is_requested() {
        let opened = open(source, baud, &mut choice, &mut matched_ports, shutdown);
        if let Some(warning) = choice.warning()
            && !shared.board.has_problem(&choice_key)
        {
            let warning = format!("{}: {warning}", source.vehicle);
            tracing::warn!("{warning}");
            shared.board.set_problem(&choice_key, Some(warning));
        }
        let result = match opened {
            Ok(Some(port)) => {
                baud = port.baud().unwrap_or(baud);
                let sink =
                    SourceSink::new(source, shared, &handle, &mut rollover, &mut port_problem);
                read(port, sink, &mut baud, shutdown)
            }
            Ok(None) => Ok(()),
            Err(error) => Err(error),
        };
        handle.end_stream();

        let (state, error) = match result {
            // The port opened but fell silent, or a pattern found no device.
            Ok(()) => {
                let error = Error::new(format!("nothing intelligible comes from {}", source.port))
                    .with_hint("check that the device is on, and the cable and the baud rate");
                (SourceState::Searching, error)
            }
            Err(error) => (SourceState::Disconnected, error),
        };
        if !shutdown.is_requested() {
            port_problem.report(&error.within(&source.vehicle), "trying again until it works");
            handle.set_problem(state, port_problem.current());
        }
        // The pause between two searches lets another source with the same pattern try the ports.
        if state == SourceState::Disconnected || source.port.is_pattern() {
            shutdown.sleep(REOPEN_EVERY);
        }
    }
    shared.board.set_problem(&choice_key, None);
}

/// The GPS week rollover that is configured, or else stored for the vehicle. A source must run even
/// if the database cannot be read, and then detects the rollover anew.
fn known_rollover(source: &Source, shared: &Shared) -> Rollover {
    let store = shared.database.store.lock();
    match with_learned_rollover(&store, &source.vehicle, source.dialect) {
        Ok(dialect) => dialect.rollover,
        Err(error) => {
            tracing::warn!("{}: {}", source.vehicle, error.on_one_line());
            source.dialect.rollover
        }
    }
}

/// Reads an open port. Returns `Ok` after a long silence, and at shutdown.
fn read(port: Port, sink: SourceSink, baud: &mut u32, shutdown: &Shutdown) -> Result<()> {
    let source = sink.source;
    if source.port.is_pattern()
        && let Some(device) = port.address()
    {
        sink.handle.set_device(&device);
    }
    let line = NmeaPort::new(port, sink);
    let result = match source.kind {
        SourceKind::Handset => follow_handset(line, shutdown),
        SourceKind::Nmea => listen(line, baud, shutdown),
    };
    result.map_err(|error| error.within(format_args!("lost {}", source.port)))
}

/// Opens the source's port. `None` if that is a pattern, and no port that matches it sends NMEA or
/// answers as a handset.
fn open(
    source: &Source,
    baud: u32,
    choice: &mut ReceiverChoice,
    matched_ports: &mut MatchedPorts,
    shutdown: &Shutdown,
) -> Result<Option<Port>> {
    let capture = source.capture.clone();
    if !source.port.is_pattern() {
        return Port::open_with_receiver_choice(&source.port, baud, capture, choice).map(Some);
    }
    let is_handset = source.kind == SourceKind::Handset;
    let search = PortSearch {
        pattern: &source.port,
        baud,
        tries_other_bauds: !is_handset && source.baud.is_none(),
        handset_trailing_comma: is_handset.then_some(source.dialect.trailing_comma),
        capture,
    };
    search.run(matched_ports, shutdown)
}

/// Reads an NMEA receiver, and never writes to it. If no baud rate is configured, this tries the
/// common ones in turn, and leaves the current one in `baud` for the next opening.
fn listen(mut line: NmeaPort<SourceSink>, baud: &mut u32, shutdown: &Shutdown) -> Result<()> {
    // A network connection has no baud rate.
    let may_search = line.sink.source.baud.is_none() && line.port.baud().is_some();
    let mut last_activity = Instant::now();
    let mut has_baud_worked = false;
    while !shutdown.is_requested() {
        if line.await_sentence(BAUD_TRIAL_TIME, shutdown)? {
            last_activity = Instant::now();
            has_baud_worked = true;
            report_state(&mut line, SourceState::Nmea);
            continue;
        }
        if !should_keep_open(&line, last_activity, shutdown)? {
            break;
        }
        if line.time_since_sentence() >= SEARCHING_AFTER {
            report_state(&mut line, SourceState::Searching);
        }
        // A rate that has worked is given up only if undecodable bytes arrive. Silence alone may
        // just be a slow receiver.
        let gets_only_garbage =
            line.is_garbled() && line.time_since_sentence() >= MIN_SILENCE_TIMEOUT;
        if may_search && (!has_baud_worked || gets_only_garbage) {
            *baud = next_baud(*baud);
            has_baud_worked = false;
            line.port.set_baud(*baud)?;
        }
    }
    Ok(())
}

/// The rate after `baud` in [`COMMON_BAUDS`], which starts again after its last.
fn next_baud(baud: u32) -> u32 {
    match COMMON_BAUDS.iter().position(|&rate| rate == baud) {
        Some(index) => COMMON_BAUDS[(index + 1) % COMMON_BAUDS.len()],
        None => NMEA_BAUD,
    }
}
