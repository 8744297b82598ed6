//! Holds fixes back until later rows of their table have shown the order of day and month, the unit
//! of speed, or the number of vehicles. There can be millions, so they go to a nameless temporary
//! file once they outgrow a few megabytes.

use std::io::{BufReader, BufWriter, Read, Seek, Write};

use chrono::{Datelike, NaiveDate};
use tempfile::SpooledTempFile;

use crate::error::{Error, Result};
use crate::format::value::written_time::WrittenTime;
use crate::model::{Fix, Origin, Position, Timestamp};
use crate::platform::advice::TEMP_VARIABLE;

const MEMORY_BYTES: usize = 4 << 20;
const MAX_FIXES: u64 = 20_000_000;
/// How many numbers one fix takes in the file.
const FIELDS: usize = 17;

/// A row's fix, before its time is resolved and its speed is converted.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct PendingFix {
    pub line: u64,
    /// An index into the table's list of vehicles.
    pub vehicle: usize,
    pub origin: Origin,
    pub time: WrittenTime,
    /// `fix.time` is a placeholder until the `time` above is resolved.
    pub fix: Fix,
    /// Whether the speed is converted already. If not, `fix.speed_mps` is the number in the file,
    /// whose unit is not known yet.
    pub is_speed_in_mps: bool,
}

impl PendingFix {
    /// The fix as it is kept in the file. Every field is exact as a float, and none is NaN, so the
    /// file can have NaN for `None`.
    fn to_numbers(self) -> [Option<f64>; FIELDS] {
        let Self { line, vehicle, origin, time, fix, is_speed_in_mps } = self;
        let [dmy, mdy, ymd] = time.dates.map(|date| Some(f64::from(date?.num_days_from_ce())));
        [
            Some(line as f64),
            Some(vehicle as f64),
            // `Origin::ALL` lists the variants in their order, so this is an index into it.
            Some(f64::from(origin as u8)),
            dmy,
            mdy,
            ymd,
            time.ms_of_day.map(|ms| ms as f64),
            time.offset_s.map(f64::from),
            Some(fix.position.lat()),
            Some(fix.position.lon()),
            fix.altitude_m,
            fix.speed_mps,
            fix.course_deg,
            fix.quality.map(f64::from),
            fix.satellites.map(f64::from),
            fix.hdop,
            is_speed_in_mps.then_some(1.0),
        ]
    }

    fn from_numbers(numbers: [Option<f64>; FIELDS]) -> Option<Self> {
        let [line, vehicle, origin, dmy, mdy, ymd, ms, offset, lat, lon, rest @ ..] = numbers;
        let [altitude_m, speed_mps, course_deg, quality, satellites, hdop, in_mps] = rest;
        let date = |days: Option<f64>| NaiveDate::from_num_days_from_ce_opt(days? as i32);
        Some(Self {
            line: line? as u64,
            vehicle: vehicle? as usize,
            origin: *Origin::ALL.get(origin? as usize)?,
            time: WrittenTime {
                dates: [dmy, mdy, ymd].map(date),
                ms_of_day: ms.map(|ms| ms as i64),
                offset_s: offset.map(|seconds| seconds as i32),
                // Not kept: it only helps to choose the order of dates, before a fix is queued.
                has_dots: false,
            },
            fix: Fix {
                altitude_m,
                speed_mps,
                course_deg,
                quality: quality.map(|code| code as u8),
                satellites: satellites.map(|count| count as u8),
                hdop,
                ..Fix::new(Timestamp::MIN, Position::new(lat?, lon?)?)
            },
            is_speed_in_mps: in_mps.is_some(),
        })
    }
}

/// A queue of fixes, in memory or in a temporary file.
#[derive(Default)]
pub(super) struct Backlog {
    file: Option<BufWriter<SpooledTempFile>>,
    count: u64,
}

fn temp_file_error(cause: std::io::Error) -> Error {
    Error::from(cause).within("cannot keep its rows in a temporary file").with_hint(format!(
        "set {TEMP_VARIABLE} to a folder with room, or give --date-order and --speed-unit"
    ))
}

impl Backlog {
    pub fn is_empty(&self) -> bool {
        self.count == 0
    }

    pub fn push(&mut self, pending: &PendingFix) -> Result<()> {
        if self.count == MAX_FIXES {
            return Err(Error::new(format!(
                "{MAX_FIXES} rows leave its dates or its vehicle open"
            ))
            .with_hint("give --date-order, and with --vehicle also --column vehicle="));
        }
        let file =
            self.file.get_or_insert_with(|| BufWriter::new(SpooledTempFile::new(MEMORY_BYTES)));
        let bytes = pending.to_numbers().map(|number| number.unwrap_or(f64::NAN).to_ne_bytes());
        file.write_all(bytes.as_flattened()).map_err(temp_file_error)?;
        self.count += 1;
        Ok(())
    }

    /// Calls `take` with each fix, in the order in which they were pushed.
    pub fn drain(self, mut take: impl FnMut(PendingFix) -> Result<()>) -> Result<()> {
        let Some(file) = self.file else { return Ok(()) };
        let mut file = file.into_inner().map_err(|cause| temp_file_error(cause.into_error()))?;
        file.rewind().map_err(temp_file_error)?;
        let mut file = BufReader::new(file);
        let mut bytes = [[0; size_of::<f64>()]; FIELDS];
        for _ in 0..self.count {
            file.read_exact(bytes.as_flattened_mut()).map_err(temp_file_error)?;
            let numbers =
                bytes.map(f64::from_ne_bytes).map(|number| (!number.is_nan()).then_some(number));
            let pending = PendingFix::from_numbers(numbers);
            take(pending.ok_or_else(|| Error::new("a held row was lost"))?)?;
        }
        Ok(())
    }
}
