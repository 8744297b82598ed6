//! Matches a column's header to a [`Role`], and finds the unit that the header names.

use crate::format::reading::role::Role;
use crate::format::value::speed::FileSpeedUnit;

/// The headers that usually mean `role`, separated by spaces, the most telling first. They are
/// spelt as [`normalized`] leaves them.
fn usual_headers(role: Role) -> &'static str {
    match role {
        Role::Time => {
            "when fixtime gpstime datetime timestamp time dateandtime datumzeit datumuhrzeit \
             zeitstempel zeitpunkt uhrzeit zeit dateheure horodatage heure fechahora hora ora \
             tijd tid czas devicetime eventtime recordedat recorded isotime unixtime \
             unixtimestamp epochtime epoch unix utc gmt ts tst dt timeofday время 时间"
        }
        Role::Date => "date datum fecha data dato day tag дата 日期",
        Role::Lat => {
            "latitude lat breitengrad breite geobreite latitud latitudine breedtegraad \
             szerokosc широта 纬度 northing hochwert nordwert ycoord y"
        }
        Role::Lon => {
            "longitude lon lng long langengrad laengengrad lange laenge geolange longitud \
             longitudine lengtegraad dlugosc долгота 经度 easting rechtswert ostwert xcoord x"
        }
        Role::Position => {
            "latlon latlng latlong latitudelongitude coordinates coords koordinaten position \
             location gps"
        }
        Role::Wkt => "wkt geometry geom thegeom wktgeom shape polygon",
        Role::NorthSouth => "ns latdir lathemisphere",
        Role::EastWest => "ew londir lonhemisphere",
        Role::Vehicle => {
            "vehicle vehiclename fahrzeug vehicule vehiculo veicolo voertuig kennzeichen \
             registration licenseplate licenceplate numberplate plate immatriculation \
             matricula kenteken vehicleid vehicleno vehiclenumber fahrzeugid truck truckid \
             busid car carid asset assetname assetid unitname unitid devicename device \
             deviceid tracker trackerid imei vin"
        }
        Role::Altitude => "altitude elevation ele alt elev height hohe hoehe altitud hoogte 海拔",
        Role::Speed => {
            "speed geschwindigkeit velocity groundspeed vehiclespeed sog spd vel tempo vitesse \
             velocidad velocita snelheid kmh kph mph knots скорость 速度"
        }
        Role::Course => "course heading bearing cog direction kurs richtung cap rumbo azimuth",
        Role::Satellites => "satellites sats sat numsats nsat satcount satellitesused satelliten",
        Role::Hdop => "hdop",
        Role::Quality => "quality fixquality",
        Role::Valid => "valid validity gultig fix",
        Role::Origin => "origin",
        Role::Radius => "radius umkreis rayon raggio straal",
        // A Shapefile cuts its headers to ten letters.
        Role::SpeedLimit => {
            "speedlimit speedlimi speedlim maxspeed speedmax tempolimit limit vmax \
             hochstgeschwindigkeit geschwindigkeitslimit vitessemax"
        }
        Role::Description => {
            "description descriptio descripti desc descr beschreibung comment comments cmt \
             notes note remarks bemerkung kommentar"
        }
        Role::Symbol => "symbol sym",
        Role::Kind => "kind type",
        Role::Name => {
            "name title label zone zonename geofence site sitename customer customername kunde \
             kundenname client bezeichnung standort firma company nom nombre nome naam namn \
             navn nazwa nazev место название 名称"
        }
    }
}

/// Words that may stand before a usual header without changing its meaning, the best first.
const PREFIXES: [&str; 8] = ["", "utc", "gps", "gnss", "position", "location", "geo", "local"];
/// Units and other words that may follow a usual header, separated by spaces.
const SUFFIXES: &str = "utc gmt local iso s sec seconds ms millis unix epoch deg degree degrees dd \
    decimal wgs84 e7 e6 ns ew m meter meters metre metres km ft feet mi miles msl";

/// A column's header.
#[derive(Debug, Clone)]
pub(super) struct ColumnHeader {
    /// As the file has it, trimmed.
    pub text: String,
    /// The text before any bracket, [`normalized`].
    key: String,
    /// The text after the first bracket, [`normalized`]. It is usually a unit.
    bracketed: String,
}

/// How well a header names a role. The lowest is the best.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Rank {
    /// The index among the role's [`usual_headers`].
    pub word: usize,
    /// The index in [`PREFIXES`]. A header that says "local" comes after them all.
    prefix: usize,
}

