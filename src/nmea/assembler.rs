//! Sorts sentences into the instants that they describe.

use std::collections::VecDeque;

use super::calendar::{CONTINUOUS_MS, step_ms};
use super::fields::TimeOfDay;
use super::instant::{Date, Instant};
use super::local_gll::GllClock;
use super::sentence::{Gns, Gsa, Reading, Sentence, SentenceType, Talker, Validity, Vtg};
use super::tally::Skip;
use crate::model::Position;

/// Some receivers interleave the sentences of neighbouring seconds. One that comes later
/// still makes a fix of its own, which the store joins with the first.
const OPEN_INSTANTS: usize = 4;

/// VTG, GSA and some GLL carry no time. They belong to the timed sentence before them, unless the
/// receiver opens each burst with them, which the start of the stream or a pause shows.
#[derive(Debug)]
struct Untimed<T> {
    leads: bool,
    waiting: Option<T>,
}

impl<T> Default for Untimed<T> {
    fn default() -> Self {
        Self { leads: false, waiting: None }
    }
}

impl<T> Untimed<T> {
    fn arrive(&mut self, value: T, opens_burst: bool, current: Option<&mut Option<T>>) {
        self.leads |= opens_burst;
        match current {
            Some(slot) if !self.leads => *slot = slot.take().or(Some(value)),
            _ => self.waiting = self.waiting.take().or(Some(value)),
        }
    }

    /// Hands what waits to `slot`. In the middle of an instant it was not leading after all.
    fn settle(&mut self, slot: &mut Option<T>, is_new_instant: bool) {
        if let Some(value) = self.waiting.take() {
            self.leads &= is_new_instant;
            *slot = Some(value);
        }
    }
}

#[derive(Debug, Default)]
pub(super) struct Assembler {
    open: VecDeque<Instant>,
    /// Where in `open` the latest timed sentence went, unless it was skipped.
    current: Option<usize>,
    /// Whether a timed sentence has come since the start or the last pause.
    in_burst: bool,
    /// The time of the latest position, if that was usable.
    fixed_at: Option<TimeOfDay>,
    vtg: Untimed<Vtg>,
    gsa: Untimed<Gsa>,
    gll: Untimed<Position>,
    /// The line of the latest GLL without a time.
    gll_line: u64,
    gll_clock: GllClock,
}

impl Assembler {
    /// Files `sentence` under its instant. An error says why it adds nothing to a fix.
    pub fn push(&mut self, talker: Talker, sentence: &Sentence, line: u64) -> Result<(), Skip> {
        let (kind, time, report) = match *sentence {
            Sentence::Gga(gga) => (SentenceType::Gga, gga.report.time, Some(gga.report)),
            Sentence::Gns(Gns(gns)) => (SentenceType::Gns, gns.report.time, Some(gns.report)),
            Sentence::Rmc(rmc) => (SentenceType::Rmc, rmc.report.time, Some(rmc.report)),
            Sentence::Gll(gll) => {
                let (position, latest) = (gll.report.usable(), self.open.back());
                if let Some(position) = position.filter(|_| gll.is_timeless) {
                    return self.push_timeless(position, line);
                }
                let in_utc = |time| self.gll_clock.corrected(time, position, latest);
                (SentenceType::Gll, gll.report.time.map(in_utc), Some(gll.report))
            }
            Sentence::Zda(zda) => (SentenceType::Zda, zda.time, None),
            _ => {
                self.push_untimed(sentence);
                return Ok(());
            }
        };
        self.in_burst = true;
        if kind != SentenceType::Gll
            && let Some((time, position)) = time.zip(report.and_then(|report| report.usable()))
        {
            self.gll_clock.compare(time, position, &mut self.open);
        }
        let is_usable = report.map(|report| report.usable().is_some());
        self.fixed_at = is_usable.map_or(self.fixed_at, |is_usable| time.filter(|_| is_usable));
        let since_fix =
            time.zip(self.fixed_at).map(|(now, then)| step_ms(then.ms.into(), now.ms.into()));
        let has_fix = since_fix.is_some_and(|ms| ms.abs() <= CONTINUOUS_MS);
        let dated = if has_fix { Date::Certain } else { Date::Doubtful };

        let Some(instant) = self.instant_for(time, kind, talker, report, line) else {
            self.current = None;
            (self.vtg.waiting, self.gsa.waiting) = (None, None);
            return if time.is_some() { Err(Skip::LeapSecond) } else { verdict(report) };
        };
        match *sentence {
            Sentence::Rmc(rmc) if is_usable == Some(true) || instant.rmc.is_none() => {
                instant.rmc = Some(rmc);
            }
            Sentence::Zda(zda) => instant.zda = zda.date.map(dated),
            _ if is_usable == Some(false) => {}
            Sentence::Gga(gga) => instant.gga = instant.gga.or(Some(gga)),
            Sentence::Gns(Gns(gns)) => instant.gns = instant.gns.or(Some(gns)),
            Sentence::Gll(gll) => instant.gll = instant.gll.or(gll.report.position),
            _ => {}
        }
        verdict(report)
    }

