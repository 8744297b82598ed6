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
const SETTLE: Duration = Duration::from_millis(300);

pub(super) struct Reload {
    hangup: Arc<AtomicBool>,
    changed_at: Arc<Mutex<Option<Instant>>>,
    _watcher: Option<RecommendedWatcher>,
}

impl Reload {
    pub fn watch(file: Option<&Path>) -> Result<Self> {
        let (hangup, changed_at) = (Arc::default(), Arc::default());
        process::on_reload(&hangup)?;
        let watcher = file.and_then(|file| {
            let warn = |cause| {
                tracing::warn!(
                    "cannot watch {}, so only {} reloads it: {cause}",
                    file.display(),
                    advice::RELOAD
                )
            };
            watcher(file, Arc::clone(&changed_at)).map_err(warn).ok()
        });
        Ok(Self { hangup, changed_at, _watcher: watcher })
    }

    pub fn is_due(&mut self) -> bool {
        let is_saved = locked(&self.changed_at).take_if(|at| at.elapsed() >= SETTLE).is_some();
        self.hangup.swap(false, Ordering::Relaxed) || is_saved
    }
}

/// Watches the folder, since many editors replace the file; and for a link, its target's too.
fn watcher(
    file: &Path,
    changed_at: Arc<Mutex<Option<Instant>>>,
) -> notify::Result<RecommendedWatcher> {
    let names: [PathBuf; 2] = [std::path::absolute(file)?, paths::real(file)?];
    let folders = names.clone().map(|name| name.with_file_name(""));
    let mut watcher = notify::recommended_watcher(move |event: notify::Result<Event>| {
        let is_ours =
            |path: &PathBuf| names.iter().any(|name| name.file_name() == path.file_name());
        if event.is_ok_and(|event| !event.kind.is_access() && event.paths.iter().any(is_ours)) {
            *locked(&changed_at) = Some(Instant::now());
        }
    })?;
    folders.iter().try_for_each(|folder| watcher.watch(folder, RecursiveMode::NonRecursive))?;
    Ok(watcher)
}
