//! Which names of files and ports this system allows, and warnings about names that seem meant for
//! another system.

use std::io;
use std::path::Path;

const IS_WINDOWS: bool = cfg!(windows);

/// Whether the usual file systems take `Van` and `van` for one name.
pub(crate) const IGNORE_CASE: bool = cfg!(any(windows, target_os = "macos"));

/// Why a path is not a valid file name. It is returned as the inner error of an `io::Error`.
#[derive(Debug, thiserror::Error)]
#[error("{cause}")]
pub(crate) struct InvalidName {
    cause: String,
    pub hint: &'static str,
}

/// Fails for a path that this system forbids, with a better reason than the system would give.
pub(crate) fn check(path: &Path) -> io::Result<()> {
    if IS_WINDOWS && let Some(fault) = fault_on_windows(&path.to_string_lossy()) {
        return Err(io::Error::new(io::ErrorKind::InvalidFilename, fault));
    }
    Ok(())
}

fn fault_on_windows(path: &str) -> Option<InvalidName> {
    if path.contains(|letter: char| letter.is_ascii_control()) {
        return Some(InvalidName {
            cause: "the name holds a control character".into(),
            hint: "in the settings, \\t and \\n are escapes between double quotes; \
                   put the path in 'single' ones",
        });
    }
    let path = path.strip_prefix(r"\\?\").unwrap_or(path);
    let rest = if has_drive(path) { &path["C:".len()..] } else { path };
    rest.chars().find(|&letter| "<>:\"|?*".contains(letter)).map(|letter| InvalidName {
        cause: format!("Windows allows no {letter} in a name"),
        hint: "choose a name without < > : \" | ? *",
    })
}

/// Whether `path` begins with a drive letter and a colon.
pub(super) fn has_drive(path: &str) -> bool {
    matches!(path.as_bytes(), [letter, b':', ..] if letter.is_ascii_alphabetic())
}

/// Whether this system takes a file of that name for a device, whatever its folder and extension.
pub(crate) fn is_reserved(name: &str) -> bool {
    IS_WINDOWS && is_reserved_on_windows(name)
}

fn is_reserved_on_windows(name: &str) -> bool {
    let stem = name.split('.').next().unwrap_or(name).trim_end().to_ascii_uppercase();
    let number = stem.strip_prefix("COM").or(stem.strip_prefix("LPT")).unwrap_or_default();
    let is_numbered_port = number.chars().count() == 1 && "0123456789¹²³".contains(number);
    is_numbered_port || ["CON", "PRN", "AUX", "NUL", "CONIN$", "CONOUT$"].contains(&stem.as_str())
}

/// A COM port's usual name, such as `COM10`, from any of its spellings: `com10`, `COM10:` or
/// `\\.\COM10`. `None` for any other text.
pub(super) fn com_port(text: &str) -> Option<String> {
    let name = text.replace('/', "\\").to_ascii_uppercase();
    let number = name.trim_start_matches(r"\\.\").trim_end_matches(':').strip_prefix("COM")?;
    number.parse::<u16>().ok().map(|number| format!("COM{number}"))
}

/// For a configured port that seems meant for another system, the words that say so in a warning.
pub(crate) fn warning_about_port(port: &Path) -> Option<&'static str> {
    if IS_WINDOWS {
        return port.starts_with("/dev").then_some("a Unix port");
    }
    let name = port.file_name().unwrap_or_default().to_string_lossy();
    (com_port(&name).is_some() && !port.exists()).then_some("a Windows port")
}

/// For a configured path that this system forbids, or that seems meant for another system, the
/// words that say so in a warning.
pub(crate) fn warning_about_path(path: &Path) -> Option<String> {
    let text = path.to_string_lossy();
    if IS_WINDOWS {
        return fault_on_windows(&text).map(|fault| format!("but {fault}; {}", fault.hint));
    }
    let is_drive = |part: &str| part.len() == "C:".len() && has_drive(part);
    // Between double quotes, the backslashes of C:\temp\new have become a tab and a line break.
    let has_backslash = text.contains(|letter: char| letter == '\\' || letter.is_ascii_control());
    (has_backslash || text.split('/').any(is_drive))
        .then(|| "a Windows path; here folders are divided by /, with no drive letter".into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_com_port_has_one_name() {
        for spelling in ["COM10", "com10", "Com10:", r"\\.\COM10", "//./com10"] {
            assert_eq!(com_port(spelling).as_deref(), Some("COM10"));
        }
        for other in ["COM", "COM*", "common", "/dev/ttyUSB0"] {
            assert_eq!(com_port(other), None);
        }
    }

    #[test]
    fn only_a_drive_may_have_a_colon_on_windows() {
        let fault = |path| fault_on_windows(path).map(|fault| fault.to_string());
        for good in [r"C:\a b\北.csv", r"\\?\C:\a", r"\\nas\gps\a", "c:a", "a/{date}.csv", ""] {
            assert_eq!(fault(good), None, "{good}");
        }
        assert_eq!(fault(r"C:\at 12:00.csv").unwrap(), "Windows allows no : in a name");
        assert_eq!(fault("why?.csv").unwrap(), "Windows allows no ? in a name");
        assert!(fault("C:\temp").unwrap().contains("control character"));
    }

    #[test]
    fn a_device_keeps_its_name_on_windows_under_any_extension() {
        for name in ["con", "Aux.1", "NUL .csv", "com1", "LPT9.tar.gz", "COM²"] {
            assert!(is_reserved_on_windows(name), "{name}");
        }
        for name in ["com", "com10", "conrad", "van.aux", "", "北"] {
            assert!(!is_reserved_on_windows(name), "{name}");
        }
    }
}
