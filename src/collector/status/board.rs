//! Where the collector's threads post their state and their problems.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, Weak};
use std::time::{Duration, Instant};

use super::forecast::Forecast;
use super::{LastFix, SourceState, SourceStatus, Status};
use crate::collector::buffer::Load;
use crate::model::Fix;
use crate::nmea::{Decoder, Skip};
use crate::settings::Source;
use crate::source::Address;
use crate::threads::locked;
use crate::transfer::{Progress, Pulled};

/// A source counts as receiving for this long after its last sentence.
const RECEIVING: Duration = Duration::from_secs(10);
/// A date may come in a sentence of its own, every few fixes. It is missing after this many, or
/// this long.
const UNDATED: (usize, Duration) = (60, Duration::from_secs(15));
/// A line that comes and goes logs the same state no oftener than this.
const LOG_AGAIN_AFTER: Duration = Duration::from_secs(300);

#[derive(Default)]
struct Live {
    status: SourceStatus,
    /// The counts from before the port was last opened.
    earlier: (u64, BTreeMap<Skip, u64>),
    last_sentence: Option<Instant>,
    last_fix: Option<Instant>,
    /// Since when fixes wait for a date.
    undated_since: Option<Instant>,
    last_logged: Option<(SourceState, Instant)>,
}

/// A source's place on the board, for as long as it runs.
pub(in crate::collector) struct Entry(Arc<Mutex<Live>>);

impl Entry {
    /// Tells whether it has just become clear that the receiver sends no date.
    pub fn hear(&self, decoder: &Decoder, fix: Option<&Fix>) -> bool {
        let (live, tally) = (&mut *locked(&self.0), decoder.tally());
        let sentences = live.earlier.0 + tally.sentences;
        if std::mem::replace(&mut live.status.sentences, sentences) < sentences {
            live.last_sentence = Some(Instant::now());
            live.status.receiver = decoder.receiver();
        }
        for (reason, skipped) in &tally.skipped {
            live.status
                .rejected
                .insert(*reason, live.earlier.1.get(reason).unwrap_or(&0) + skipped.count);
        }
        if let Some(&Fix { time, position, speed_mps, .. }) = fix {
            live.status.last_fix = Some(LastFix {
                time,
                age_s: 0.0,
                lat: position.lat(),
                lon: position.lon(),
                speed_mps,
            });
            live.last_fix = Some(Instant::now());
        }
        let waiting = decoder.undated();
        live.undated_since = (waiting > 0).then(|| live.undated_since.unwrap_or_else(Instant::now));
        let is_missing =
            waiting > UNDATED.0 || live.undated_since.is_some_and(|at| at.elapsed() >= UNDATED.1);
        std::mem::replace(&mut live.status.undated, if is_missing { waiting } else { 0 }) == 0
            && is_missing
    }

    /// The port is let go, and the next decoder starts its counts anew.
    pub fn end_stream(&self) {
        let live = &mut *locked(&self.0);
        live.earlier = (live.status.sentences, live.status.rejected.clone());
        live.status.device = None;
    }

    /// Names the port that a pattern has found, until the stream ends.
    pub fn set_device(&self, device: &Address) {
        locked(&self.0).status.device = Some(device.to_string());
    }

    /// Tells whether the state has changed.
    pub fn set_state(&self, state: SourceState, baud: Option<u32>) -> bool {
        let live = &mut *locked(&self.0);
        live.status.baud = baud.filter(|_| state != SourceState::Searching);
        if state != SourceState::Searching {
            live.status.problem = None;
        }
        if state == SourceState::Nmea {
            live.last_sentence = Some(Instant::now());
        }
        std::mem::replace(&mut live.status.mode, state) != state
    }

    pub fn is_worth_logging(&self, state: SourceState) -> bool {
        let last = locked(&self.0).last_logged.replace((state, Instant::now()));
        last.is_none_or(|(logged, at)| {
            logged != state || state == SourceState::Nmea && at.elapsed() >= LOG_AGAIN_AFTER
        })
    }

