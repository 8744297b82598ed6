//! This process and its console. There is no signal to reload, and no service manager to tell.
//!
//! The public items are those of `platform/unix/process.rs`, which documents them.

use std::future::poll_fn;
use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::Poll;
use std::time::Duration;

use tokio::signal::windows::{ctrl_break, ctrl_c, ctrl_close, ctrl_shutdown};
use winapi_util::console::Console;

use crate::platform::ServiceState;

pub(crate) fn prepare() {}

/// Sets `flag` when a person or the system asks us to stop.
///
/// When the console's window is closed, Windows ends the process as soon as the event's handler
/// returns. Tokio's handler does not return, which leaves us some seconds to commit.
pub(crate) fn on_stop(flag: &Arc<AtomicBool>) -> io::Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().build()?;
    let flag = Arc::clone(flag);
    let mut on_ctrl_c = ctrl_c()?;
    let mut on_ctrl_break = ctrl_break()?;
    let mut on_close = ctrl_close()?;
    let mut on_shutdown = ctrl_shutdown()?;
    // This future never completes. Without a listener, a second Ctrl-C would end the process in the
    // middle of its last commit.
    let listen = poll_fn(move |task| {
        while on_ctrl_c.poll_recv(task).is_ready()
            || on_ctrl_break.poll_recv(task).is_ready()
            || on_close.poll_recv(task).is_ready()
            || on_shutdown.poll_recv(task).is_ready()
        {
            flag.store(true, Ordering::Relaxed);
        }
        Poll::<()>::Pending
    });
    std::thread::Builder::new().name("console".into()).spawn(move || runtime.block_on(listen))?;
    Ok(())
}

pub(crate) fn on_reload(_flag: &Arc<AtomicBool>) -> io::Result<()> {
    Ok(())
}

/// Does nothing, since a new thread would not inherit this thread's priority.
pub(crate) fn lower_thread_priority() {}

pub(crate) fn host_name() -> Option<String> {
    std::env::var("COMPUTERNAME").ok().filter(|name| !name.is_empty())
}

pub(crate) fn may_read_input() -> bool {
    true
}

pub(crate) fn has_ansi_terminal() -> bool {
    Console::stdout().and_then(|mut console| console.set_virtual_terminal_processing(true)).is_ok()
}

pub(crate) fn notify_service_manager(_state: ServiceState) -> io::Result<()> {
    Ok(())
}

pub(crate) fn watchdog_timeout() -> Option<Duration> {
    None
}
