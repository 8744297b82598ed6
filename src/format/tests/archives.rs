//! Tests of reading archives, and the Shapefiles that mostly come in them.

use std::io::{Cursor, Write};

use zip::write::{SimpleFileOptions, ZipWriter};

use super::*;

const PLACES: &[u8] = b"name,lat,lon\nGate,45,7\n";

fn zip(members: &[(&str, &[u8])]) -> Vec<u8> {
    let mut archive = ZipWriter::new(Cursor::new(Vec::new()));
    for (name, content) in members {
        archive.start_file(*name, SimpleFileOptions::default()).unwrap();
        archive.write_all(content).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

fn tar(members: &[(&str, &[u8])]) -> Vec<u8> {
    let mut archive = tar::Builder::new(Vec::new());
    for (name, content) in members {
        let mut header = tar::Header::new_gnu();
        header.set_size(content.len() as u64);
        archive.append_data(&mut header, name, *content).unwrap();
    }
    archive.into_inner().unwrap()
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::default());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

/// Each member's name, and what came of it.
fn members(archive: &[u8]) -> Vec<(String, ReadOutcome)> {
    let mut all = Vec::new();
    unpack(archive, None, &mut |name, found| {
        let failed = |error| ReadOutcome { failure: Some(error), ..ReadOutcome::default() };
        let found = match found {
            Unpacked::File(file) => found_in(file, &ReadOptions::default()),
            Unpacked::Skipped(reason) => failed(Error::new(reason)),
            Unpacked::Failed(error) => failed(error),
        };
        all.push((name.unwrap_or_default().to_owned(), found));
        true
    });
    all
}

/// A line for each member: its name, and its error or its number of waypoints and zones.
fn outline(archive: &[u8]) -> String {
    let line = |(name, found): (String, ReadOutcome)| match found.failure {
        Some(error) => format!("{name}: {error}\n"),
        None => format!("{name}: {}\n", found.items.len()),
    };
    members(archive).into_iter().map(line).collect()
}

#[test]
fn every_member_is_read_or_named_through_any_packing() {
    let inner = zip(&[("../up.csv", PLACES), ("__MACOSX/._up.csv", b"\0"), ("lone.dbf", b"\x03")]);
    let archive =
        gzip(&tar(&[("a.csv.gz", &gzip(PLACES)), ("d/in.zip", &inner), ("x.pdf", b"%PDF")]));
    let expected = "a.csv.gz: 1\n\
        d/in.zip/../up.csv: 1\n\
        d/in.zip/__MACOSX/._up.csv: a hidden file\n\
        d/in.zip/lone.dbf: part of a Shapefile whose .shp is missing\n\
        x.pdf: it looks like a PDF document, with no NMEA sentence in it\n";
    assert_eq!(outline(&archive), expected);
}

#[test]
fn an_archive_that_is_cut_or_damaged_says_so() {
    let long = [PLACES, &b"Dock,45,8\n".repeat(2000)].concat();
    let whole = tar(&[("a.csv", PLACES), ("b.csv", &long)]);
    assert_has(&outline(&whole[..12_000]), "a.csv: 1\nb.csv: it is cut short");
    let packed = gzip(&whole);
    assert_has(&outline(&packed[..packed.len() - 3]), "cut short");
    assert_has(&outline(&whole.repeat(2)), "more behind its end");
    let mut zipped = zip(&[("b.csv", &long)]);
    assert_has(&outline(&zipped[..zipped.len() - 30]), "zip data is cut short or damaged");
    zipped[60] ^= 0x10;
    assert_has(&outline(&zipped), "b.csv: its zip data is cut short or damaged");
}

#[test]
fn the_limits_hold_across_members() {
    let zeros = gzip(&vec![0; 1 << 20]).repeat(50);
    let archive = zip(&["a", "b", "c", "d", "e"].map(|name| (name, &zeros[..])));
    let mut failures = Vec::new();
    unpack(&archive[..], None, &mut |name, found| {
        let failure = match found {
            Unpacked::File(mut file) => {
                std::io::copy(&mut file.reader, &mut std::io::sink()).err().map(Error::from)
            }
            Unpacked::Failed(error) => Some(error),
            Unpacked::Skipped(reason) => panic!("{reason}"),
        };
        failures.extend(failure.map(|error| format!("{name:?}: {error}")));
        true
    });
    let cause = "it expands over 200 times, which no log does";
    assert_eq!(failures, [format!("Some(\"c\"): {cause}"), format!("None: {cause}")]);
    let nested = (0..4).fold(PLACES.to_vec(), |inner, _| zip(&[("z", &inner)]));
    assert_has(&outline(&nested), "nested over 3 deep");
    assert_has(&outline(&zip(&[("[Content_Types].xml", b"<a/>")])), "an Office document");
}

/// Squares of 100 m in UTM zone 32, each with a hole.
fn shapes(count: u32) -> Vec<u8> {
    use ::shapefile::{Point, Polygon, PolygonRing, ShapeWriter};
    let square = |x: f64, y: f64, side: f64| {
        [(0.0, 0.0), (0.0, side), (side, side), (side, 0.0)]
            .map(|(e, n)| Point::new(x + e, y + n))
            .to_vec()
    };
    let mut bytes = Cursor::new(Vec::new());
    let mut writer = ShapeWriter::new(&mut bytes);
    for x in (0..count).map(|n| 500_000.0 + f64::from(n) * 1000.0) {
        let hole = PolygonRing::Inner(square(x + 10.0, 4_982_960.0, 10.0));
        let rings = vec![hole, PolygonRing::Outer(square(x, 4_982_950.4, 100.0))];
        writer.write_shape(&Polygon::with_rings(rings)).unwrap();
    }
    drop(writer);
    bytes.into_inner()
}

/// A `.dbf` whose rows have 16 bytes: the mark of deletion, ten for the name and five for the speed
/// limit. Its header of 97 bytes is three blocks of 32, and an end mark.
fn dbf(rows: &[&[u8; 16]]) -> Vec<u8> {
    let mut bytes = vec![0; 97];
    // The version, the number of rows, the header's length, a row's length, and the end mark.
    (bytes[0], bytes[4], bytes[8], bytes[10], bytes[96]) = (3, rows.len() as u8, 97, 16, 0x0D);
    for (at, name, width) in [(32, "Kunde", 10), (64, "speed_limi", 5)] {
        bytes[at..at + name.len()].copy_from_slice(name.as_bytes());
        // The column's type (characters) and width.
        (bytes[at + 11], bytes[at + 16]) = (b'C', width);
    }
    rows.iter().for_each(|row| bytes.extend(*row));
    bytes
}

const UTM: &str = r#"PROJCS["UTM 32",GEOGCS["GCS_WGS_1984",DATUM["D_WGS_1984",
    SPHEROID["WGS_1984",6378137.0,298.257223563]],PRIMEM["Greenwich",0.0],
    UNIT["Degree",0.0174532925199433]],PROJECTION["Transverse_Mercator"],
    PARAMETER["False_Easting",500000.0],PARAMETER["False_Northing",0.0],
    PARAMETER["Central_Meridian",9.0],PARAMETER["Scale_Factor",0.9996],
    PARAMETER["Latitude_Of_Origin",0.0],UNIT["Meter",1.0]]"#;

