//! What a column can be for, and the headers that usually say so.

use crate::format::speed::SpeedScale;

#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::VariantArray, strum::EnumMessage)]
#[strum(serialize_all = "snake_case")]
pub(crate) enum Role {
    Time,
    Date,
    #[strum(serialize = "lat", serialize = "latitude", serialize = "y")]
    Lat,
    #[strum(serialize = "lon", serialize = "longitude", serialize = "lng", serialize = "x")]
    Lon,
    /// Latitude and longitude in one cell.
    Position,
    Wkt,
    NorthSouth,
    EastWest,
    Vehicle,
    #[strum(serialize = "altitude", serialize = "elevation")]
    Altitude,
    Speed,
    #[strum(serialize = "course", serialize = "heading")]
    Course,
    Satellites,
    Hdop,
    Quality,
    Valid,
    Origin,
    Radius,
    #[strum(serialize = "speed_limit", serialize = "limit", serialize = "speed_limit_kmh")]
    SpeedLimit,
    Description,
    Symbol,
    /// Whether a line is a route.
    Kind,
    Name,
}

impl Role {
    pub(super) const COUNT: usize = Self::Name as usize + 1;

    pub(super) fn all() -> impl Iterator<Item = Self> {
        <Self as strum::VariantArray>::VARIANTS.iter().copied()
    }

    /// Whether it is for a table that has no geometry beside its cells.
    pub(super) fn is_place(self) -> bool {
        use Role::*;
        matches!(self, Lat | Lon | Position | Wkt | NorthSouth | EastWest)
    }

    /// The most telling first, spelt as [`ColumnHeading::key`] is.
    fn usual_headers(self) -> &'static str {
        match self {
            Self::Time => {
                "when fixtime gpstime datetime timestamp time dateandtime datumzeit datumuhrzeit \
                 zeitstempel zeitpunkt uhrzeit zeit dateheure horodatage heure fechahora hora ora \
                 tijd tid czas devicetime eventtime recordedat recorded isotime unixtime \
                 unixtimestamp epochtime epoch unix utc gmt ts tst dt timeofday время 时间"
            }
            Self::Date => "date datum fecha data dato day tag дата 日期",
            Self::Lat => {
                "latitude lat breitengrad breite geobreite latitud latitudine breedtegraad \
                 szerokosc широта 纬度 northing hochwert nordwert ycoord y"
            }
            Self::Lon => {
                "longitude lon lng long langengrad laengengrad lange laenge geolange longitud \
                 longitudine lengtegraad dlugosc долгота 经度 easting rechtswert ostwert xcoord x"
            }
            Self::Position => {
                "latlon latlng latlong latitudelongitude coordinates coords koordinaten position \
                 location gps"
            }
            Self::Wkt => "wkt geometry geom thegeom wktgeom shape polygon",
            Self::NorthSouth => "ns latdir lathemisphere",
            Self::EastWest => "ew londir lonhemisphere",
            Self::Vehicle => {
                "vehicle vehiclename fahrzeug vehicule vehiculo veicolo voertuig kennzeichen \
                 registration licenseplate licenceplate numberplate plate immatriculation \
                 matricula kenteken vehicleid vehicleno vehiclenumber fahrzeugid truck truckid \
                 busid car carid asset assetname assetid unitname unitid devicename device \
                 deviceid tracker trackerid imei vin"
            }
            Self::Altitude => {
                "altitude elevation ele alt elev height hohe hoehe altitud hoogte 海拔"
            }
            Self::Speed => {
                "speed geschwindigkeit velocity groundspeed vehiclespeed sog spd vel tempo vitesse \
                 velocidad velocita snelheid kmh kph mph knots скорость 速度"
            }
            Self::Course => "course heading bearing cog direction kurs richtung cap rumbo azimuth",
            Self::Satellites => {
                "satellites sats sat numsats nsat satcount satellitesused satelliten"
            }
            Self::Hdop => "hdop",
            Self::Quality => "quality fixquality",
            Self::Valid => "valid validity gultig fix",
            Self::Origin => "origin",
            Self::Radius => "radius umkreis rayon raggio straal",
            // A Shapefile cuts its headers to ten letters.
            Self::SpeedLimit => {
                "speedlimit speedlimi speedlim maxspeed speedmax tempolimit limit vmax \
                 hochstgeschwindigkeit geschwindigkeitslimit vitessemax"
            }
            Self::Description => {
                "description descriptio descripti desc descr beschreibung comment comments cmt \
                 notes note remarks bemerkung kommentar"
            }
            Self::Symbol => "symbol sym",
            Self::Kind => "kind type",
            Self::Name => {
                "name title label zone zonename geofence site sitename customer customername kunde \
                 kundenname client bezeichnung standort firma company nom nombre nome naam namn \
                 navn nazwa nazev место название 名称"
            }
        }
    }
}

