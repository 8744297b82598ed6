//! The datums that can be shifted to WGS 84 to within a few metres without a grid file.
//!
//! The shifts are those that the EPSG dataset rates at 4 m or better for a whole country.
//! Others, such as ED50, NAD27 and Pulkovo 1942, vary too much from place to place.

/// A national datum, and its shift to WGS 84.
#[derive(Debug)]
pub(super) struct Datum {
    /// Pieces of text, any of which identifies the datum in well-known text or in a PROJ
    /// definition. They are spelt as [`normalized`] leaves them. So `towgs84565` is the start of
    /// `+towgs84=565.4`, which identifies a datum by its shift.
    identifiers: &'static [&'static str],
    /// The semi-major axis of the datum's ellipsoid.
    major_axis_m: f64,
    /// Three or seven Helmert parameters, in PROJ's order and signs.
    pub to_wgs84: &'static str,
    /// Where the shift holds, in degrees: west, south, east and north.
    area: [f64; 4],
}

// The semi-major axes of ellipsoids, in metres.
const AIRY: f64 = 6_377_563.396;
const AIRY_MODIFIED: f64 = 6_377_340.189;
const BESSEL: f64 = 6_377_397.155;
const CLARKE_IGN: f64 = 6_378_249.2;
const GRS_67: f64 = 6_378_160.0;
const GRS_80: f64 = 6_378_137.0;
const INTERNATIONAL: f64 = 6_378_388.0;

/// Two semi-major axes that differ by less than this belong to the same ellipsoid.
const AXIS_TOLERANCE_M: f64 = 0.01;

const DATUMS: &[Datum] = &[
    Datum {
        identifiers: &["osgb1936", "osgb36", "greatbritain1936"],
        major_axis_m: AIRY,
        to_wgs84: "446.448,-125.157,542.06,0.15,0.247,0.842,-20.489",
        area: [-8.82, 49.79, 1.92, 60.94],
    },
    Datum {
        identifiers: &["tm65", "tm75", "ire65", "datumof1965", "towgs844825"],
        major_axis_m: AIRY_MODIFIED,
        to_wgs84: "482.5,-130.6,564.6,-1.042,-0.214,-0.631,8.15",
        area: [-10.56, 51.39, -5.34, 55.43],
    },
    Datum {
        identifiers: &["hauptdreiecksnetz", "dhdn", "potsdam", "towgs845981"],
        major_axis_m: BESSEL,
        to_wgs84: "598.1,73.7,418.2,0.202,0.045,-2.455,6.7",
        area: [5.86, 47.27, 15.04, 55.09],
    },
    Datum {
        identifiers: &["amersfoort", "towgs84565"],
        major_axis_m: BESSEL,
        to_wgs84: "565.2369,50.0087,465.658,-0.406857,0.350733,-1.87035,4.0812",
        area: [3.2, 50.75, 7.22, 53.7],
    },
    Datum {
        identifiers: &["ch1903", "towgs84674"],
        major_axis_m: BESSEL,
        to_wgs84: "674.374,15.056,405.346",
        area: [5.96, 45.82, 10.49, 47.81],
    },
    Datum {
        identifiers: &["dmgispheroid", "geographischeinstitut", "hermannskogel", "towgs84577326"],
        major_axis_m: BESSEL,
        to_wgs84: "577.326,90.129,463.919,5.137,1.474,5.297,2.4232",
        area: [9.53, 46.4, 17.17, 49.02],
    },
    Datum {
        identifiers: &["jtsk", "projkrovak"],
        major_axis_m: BESSEL,
        to_wgs84: "570.8,85.7,462.8,4.998,1.587,5.261,3.56",
        area: [12.09, 48.58, 18.86, 51.06],
    },
    Datum {
        identifiers: &["rt1990", "rt90", "towgs844141"],
        major_axis_m: BESSEL,
        to_wgs84: "414.1,41.3,603.1,-0.855,2.141,-7.023,0",
        area: [10.03, 54.96, 24.17, 69.07],
    },
    Datum {
        identifiers: &["belge1972", "bd72", "towgs841068686"],
        major_axis_m: INTERNATIONAL,
        to_wgs84: "-106.8686,52.2978,-103.7239,0.3366,-0.457,1.8422,-1.2747",
        area: [2.5, 49.5, 6.4, 51.51],
    },
    Datum {
        identifiers: &["luxembourg", "towgs841896806"],
        major_axis_m: INTERNATIONAL,
        to_wgs84: "-189.6806,18.3463,-42.7695,-0.33746,-3.09264,2.53861,0.4598",
        area: [5.73, 49.44, 6.53, 50.19],
    },
    Datum {
        identifiers: &["kkj", "towgs8496062"],
        major_axis_m: INTERNATIONAL,
        to_wgs84: "-96.062,-82.428,-121.753,4.801,0.345,-1.376,1.496",
        area: [19.24, 59.75, 31.59, 70.09],
    },
    Datum {
        identifiers: &["montemario", "towgs841041"],
        major_axis_m: INTERNATIONAL,
        to_wgs84: "-104.1,-49.1,-9.9,0.971,-2.917,0.714,-11.68",
        area: [6.62, 37.86, 18.58, 47.1],
    },
    Datum {
        identifiers: &["hongkong1980", "towgs84162619"],
        major_axis_m: INTERNATIONAL,
        to_wgs84: "-162.619,-276.959,-161.764,0.067753,-2.243649,-1.158827,-1.094246",
        area: [113.76, 22.13, 114.51, 22.58],
    },
    Datum {
        identifiers: &["ntf", "towgs8416860320"],
        major_axis_m: CLARKE_IGN,
        to_wgs84: "-168,-60,320",
        area: [-4.87, 41.31, 9.63, 51.14],
    },
    Datum {
        identifiers: &["hungarian1972", "hd72", "towgs845217"],
        major_axis_m: GRS_67,
        to_wgs84: "52.17,-71.82,-14.9",
        area: [16.11, 45.74, 22.9, 48.58],
    },
    Datum {
        identifiers: &["ggrs", "greekgeodetic"],
        major_axis_m: GRS_80,
        to_wgs84: "-199.87,74.79,246.62",
        area: [19.57, 34.88, 28.3, 41.75],
    },
];

