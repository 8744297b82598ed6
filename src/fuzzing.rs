//! The bodies of the fuzz targets in `fuzz/`. Each takes any bytes, and panics if it finds a fault.
//! The module is compiled only for fuzzing and for tests.

use crate::format::{self, Chunk, ReadOptions, Unpacked};
use crate::handset::{Deframer, Dialect, Reply, frame};
use crate::model::Timestamp;
use crate::nmea::{Decoder, with_checksum};

/// The size of the chunks in which `bytes` are fed, to compare with feeding them whole.
fn small_chunk_size(bytes: &[u8]) -> usize {
    // From 1 to 7, depending on the input, so that the fuzzer varies the size too.
    1 + bytes.len() % 7
}

/// Checks that an NMEA stream decodes the same whole and in chunks, and that its times can be
/// stored. It does so again with a valid checksum added to each line, which a fuzzer seldom finds.
pub fn nmea(bytes: &[u8]) {
    let checksummed: String = String::from_utf8_lossy(bytes).lines().map(with_checksum).collect();
    for stream in [bytes, checksummed.as_bytes()] {
        let decode = |chunk_size: usize| {
            let mut decoder = Decoder::new();
            stream.chunks(chunk_size).for_each(|chunk| decoder.feed(chunk));
            decoder.finish();
            decoder
        };
        let mut whole = decode(stream.len().max(1));
        let mut split = decode(small_chunk_size(bytes));
        let fixes = whole.take_fixes();
        assert_eq!(fixes, split.take_fixes());
        assert_eq!(whole.take_waypoints(), split.take_waypoints());
        assert_eq!(whole.receiver_status(), split.receiver_status());
        assert_eq!(whole.stats(), split.stats());
        for fix in fixes {
            assert_eq!(Timestamp::from_text(fix.time.to_string().as_bytes()), Some(fix.time));
        }
    }
}

/// Checks that a handset's stream gives the same frames whole and in chunks, and that a good frame
/// after it is still found.
pub fn frames(bytes: &[u8]) {
    let deframe = |chunk_size: usize| {
        let mut deframer = Deframer::default();
        let mut payloads = Vec::new();
        for chunk in bytes.chunks(chunk_size) {
            deframer.feed(chunk);
            payloads.extend(std::iter::from_fn(|| deframer.pop()));
        }
        deframer.feed(&frame(b"good"));
        deframer.skip_false_start();
        assert!(deframer.pop().is_some());
        payloads
    };
    assert_eq!(deframe(bytes.len().max(1)), deframe(small_chunk_size(bytes)));
}

/// Reads a payload as every kind of reply, in every dialect, and as a request to the simulator.
pub fn replies(bytes: &[u8]) {
    let mut device = crate::simulator::Device { is_connected: true, ..Default::default() };
    bytes.split(|&byte| byte == b'\n').for_each(|request| drop(device.answer(request)));

    let Some(reply) = Reply::from_payload(bytes.to_vec()) else { return };
    // The results do not matter here and below, only that nothing panics.
    let _ = (reply.count(), reply.members(), reply.version(), reply.fields_without_indexes());
    for (key, value) in [
        ("coordinates", "ddmm"),
        ("coordinates", "scaled:1"),
        ("encoding", "big5"),
        ("week_rollover", "4"),
    ] {
        let mut dialect = Dialect::default();
        assert_eq!(dialect.set(key, value), Ok(()));
        let _ = (
            reply.route(&dialect),
            reply.trace(&dialect, Timestamp::MIN),
            reply.point(&dialect, Timestamp::MAX),
        );
        if let Ok(waypoint) = reply.waypoint(&dialect, Timestamp::MIN) {
            assert!(!dialect.write_text(&waypoint.name).contains(&b','));
        }
    }
}

