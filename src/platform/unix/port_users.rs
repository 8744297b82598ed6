//! Finds out whether another program uses a serial port, without opening that port.
//!
//! No one sign is enough. Only root sees what other users' processes have open, and the service's
//! sandbox hides those processes altogether. Lock files and [`PortMonitor`] work for any user.

use std::fs;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use rustix::io::Errno;
use rustix::process::{Pid, test_kill_process};

use super::serial::{device, entries};
use super::terminal::is_pseudo;

/// Where pppd, minicom and the like put their UUCP lock files.
const LOCK_FOLDER: &str = "/var/lock";

/// The folders in which a port may have further names, by which it may be locked.
const LINK_FOLDERS: [&str; 3] = ["/dev", "/dev/serial/by-id", "/dev/serial/by-path"];

/// A program that was seen to use a port, and not to close it, counts as its user for this long
/// after it last read or wrote.
const USE_LASTS: Duration = Duration::from_secs(300);

/// The lock file or the program that holds the port, as far as this user can see.
pub(crate) fn holder(name: &Path) -> Option<String> {
    let lock = lock_file(LOCK_FOLDER.as_ref(), name);
    lock.map(|file| format!("the lock file {}", file.display())).or_else(|| other_program(name))
}

/// A UUCP lock file in `folder` for any of the port's names, unless it is stale.
fn lock_file(folder: &Path, name: &Path) -> Option<PathBuf> {
    let device = device(name);
    let links = LINK_FOLDERS.iter().flat_map(|folder| entries(folder.as_ref()));
    let links = links.filter(|link| link.is_symlink() && self::device(link) == device);
    let names = links.chain([name.to_owned(), device.clone()]);
    let files = names.flat_map(|name| {
        // For /dev/pts/3, some programs write LCK..3, and pppd writes LCK..pts_3.
        let below_dev = name.strip_prefix("/dev").ok().map(Path::as_os_str);
        [name.file_name(), below_dev].map(|part| Some(part?.to_string_lossy().replace('/', "_")))
    });
    files.flatten().map(|part| folder.join(format!("LCK..{part}"))).find(|file| is_in_force(file))
}

/// Whether a lock file exists, and is not known to name a process that has ended.
fn is_in_force(lock_file: &Path) -> bool {
    // Anyone may write to the folder, and reading a named pipe there would never end.
    if !lock_file.is_file() {
        return false;
    }
    match fs::read(lock_file) {
        // The test sends no signal. For another user's process, it fails with another error.
        Ok(content) => {
            pid_in(&content).is_none_or(|pid| test_kill_process(pid) != Err(Errno::SRCH))
        }
        Err(cause) => cause.kind() != ErrorKind::NotFound,
    }
}

/// A lock file begins with the process id as text. Old programs write its four bytes instead.
fn pid_in(lock: &[u8]) -> Option<Pid> {
    let as_text = String::from_utf8_lossy(lock).split_whitespace().next().map(str::parse::<i32>);
    let number = as_text.and_then(Result::ok).or(lock.try_into().ok().map(i32::from_ne_bytes))?;
    Pid::from_raw(number.max(0))
}

/// The name of another process that has the port open.
fn other_program(name: &Path) -> Option<String> {
    let device = device(name);
    let own_pid = std::process::id();
    let is_other_process = |folder: &PathBuf| {
        let pid = folder.file_name().and_then(|name| name.to_str()?.parse::<u32>().ok());
        pid.is_some_and(|pid| pid != own_pid)
    };
    let is_device = |handle: PathBuf| handle.read_link().is_ok_and(|target| target == device);
    let process = entries("/proc".as_ref()).filter(is_other_process).find(|process| {
        entries(&process.join("fd")).any(is_device) && !has_master_of(process, &device)
    })?;
    Some(fs::read_to_string(process.join("comm")).ok()?.trim().to_owned())
}

/// Whether `device` is a pseudo-terminal, and the process plays the device at its far end. Such a
/// process keeps the near end open too, but does not read it.
fn has_master_of(process: &Path, device: &Path) -> bool {
    let number = device.file_name().unwrap_or_default().to_string_lossy();
    let line = format!("tty-index:\t{number}\n");
    let is_master = |info: PathBuf| fs::read_to_string(info).is_ok_and(|text| text.contains(&line));
    is_pseudo(device) && entries(&process.join("fdinfo")).any(is_master)
}