/// Keeps only letters and digits, in lower case and without accents.
fn normalized(text: &str) -> String {
    let unaccented = |letter| {
        // Each group is a plain letter, and then its accented forms.
        let groups =
            ["aäáàâãåą", "cçčć", "eéèêëę", "iíìîï", "lł", "nñń", "oöóòôõø", "sśš", "uüúùû"];
        let group = groups.iter().find(|group| group.contains(letter));
        group.and_then(|group| group.chars().next()).unwrap_or(letter)
    };
    text.to_lowercase().chars().filter(|letter| letter.is_alphanumeric()).map(unaccented).collect()
}

impl ColumnHeader {
    pub fn new(text: &str) -> Self {
        let text = text.trim();
        let (name, bracketed) = text.split_once(['(', '[']).unwrap_or((text, ""));
        Self { text: text.to_owned(), key: normalized(name), bracketed: normalized(bracketed) }
    }

    /// Whether this is `header`, apart from case.
    pub fn is_called(&self, header: &str) -> bool {
        self.text.to_lowercase() == header.to_lowercase()
    }

    /// Whether this is `header`, apart from case, accents, punctuation and a unit in brackets.
    pub fn is_roughly(&self, header: &str) -> bool {
        !self.key.is_empty() && self.key == normalized(header)
    }

    /// How well the header names `role`, and the suffix that follows the name. `None` if it does
    /// not name that role.
    pub fn fit(&self, role: Role) -> Option<(Rank, &str)> {
        let is_unit = |rest: &str| {
            // As in `speed_in_kmh`.
            let rest = rest.strip_prefix("in").unwrap_or(rest);
            let is_speed = matches!(role, Role::Speed | Role::SpeedLimit);
            SUFFIXES.split(' ').any(|suffix| suffix == rest)
                || is_speed && FileSpeedUnit::named(rest).is_some()
        };
        for (word, usual) in usual_headers(role).split(' ').enumerate() {
            for (index, prefix) in PREFIXES.into_iter().enumerate() {
                let rest = self.key.strip_prefix(prefix).and_then(|rest| rest.strip_prefix(usual));
                let Some(suffix) = rest else { continue };
                // A name of one letter, such as x, takes no suffix.
                if suffix.is_empty() || (usual.len() > 1 && is_unit(suffix)) {
                    let is_local =
                        prefix == "local" || suffix == "local" || self.bracketed == "local";
                    let prefix = if is_local { PREFIXES.len() } else { index };
                    return Some((Rank { word, prefix }, suffix));
                }
            }
        }
        // As a last resort, a header such as `shop_name` is a name.
        let is_some_name = role == Role::Name
            && (self.key.ends_with("name") || self.key.starts_with("name"))
            && !self.key.contains("file");
        is_some_name.then_some((Rank { word: usize::MAX, prefix: 0 }, ""))
    }

    /// The unit, in brackets or at the end, as in `Speed (km/h)` and `speed_kmh`.
    fn unit(&self, role: Role) -> &str {
        let suffix = self.fit(role).map_or("", |(_, rest)| rest);
        let unit = if self.bracketed.is_empty() { suffix } else { &self.bracketed };
        // As in `Height (in m)`.
        unit.strip_prefix("in").unwrap_or(unit)
    }

    pub fn speed_unit(&self, role: Role) -> Option<FileSpeedUnit> {
        let ending = || {
            let unit = ["kmh", "kph", "mph", "knots", "mps"].into_iter();
            unit.filter(|unit| self.key.ends_with(unit)).find_map(FileSpeedUnit::named)
        };
        FileSpeedUnit::named(self.unit(role)).or_else(ending)
    }

    /// How many metres the header's unit is. Without a unit of length, that is 1.
    pub fn unit_m(&self, role: Role) -> f64 {
        metres_in(self.unit(role)).unwrap_or(1.0)
    }

    /// What a coordinate must be divided by to give degrees. `latitudeE7` holds degrees times 10^7.
    pub fn divisor(&self, role: Role) -> f64 {
        match self.unit(role) {
            "e7" => 1e7,
            "e6" => 1e6,
            _ => 1.0,
        }
    }
}

/// How many metres `unit` is, if it is a unit of length.
pub(super) fn metres_in(unit: &str) -> Option<f64> {
    match unit.to_lowercase().as_str() {
        "m" | "meter" | "meters" | "metre" | "metres" => Some(1.0),
        "km" => Some(1000.0),
        "ft" | "feet" => Some(0.3048),
        "mi" | "miles" => Some(1609.344),
        _ => None,
    }
}
