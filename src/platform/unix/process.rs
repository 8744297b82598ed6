//! This process among the others: signals, priority, its terminal, and systemd.

use std::io;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use sd_notify::NotifyState;
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM, SIGXFSZ};
use signal_hook::flag::register;

use crate::platform::Stage;

/// What every command needs before it starts.
pub(crate) fn prepare() {
    // Unhandled, a limit on file size would kill us. Handled, it is a full disk like any other.
    register(SIGXFSZ, Arc::default()).ok();
}

/// Sets `flag` when a person or the system asks us to stop.
pub(crate) fn on_stop(flag: &Arc<AtomicBool>) -> io::Result<()> {
    [SIGINT, SIGTERM]
        .into_iter()
        .try_for_each(|signal| register(signal, Arc::clone(flag)).map(drop))
}

/// Sets `flag` when we are asked to read the settings again.
pub(crate) fn on_reload(flag: &Arc<AtomicBool>) -> io::Result<()> {
    register(SIGHUP, Arc::clone(flag)).map(drop)
}

/// Lets this thread, and those that it starts, stand back when they compete for a core.
pub(crate) fn stand_back() {
    // Elsewhere the priority is the whole process's.
    if cfg!(target_os = "linux") {
        rustix::process::nice(5).ok();
    }
}

/// A job in the background that reads its terminal would be suspended.
pub(crate) fn may_read_input() -> bool {
    !rustix::termios::tcgetpgrp(io::stdin())
        .is_ok_and(|foreground| foreground != rustix::process::getpgrp())
}

/// Whether standard output is a screen that obeys ANSI escapes.
pub(crate) fn has_screen() -> bool {
    io::IsTerminal::is_terminal(&io::stdout())
}

/// Tells the service manager, if there is one.
pub(crate) fn announce(stage: Stage) -> io::Result<()> {
    sd_notify::notify(&[match stage {
        Stage::Ready => NotifyState::Ready,
        Stage::Alive => NotifyState::Watchdog,
        Stage::Stopping => NotifyState::Stopping,
    }])
}

/// How long the service manager waits for [`Stage::Alive`] before it restarts us.
pub(crate) fn watchdog() -> Option<Duration> {
    sd_notify::watchdog_enabled()
}
