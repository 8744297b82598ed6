//! Groups sentences by their time of day into *epochs*: all that a receiver says about one instant.
//!
//! A receiver sends an epoch's sentences in one *burst*, and then pauses. Sentences without a time
//! are placed by where in the burst they come. An epoch is *open* while sentences can still be
//! added to it. A position is *usable* if the receiver marks it as valid, and it is not 0,0.

use std::collections::VecDeque;

use super::dates::{CONTINUOUS_MS, step_ms};
use super::epoch::{Date, Epoch};
use super::fields::TimeOfDay;
use super::local_gll::GllClock;
use super::sentence::{Gns, Gsa, PositionReport, Sentence, SentenceType, Talker, Validity, Vtg};
use super::stats::SkipReason;
use crate::model::Position;

/// How many epochs can still take sentences, since some receivers interleave those of neighbouring
/// seconds. A sentence that comes even later makes a fix of its own, which the store merges with
/// the first.
const MAX_OPEN_EPOCHS: usize = 4;

/// Places the sentences of one type that carries no time: VTG, GSA, or GLL from some devices. Such
/// a sentence belongs to the timed one before it, unless the receiver opens each burst with it.
/// That shows at the start of the stream, and after a pause.
#[derive(Debug)]
struct Untimed<T> {
    /// Whether this type comes first in a burst, and so belongs to the next timed sentence.
    opens_bursts: bool,
    /// A sentence that waits for the next timed one.
    waiting: Option<T>,
}

impl<T> Default for Untimed<T> {
    fn default() -> Self {
        Self { opens_bursts: false, waiting: None }
    }
}

impl<T> Untimed<T> {
    /// Puts `value` in `current`, which is its slot in the current epoch, or else lets it wait. The
    /// first value for an epoch wins. `opens_burst` tells that no timed sentence has come yet in
    /// this burst.
    fn push(&mut self, value: T, opens_burst: bool, current: Option<&mut Option<T>>) {
        self.opens_bursts |= opens_burst;
        match current {
            Some(slot) if !self.opens_bursts => slot.get_or_insert(value),
            _ => self.waiting.get_or_insert(value),
        };
    }

    /// Moves the waiting sentence to `slot`, in the epoch that it has turned out to belong to.
    fn assign_waiting(&mut self, slot: &mut Option<T>, epoch_age: EpochAge) {
        if let Some(value) = self.waiting.take() {
            // If the epoch had begun already, the sentence came in the middle or at the end of a
            // burst. So its type does not open bursts after all.
            if epoch_age == EpochAge::Existing {
                self.opens_bursts = false;
            }
            *slot = Some(value);
        }
    }
}

/// Whether an epoch has only just been opened, or had sentences before.
#[derive(Clone, Copy, PartialEq)]
enum EpochAge {
    New,
    Existing,
}

/// The epochs that can still take sentences, and what is known of the order in which the receiver
/// sends.
#[derive(Debug, Default)]
pub(super) struct Assembler {
    /// Oldest first.
    open: VecDeque<Epoch>,
    /// The index in `open` of the latest timed sentence's epoch. `None` if that sentence was
    /// skipped.
    current: Option<usize>,
    /// Whether a timed sentence has come since the start or the last pause.
    in_burst: bool,
    /// The time of the latest sentence with a position, if that position was usable.
    last_fix_time: Option<TimeOfDay>,
    vtg: Untimed<Vtg>,
    gsa: Untimed<Gsa>,
    gll: Untimed<Position>,
    /// The line of the latest GLL without a time.
    untimed_gll_line: u64,
    gll_clock: GllClock,
}

