//! The simulator's main loop: it records a van's tour, and either sends NMEA or answers requests,
//! depending on the mode that is selected in its menu.
//!
//! In *PC mode* the handset answers its binary protocol, and otherwise it sends NMEA. A *trace* is
//! a track that it has recorded. The *reader* is the program at the other end of the cable.

use std::io::ErrorKind;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use super::device::Device;
use super::faults::{Fault, FaultInjector};
use super::sentences::burst;
use super::tcp_cable::TcpCable;
use super::tour::Tour;
use crate::error::{Error, Result};
use crate::handset::{Deframer, Dialect, MAX_TRACE_POINTS, NMEA_BAUD, PC_BAUD};
use crate::model::{DAY_MS, Fix, Timestamp, TracePoint};
use crate::platform::{SimulatedPort, terminal};
use crate::threads::Shutdown;

/// How long the handset waits for a request before it looks at its clock and menu again.
const POLL_INTERVAL: Duration = Duration::from_millis(10);

/// When the simulation falls behind, it catches up only this many seconds at a time, so that a
/// change of mode is still noticed.
const MAX_CATCH_UP_SECONDS: usize = 8;
/// Eight data bits, a start bit and a stop bit.
const BITS_PER_BYTE: u64 = 10;
const SECOND_MS: i64 = 1000;

/// How the simulated handset behaves, and what it has stored at first.
#[derive(Debug, Clone)]
pub(crate) struct SimulatorOptions {
    /// A local TCP port to use in place of a pseudo-terminal.
    pub tcp_port: Option<u16>,
    pub dialect: Dialect,
    pub faults: Vec<Fault>,
    /// Seeds the faults and the GPS drift.
    pub seed: u64,
    /// Whether bytes take as long as on a real line.
    pub is_paced: bool,
    /// Simulated seconds in a real one.
    pub speed: f64,
    /// The simulated time at which the tour begins.
    pub start: Timestamp,
    /// The number of points in a trace from the day before. With 0 there is no such trace.
    pub stored_points: u32,
    /// If set, today's trace holds only this many points, and is recorded in PC mode too.
    pub ring_points: Option<u32>,
}

/// The simulated handset's menu and display, through which another thread switches the mode and
/// watches the tour's progress.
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

/// A simulated handset, and the cable by which a reader reaches it.
pub(crate) struct Simulator {
    cable: Box<dyn SimulatedPort>,
    menu: Arc<Menu>,
    options: SimulatorOptions,
    device: Device,
    faults: FaultInjector,
    deframer: Deframer,
    tour: Tour,
    /// The index of the trace that is being recorded.
    recording: Option<usize>,
}

/// A pseudo-terminal, unless a TCP port is asked for or the system has none.
fn open_cable(tcp_port: Option<u16>) -> Result<Box<dyn SimulatedPort>> {
    if tcp_port.is_none() {
        let terminal = terminal::open(POLL_INTERVAL).map_err(|cause| {
            Error::new(format!("cannot use a pseudo-terminal: {cause}"))
                .with_hint("check that /dev/pts is mounted")
                .with_cause(cause)
        })?;
        if let Some(terminal) = terminal {
            return Ok(terminal);
        }
    }
    // With port 0, the system chooses a free one.
    let port = tcp_port.unwrap_or(0);
    let cable = TcpCable::listen(port, POLL_INTERVAL).map_err(|cause| {
        Error::from(cause)
            .within(format_args!("cannot listen on port {port}"))
            .with_hint("choose another with --tcp")
    })?;
    Ok(Box::new(cable))
}

/// A device with the tour's waypoints, a route through them, and perhaps yesterday's trace.
fn initial_device(options: &SimulatorOptions) -> Device {
    // A trace of more than a day's points starts earlier, so that it ends before today's begins.
    let yesterday =
        options.start.plus_ms(-DAY_MS.max(SECOND_MS * i64::from(options.stored_points)));
    let mut device =
        Device { dialect: options.dialect, waypoints: Tour::waypoints(), ..Device::default() };
    for waypoint in &mut device.waypoints {
        waypoint.time = Some(yesterday);
    }
    // The numbers count the waypoints from 1. The depot is the sixth and last.
    device.add_route("Delivery round", vec![6, 1, 2, 3, 4, 5, 6]);
    if options.stored_points > 0 {
        let index = device.start_trace("Simulated yesterday");
        let mut tour = Tour::new(options.seed);
        for second in 0..i64::from(options.stored_points) {
            if let Some((fix, _has_signal)) = tour.advance(yesterday.plus_ms(SECOND_MS * second)) {
                device.record(index, trace_point(&fix));
            }
        }
    }
    // Set last, so that yesterday's trace keeps all its points.
    device.ring_points = options.ring_points;
    device
}

