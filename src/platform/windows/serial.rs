//! Serial ports, which have names such as `COM3` and are in no folder.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::time::Duration;

use serialport::{COMPort, SerialPort};

use crate::platform::paths::com_port;

pub(crate) struct Serial {
    pub stream: COMPort,
}

impl Serial {
    pub fn open(name: &Path, baud: u32, timeout: Duration) -> io::Result<Self> {
        // Only up to COM9 does the bare name work.
        let device = format!(r"\\.\{}", name.display());
        let is_bare = name.file_name() == Some(name.as_os_str());
        let device = if is_bare { device } else { name.display().to_string() };
        if !is_bare && !device.starts_with(r"\\.\") || is_file(name) {
            return Err(
                if name.exists() { ErrorKind::Unsupported } else { ErrorKind::NotFound }.into()
            );
        }
        let opened = serialport::new(&device, baud).timeout(timeout).open_native();
        let mut stream = opened.map_err(|cause| why_not(&device).unwrap_or(cause.into()))?;
        // As Unix does on opening. Some receivers wait for these lines, or take power from them.
        stream.write_data_terminal_ready(true).ok();
        stream.write_request_to_send(true).ok();
        Ok(Self { stream })
    }

    pub fn set_baud(&mut self, baud: u32) -> io::Result<()> {
        self.stream.set_baud_rate(baud)?;
        Ok(())
    }

    /// A port that is unplugged fails its reads, so there is no need to look.
    pub fn is_at(&self, _name: &Path) -> bool {
        true
    }
}

fn is_file(name: &Path) -> bool {
    !super::files::is_special(name) && name.is_file()
}

/// `serialport` does not tell a missing port from a busy one.
fn why_not(device: &str) -> Option<io::Error> {
    let cause = File::options().read(true).write(true).open(device).err()?;
    let is_busy = cause.kind() == ErrorKind::PermissionDenied || super::files::is_held_open(&cause);
    Some(if is_busy { ErrorKind::ResourceBusy.into() } else { cause })
}

pub(crate) fn named(text: &str) -> PathBuf {
    com_port(text).unwrap_or_else(|| text.into()).into()
}

pub(crate) fn seen_from(_folder: &Path, name: &Path) -> PathBuf {
    name.to_owned()
}

pub(crate) fn matching(pattern: &str) -> Vec<PathBuf> {
    let pattern = glob::Pattern::new(&pattern.trim_start_matches(r"\\.\").to_uppercase());
    let names = serialport::available_ports().into_iter().flatten().map(|port| port.port_name);
    let fits = |name: &String| pattern.as_ref().is_ok_and(|it| it.matches(&name.to_uppercase()));
    names.filter(fits).map(PathBuf::from).collect()
}