/// What some process has done with a port.
#[derive(Clone, Copy, PartialEq)]
#[cfg_attr(not(target_os = "linux"), expect(dead_code))]
enum Access {
    Read,
    Write,
    Close,
}

/// Notices when a port is read or written, by whichever user's process. It notices nothing on
/// macOS, or if Linux has no inotify instance to spare.
///
/// The system does not say who it was, so the caller has to say what it has done itself.
pub(crate) struct PortMonitor {
    watch: Option<watch::Watch>,
    /// When another program last used the port. `None` if the port has been closed since.
    last_use: Option<Instant>,
}

impl PortMonitor {
    pub fn new(name: &Path) -> Self {
        Self { watch: watch::Watch::new(name), last_use: None }
    }

    /// Whether another program uses the port. The caller has neither read nor written it.
    pub fn sees_use(&mut self) -> bool {
        self.update(|_| false)
    }

    /// Like [`sees_use`](Self::sees_use), for a caller that has been reading the port.
    pub fn sees_writes(&mut self) -> bool {
        self.update(|access| access == Access::Read)
    }

    /// Passes over all that has happened since the last call, which was the caller's own doing.
    pub fn skip_own_use(&mut self) {
        self.update(|_| true);
    }

    fn update(&mut self, is_own: impl Fn(Access) -> bool) -> bool {
        for access in self.watch.iter().flat_map(watch::Watch::take) {
            if !is_own(access) {
                self.last_use = (access != Access::Close).then(Instant::now);
            }
        }
        self.last_use.is_some_and(|time| time.elapsed() < USE_LASTS)
    }
}

// The crate `notify` reports no reads.
#[cfg(target_os = "linux")]
mod watch {
    use std::mem::MaybeUninit;
    use std::os::fd::OwnedFd;
    use std::path::Path;

    use rustix::fs::inotify::{self, CreateFlags, ReadFlags, WatchFlags};

    use super::Access;

    pub struct Watch(OwnedFd);

    impl Watch {
        pub fn new(file: &Path) -> Option<Self> {
            let queue = inotify::init(CreateFlags::NONBLOCK | CreateFlags::CLOEXEC).ok()?;
            let wanted = WatchFlags::ACCESS | WatchFlags::MODIFY | WatchFlags::CLOSE;
            inotify::add_watch(&queue, file, wanted).ok()?;
            Some(Self(queue))
        }

        /// What has been done with the file since the last call, in order.
        pub fn take(&self) -> Vec<Access> {
            let mut buffer = [MaybeUninit::uninit(); 1024];
            let mut reader = inotify::Reader::new(&self.0, &mut buffer);
            let mut accesses = Vec::new();
            while let Ok(event) = reader.next() {
                accesses.push(match event.events() {
                    ReadFlags::ACCESS => Access::Read,
                    ReadFlags::MODIFY | ReadFlags::QUEUE_OVERFLOW => Access::Write,
                    _ => Access::Close,
                });
            }
            accesses
        }
    }
}

#[cfg(not(target_os = "linux"))]
mod watch {
    pub enum Watch {}

    impl Watch {
        pub fn new(_file: &std::path::Path) -> Option<Self> {
            None
        }

        pub fn take(&self) -> Vec<super::Access> {
            match *self {}
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lock_file_counts_under_either_name_until_its_process_has_ended() {
        let folder = tempfile::tempdir().unwrap();
        let port = Path::new("/dev/serial/by-id/modem");
        // Linux hands out no process id above 2^22.
        let [running, ended] = [std::process::id(), 5_000_000];
        for (file, content, is_locked) in [
            ("LCK..modem", format!("{running:10}\n").into_bytes(), true),
            ("LCK..serial_by-id_modem", format!("{running} minicom root\n").into_bytes(), true),
            ("LCK..modem", running.to_ne_bytes().into(), true),
            ("LCK..modem", Vec::new(), true),
            ("LCK..modem", format!("{ended:10}\n").into_bytes(), false),
            ("LCK..modem", ended.to_ne_bytes().into(), false),
            ("LCK..modem2", format!("{running:10}\n").into_bytes(), false),
        ] {
            let file = folder.path().join(file);
            fs::write(&file, &content).unwrap();
            assert_eq!(lock_file(folder.path(), port).is_some(), is_locked, "{content:?}");
            fs::remove_file(file).unwrap();
        }
    }
}
