//! The words of hints and help that depend on the system.
//!
//! The *collector* is the long-running process that logs fixes.

const fn per_system(
    linux: &'static str,
    macos: &'static str,
    windows: &'static str,
) -> &'static str {
    if cfg!(windows) {
        windows
    } else if cfg!(target_os = "macos") {
        macos
    } else {
        linux
    }
}

const fn unix_or(unix: &'static str, windows: &'static str) -> &'static str {
    per_system(unix, unix, windows)
}

pub(crate) const EXAMPLE_PORT: &str = per_system("/dev/ttyUSB0", "/dev/cu.usbserial-10", "COM3");

/// The line of the example settings that names a port.
pub(crate) const PORT_SETTING: &str = per_system(
    "port = \"/dev/ttyUSB0\"   # better: its name in /dev/serial/by-id, which never changes",
    "port = \"/dev/cu.usb*\"   # `trackbox ports` lists the ports",
    "port = \"COM3\"           # `trackbox ports` lists the ports",
);

/// The hint for a port that does not exist.
pub(crate) const NO_PORT: &str = unix_or(
    "check the cable, and that the device is on",
    "check the cable, and in the Device Manager that it has a driver",
);

/// The hint for a port that this user may not open.
pub(crate) const PORT_DENIED: &str = per_system(
    "add your user to the \"dialout\" group, then log in again",
    "check the device's owner and mode",
    "ask an administrator whether a policy blocks serial ports",
);

/// The hint for a port that another program has open.
pub(crate) const PORT_BUSY: &str = per_system(
    "gpsd, ModemManager or another trackbox may hold it: stop that, or read gpsd://localhost",
    "gpsd or another trackbox may hold it: stop that, or read gpsd://localhost",
    "QGIS, the device's own program or another trackbox may hold it: close that",
);

/// The hint for a file that this user may not open.
pub(crate) const FILE_DENIED: &str = unix_or(
    "check the owner and mode of it and its folder",
    "check that it is not read-only, and the permissions of it and its folder",
);

/// The hint for a path whose drive is not mounted.
pub(crate) const MOUNT: &str =
    unix_or("plug in the stick, and mount it", "plug in the stick, or connect the network drive");

/// The hint for a command that cannot run beside a collector.
pub(crate) const STOP_COLLECTOR: &str = per_system(
    "stop it first, as with `systemctl stop trackbox`",
    "stop it first, with Ctrl-C in its window",
    "stop it first, with Ctrl-C in its window or in the Task Scheduler",
);

/// The hint for a TCP port on which this user may not listen.
pub(crate) const LISTEN_DENIED: &str = unix_or(
    "ports below 1024 need privileges; choose a higher one",
    "Windows has reserved that port; choose another",
);

/// What makes a collector read its settings again, if it cannot watch their file for changes.
pub(crate) const RELOAD: &str = unix_or("SIGHUP", "a restart");

/// The variable that names the folder for temporary files.
pub(crate) const TEMP_VARIABLE: &str = unix_or("TMPDIR", "TMP");

/// Where SQLite puts its own temporary files.
pub(crate) const SQLITE_TEMP: &str = unix_or("/var/tmp or $TMPDIR", "%TMP%");
