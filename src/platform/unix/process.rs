//! This process and the system: signals, priority, the terminal, and systemd.

use std::io;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use sd_notify::NotifyState;
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM, SIGXFSZ};
use signal_hook::flag::register;

use crate::platform::ServiceState;

/// How far the priority of background work is lowered, on the scale of `nice` from 0 to 19.
const BACKGROUND_NICENESS: i32 = 5;

/// Sets up the process. Call it before any command starts.
pub(crate) fn prepare() {
    // By default, exceeding the limit on file size kills the process. With a handler, the write
    // fails instead, and is treated like one to a full disk.
    let unread_flag = Arc::default();
    register(SIGXFSZ, unread_flag).ok();
}

/// Sets `flag` when a person or the system asks us to stop.
pub(crate) fn on_stop(flag: &Arc<AtomicBool>) -> io::Result<()> {
    for signal in [SIGINT, SIGTERM] {
        register(signal, Arc::clone(flag))?;
    }
    Ok(())
}

/// Sets `flag` when we are asked to read the settings again.
pub(crate) fn on_reload(flag: &Arc<AtomicBool>) -> io::Result<()> {
    register(SIGHUP, Arc::clone(flag)).map(drop)
}

/// Lowers the scheduling priority of this thread, and of the threads that it starts.
pub(crate) fn lower_thread_priority() {
    // Only on Linux does `nice` affect one thread, and not the whole process.
    if cfg!(target_os = "linux") {
        rustix::process::nice(BACKGROUND_NICENESS).ok();
    }
}

/// This computer's name, if it has one.
pub(crate) fn host_name() -> Option<String> {
    let name = rustix::system::uname().nodename().to_string_lossy().into_owned();
    (!name.is_empty()).then_some(name)
}

/// Whether standard input may be read. A background job that reads its terminal is suspended.
pub(crate) fn may_read_input() -> bool {
    !rustix::termios::tcgetpgrp(io::stdin())
        .is_ok_and(|foreground| foreground != rustix::process::getpgrp())
}

/// Whether standard output is a terminal that obeys ANSI escapes.
pub(crate) fn has_ansi_terminal() -> bool {
    io::IsTerminal::is_terminal(&io::stdout())
}

/// Tells the service manager, if there is one, what state the collector is in.
pub(crate) fn notify_service_manager(state: ServiceState) -> io::Result<()> {
    sd_notify::notify(&[match state {
        ServiceState::Ready => NotifyState::Ready,
        ServiceState::Alive => NotifyState::Watchdog,
        ServiceState::Stopping => NotifyState::Stopping,
    }])
}

/// How long the service manager waits for [`ServiceState::Alive`] before it restarts us.
pub(crate) fn watchdog_timeout() -> Option<Duration> {
    sd_notify::watchdog_enabled()
}
