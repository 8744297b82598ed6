//! The sentences that describe one instant, and the fix that they add up to.

use chrono::NaiveDate;

use super::sentence::{Gga, Gsa, Reading, Rmc, SentenceType, Talker, Validity, Vtg};
use crate::model::{Fix, MPS_PER_KNOT, Position, Timestamp, rounded};

/// One receiver may print one instant as `.076` in one sentence and `.08` in the next.
const SAME_INSTANT_MS: u32 = 9;

/// A date, and whether it came with a fix. Before its first fix a receiver only guesses.
#[derive(Debug, Clone, Copy)]
pub(super) enum Date {
    Certain(NaiveDate),
    Doubtful(NaiveDate),
}

#[derive(Debug, Default)]
pub(super) struct Instant {
    pub ms_of_day: u32,
    pub line: u64,
    /// Whether it holds anything that has not been passed on.
    pub has_news: bool,
    /// Who sent each of the timed kinds.
    senders: [Option<Talker>; SentenceType::Zda as usize + 1],
    pub gga: Option<Gga>,
    pub gns: Option<Gga>,
    pub rmc: Option<Rmc>,
    pub gll: Option<Position>,
    /// From a GLL that names no time.
    pub timeless_gll: Option<Position>,
    pub vtg: Option<Vtg>,
    pub gsa: Option<Gsa>,
    pub zda: Option<Date>,
    is_simulated: bool,
}

impl Instant {
    pub fn new(ms_of_day: u32, line: u64) -> Self {
        Self { ms_of_day, line, ..Self::default() }
    }

    /// A sentence that comes again begins a new instant: joined logs can meet at one time of day.
    pub fn accepts(&self, ms_of_day: u32, kind: SentenceType, talker: Talker) -> bool {
        self.ms_of_day.abs_diff(ms_of_day) <= SAME_INSTANT_MS
            && self.senders.get(kind as usize) != Some(&Some(talker))
    }

    /// Notes a timed sentence's arrival.
    pub fn admit(
        &mut self,
        ms_of_day: u32,
        kind: SentenceType,
        talker: Talker,
        report: Option<Reading>,
    ) {
        if self.ms_of_day.is_multiple_of(10) && !ms_of_day.is_multiple_of(10) {
            self.ms_of_day = ms_of_day;
        }
        if let Some(sender) = self.senders.get_mut(kind as usize) {
            *sender = Some(talker);
        }
        self.is_simulated |= report.is_some_and(|report| report.validity == Validity::Simulated);
        self.has_news = true;
    }

    /// The position from the sentences whose time is always UTC.
    pub fn main_position(&self) -> Option<Position> {
        let from_rmc = self.rmc.and_then(|rmc| rmc.report.usable());
        self.gga.or(self.gns).and_then(|gga| gga.report.usable()).or(from_rmc)
    }

    fn position(&self) -> Option<Position> {
        self.main_position().or(self.gll).or(self.timeless_gll).filter(|_| !self.is_simulated)
    }

    pub fn date(&self) -> Option<Date> {
        let from_rmc = self.rmc.and_then(|rmc| Some((rmc.date?, rmc.report.usable().is_some())));
        match (from_rmc, self.zda) {
            _ if self.is_simulated => None,
            (Some((date, true)), _) => Some(Date::Certain(date)),
            (_, Some(Date::Doubtful(date))) if self.position().is_some() => {
                Some(Date::Certain(date))
            }
            (_, Some(date)) => Some(date),
            (from_rmc, None) => from_rmc.map(|(date, _)| Date::Doubtful(date)),
        }
    }

    /// The fix, with only the time of day for its time. Fixed precedence among the sentences
    /// makes it independent of their order.
    pub fn undated_fix(&self) -> Option<Fix> {
        let mut fix = Fix::new(Timestamp::from_unix_ms(self.ms_of_day.into()), self.position()?);
        for gga in [&self.gga, &self.gns].into_iter().flatten() {
            fix.altitude_m = fix.altitude_m.or(gga.altitude_m);
            fix.quality = fix.quality.or(gga.quality);
            fix.satellites = fix.satellites.or(gga.satellites);
            fix.hdop = fix.hdop.or(gga.hdop);
        }
        let gsa = self.gsa.filter(|gsa| gsa.dimensions >= Some(2));
        fix.hdop = fix.hdop.or(gsa.and_then(|gsa| gsa.hdop));

        let rmc = self.rmc.filter(|rmc| rmc.report.usable().is_some());
        let vtg = self.vtg.filter(Vtg::is_valid);
        let speed = rmc.and_then(|rmc| rmc.speed_knots).map(|knots| knots * MPS_PER_KNOT);
        fix.speed_mps = speed.or(vtg.and_then(|vtg| vtg.speed_mps())).map(|mps| rounded(mps, 4));
        fix.course_deg = rmc.and_then(|rmc| rmc.course_deg).or(vtg.and_then(|v| v.course_deg));
        Some(fix)
    }
}
