//! Pulls (downloads), pushes (uploads) and probes against the simulated handset, over a port that
//! exists only in memory.

mod faults;
mod incremental;
mod moved;
mod pushes;
mod ring;
mod settings;

use std::collections::VecDeque;
use std::io::{self, Read, Write};

use super::*;
use crate::error::Error;
use crate::handset::{Client, Command, Deframer, Dialect, Request, frame};
use crate::layer::Layer;
use crate::model::{TracePoint, Vehicle, Waypoint};
use crate::simulator::{Device, DeviceRoute, DeviceTrace, FaultInjector};
use crate::store::SharedStore;
use crate::store::tests::TestStore;
use crate::testing::{place, second};

/// A delay is simulated by reads that find nothing, each of which stands for this long.
const MS_PER_EMPTY_READ: usize = 5;

/// Something that a person does to the handset.
type UserAction = Box<dyn FnOnce(&mut Device)>;

/// A port with a simulated handset at its other end, which replies as soon as it is written to.
struct InMemoryPort {
    device: Device,
    faults: FaultInjector,
    deframer: Deframer,
    /// The bytes on their way, with `None` for each read that finds nothing.
    incoming: VecDeque<Option<Vec<u8>>>,
    /// The command of each request so far.
    requests: Vec<Command>,
    /// Waypoints and points of these numbers are always refused.
    refused: Vec<Vec<u8>>,
    /// An action, and the number of the request just before which it happens.
    user_action: Option<(usize, UserAction)>,
    /// The first trace gains a point once in this many requests.
    records_every: Option<usize>,
}

impl Write for InMemoryPort {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.deframer.feed(bytes);
        while let Some(payload) = self.deframer.pop() {
            let Request { command, arguments } = Request::from_payload(&payload).unwrap();
            self.requests.push(command);
            if matches!(command, Command::ReadWaypoint | Command::ReadPoint)
                && self.refused.contains(arguments.last().unwrap())
            {
                self.incoming.push_back(Some(frame(Device::refusal(command).payload())));
                continue;
            }
            if let Some((_, action)) =
                self.user_action.take_if(|(at, _)| *at == self.requests.len())
            {
                action(&mut self.device);
            }
            if self.records_every.is_some_and(|every| self.requests.len().is_multiple_of(every)) {
                let next =
                    self.device.traces[0].header.end.unwrap().seconds_since(second(0)) as u32 + 1;
                record(&mut self.device, 0, next..next + 1);
            }
            for (delay, piece) in self.faults.exchange(&mut self.device, &payload) {
                let empty_reads = delay.as_millis() as usize / MS_PER_EMPTY_READ;
                self.incoming.extend(std::iter::repeat_n(None, empty_reads));
                self.incoming.push_back(Some(piece));
            }
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Read for InMemoryPort {
    fn read(&mut self, mut buffer: &mut [u8]) -> io::Result<usize> {
        buffer.write(&self.incoming.pop_front().flatten().ok_or(io::ErrorKind::TimedOut)?)
    }
}

/// A simulated handset, a client that is attached to it, and an empty store.
struct Fixture {
    client: Client<InMemoryPort>,
    store: SharedStore,
    dialect: Dialect,
    _folder: tempfile::TempDir,
}

impl Fixture {
    fn new(device: Device) -> Self {
        let port = InMemoryPort {
            device,
            faults: FaultInjector::new(vec![], 0),
            deframer: Deframer::default(),
            incoming: VecDeque::new(),
            requests: vec![],
            refused: vec![],
            user_action: None,
            records_every: None,
        };
        let (store, _folder) = TestStore::new().into_shared();
        Self {
            client: Client::with_fast_clock(port, false),
            store,
            dialect: Dialect::default(),
            _folder,
        }
    }

    fn device(&mut self) -> &mut Device {
        &mut self.client.port().device
    }

    /// Sets the simulator's faults, written as for its command line, and the seed of their
    /// randomness.
    fn set_faults(&mut self, faults: &[&str], seed: u64) {
        self.client.port().faults =
            FaultInjector::new(faults.iter().map(|fault| fault.parse().unwrap()).collect(), seed);
    }

    fn try_pull(&mut self) -> (PullReport, Option<Error>) {
        self.client.port().requests.clear();
        let outcome = Pull::new(
            &mut self.client,
            &self.store,
            &Vehicle::default(),
            &self.dialect,
            &mut |_| {},
        )
        .run();
        self.store.lock().assert_sound();
        outcome
    }

    #[track_caller]
    fn pull(&mut self) -> PullReport {
        let (report, failure) = self.try_pull();
        assert!(failure.is_none(), "{failure:?}");
        report
    }

    /// How many requests of the latest pull or push had one of `commands`.
    fn requests(&mut self, commands: &[Command]) -> usize {
        self.client.port().requests.iter().filter(|command| commands.contains(command)).count()
    }

    fn query(&self, sql: &str) -> Vec<String> {
        self.store.lock().query_lines(sql)
    }

    /// The rows of the layers that a pull fills, waypoints first.
    fn contents(&self) -> [Vec<String>; 6] {
        use Layer::*;
        [Waypoints, Routes, RoutePoints, Traces, TracePoints, Fixes]
            .map(|layer| self.store.lock().contents(layer))
    }
}

/// Records a drive north at 15 m/s in the trace at `index`, with a point for each of `seconds`.
fn record(device: &mut Device, index: usize, seconds: std::ops::Range<u32>) {
    for seconds in seconds {
        let point = TracePoint::at(place(0, 15 * seconds));
        device.record(
            index,
            TracePoint { time: Some(second(seconds)), speed_mps: Some(15.0), ..point },
        );
    }
}

fn add_trace(device: &mut Device, name: &str, seconds: std::ops::Range<u32>) {
    let index = device.start_trace(name);
    record(device, index, seconds);
}

/// 40 waypoints, a route of 37 and an empty one, and traces of 30, 0 and 20 points.
fn sample_device() -> Device {
    let waypoint = |n: u32| Waypoint {
        time: Some(second(n)),
        ..Waypoint::new(format!("点 {n}"), place(100 * n, 0))
    };
    let mut device = Device { waypoints: (1..=40).map(waypoint).collect(), ..Device::default() };
    device.add_route("Long", (4..=40).rev().collect());
    device.add_route("Empty", vec![]);
    add_trace(&mut device, "First", 0..30);
    add_trace(&mut device, "Blank", 0..0);
    add_trace(&mut device, "Second", 100..120);
    device
}

/// What a clean pull of [`sample_device`] stores.
fn clean_contents() -> [Vec<String>; 6] {
    let mut fixture = Fixture::new(sample_device());
    fixture.pull();
    fixture.contents()
}
