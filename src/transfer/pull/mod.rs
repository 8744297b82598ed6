//! Pulls a handset's records into the store, committing as it goes.

pub(super) mod memory;
pub(super) mod redecode;
mod replies;
mod ring;
mod slot;
mod traces;

use std::collections::HashSet;
use std::fmt;
use std::io::{Read, Write};
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use self::replies::{Decoding, Replies};
use super::Progress;
use crate::error::{Error, Kind, Result};
use crate::handset::{Answer, Client, Command, Dialect, Reply, Request};
use crate::layer::Layer;
use crate::model::{Timestamp, Vehicle};
use crate::store::{Added, Counts, SharedStore, Topic};

/// What has been read is committed this often, or at [`COMMIT_RECORDS`].
const COMMIT_EVERY: Duration = Duration::from_secs(1);
const COMMIT_RECORDS: usize = 256;

/// After this many refusals in a row, it is time to see whether the rest can be had at all.
const REFUSALS_IN_A_ROW: u32 = 8;

const MAX_PROBLEMS_LISTED: usize = 20;

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Pulled {
    pub time: Option<Timestamp>,
    #[serde(flatten)]
    pub added: Added,
    pub new_trace_points: u64,
    /// Records that have left the handset since the last pull.
    pub gone: u64,
    /// Traces and points that were left out, since they were pruned or are another vehicle's.
    pub pruned: u64,
    /// The vehicles that some of the handset's points were pulled for before, and stay with.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub other_vehicles: Vec<Vehicle>,
    pub unreadable: u64,
    /// The first few unreadable records, and doubts about the settings.
    pub problems: Vec<String>,
    /// Where and why the pull was cut short.
    pub failure: Option<String>,
}

impl fmt::Display for Pulled {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Added { waypoints: mut all, routes, traces, fixes, .. } = self.added;
        all += routes;
        all += traces;
        write!(out, "{} new, {} known and {} changed records; ", all.new, all.known, all.changed)?;
        write!(out, "{} new trace points, {} of them filled gaps", self.new_trace_points, fixes.new)
    }
}

/// One pull from a handset that is connected.
pub(crate) struct Pull<'a, P> {
    client: &'a mut Client<P>,
    store: &'a SharedStore,
    decoding: Decoding<'a>,
    report: Pulled,
    progress: &'a mut dyn FnMut(Progress),
    /// The record that is being read, for the message if that is where it ends.
    position: (String, u32, u32),
    last_commit: Instant,
    /// A list that had to be given up, which fails the pull once the others are done.
    given_up: Option<Error>,
}

/// What a walk through one kind of record has found.
#[derive(Default)]
struct Roll {
    pub rows: HashSet<i64>,
    contents: HashSet<Vec<u8>>,
    /// Whether some record is not accounted for, so that no stored one may be called gone.
    pub has_holes: bool,
}

impl<'a, P: Read + Write> Pull<'a, P> {
    pub fn new(
        client: &'a mut Client<P>,
        store: &'a SharedStore,
        vehicle: &'a Vehicle,
        dialect: &'a Dialect,
        progress: &'a mut dyn FnMut(Progress),
    ) -> Self {
        let decoding = Decoding { vehicle, dialect, now: Timestamp::now() };
        let report = Pulled { time: Some(decoding.now), ..Pulled::default() };
        Self {
            client,
            store,
            decoding,
            report,
            progress,
            position: Default::default(),
            last_commit: Instant::now(),
            given_up: None,
        }
    }

    /// Whatever was read before a failure is stored, and the next pull goes on from there.
    pub fn run(mut self) -> (Pulled, Option<Error>) {
        let failure =
            self.pull_all().err().map(|error| self.located(error)).or(self.given_up.take());
        self.report.failure = failure.as_ref().map(Error::to_string);
        let vehicle = self.decoding.vehicle.as_str();
        let noted = self.store.write(|writer| writer.remember(Topic::Pull, vehicle, &self.report));
        (self.report, failure.or(noted.err()))
    }

    fn located(&self, error: Error) -> Error {
        match &self.position {
            (_, 0, _) => error,
            (task, index, total) => {
                error.within(format_args!("stopped at {index} of {total} {task}"))
            }
        }
    }

    /// Whether to go on through a list after `failures` in a row, the last of them without any
    /// reply if `is_silent`. It is worth it while the next record or the last can be had.
    fn should_go_on(&mut self, request: &Request, failures: u32, is_silent: bool) -> Result<bool> {
        let (_, index, total) = self.position;
        if failures == 0
            || index >= total
            || !is_silent && !failures.is_multiple_of(REFUSALS_IN_A_ROW)
        {
            return Ok(true);
        }
        for later in [index + 1, total] {
            if self.client.is_answered(&request.clone().with(later))? {
                return Ok(true);
            }
        }
        let error = Error::new("the handset gives no more of them")
            .with_hint("`trackbox handset probe` shows what it sends");
        if is_silent {
            return Err(error.of_kind(Kind::Unanswered));
        }
        self.given_up = self.given_up.take().or(Some(self.located(error)));
        Ok(false)
    }

