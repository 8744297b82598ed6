//! The words that headers commonly use. They are hints: what a column holds is tested against its
//! values. Each list is separated by spaces, and spelt as
//! [`normalized`](crate::format::value::words::normalized) leaves it.

use crate::format::reading::role::Role;

/// The headers that usually mean `role`, the most telling first.
pub(super) fn usual_headers(role: Role) -> &'static str {
    match role {
        Role::Time => {
            "when fixtime gpstime datetime timestamp time dateandtime datumzeit datumuhrzeit \
             zeitstempel zeitpunkt uhrzeit zeit dateheure horodatage heure fechahora hora ora \
             tijd tid czas devicetime eventtime recordedat recorded isotime unixtime \
             unixtimestamp epochtime epoch unix utc gmt ts tst dt timeofday время 时间 時刻 日時"
        }
        Role::Date => "date datum fecha data dato day tag дата 日期 日付",
        Role::Year => "year yr yyyy jahr annee ano anno jaar rok год 年",
        Role::Month => "month mon mo monat mois mes mese maand месяц 月",
        Role::Day => "day dd tag jour dia giorno dag день 日",
        Role::Hour => "hour hours hr hh stunde heure hora ora uur час 时 時",
        Role::Minute => "minute minutes min minuto minuut минута 分",
        Role::Second => "second seconds sec ss sekunde seconde segundo secondo секунда 秒",
        Role::Millisecond => {
            "millisecond milliseconds ms msec millis millisekunde millisekunden microsecond \
             microseconds nanosecond nanoseconds nanos nsec"
        }
        Role::AmPm => "ampm meridiem",
        Role::TimeZone => {
            "timezone tz offset zeitzone verschiebung fuseau decalage huso utc gmt zone"
        }
        Role::UtcTime | Role::Unit => "",
        Role::Lat => {
            "latitude lat breitengrad breite geobreite latitud latitudine breedtegraad \
             szerokosc широта 纬度 緯度 위도 enlem northing hochwert nordwert ycoord y"
        }
        Role::Lon => {
            "longitude lon lng long langengrad laengengrad lange laenge geolange longitud \
             longitudine lengtegraad dlugosc долгота 经度 経度 경도 boylam easting rechtswert \
             ostwert xcoord x"
        }
        Role::Position => {
            "latlon latlng latlong latitudelongitude coordinates coords koordinaten position \
             location gps lonlat lnglat longlat longitudelatitude"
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
        Role::Altitude => {
            "altitude elevation ele alt elev height hohe hoehe altitud altitudine altura hoogte \
             wysokosc высота 海拔 高度"
        }
        Role::Speed => {
            "speed geschwindigkeit velocity groundspeed vehiclespeed sog spd vel tempo vitesse \
             velocidad velocita snelheid kmh kph mph knots скорость 速度"
        }
        Role::Course => "course heading bearing cog direction kurs richtung cap rumbo azimuth",
        Role::Satellites => "satellites sats sat numsats nsat satcount satellitesused satelliten",
        Role::Hdop => "hdop",
        Role::Quality => "quality fixquality",
        Role::Valid => "valid validity gultig fix",
        Role::Accuracy => {
            "accuracy horizontalaccuracy hacc acc eph genauigkeit precision precisao \
             nauwkeurigheid uncertainty точность 精度"
        }
        Role::Source => "source provider src quelle",
        Role::Origin => "origin",
        Role::Radius => {
            "radius umkreis rayon raggio straal radio raio radie promien радиус 半径 fencesize diameter \
             durchmesser"
        }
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
pub(super) const PREFIXES: [&str; 8] =
    ["", "utc", "gps", "gnss", "position", "location", "geo", "local"];
/// Units and other words that may follow a usual header.
pub(super) const SUFFIXES: &str = "utc gmt local iso s sec seconds ms millis unix epoch deg degree \
    degrees dd decimal wgs84 e7 e6 ns ew m meter meters metre metres km ft feet mi miles msl";

/// The headers of a time that can only be the position's own.
pub(super) const FIX_TIME: &str = "when fixtime gpstime";
/// Marks a time as one of the wall clock.
pub(super) const LOCAL: &str = "local lokal ortszeit местное 本地 当地 現地";
/// Marks a time as that of something else than the position, such as its arrival at a server.
pub(super) const OTHER_TIME: &str = "server serveur servidor receiv empfang eingang reception recepc \
    upload insert created updated modified stored saved sent export previous prev last next start \
    end since eta plan sched expect due сервер 服务器 接收";

/// Together with [`IDENTIFIER`]s, these words make the header of a vehicle's name.
pub(super) const VEHICLE: &str = "vehicle veh reg rego registration plate licence license fleet unit \
    object van bus lorry truck car taxi asset device tracker callsign fahrzeug kfz lkw kennzeichen";
/// Words that say that a column identifies something.
pub(super) const IDENTIFIER: &str = "no nr num number nummer id name code ref serial";
/// Things that rows are grouped by, and that are no vehicle.
pub(super) const NO_VEHICLE: &str = "trip tour fahrt journey route track segment session leg lap day date \
    week file event type ignition motion moving speed gear battery load job order";
/// Drivers, shifts and weekdays. Such values may follow one another in one vehicle's log, so they
/// show several vehicles only if they overlap in time.
pub(super) const DUTY: &str = "driver fahrer chauffeur conductor shift schicht \
    monday tuesday wednesday thursday friday saturday sunday";
/// Words for a place.
pub(super) const PLACE: &str = "address adres direccion indirizzo location place site zone geofence \
    street strasse road city town ort standort customer client kunde stop poi адрес 地址";
/// Words for whether a position is good.
pub(super) const POSITION_STATUS: &str =
    "valid gultig fix gps gnss signal mode source provider quelle quality satellites sats";

/// Marks a speed that is not the vehicle's own at that instant.
pub(super) const OTHER_SPEED: &str =
    "max maximum min avg average mean limit over wind engine vertical accuracy error";
/// Marks a height that is not the position's altitude.
pub(super) const OTHER_MEASURE: &str = "geoid gain loss diff change error accuracy";
/// Marks an accuracy that is not that of the horizontal position.
pub(super) const OTHER_ACCURACY: &str = "vertical altitude speed bearing heading course time";
/// Words for the numbers in a list of places that are not a radius.
pub(super) const NO_RADIUS: &str = "distance dist entfernung length width depth mileage odometer id no nr \
    quantity qty count amount number capacity stock spaces price cost value weight kg menge anzahl preis";
/// Says that a circle's size is given across it.
pub(super) const DIAMETER: &str = "diameter durchmesser";