/// Identifiers of datums that have WGS 84's ellipsoid, or nearly, but lie tens of metres from it.
const DISPLACED: [&str; 9] = [
    "israel",
    "ig05",
    "lon0352045",
    "vietnam2000",
    "vn2000",
    "kuwait",
    "kudams",
    "cyprusgeodetic",
    "ouvea",
];

/// Keeps only letters and digits, in lower case, since every program spells names its own way.
fn normalized(text: &str) -> String {
    text.chars().filter(char::is_ascii_alphanumeric).collect::<String>().to_lowercase()
}

/// The datum that `source` names, which is well-known text or a PROJ definition.
pub(super) fn find(source: &str, major_axis_m: f64) -> Option<&'static Datum> {
    let source = normalized(source);
    DATUMS.iter().find(|datum| {
        (datum.major_axis_m - major_axis_m).abs() < AXIS_TOLERANCE_M
            && datum.identifiers.iter().any(|identifier| source.contains(identifier))
    })
}

/// Whether the datum in `source` was surveyed by satellite, as ETRS89, NAD83 and GDA94 were. Such a
/// datum lies within about two metres of WGS 84, or declares its shift.
pub(super) fn is_modern(source: &str, major_axis_m: f64, declares_shift: bool) -> bool {
    let source = normalized(source);
    (major_axis_m - GRS_80).abs() < AXIS_TOLERANCE_M
        && (declares_shift || !DISPLACED.iter().any(|identifier| source.contains(identifier)))
}

impl Datum {
    /// Whether the shift holds at this position. There is a margin, since a zone may reach a little
    /// over the border.
    pub fn covers(&self, lon: f64, lat: f64) -> bool {
        const MARGIN_DEG: f64 = 0.2;
        let [west, south, east, north] = self.area;
        (west - MARGIN_DEG..=east + MARGIN_DEG).contains(&lon)
            && (south - MARGIN_DEG..=north + MARGIN_DEG).contains(&lat)
    }
}
