//! A source's thread: keeps its port open, and passes on what it hears.

use std::time::{Duration, Instant};

use super::Shared;
use super::backlog::Parcel;
use super::follow::follow_handset;
use super::status::{Entry, SourceState};
use super::trouble::Trouble;
use crate::error::{Error, Result};
use crate::handset::NMEA_BAUD;
use crate::model::{Rollover, Timestamp};
use crate::nmea::Decoder;
use crate::settings::{Kind, Source};
use crate::source::{BAUD_TRIAL, COMMON_BAUDS, Choice, Line, Listener, Port, SILENCE, Search};
use crate::threads::Shutdown;
use crate::transfer::with_learned_rollover;

const REOPEN_EVERY: Duration = Duration::from_secs(1);

/// A port that stays silent may be a dead handle to a device or a server that has come back.
const REOPEN_SILENT_AFTER: Duration = Duration::from_secs(30);

/// Takes a source's fixes to the backlog, and its news to the status board.
pub(super) struct Courier<'a> {
    pub source: &'a Source,
    pub shared: &'a Shared,
    pub entry: &'a Entry,
    pub rollover: &'a mut Rollover,
    trouble: &'a mut Trouble,
    has_warned_of_dates: bool,
    has_had_a_fix: bool,
}

impl Listener for Courier<'_> {
    fn hear(&mut self, decoder: &mut Decoder) {
        let (vehicle, now) = (&self.source.vehicle, Timestamp::now());
        let mut parcel = Parcel {
            fixes: decoder.take_fixes(),
            waypoints: decoder.take_waypoints(),
            rollover: None,
        };
        for fix in &mut parcel.fixes {
            if let Some(learned) = self.rollover.learn(fix.time, now) {
                let weeks = 1024 * u32::from(learned.rollovers);
                tracing::warn!(
                    "{vehicle}: the receiver's dates are {weeks} weeks early (week rollover), \
                     and are corrected from now on"
                );
                parcel.rollover = Some(learned);
            }
            if !std::mem::replace(&mut self.has_had_a_fix, true) {
                parcel.rollover = parcel.rollover.or(self.rollover.as_learned(fix.time));
            }
            fix.time = self.rollover.correct(fix.time, now);
        }
        if self.entry.hear(decoder, parcel.fixes.last())
            && !std::mem::replace(&mut self.has_warned_of_dates, true)
        {
            tracing::warn!(
                "{vehicle}: the receiver sends no date, so its fixes are held back; \
                 turn on RMC or ZDA in its setup"
            );
        }
        self.shared.backlog.push(vehicle, parcel);
    }
}

/// Shows the source's state, and logs it where it is news.
pub(super) fn announce(line: &mut Line<Courier>, state: SourceState) {
    let (baud, courier) = (line.port.baud(), &mut line.listener);
    let Source { vehicle, port, .. } = courier.source;
    if !courier.entry.set_state(state, baud) {
        return;
    }
    let rate = baud.map(|baud| format!(" at {baud} baud")).unwrap_or_default();
    match state {
        SourceState::Nmea | SourceState::Pc => {
            courier.trouble.resolve(format_args!("{vehicle}: {port} is back"));
            let news = if state == SourceState::Pc {
                "the handset is in PC mode"
            } else {
                "receiving NMEA"
            };
            if courier.entry.is_worth_logging(state) {
                tracing::info!("{vehicle}: {news} on {port}{rate}");
            }
        }
        _ => {}
    }
}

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
            let (rollover, trouble) = (&mut rollover, &mut trouble);
            let courier = Courier {
                source,
                shared,
                entry: &entry,
                rollover,
                trouble,
                has_warned_of_dates: false,
                has_had_a_fix: false,
            };
            let line = Line::new(port, courier);
            let result = match source.kind {
                Kind::Handset => follow_handset(line, shutdown),
                Kind::Nmea => listen(line, &mut baud, shutdown),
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
    let is_handset = source.kind == Kind::Handset;
    let search = Search {
        pattern: &source.port,
        baud,
        tries_other_bauds: !is_handset && source.baud.is_none(),
        knocks: is_handset.then_some(source.dialect.trailing_comma),
        capture,
    };
    search.run(shutdown)
}

/// Fails if the device has gone, and tells whether the port is worth keeping open.
pub(super) fn is_worth_keeping(
    line: &Line<Courier>,
    last_life: Instant,
    shutdown: &Shutdown,
) -> Result<bool> {
    if line.port.has_moved() {
        return Err(Error::new("the device is gone"));
    }
    Ok(last_life.elapsed() < REOPEN_SILENT_AFTER && !shutdown.is_requested())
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
