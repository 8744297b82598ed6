//! The simulated handset at its end of the cable: its menu, its clock and its baud rates.

use std::io::ErrorKind;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use super::device::Device;
use super::faults::{Fault, Faults};
use super::sentences::burst;
use super::socket::Socket;
use super::tour::Tour;
use crate::error::{Error, Result};
use crate::handset::{Deframer, Dialect, MAX_TRACE_POINTS, NMEA_BAUD, PC_BAUD, RouteHeader};
use crate::model::{DAY_MS, Fix, Timestamp, TracePoint};
use crate::platform::{Cable, terminal};
use crate::threads::Shutdown;

/// How long the handset waits for a request before it looks at its clock and menu again.
const TICK: Duration = Duration::from_millis(10);

#[derive(Debug, Clone)]
pub(crate) struct Options {
    /// A local TCP port to use in place of a pseudo-terminal.
    pub tcp_port: Option<u16>,
    pub dialect: Dialect,
    pub faults: Vec<Fault>,
    pub seed: u64,
    /// Whether bytes take as long as on a real line.
    pub is_paced: bool,
    /// Simulated seconds in a real one.
    pub speed: f64,
    pub start: Timestamp,
    /// The length of a trace from the day before.
    pub stored_points: u32,
    /// If set, today's trace holds only this many points, and is recorded in PC mode too.
    pub ring_points: Option<u32>,
}

/// The handset's menu and display, for whoever plays the person holding it.
#[derive(Debug, Default)]
pub(crate) struct Menu {
    is_pc_mode: AtomicBool,
    seconds_driven: AtomicUsize,
}

impl Menu {
    pub fn select_pc_mode(&self, is_pc_mode: bool) {
        self.is_pc_mode.store(is_pc_mode, Ordering::Relaxed);
    }

    pub fn is_pc_mode(&self) -> bool {
        self.is_pc_mode.load(Ordering::Relaxed)
    }

    pub fn seconds_driven(&self) -> usize {
        self.seconds_driven.load(Ordering::Relaxed)
    }
}

pub(crate) struct Simulator {
    cable: Box<dyn Cable>,
    menu: Arc<Menu>,
    options: Options,
    device: Device,
    faults: Faults,
    deframer: Deframer,
    tour: Tour,
    /// The index of the trace that is being recorded.
    recording: Option<usize>,
}

/// A pseudo-terminal, unless a TCP port is asked for or the system has none.
fn cable(tcp_port: Option<u16>) -> Result<Box<dyn Cable>> {
    let terminal =
        tcp_port.map_or_else(|| terminal::open(TICK), |_| Ok(None)).map_err(|cause| {
            Error::new(format!("cannot use a pseudo-terminal: {cause}"))
                .with_hint("check that /dev/pts is mounted")
        })?;
    if let Some(terminal) = terminal {
        return Ok(terminal);
    }
    let port = tcp_port.unwrap_or(0);
    Ok(Box::new(Socket::listen(port, TICK).map_err(|cause| {
        Error::from(cause)
            .within(format_args!("cannot listen on port {port}"))
            .with_hint("choose another with --tcp")
    })?))
}

fn trace_point(fix: &Fix) -> TracePoint {
    TracePoint { time: Some(fix.time), speed_mps: fix.speed_mps, ..TracePoint::at(fix.position) }
}

fn wire_time(bytes: usize, baud: u32) -> Duration {
    // Each byte has a start and a stop bit.
    Duration::from_secs(10 * bytes as u64) / baud
}

impl Simulator {
    pub fn new(mut options: Options) -> Result<Self> {
        let cable = cable(options.tcp_port)?;
        options.start = options.start.whole_second();

        let yesterday = options.start.plus_ms(-DAY_MS.max(1000 * i64::from(options.stored_points)));
        let mut device =
            Device { dialect: options.dialect, waypoints: Tour::waypoints(), ..Device::default() };
        device.waypoints.iter_mut().for_each(|waypoint| waypoint.time = Some(yesterday));
        let members: Vec<u32> = [6, 1, 2, 3, 4, 5, 6].into();
        device.routes.push((
            RouteHeader { name: "Delivery round".into(), members: members.len() as u32 },
            members,
        ));
        if options.stored_points > 0 {
            let (index, mut tour) =
                (device.start_trace("Simulated yesterday"), Tour::new(options.seed));
            let fixes = (0..options.stored_points)
                .filter_map(|second| tour.advance(yesterday.plus_ms(1000 * i64::from(second))));
            fixes.for_each(|(fix, _)| device.record(index, trace_point(&fix)));
        }
        device.ring_points = options.ring_points;
        Ok(Self {
            cable,
            menu: Arc::default(),
            device,
            faults: Faults::new(options.faults.clone(), options.seed),
            deframer: Deframer::default(),
            tour: Tour::new(options.seed),
            recording: None,
            options,
        })
    }