/// Reads bytes as a file of any format, or an archive of them, and as a file to write to a handset.
pub fn files(bytes: &[u8]) {
    let options = ReadOptions {
        home_zone: crate::model::Tz::named("Europe/Berlin").unwrap_or(crate::model::Tz::UTC),
        ..ReadOptions::default()
    };
    let path_on_disk = None;
    format::unpack(bytes, path_on_disk, &mut |_member_name, found| {
        if let Unpacked::File(file) = found {
            drop(format::read(file, &options, &mut |chunk| {
                if let Chunk::Fixes(_, _, fixes) = chunk {
                    assert!(fixes.iter().all(|fix| !fix.position.is_zero()));
                }
                Ok(())
            }));
        }
        // Go on with the archive's next member.
        true
    });
    let lines_as = None;
    let max_points = 1000;
    drop(format::open(bytes).and_then(|file| format::read_for_handset(file, lines_as, max_points)));
}

/// Packs the lines of `bytes` as the XML parts of a workbook, and reads that. A changed byte in a
/// whole .xlsx file would only fail the zip's checksum.
pub fn workbook(bytes: &[u8]) {
    use std::io::Write;
    let link = |kind: &str, target: &str| {
        let kind =
            format!("http://schemas.openxmlformats.org/officeDocument/2006/relationships/{kind}");
        format!(
            r#"<Relationships><Relationship Id="r1" Type="{kind}" Target="{target}"/></Relationships>"#
        )
    };
    let to_workbook = link("officeDocument", "xl/workbook.xml");
    let to_sheet = link("worksheet", "worksheets/sheet1.xml");
    let links = [
        ("_rels/.rels", to_workbook.as_bytes()),
        ("xl/_rels/workbook.xml.rels", to_sheet.as_bytes()),
    ];
    let names =
        ["xl/workbook.xml", "xl/sharedStrings.xml", "xl/styles.xml", "xl/worksheets/sheet1.xml"];
    let mut archive = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
    let options =
        zip::write::SimpleFileOptions::default().compression_method(zip::CompressionMethod::Stored);
    for (name, part) in names.into_iter().zip(bytes.split(|&byte| byte == b'\n')).chain(links) {
        assert!(archive.start_file(name, options).is_ok() && archive.write_all(part).is_ok());
    }
    let packed = archive.finish().map(|packed| files(packed.get_ref()));
    assert!(packed.is_ok());
}

#[cfg(test)]
mod tests {
    /// The seeds include every input with which a fuzzer has found a fault.
    #[test]
    fn no_seed_breaks_a_targets_assertions() {
        let targets = [
            ("nmea", super::nmea as fn(&[u8])),
            ("frames", super::frames),
            ("replies", super::replies),
            ("files", super::files),
            ("workbook", super::workbook),
        ];
        for (name, target) in targets {
            let folder = format!("{}/tests/seeds/{name}", env!("CARGO_MANIFEST_DIR"));
            let seeds = std::fs::read_dir(folder)
                .unwrap()
                .map(|seed| std::fs::read(seed.unwrap().path()).unwrap());
            assert!(seeds.inspect(|seed| target(seed)).count() > 0);
        }
    }

    /// Simple fuzzing without cargo-fuzz. `CHANGES` sets how many variants of each seed are tried.
    #[test]
    fn no_cut_or_changed_file_breaks_a_reader() {
        let mut random = fastrand::Rng::with_seed(1);
        let seeds_of = |name: &str, target: fn(&[u8])| {
            let folder = format!("{}/tests/seeds/{name}", env!("CARGO_MANIFEST_DIR"));
            std::fs::read_dir(folder).unwrap().map(move |seed| (seed, target))
        };
        for (seed, target) in
            seeds_of("files", super::files).chain(seeds_of("workbook", super::workbook))
        {
            let seed = std::fs::read(seed.unwrap().path()).unwrap();
            for _ in 0..std::env::var("CHANGES").map_or(100, |count| count.parse().unwrap()) {
                let mut bytes = seed.clone();
                for _ in 0..random.usize(1..4) {
                    let choices =
                        [0, 0x7F, 0x80, 0xFF, random.u8(..), seed[random.usize(..seed.len())]];
                    bytes[random.usize(..seed.len())] = choices[random.usize(..choices.len())];
                }
                target(&bytes);
                target(&seed[..random.usize(..seed.len())]);
            }
        }
    }
}