impl Assembler {
    /// Adds `sentence` to its epoch. An error says why it adds nothing to a fix.
    pub fn push(
        &mut self,
        talker: Talker,
        sentence: &Sentence,
        line: u64,
    ) -> Result<(), SkipReason> {
        let (kind, time, report) = match *sentence {
            Sentence::Gga(gga) => (SentenceType::Gga, gga.report.time, Some(gga.report)),
            Sentence::Gns(Gns(gns)) => (SentenceType::Gns, gns.report.time, Some(gns.report)),
            Sentence::Rmc(rmc) => (SentenceType::Rmc, rmc.report.time, Some(rmc.report)),
            Sentence::Gll(gll) => {
                let position = gll.report.usable_position();
                let latest = self.open.back();
                if let Some(position) = position.filter(|_| gll.is_untimed) {
                    return self.push_untimed_gll(position, line);
                }
                let in_utc = |time| self.gll_clock.convert_to_utc(time, position, latest);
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
            && let Some(time) = time
            && let Some(position) = report.and_then(|report| report.usable_position())
        {
            self.gll_clock.compare_with_utc(time, position, &mut self.open);
        }
        // `None` for ZDA, which has no position.
        let is_usable = report.map(|report| report.usable_position().is_some());
        match is_usable {
            Some(true) => self.last_fix_time = time,
            Some(false) => self.last_fix_time = None,
            None => {}
        }
        let has_fix = self.has_fix_at(time);

        let Some(epoch) = self.epoch_for(time, kind, talker, report, line) else {
            self.current = None;
            self.vtg.waiting = None;
            self.gsa.waiting = None;
            return if time.is_some() { Err(SkipReason::LeapSecond) } else { check_report(report) };
        };
        match *sentence {
            // An RMC without a usable position is kept for its date, but replaces no other RMC.
            Sentence::Rmc(rmc) if is_usable == Some(true) || epoch.rmc.is_none() => {
                epoch.rmc = Some(rmc);
            }
            Sentence::Zda(zda) if has_fix => epoch.zda = zda.date.map(Date::Confirmed),
            Sentence::Zda(zda) => epoch.zda = zda.date.map(Date::Unconfirmed),
            _ if is_usable == Some(false) => {}
            Sentence::Gga(gga) => epoch.gga = epoch.gga.or(Some(gga)),
            Sentence::Gns(Gns(gns)) => epoch.gns = epoch.gns.or(Some(gns)),
            Sentence::Gll(gll) => epoch.gll = epoch.gll.or(gll.report.position),
            _ => {}
        }
        check_report(report)
    }

    /// Whether the receiver's latest position was usable, and is close to `time`.
    fn has_fix_at(&self, time: Option<TimeOfDay>) -> bool {
        let Some(time) = time else { return false };
        self.last_fix_time.is_some_and(|fix_time| {
            step_ms(fix_time.ms.into(), time.ms.into()).abs() <= CONTINUOUS_MS
        })
    }

    /// Takes the position of a GLL without a time. An epoch has room for one, and each further one
    /// is counted as malformed.
    fn push_untimed_gll(&mut self, position: Position, line: u64) -> Result<(), SkipReason> {
        let mut current = self.current.and_then(|index| self.open.get_mut(index));
        let mut is_surplus = self.gll.waiting.take().is_some();
        if let Some(epoch) = current.as_mut().filter(|_| self.in_burst && !self.gll.opens_bursts) {
            is_surplus |= epoch.untimed_gll.is_some();
            epoch.has_changed |= epoch.untimed_gll.is_none();
        }
        let opens_burst = !self.in_burst;
        self.gll.push(position, opens_burst, current.map(|epoch| &mut epoch.untimed_gll));
        self.untimed_gll_line = line;
        if is_surplus { Err(SkipReason::Malformed) } else { Ok(()) }
    }

    /// Drops a GLL that still waits for a timed sentence, and returns its line.
    pub fn take_untimed_gll(&mut self) -> Option<u64> {
        self.gll.waiting.take().map(|_| self.untimed_gll_line)
    }

    /// Places a VTG or a GSA. Other untimed sentences add nothing to a fix.
    fn push_untimed(&mut self, sentence: &Sentence) {
        let opens_burst = !self.in_burst;
        let mut current = self.current.and_then(|index| self.open.get_mut(index));
        if let Some(epoch) = &mut current {
            epoch.has_changed |= match sentence {
                Sentence::Vtg(_) => epoch.vtg.is_none(),
                Sentence::Gsa(_) => epoch.gsa.is_none(),
                _ => false,
            };
        }
        match *sentence {
            Sentence::Vtg(vtg) => {
                self.vtg.push(vtg, opens_burst, current.map(|epoch| &mut epoch.vtg))
            }
            Sentence::Gsa(gsa) => {
                self.gsa.push(gsa, opens_burst, current.map(|epoch| &mut epoch.gsa))
            }
            _ => {}
        }
    }

    /// Finds or opens the epoch of a timed sentence, makes it the current one, and gives it the
    /// untimed sentences that wait. `None` for a sentence without a time, or in a leap second.
    fn epoch_for(
        &mut self,
        time: Option<TimeOfDay>,
        kind: SentenceType,
        talker: Talker,
        report: Option<PositionReport>,
        line: u64,
    ) -> Option<&mut Epoch> {
        // A timestamp has no second 60, and any other time would be a neighbouring fix's.
        let ms = time.filter(|time| !time.is_leap_second)?.ms;
        let existing = self.open.iter().rposition(|epoch| epoch.accepts(ms, kind, talker));
        let index = existing.unwrap_or_else(|| {
            self.open.push_back(Epoch::new(ms, line));
            self.open.len() - 1
        });
        self.current = Some(index);
        let epoch = self.open.get_mut(index)?;
        epoch.note_sentence(ms, kind, talker, report);
        let epoch_age = if existing.is_some() { EpochAge::Existing } else { EpochAge::New };
        self.vtg.assign_waiting(&mut epoch.vtg, epoch_age);
        self.gsa.assign_waiting(&mut epoch.gsa, epoch_age);
        self.gll.assign_waiting(&mut epoch.untimed_gll, epoch_age);
        Some(epoch)
    }

    /// Closes and returns the oldest epoch, if too many are open.
    pub fn pop_oldest(&mut self) -> Option<Epoch> {
        if self.open.len() <= MAX_OPEN_EPOCHS {
            return None;
        }
        self.current = self.current.and_then(|index| index.checked_sub(1));
        self.open.pop_front()
    }

    /// The open epochs, oldest first.
    pub fn open(&mut self) -> impl Iterator<Item = &mut Epoch> {
        self.open.iter_mut()
    }

    /// Ends the burst, since the input has fallen quiet. Untimed sentences that still wait came at
    /// its end, so they belong to the current epoch.
    pub fn pause(&mut self) {
        if !std::mem::take(&mut self.in_burst) {
            return;
        }
        if let Some(epoch) = self.current.and_then(|index| self.open.get_mut(index)) {
            epoch.has_changed |= self.vtg.waiting.is_some()
                || self.gsa.waiting.is_some()
                || self.gll.waiting.is_some();
            self.gll.assign_waiting(&mut epoch.untimed_gll, EpochAge::Existing);
            self.vtg.assign_waiting(&mut epoch.vtg, EpochAge::Existing);
            self.gsa.assign_waiting(&mut epoch.gsa, EpochAge::Existing);
        }
    }
}

/// Says why a sentence's time and position give no fix, if they give none. ZDA has no position to
/// report, and passes.
fn check_report(report: Option<PositionReport>) -> Result<(), SkipReason> {
    let Some(report) = report else { return Ok(()) };
    if report.validity == Validity::Valid && (report.time.is_none() || report.position.is_none()) {
        Err(SkipReason::Malformed)
    } else if report.usable_position().is_none() {
        Err(SkipReason::NoFix)
    } else {
        Ok(())
    }
}
