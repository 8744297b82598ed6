//! A source's thread: keeps its port open, and listens to a receiver or follows a handset.

mod courier;
mod handset;

use std::time::{Duration, Instant};

use self::courier::{Courier, announce, is_worth_keeping};
use self::handset::follow_handset;
use super::shared::Shared;
use super::status::SourceState;
use super::status::board::Entry;
use super::status::trouble::Trouble;
use crate::error::{Error, Result};
use crate::handset::NMEA_BAUD;
use crate::settings::{Source, SourceKind};
use crate::source::{BAUD_TRIAL, COMMON_BAUDS, Choice, Line, Port, SILENCE, Search};
use crate::threads::Shutdown;
use crate::transfer::with_learned_rollover;

const REOPEN_EVERY: Duration = Duration::from_secs(1);

pub(super) fn run(source: &Source, entry: Entry, shared: &Shared, shutdown: &Shutdown) {
    let remembered =
        with_learned_rollover(&shared.database.store.lock(), &source.vehicle, source.dialect);
    let mut rollover = remembered.unwrap_or(source.dialect).rollover;
    let (mut trouble, mut baud) = (Trouble::default(), source.baud.unwrap_or(NMEA_BAUD));
    let (mut choice, name) = (Choice::default(), format!("{} on {}", source.vehicle, source.port));
    while !shutdown.is_requested() {
        let (port, had_doubt) =
            (open(source, baud, &mut choice, shutdown), shared.board.has_problem(&name));
        if let Some(doubt) = choice.doubt().filter(|_| !had_doubt) {
            tracing::warn!("{}: {doubt}", source.vehicle);
            shared.board.set_problem(&name, Some(format!("{}: {doubt}", source.vehicle)));
        }
        let result = port.and_then(|port| {
            let Some(port) = port else { return Ok(()) };
            baud = port.baud().unwrap_or(baud);
            if let Some(device) = port.address().filter(|_| source.port.is_pattern()) {
                entry.set_device(&device);
            }
            let courier = Courier::new(source, shared, &entry, &mut rollover, &mut trouble);
            let line = Line::new(port, courier);
            let result = match source.kind {
                SourceKind::Handset => follow_handset(line, shutdown),
                SourceKind::Nmea => listen(line, &mut baud, shutdown),
            };
            result.map_err(|error| error.within(format_args!("lost {}", source.port)))
        });
        entry.end_stream();
        let was_silent = result.is_ok();
        let error = result.err().unwrap_or_else(|| {
            Error::new(format!("nothing intelligible comes from {}", source.port))
                .with_hint("check that the device is on, and the cable and the baud rate")
        });
        if !shutdown.is_requested() {
            trouble.report(&error.within(&source.vehicle), "trying again until it works");
            entry.set_problem(trouble.current(), !was_silent);
        }
        // Between two searches, another source with the same pattern gets its turn.
        if !was_silent || source.port.is_pattern() {
            shutdown.sleep(REOPEN_EVERY);
        }
    }
    shared.board.set_problem(&name, None);
}

/// `None` if the port is a pattern, and nothing that it matches speaks our language.
fn open(
    source: &Source,
    baud: u32,
    choice: &mut Choice,
    shutdown: &Shutdown,
) -> Result<Option<Port>> {
    let capture = source.capture.clone();
    if !source.port.is_pattern() {
        return Port::open_choosing(&source.port, baud, capture, choice).map(Some);
    }
    let is_handset = source.kind == SourceKind::Handset;
    let search = Search {
        pattern: &source.port,
        baud,
        tries_other_bauds: !is_handset && source.baud.is_none(),
        knocks: is_handset.then_some(source.dialect.trailing_comma),
        capture,
    };
    search.run(shutdown)
}

/// Listens and never writes. Without a configured rate, it tries the usual ones in turn.
fn listen(mut line: Line<Courier>, baud: &mut u32, shutdown: &Shutdown) -> Result<()> {
    let may_search = line.listener.source.baud.is_none() && line.port.baud().is_some();
    let (mut last_life, mut is_found) = (Instant::now(), false);
    while !shutdown.is_requested() {
        if line.await_sentence(BAUD_TRIAL, shutdown)? {
            (last_life, is_found) = (Instant::now(), true);
            announce(&mut line, SourceState::Nmea);
            continue;
        }
        if !is_worth_keeping(&line, last_life, shutdown)? {
            break;
        }
        if line.quiet_for() >= 4 * SILENCE {
            announce(&mut line, SourceState::Searching);
        }
        // A rate that has worked is given up only for garbage: the receiver may just be slow.
        if may_search && (!is_found || line.is_garbled() && line.quiet_for() >= SILENCE) {
            let next = COMMON_BAUDS.iter().cycle().skip_while(|&rate| rate != baud).nth(1);
            (*baud, is_found) = (*next.unwrap_or(&NMEA_BAUD), false);
            line.port.set_baud(*baud)?;
        }
    }
    Ok(())
}