    pub fn set_problem(&self, problem: Option<String>, is_disconnected: bool) {
        let status = &mut locked(&self.0).status;
        (status.problem, status.baud) = (problem, None);
        status.mode =
            if is_disconnected { SourceState::Disconnected } else { SourceState::Searching };
    }

    pub fn show(&self, Progress { task, done, total }: Progress) {
        locked(&self.0).status.progress = Some(format!("{done} of {total} {task}"));
    }

    pub fn count_pull(&self, report: Pulled) {
        let status = &mut locked(&self.0).status;
        (status.pulls, status.last_pull, status.progress) = (status.pulls + 1, Some(report), None);
    }
}

#[derive(Default)]
pub(in crate::collector) struct Board {
    sources: Mutex<Vec<Weak<Mutex<Live>>>>,
    storage_problem: Mutex<Option<String>>,
    /// Each with whether it puts data at risk.
    problems: Mutex<BTreeMap<String, (String, bool)>>,
    forecast: Mutex<Option<Forecast>>,
}

impl Board {
    pub fn add_source(&self, source: &Source) -> Entry {
        let status = SourceStatus {
            vehicle: source.vehicle.to_string(),
            port: source.port.to_string(),
            ..SourceStatus::default()
        };
        let live = Arc::new(Mutex::new(Live { status, ..Live::default() }));
        let mut sources = locked(&self.sources);
        sources.retain(|source| source.strong_count() > 0);
        sources.push(Arc::downgrade(&live));
        Entry(live)
    }

    pub fn set_storage_problem(&self, problem: Option<String>) {
        *locked(&self.storage_problem) = problem;
    }

    pub fn set_problem(&self, chore: &str, problem: Option<String>) {
        self.post(chore, problem.map(|problem| (problem, false)));
    }

    /// A problem that makes `status` exit 1.
    pub fn set_risk(&self, chore: &str, problem: Option<String>) {
        self.post(chore, problem.map(|problem| (problem, true)));
    }

    pub fn has_problem(&self, chore: &str) -> bool {
        locked(&self.problems).contains_key(chore)
    }

    fn post(&self, chore: &str, problem: Option<(String, bool)>) {
        match problem {
            Some(problem) => locked(&self.problems).insert(chore.into(), problem),
            None => locked(&self.problems).remove(chore),
        };
    }

    pub fn set_forecast(&self, forecast: Forecast) {
        *locked(&self.forecast) = Some(forecast);
    }

    /// What the database still needs of its disk, and exports must leave.
    pub fn growth_bytes(&self) -> u64 {
        locked(&self.forecast).map_or(0, |forecast| forecast.growth_bytes)
    }

    pub fn status(&self, load: Load) -> Status {
        let source = |live: Arc<Mutex<Live>>| {
            let live = locked(&live);
            let mut status = live.status.clone();
            status.receiving = match status.mode {
                SourceState::Pc | SourceState::Pulling => true,
                SourceState::Nmea | SourceState::Searching => {
                    live.last_sentence.is_some_and(|last| last.elapsed() < RECEIVING)
                }
                SourceState::Disconnected => false,
            };
            if let Some((fix, arrival)) = status.last_fix.as_mut().zip(live.last_fix) {
                fix.age_s = arrival.elapsed().as_millis() as f64 / 1000.0;
            }
            status
        };
        let problems = locked(&self.problems).clone();
        Status {
            sources: locked(&self.sources).iter().filter_map(Weak::upgrade).map(source).collect(),
            load,
            storage_problem: locked(&self.storage_problem).clone(),
            risks: problems
                .iter()
                .filter(|(_, (_, is_risk))| *is_risk)
                .map(|(name, _)| name.clone())
                .collect(),
            problems: problems.into_iter().map(|(name, (problem, _))| (name, problem)).collect(),
            disk: *locked(&self.forecast),
        }
    }
}