/// Words that may stand around a header's name without changing its meaning.
const PREFIXES: [&str; 8] = ["", "utc", "gps", "gnss", "position", "location", "geo", "local"];
const SUFFIXES: &str = "utc gmt local iso s sec seconds ms millis unix epoch deg degree degrees dd \
    decimal wgs84 e7 e6 ns ew m meter meters metre metres km ft feet mi miles msl";

/// A column's header.
#[derive(Debug, Clone)]
pub(super) struct ColumnHeading {
    pub text: String,
    /// Its letters and digits outside any brackets, in lower case and without accents.
    key: String,
    /// What it has in brackets, spelt the same way.
    aside: String,
}

fn plain(text: &str) -> String {
    let unaccented = |letter| {
        let groups =
            ["aäáàâãåą", "cçčć", "eéèêëę", "iíìîï", "lł", "nñń", "oöóòôõø", "sśš", "uüúùû"];
        let group = groups.iter().find(|group| group.contains(letter));
        group.and_then(|group| group.chars().next()).unwrap_or(letter)
    };
    text.to_lowercase().chars().filter(|letter| letter.is_alphanumeric()).map(unaccented).collect()
}

impl ColumnHeading {
    pub fn new(text: &str) -> Self {
        let text = text.trim();
        let (name, aside) = text.split_once(['(', '[']).unwrap_or((text, ""));
        Self { text: text.to_owned(), key: plain(name), aside: plain(aside) }
    }

    /// Whether a user who types `header` means this one.
    pub fn is_called(&self, header: &str) -> bool {
        self.text.to_lowercase() == header.to_lowercase()
    }

    pub fn is_roughly(&self, header: &str) -> bool {
        !self.key.is_empty() && self.key == plain(header)
    }

    /// How well it names `role`, the lowest being the best, and the unit that follows the name.
    pub fn fit(&self, role: Role) -> Option<((usize, usize), &str)> {
        let is_unit = |rest: &str| {
            let rest = rest.strip_prefix("in").unwrap_or(rest);
            let is_speed = matches!(role, Role::Speed | Role::SpeedLimit);
            SUFFIXES.split(' ').any(|suffix| suffix == rest)
                || is_speed && SpeedScale::named(rest).is_some()
        };
        let exact = role.usual_headers().split(' ').enumerate().find_map(|(rank, usual)| {
            PREFIXES.iter().enumerate().find_map(|(place, prefix)| {
                let rest = self.key.strip_prefix(prefix)?.strip_prefix(usual)?;
                let is_local = *prefix == "local" || rest == "local" || self.aside == "local";
                let rank = (rank, if is_local { PREFIXES.len() } else { place });
                (rest.is_empty() || usual.len() > 1 && is_unit(rest)).then_some((rank, rest))
            })
        });
        let is_some_name = role == Role::Name
            && (self.key.ends_with("name") || self.key.starts_with("name"))
            && !self.key.contains("file");
        exact.or(is_some_name.then_some(((usize::MAX, 0), "")))
    }

    /// The unit, in brackets or at the end, as in `Speed (km/h)` and `speed_kmh`.
    fn unit(&self, role: Role) -> &str {
        let suffix = self.fit(role).map_or("", |(_, rest)| rest);
        let unit = if self.aside.is_empty() { suffix } else { &self.aside };
        unit.strip_prefix("in").unwrap_or(unit)
    }

    pub fn speed_scale(&self, role: Role) -> Option<SpeedScale> {
        let ending = || {
            let unit = ["kmh", "kph", "mph", "knots", "mps"].into_iter();
            unit.filter(|unit| self.key.ends_with(unit)).find_map(SpeedScale::named)
        };
        SpeedScale::named(self.unit(role)).or_else(ending)
    }

    /// Metres in the header's unit.
    pub fn metres(&self, role: Role) -> f64 {
        metres_in(self.unit(role)).unwrap_or(1.0)
    }

    /// What a coordinate must be divided by, as in `latitudeE7`.
    pub fn divisor(&self, role: Role) -> f64 {
        match self.unit(role) {
            "e7" => 1e7,
            "e6" => 1e6,
            _ => 1.0,
        }
    }
}

pub(super) fn metres_in(unit: &str) -> Option<f64> {
    match unit.to_lowercase().as_str() {
        "m" | "meter" | "meters" | "metre" | "metres" => Some(1.0),
        "km" => Some(1000.0),
        "ft" | "feet" => Some(0.3048),
        "mi" | "miles" => Some(1609.344),
        _ => None,
    }
}