    fn pull_all(&mut self) -> Result<()> {
        let Decoding { vehicle, dialect, .. } = self.decoding;
        self.store.write(|writer| {
            writer.remember(Topic::Dialect, vehicle.as_str(), &dialect.settings())
        })?;

        let mut slots: Vec<Option<Reply>> = Vec::new();
        self.pull_records(Layer::Waypoints, Command::CountWaypoints, |client, index| {
            let replies = Self::read_one(client, Command::ReadWaypoint, index)?;
            slots.push(replies.all.first().filter(|_| replies.problem.is_none()).cloned());
            Ok(replies)
        })?;
        self.pull_records(Layer::Routes, Command::CountRoutes, |client, index| {
            let mut replies = Self::read_one(client, Command::ReadRoute, index)?;
            let Some(Ok(header)) = replies.all.first().map(|reply| reply.route(dialect)) else {
                return Ok(replies);
            };
            let members = client.members(index, header.members)?.and_then(|members| {
                let waypoint =
                    |slot: u32| slots.get((slot as usize).wrapping_sub(1)).cloned().flatten();
                let unread = |slot| format!("its member, waypoint {slot}, could not be read");
                members.into_iter().map(|slot| waypoint(slot).ok_or_else(|| unread(slot))).collect()
            });
            // Members are slots, and slots shift when somebody deletes a waypoint.
            if client.count(Command::CountWaypoints)? as usize != slots.len() {
                replies.problem = Some("the waypoints changed while they were read".into());
            }
            match members {
                Ok(members) if replies.problem.is_none() => replies.all.extend::<Vec<_>>(members),
                members => replies.problem = replies.problem.or(members.err()),
            }
            Ok(replies)
        })?;
        self.pull_traces()
    }

    fn read_one(client: &mut Client<P>, command: Command, index: u32) -> Result<Replies> {
        let answer = client.read(command, &[index])?;
        let problem = answer.reply().err();
        Ok(match answer {
            Answer::Given(reply) | Answer::Rejected(reply) => Replies { all: vec![reply], problem },
            Answer::Missing => Replies { all: Vec::new(), problem },
        })
    }

    fn pull_records(
        &mut self,
        layer: Layer,
        count: Command,
        mut read: impl FnMut(&mut Client<P>, u32) -> Result<Replies>,
    ) -> Result<()> {
        let total = self.begin(count)?;
        let command =
            if layer == Layer::Routes { Command::ReadRoute } else { Command::ReadWaypoint };
        let request = Request::new(command, &[]);
        let (mut roll, mut pending, mut failures) = (Roll::default(), Vec::new(), 0);
        for index in 1..=total {
            self.reach(layer.name(), index, total);
            let result = read(self.client, index).and_then(|replies| {
                let is_given = replies.all.first().is_some_and(|reply| reply.status() == Reply::OK);
                let is_silent = replies.all.is_empty();
                failures = if is_given { 0 } else { failures + 1 };
                pending.push((index, replies));
                self.should_go_on(&request, failures, is_silent)
            });
            let is_last = !matches!(result, Ok(true)) || index == total;
            if is_last || self.is_commit_due(pending.len()) {
                self.commit_records(layer, std::mem::take(&mut pending), &mut roll)?;
            }
            result?;
            if is_last {
                break;
            }
        }
        self.end(layer, count, total, roll)
    }

    fn commit_records(
        &mut self,
        layer: Layer,
        records: Vec<(u32, Replies)>,
        roll: &mut Roll,
    ) -> Result<()> {
        let outcomes = self.store.write(|writer| {
            let store =
                |(_, replies): &(u32, Replies)| self.decoding.store(writer, layer, replies, true);
            records.iter().map(store).collect::<Result<Vec<_>>>()
        })?;
        let mut counts = Counts::default();
        for ((index, replies), outcome) in records.iter().zip(outcomes) {
            roll.contents.insert(replies.content());
            match outcome {
                Ok((id, change)) => {
                    roll.rows.insert(id);
                    counts.add(change);
                }
                Err(problem) => {
                    roll.has_holes = true;
                    self.note_unreadable(
                        format_args!("{} {index}", layer.name().trim_end_matches('s')),
                        &problem,
                    );
                }
            }
        }
        let added = &mut self.report.added;
        *if layer == Layer::Routes { &mut added.routes } else { &mut added.waypoints } += counts;
        Ok(())
    }

    fn begin(&mut self, count: Command) -> Result<u32> {
        self.position.1 = 0;
        self.client.count(count)
    }

    /// Marks what has left the handset, if the listing was complete and nothing shifted under it.
    fn end(&mut self, layer: Layer, count: Command, total: u32, roll: Roll) -> Result<()> {
        if self.client.count(count)? != total {
            return Ok(());
        }
        let vehicle = self.decoding.vehicle;
        self.report.gone += self.store.write(|writer| {
            // A reply that cannot be decoded yet still shows that its record is there.
            if roll.contents.len() == total as usize {
                writer.mark_raw_absent(layer, vehicle, &roll.contents)?;
            }
            if roll.has_holes { Ok(0) } else { writer.mark_absent(layer, vehicle, &roll.rows) }
        })?;
        Ok(())
    }

    fn reach(&mut self, task: &str, index: u32, total: u32) {
        task.clone_into(&mut self.position.0);
        (self.position.1, self.position.2) = (index, total);
        (self.progress)(Progress { task, done: index, total });
    }

    fn is_commit_due(&mut self, pending: usize) -> bool {
        let is_due = pending >= COMMIT_RECORDS || self.last_commit.elapsed() >= COMMIT_EVERY;
        if is_due {
            self.last_commit = Instant::now();
        }
        is_due
    }

    fn note_unreadable(&mut self, record: impl fmt::Display, problem: &str) {
        self.report.unreadable += 1;
        if self.report.problems.len() < MAX_PROBLEMS_LISTED {
            self.report
                .problems
                .push(format!("{record} is unreadable, and was skipped and kept raw: {problem}"));
        }
    }
}
