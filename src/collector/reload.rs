//! Notices when the configuration should be read again.

use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use notify::{Event, RecommendedWatcher, RecursiveMode, Watcher};

use crate::error::Result;
use crate::platform::{advice, paths, process};
use crate::threads::locked;

/// An editor saves in several steps; the file is read when they have stopped for this long.
const DEBOUNCE: Duration = Duration::from_millis(300);

/// Tells when SIGHUP has arrived or the settings file has been saved.
pub(super) struct ReloadTrigger {
    /// Set by the handler of SIGHUP.
    hangup: Arc<AtomicBool>,
    /// When the file last changed, until that change has triggered a reload.
    changed_at: Arc<Mutex<Option<Instant>>>,
    /// Kept because dropping it would end the watching.
    _watcher: Option<RecommendedWatcher>,
}

impl ReloadTrigger {
    /// Starts to listen for SIGHUP, and to watch the settings `file` if there is one.
    pub fn watch(file: Option<&Path>) -> Result<Self> {
        let hangup = Arc::default();
        let changed_at = Arc::default();
        process::on_reload(&hangup)?;
        let mut watcher = None;
        if let Some(file) = file {
            match watch_file(file, Arc::clone(&changed_at)) {
                Ok(started) => watcher = Some(started),
                Err(cause) => tracing::warn!(
                    "cannot watch {}, so only {} reloads it: {cause}",
                    file.display(),
                    advice::RELOAD
                ),
            }
        }
        Ok(Self { hangup, changed_at, _watcher: watcher })
    }

    /// Returns `true` once for each signal or save.
    pub fn is_due(&mut self) -> bool {
        let is_saved = locked(&self.changed_at).take_if(|at| at.elapsed() >= DEBOUNCE).is_some();
        self.hangup.swap(false, Ordering::Relaxed) || is_saved
    }
}

/// Sets `changed_at` whenever `file` changes. This watches the file's folder, since many editors
/// replace a file to save it. If `file` is a link, it also watches the folder of the target.
fn watch_file(
    file: &Path,
    changed_at: Arc<Mutex<Option<Instant>>>,
) -> notify::Result<RecommendedWatcher> {
    let names: [PathBuf; 2] = [std::path::absolute(file)?, paths::real(file)?];
    // With an empty file name, a path names its folder.
    let folders = names.clone().map(|name| name.with_file_name(""));
    let mut watcher = notify::recommended_watcher(move |event: notify::Result<Event>| {
        let is_watched =
            |path: &PathBuf| names.iter().any(|name| name.file_name() == path.file_name());
        if event.is_ok_and(|event| !event.kind.is_access() && event.paths.iter().any(is_watched)) {
            *locked(&changed_at) = Some(Instant::now());
        }
    })?;
    for folder in &folders {
        watcher.watch(folder, RecursiveMode::NonRecursive)?;
    }
    Ok(watcher)
}