    /// An instant takes one such position. For any more there is no time.
    fn push_timeless(&mut self, position: Position, line: u64) -> Result<(), Skip> {
        let mut current = self.current.and_then(|index| self.open.get_mut(index));
        let mut is_surplus = self.gll.waiting.take().is_some();
        if let Some(instant) = current.as_mut().filter(|_| self.in_burst && !self.gll.leads) {
            is_surplus |= instant.timeless_gll.is_some();
            instant.has_news |= instant.timeless_gll.is_none();
        }
        self.gll.arrive(position, !self.in_burst, current.map(|i| &mut i.timeless_gll));
        self.gll_line = line;
        if is_surplus { Err(Skip::Malformed) } else { Ok(()) }
    }

    /// The line of a position that still waits for a sentence with a time.
    pub fn take_timeless(&mut self) -> Option<u64> {
        self.gll.waiting.take().map(|_| self.gll_line)
    }

    fn push_untimed(&mut self, sentence: &Sentence) {
        let opens_burst = !self.in_burst;
        let mut current = self.current.and_then(|index| self.open.get_mut(index));
        if let Some(instant) = &mut current {
            instant.has_news |= match sentence {
                Sentence::Vtg(_) => instant.vtg.is_none(),
                Sentence::Gsa(_) => instant.gsa.is_none(),
                _ => false,
            };
        }
        match *sentence {
            Sentence::Vtg(vtg) => self.vtg.arrive(vtg, opens_burst, current.map(|i| &mut i.vtg)),
            Sentence::Gsa(gsa) => self.gsa.arrive(gsa, opens_burst, current.map(|i| &mut i.gsa)),
            _ => {}
        }
    }

    fn instant_for(
        &mut self,
        time: Option<TimeOfDay>,
        kind: SentenceType,
        talker: Talker,
        report: Option<Reading>,
        line: u64,
    ) -> Option<&mut Instant> {
        // UTC text has no room for second 60, and any other place would be a neighbour's.
        let ms = time.filter(|time| !time.is_leap_second)?.ms;
        let known = self.open.iter().rposition(|instant| instant.accepts(ms, kind, talker));
        let index = known.unwrap_or_else(|| {
            self.open.push_back(Instant::new(ms, line));
            self.open.len() - 1
        });
        self.current = Some(index);
        let instant = self.open.get_mut(index)?;
        instant.admit(ms, kind, talker, report);
        self.vtg.settle(&mut instant.vtg, known.is_none());
        self.gsa.settle(&mut instant.gsa, known.is_none());
        self.gll.settle(&mut instant.timeless_gll, known.is_none());
        Some(instant)
    }

    /// Closes the oldest instant once too many are open.
    pub fn pop_oldest(&mut self) -> Option<Instant> {
        if self.open.len() <= OPEN_INSTANTS {
            return None;
        }
        self.current = self.current.and_then(|index| index.checked_sub(1));
        self.open.pop_front()
    }

    /// The open instants, oldest first.
    pub fn open(&mut self) -> impl Iterator<Item = &mut Instant> {
        self.open.iter_mut()
    }

    /// The line fell quiet, so the burst is over, and what ends a burst does not lead one.
    pub fn pause(&mut self) {
        if !std::mem::take(&mut self.in_burst) {
            return;
        }
        if let Some(instant) = self.current.and_then(|index| self.open.get_mut(index)) {
            instant.has_news |= self.vtg.waiting.is_some()
                || self.gsa.waiting.is_some()
                || self.gll.waiting.is_some();
            self.gll.settle(&mut instant.timeless_gll, false);
            self.vtg.settle(&mut instant.vtg, false);
            self.gsa.settle(&mut instant.gsa, false);
        }
    }
}

fn verdict(report: Option<Reading>) -> Result<(), Skip> {
    match report {
        None => Ok(()),
        Some(Reading { validity: Validity::Valid, time, position })
            if time.is_none() || position.is_none() =>
        {
            Err(Skip::Malformed)
        }
        Some(report) => report.usable().map(drop).ok_or(Skip::NoFix),
    }
}
