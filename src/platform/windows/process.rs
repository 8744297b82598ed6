//! This process and its console. There is no signal to reload, and no service manager to tell.

use std::future::poll_fn;
use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::Poll;
use std::time::Duration;

use tokio::signal::windows::{ctrl_break, ctrl_c, ctrl_close, ctrl_shutdown};
use winapi_util::console::Console;

use crate::platform::Stage;

pub(crate) fn prepare() {}

/// When the window is closed, Windows ends the process as soon as its handler returns. Tokio's does
/// not return, which leaves us some seconds to commit.
pub(crate) fn on_stop(flag: &Arc<AtomicBool>) -> io::Result<()> {
    let (runtime, flag) =
        (tokio::runtime::Builder::new_current_thread().build()?, Arc::clone(flag));
    let (mut c, mut pause, mut close, mut off) =
        (ctrl_c()?, ctrl_break()?, ctrl_close()?, ctrl_shutdown()?);
    // It never ends, or a second Ctrl-C would cut the last commit short.
    let listen = poll_fn(move |task| {
        while c.poll_recv(task).is_ready()
            || pause.poll_recv(task).is_ready()
            || close.poll_recv(task).is_ready()
            || off.poll_recv(task).is_ready()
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

/// A new thread would not inherit it.
pub(crate) fn stand_back() {}

pub(crate) fn may_read_input() -> bool {
    true
}

pub(crate) fn has_screen() -> bool {
    Console::stdout().and_then(|mut console| console.set_virtual_terminal_processing(true)).is_ok()
}

pub(crate) fn announce(_stage: Stage) -> io::Result<()> {
    Ok(())
}

pub(crate) fn watchdog() -> Option<Duration> {
    None
}