fn trace_point(fix: &Fix) -> TracePoint {
    TracePoint { time: Some(fix.time), speed_mps: fix.speed_mps, ..TracePoint::at(fix.position) }
}

fn transmission_time(bytes: usize, baud: u32) -> Duration {
    Duration::from_secs(BITS_PER_BYTE * bytes as u64) / baud
}

impl Simulator {
    pub fn new(mut options: SimulatorOptions) -> Result<Self> {
        let cable = open_cable(options.tcp_port)?;
        options.start = options.start.whole_second();
        Ok(Self {
            cable,
            menu: Arc::default(),
            device: initial_device(&options),
            faults: FaultInjector::new(options.faults.clone(), options.seed),
            deframer: Deframer::default(),
            tour: Tour::new(options.seed),
            recording: None,
            options,
        })
    }

    pub fn cable(&self) -> &dyn SimulatedPort {
        &*self.cable
    }

    pub fn menu(&self) -> Arc<Menu> {
        Arc::clone(&self.menu)
    }

    /// Runs until shutdown. In PC mode the tour pauses and nothing is recorded, while the clock
    /// runs on. With `ring_points`, the tour and the recording go on in PC mode too.
    pub fn run(mut self, shutdown: &Shutdown) -> Result<()> {
        let start = Instant::now();
        let mut next_second = 0;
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
            let current_second = (start.elapsed().as_secs_f64() * self.options.speed) as i64;
            if self.menu.is_pc_mode() {
                self.serve(received)?;
                if self.options.ring_points.is_none() {
                    // Skip the seconds spent in PC mode, which pauses the tour.
                    next_second = current_second + 1;
                }
            } else {
                self.device.is_connected = false;
            }
            for second in (next_second..=current_second).take(MAX_CATCH_UP_SECONDS) {
                self.simulate_second(self.options.start.plus_ms(SECOND_MS * second))?;
                next_second = second + 1;
            }
        }
        Ok(())
    }

    /// Advances the tour, records the point, and in NMEA mode sends its sentences.
    fn simulate_second(&mut self, time: Timestamp) -> Result<()> {
        let Some((fix, has_signal)) = self.tour.advance(time) else { return Ok(()) };
        let index = match self.recording {
            Some(index) if self.device.traces[index].header.points < MAX_TRACE_POINTS => index,
            _ => self.device.start_trace("Simulated today"),
        };
        self.recording = Some(index);
        // Points are recorded in the tunnel too, as by dead reckoning, so downloading the trace
        // can fill the gap in the NMEA log.
        self.device.record(index, trace_point(&fix));
        self.menu.seconds_driven.fetch_add(1, Ordering::Relaxed);
        if self.menu.is_pc_mode() {
            return Ok(());
        }
        let handset_time = self.options.dialect.rollover.undo(time);
        for sentence in burst(&fix, handset_time, has_signal).split_inclusive('\n') {
            self.send(sentence.as_bytes(), NMEA_BAUD, Instant::now())?;
        }
        Ok(())
    }

    /// Answers the requests in `received`. Bytes that were sent at the wrong baud rate are ignored.
    fn serve(&mut self, received: &[u8]) -> Result<()> {
        let arrival = Instant::now() + transmission_time(received.len(), PC_BAUD);
        if !self.peer_uses_baud(PC_BAUD)? {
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

    /// Sends bytes whose transmission begins at `start`. A reader at another baud rate gets
    /// garbage.
    fn send(&mut self, bytes: &[u8], baud: u32, start: Instant) -> Result<()> {
        if self.options.is_paced {
            std::thread::sleep(
                (start + transmission_time(bytes.len(), baud))
                    .saturating_duration_since(Instant::now()),
            );
        }
        let has_right_baud = self.peer_uses_baud(baud)?;
        // Any scrambling would do. With its top bit set, no byte can be part of a sentence.
        let garble = |&byte: &u8| if has_right_baud { byte } else { byte.wrapping_mul(37) | 0x80 };
        Ok(self.cable.send(&Vec::from_iter(bytes.iter().map(garble)))?)
    }

    /// Whether the other end has set `baud`. Always true on a cable without a baud rate.
    fn peer_uses_baud(&self, baud: u32) -> Result<bool> {
        Ok(self.cable.baud()?.is_none_or(|peer_baud| peer_baud == baud))
    }
}
