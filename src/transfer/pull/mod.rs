//! *Pulls* (downloads) a handset's waypoints, routes and traces, which are its recorded tracks,
//! into the store.
//!
//! Waypoints and routes are read in full each time. Each trace point costs a round trip, so a trace
//! is first matched with a stored one, and only its new points are read. A pull commits as it goes,
//! so the next one resumes where it was cut short. The raw replies are stored too, so that they can
//! be decoded again if the *dialect*, the settings for units, encoding and the like, turns out to
//! be wrong.

mod context;
mod handset_trace;
mod points;
mod recognise;
mod redecode;
mod replies;
mod report;
mod ring;
mod stored_dialect;
mod traces;
mod waypoints_and_routes;

use std::io::{Read, Write};

pub(crate) use self::context::Pull;
pub(crate) use self::redecode::{correct_rollover_dates, redecode};
use self::replies::Decoding;
pub(crate) use self::report::{LAST_PULL, PullReport};
pub(crate) use self::stored_dialect::{last_dialect, with_learned_rollover};
use crate::error::{Error, Result};

impl<P: Read + Write> Pull<'_, P> {
    /// Runs the pull, and returns its report and the error that cut it short, if any. Whatever was
    /// read before such an error is stored.
    pub fn run(mut self) -> (PullReport, Option<Error>) {
        let failure = match self.pull_all() {
            Ok(()) => self.deferred_error.take(),
            Err(error) => Some(self.with_position(error)),
        };
        self.report.failure = failure.as_ref().map(Error::to_string);
        let vehicle = self.decoding.vehicle;
        let saved = self.store.write(|writer| LAST_PULL.set(writer, vehicle, &self.report));
        (self.report, failure.or(saved.err()))
    }

    fn pull_all(&mut self) -> Result<()> {
        let Decoding { vehicle, dialect, .. } = self.decoding;
        self.store.write(|writer| stored_dialect::save_dialect(writer, vehicle, dialect))?;
        self.pull_waypoints_and_routes()?;
        self.pull_traces()
    }
}
