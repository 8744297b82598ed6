//! An epoch: the sentences that describe one instant, and the fix that they add up to.
//!
//! A position is *usable* if the receiver marks it as valid, and it is not 0,0. A *talker* is the
//! two letters that name a sentence's sender, such as `GP`.

use chrono::NaiveDate;

use super::sentence::{Gga, Gsa, PositionReport, Rmc, SentenceType, Talker, Validity, Vtg};
use crate::model::{Fix, MPS_PER_KNOT, Position, Timestamp, rounded};

/// A receiver may print one time as `.076` in one sentence and `.08` in the next.
const SAME_EPOCH_MS: u32 = 9;

/// A date, and whether it came with a fix. Before its first fix a receiver only guesses.
#[derive(Debug, Clone, Copy)]
pub(super) enum Date {
    Confirmed(NaiveDate),
    Unconfirmed(NaiveDate),
}

/// What the sentences with one time of day have said so far. `gga`, `gns` and the GLL positions are
/// set only from sentences with a usable position. `rmc` may have none, and still give a date.
#[derive(Debug, Default)]
pub(super) struct Epoch {
    pub ms_of_day: u32,
    /// The line of the epoch's first timed sentence.
    pub line: u64,
    /// Whether a sentence was added since the epoch was last passed to the date resolver.
    pub has_changed: bool,
    /// The talker of the latest sentence of each timed type, indexed by [`SentenceType`].
    talkers: [Option<Talker>; SentenceType::Zda as usize + 1],
    pub gga: Option<Gga>,
    pub gns: Option<Gga>,
    pub rmc: Option<Rmc>,
    pub gll: Option<Position>,
    /// From a GLL that names no time.
    pub untimed_gll: Option<Position>,
    pub vtg: Option<Vtg>,
    pub gsa: Option<Gsa>,
    pub zda: Option<Date>,
    /// Whether any sentence was marked as simulated. The epoch then has no fix and no date.
    is_simulated: bool,
}

impl Epoch {
    pub fn new(ms_of_day: u32, line: u64) -> Self {
        Self { ms_of_day, line, ..Self::default() }
    }

    /// Whether a timed sentence belongs to this epoch. A second sentence of the same type and
    /// talker begins a new epoch, since joined logs of different days can meet at one time of day.
    pub fn accepts(&self, ms_of_day: u32, kind: SentenceType, talker: Talker) -> bool {
        self.ms_of_day.abs_diff(ms_of_day) <= SAME_EPOCH_MS
            && self.talkers.get(kind as usize) != Some(&Some(talker))
    }

    /// Notes a timed sentence's arrival.
    pub fn note_sentence(
        &mut self,
        ms_of_day: u32,
        kind: SentenceType,
        talker: Talker,
        report: Option<PositionReport>,
    ) {
        // Of two spellings of the time, the more precise one is kept. A time in whole hundredths of
        // a second may have been rounded.
        if self.ms_of_day.is_multiple_of(10) && !ms_of_day.is_multiple_of(10) {
            self.ms_of_day = ms_of_day;
        }
        if let Some(sender) = self.talkers.get_mut(kind as usize) {
            *sender = Some(talker);
        }
        self.is_simulated |= report.is_some_and(|report| report.validity == Validity::Simulated);
        self.has_changed = true;
    }

    /// The position from GGA, GNS or RMC, whose times, unlike those of GLL, are always in UTC.
    pub fn main_position(&self) -> Option<Position> {
        let from_rmc = self.rmc.and_then(|rmc| rmc.report.usable_position());
        self.gga.or(self.gns).and_then(|gga| gga.report.usable_position()).or(from_rmc)
    }

    fn position(&self) -> Option<Position> {
        self.main_position().or(self.gll).or(self.untimed_gll).filter(|_| !self.is_simulated)
    }

    /// The date from RMC or ZDA, whichever is the better confirmed.
    pub fn date(&self) -> Option<Date> {
        if self.is_simulated {
            return None;
        }
        if let Some(rmc) = self.rmc
            && let Some(date) = rmc.date
            && rmc.report.usable_position().is_some()
        {
            return Some(Date::Confirmed(date));
        }
        match self.zda {
            // The ZDA came before the position that confirms it.
            Some(Date::Unconfirmed(date)) if self.position().is_some() => {
                Some(Date::Confirmed(date))
            }
            Some(date) => Some(date),
            None => self.rmc.and_then(|rmc| rmc.date).map(Date::Unconfirmed),
        }
    }

    /// The epoch's fix, whose `time` holds only the time of day. Each field is taken from the
    /// sentences in a fixed order of preference, so the order of their arrival does not matter.
    pub fn undated_fix(&self) -> Option<Fix> {
        let mut fix = Fix::new(Timestamp::from_unix_ms(self.ms_of_day.into()), self.position()?);
        for gga in [&self.gga, &self.gns].into_iter().flatten() {
            fix.altitude_m = fix.altitude_m.or(gga.altitude_m);
            fix.quality = fix.quality.or(gga.quality);
            fix.satellites = fix.satellites.or(gga.satellites);
            fix.hdop = fix.hdop.or(gga.hdop);
        }
        let has_2d_or_3d_fix = |gsa: &Gsa| gsa.dimensions >= Some(2);
        let gsa = self.gsa.filter(has_2d_or_3d_fix);
        fix.hdop = fix.hdop.or(gsa.and_then(|gsa| gsa.hdop));

        let rmc = self.rmc.filter(|rmc| rmc.report.usable_position().is_some());
        let vtg = self.vtg.filter(Vtg::is_valid);
        let speed = rmc.and_then(|rmc| rmc.speed_knots).map(|knots| knots * MPS_PER_KNOT);
        fix.speed_mps = speed.or(vtg.and_then(|vtg| vtg.speed_mps())).map(|mps| rounded(mps, 4));
        fix.course_deg = rmc.and_then(|rmc| rmc.course_deg).or(vtg.and_then(|vtg| vtg.course_deg));
        Some(fix)
    }
}