    pub fn cable(&self) -> &dyn Cable {
        &*self.cable
    }

    pub fn menu(&self) -> Arc<Menu> {
        Arc::clone(&self.menu)
    }

    /// In PC mode the van stands still and records nothing, while its clock runs on. One with a
    /// ring buffer drives on.
    pub fn run(mut self, shutdown: &Shutdown) -> Result<()> {
        let (start, mut next_second) = (Instant::now(), 0);
        while !shutdown.is_requested() {
            let mut buffer = [0; 1024];
            let received = match self.cable.read(&mut buffer) {
                Ok(length) => &buffer[..length],
                Err(error)
                    if matches!(error.kind(), ErrorKind::TimedOut | ErrorKind::Interrupted) =>
                {
                    &[]
                }
                Err(error) => return Err(error.into()),
            };
            let due = (start.elapsed().as_secs_f64() * self.options.speed) as i64;
            if self.menu.is_pc_mode() {
                self.serve(received)?;
                if self.options.ring_points.is_none() {
                    next_second = due + 1;
                }
            } else {
                self.device.is_connected = false;
            }
            // A few at a time, so that the menu is looked at even when we cannot keep up.
            for second in (next_second..=due).take(8) {
                self.drive(self.options.start.plus_ms(1000 * second))?;
                next_second = second + 1;
            }
        }
        Ok(())
    }

    fn drive(&mut self, time: Timestamp) -> Result<()> {
        let Some((fix, sees_sky)) = self.tour.advance(time) else { return Ok(()) };
        let has_room = |&index: &usize| self.device.traces[index].0.points < MAX_TRACE_POINTS;
        let index = self
            .recording
            .filter(has_room)
            .unwrap_or_else(|| self.device.start_trace("Simulated today"));
        self.recording = Some(index);
        // Even in the tunnel, as a handset does that reckons its way on.
        self.device.record(index, trace_point(&fix));
        self.menu.seconds_driven.fetch_add(1, Ordering::Relaxed);
        if self.menu.is_pc_mode() {
            return Ok(());
        }
        let shown = self.options.dialect.rollover.undo(time);
        for sentence in burst(&fix, shown, sees_sky).split_inclusive('\n') {
            self.send(sentence.as_bytes(), NMEA_BAUD, Instant::now())?;
        }
        Ok(())
    }

    fn serve(&mut self, received: &[u8]) -> Result<()> {
        let arrival = Instant::now() + wire_time(received.len(), PC_BAUD);
        if !self.is_understood_at(PC_BAUD)? {
            return Ok(());
        }
        self.deframer.feed(received);
        while let Some(payload) = self.deframer.pop() {
            for (delay, bytes) in self.faults.exchange(&mut self.device, &payload) {
                std::thread::sleep(delay);
                self.send(&bytes, PC_BAUD, arrival.max(Instant::now()))?;
            }
        }
        Ok(())
    }

    /// Sends bytes that go onto the wire at `start`. A reader at another rate gets garbage.
    fn send(&mut self, bytes: &[u8], baud: u32, start: Instant) -> Result<()> {
        if self.options.is_paced {
            std::thread::sleep(
                (start + wire_time(bytes.len(), baud)).saturating_duration_since(Instant::now()),
            );
        }
        let is_understood = self.is_understood_at(baud)?;
        let garble = |&byte: &u8| if is_understood { byte } else { byte.wrapping_mul(37) | 0x80 };
        Ok(self.cable.send(&Vec::from_iter(bytes.iter().map(garble)))?)
    }

    fn is_understood_at(&self, baud: u32) -> Result<bool> {
        Ok(self.cable.baud()?.is_none_or(|theirs| theirs == baud))
    }
}