#[test]
fn a_shapefile_is_joined_from_its_parts_in_any_order_and_case() {
    let table = dbf(&[b" \xA3\xF3d\x9F         20", b"*Gone         30", b" Dock      *****"]);
    let parts: [(_, &[u8]); 4] = [
        ("A.DBF", &table),
        ("a.prj", UTM.as_bytes()),
        ("a.shp", &shapes(3)),
        ("a.cpg", b"ANSI 1250"),
    ];
    let [(name, found)] = &members(&tar(&parts))[..] else { panic!() };
    let zones =
        Vec::from_iter(found.zones().iter().map(|zone| (zone.name.as_str(), zone.speed_limit_kmh)));
    assert_eq!((name.as_str(), zones), ("a.shp", vec![("Łódź", Some(20.0)), ("Dock", None)]));
    let area = &found.zones()[0].area.0[0];
    let vertex = area.exterior().0[0];
    assert!((vertex.x - 9.0).abs() + (vertex.y - 45.0).abs() < 1e-6 && area.interiors().len() == 1);
}

#[test]
fn a_shapefile_that_lacks_a_part_or_a_usable_datum_says_so() {
    assert_has(&failure(shapes(1)), "--crs EPSG:CODE");
    let with = |prj: &str, table: &[u8]| {
        outline(&zip(&[("a.shp", &shapes(2)), ("a.prj", prj.as_bytes()), ("a.dbf", table)]))
    };
    let table = dbf(&[b" Dock           "]);
    assert_has(&with(UTM, &table), ".dbf file is cut short");
    let old = UTM.replace("WGS_1984", "European_1950").replace("6378137.0", "6378388.0");
    assert_has(&with(&old, &table), "\"UTM 32\", cannot be transformed");
    assert_has(&with(&"A[".repeat(5000), &table), "cannot be read");
}
