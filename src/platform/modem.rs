//! Tells from its USB identity whether a serial port belongs to a mobile modem, without opening it.
//!
//! The answer comes from Linux's sysfs and udev's database, which any user may read. Other systems
//! have neither, so there no port is known as a modem's.

use std::fs;
use std::path::Path;

use super::paths::real;

/// The kernel drivers that serve only modems: first for serial ports, then for network interfaces.
/// The Ethernet drivers are not listed, since some GPS receivers have such an interface too.
const MODEM_DRIVERS: [&str; 9] = [
    "option",
    "option1",
    "qcaux",
    "qcserial",
    "sierra",
    "cdc_mbim",
    "huawei_cdc_ncm",
    "qmi_wwan",
    "sierra_net",
];

/// The ports on which common modems send the NMEA of their built-in receivers, as patterns for
/// `vendor:product:interface`. They matter where ModemManager's udev rules are not installed.
const NMEA_PORTS: [&str; 6] = [
    // Quectel
    "2c7c:*:01",
    // SIMCom
    "1e0e:9001:01",
    "1e0e:920[56]:01",
    // Sierra Wireless
    "1199:68c0:02",
    "1199:907[19]:02",
    "1199:9091:02",
];

/// What a modem uses one of its serial ports for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum ModemPort {
    /// The output of its built-in GPS receiver.
    Nmea,
    /// Commands, the data link, diagnostics, or something unknown.
    Other,
}

impl ModemPort {
    /// `None` if `device`, such as `/dev/ttyUSB2`, is not known to be a modem's.
    pub fn of(device: &Path) -> Option<Self> {
        Self::look_up(Path::new("/"), device)
    }

    fn look_up(root: &Path, device: &Path) -> Option<Self> {
        let tty = root.join("sys/class/tty").join(device.file_name()?);
        Self::by_udev_tag(root, &tty).or_else(|| Self::by_usb_device(&tty))
    }

    /// Goes by the type of port that ModemManager's udev rules have noted.
    fn by_udev_tag(root: &Path, tty: &Path) -> Option<Self> {
        let major_and_minor = attribute(tty, "dev")?;
        let record = attribute(&root.join("run/udev/data"), &format!("c{major_and_minor}"))?;
        let port_type = record.lines().find_map(|line| line.strip_prefix("E:ID_MM_PORT_TYPE_"))?;
        Some(if port_type == "GPS=1" { Self::Nmea } else { Self::Other })
    }

    /// A USB device is a modem if any of its interfaces has a modem's driver.
    fn by_usb_device(tty: &Path) -> Option<Self> {
        let port = real(&tty.join("device")).ok()?;
        let (interface, number) = port
            .ancestors()
            .find_map(|folder| Some((folder, attribute(folder, "bInterfaceNumber")?)))?;
        let usb_device = interface.parent()?;
        let mut interfaces = usb_device.read_dir().ok()?.flatten();
        if !interfaces.any(|interface| has_modem_driver(&interface.path())) {
            return None;
        }
        let vendor = attribute(usb_device, "idVendor").unwrap_or_default();
        let product = attribute(usb_device, "idProduct").unwrap_or_default();
        let id = format!("{vendor}:{product}:{number}");
        let fits = |pattern: &&str| glob::Pattern::new(pattern).is_ok_and(|it| it.matches(&id));
        Some(if NMEA_PORTS.iter().any(fits) { Self::Nmea } else { Self::Other })
    }
}

fn attribute(folder: &Path, name: &str) -> Option<String> {
    Some(fs::read_to_string(folder.join(name)).ok()?.trim().to_owned())
}

fn has_modem_driver(interface: &Path) -> bool {
    let driver = interface.join("driver").read_link();
    driver.is_ok_and(|driver| MODEM_DRIVERS.iter().any(|name| driver.ends_with(name)))
}

#[cfg(test)]
#[cfg(unix)]
mod tests {
    use std::os::unix::fs::symlink;

    use super::*;

    /// Lays out a mock of sysfs for a USB device, whose interface number 1 has the port `tty`.
    fn plug_in(root: &Path, tty: &str, id: &str, drivers: &[&str]) {
        let usb_device = root.join("sys/devices").join(tty);
        for (number, driver) in drivers.iter().enumerate() {
            let interface = usb_device.join(format!("1-1:1.{number}"));
            fs::create_dir_all(interface.join(tty)).unwrap();
            fs::write(interface.join("bInterfaceNumber"), format!("{number:02}\n")).unwrap();
            symlink(format!("../../bus/usb/drivers/{driver}"), interface.join("driver")).unwrap();
        }
        let (vendor, product) = id.split_once(':').unwrap();
        fs::write(usb_device.join("idVendor"), format!("{vendor}\n")).unwrap();
        fs::write(usb_device.join("idProduct"), format!("{product}\n")).unwrap();

        let class = root.join("sys/class/tty").join(tty);
        fs::create_dir_all(&class).unwrap();
        fs::write(class.join("dev"), "188:1\n").unwrap();
        // The device of a ttyACM is the interface, and that of a ttyUSB is a folder in it.
        let below = if tty.starts_with("ttyUSB") { tty } else { "" };
        symlink(usb_device.join("1-1:1.1").join(below), class.join("device")).unwrap();
    }

    #[test]
    fn a_modem_is_known_by_the_driver_of_any_of_its_interfaces() {
        let root = tempfile::tempdir().unwrap();
        for (tty, id, drivers, expected) in [
            ("ttyUSB0", "12d1:1506", ["option", "option"], Some(ModemPort::Other)),
            ("ttyUSB1", "2c7c:0125", ["option", "option"], Some(ModemPort::Nmea)),
            ("ttyUSB2", "1e0e:9206", ["option", "option"], Some(ModemPort::Nmea)),
            ("ttyUSB3", "1e0e:9200", ["option", "option"], Some(ModemPort::Other)),
            ("ttyUSB4", "0403:6010", ["ftdi_sio", "ftdi_sio"], None),
            ("ttyACM0", "2cb7:0007", ["cdc_mbim", "cdc_acm"], Some(ModemPort::Other)),
            ("ttyACM1", "152a:85c0", ["rndis_host", "cdc_acm"], None),
        ] {
            plug_in(root.path(), tty, id, &drivers);
            let found = ModemPort::look_up(root.path(), &Path::new("/dev").join(tty));
            assert_eq!(found, expected, "{id}");
        }
        assert_eq!(ModemPort::look_up(root.path(), "/dev/ttyS0".as_ref()), None);
    }

    #[test]
    fn modem_managers_tags_come_first() {
        let root = tempfile::tempdir().unwrap();
        plug_in(root.path(), "ttyACM0", "1546:1102", &["cdc_acm", "cdc_acm"]);
        let database = root.path().join("run/udev/data");
        fs::create_dir_all(&database).unwrap();
        for (tag, expected) in [
            ("ID_MM_CANDIDATE", None),
            ("ID_MM_PORT_TYPE_GPS", Some(ModemPort::Nmea)),
            ("ID_MM_PORT_TYPE_AT_GPS_CONTROL", Some(ModemPort::Other)),
        ] {
            fs::write(database.join("c188:1"), format!("I:1\nE:{tag}=1\nG:systemd\n")).unwrap();
            assert_eq!(ModemPort::look_up(root.path(), "/dev/ttyACM0".as_ref()), expected);
        }
    }
}
