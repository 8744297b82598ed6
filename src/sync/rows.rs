//! Rows in the binary format of PostgreSQL's `COPY`.

use geo::Geometry;
use geozero::{CoordDimensions, ToWkb};

use crate::error::{Error, Result};
use crate::layer::{Feature, Sink, Type, Value};
use crate::model::Timestamp;

const HEADER: &[u8] = b"PGCOPY\n\xFF\r\n\0\0\0\0\0\0\0\0\0";
const TRAILER: &[u8] = &(-1_i16).to_be_bytes();

/// PostgreSQL counts microseconds from the year 2000.
const EPOCH_MS: i64 = 946_684_800_000;

#[derive(Debug, Default, PartialEq)]
pub(super) struct Rows {
    bytes: Vec<u8>,
    pub count: u64,
}

impl Rows {
    pub fn pieces(&self) -> [&[u8]; 3] {
        [HEADER, &self.bytes, TRAILER]
    }

    pub fn push<'a>(
        &mut self,
        values: impl IntoIterator<Item = (Type, Value<'a>)>,
        geometry: Option<&Geometry>,
    ) -> Result<()> {
        let (start, mut fields) = (self.bytes.len(), 1_i16);
        self.bytes.extend([0; 2]);
        for (kind, value) in values {
            fields += 1;
            match (kind, value) {
                (Type::Text, Value::Text(text)) => {
                    self.field(Some(text.replace('\0', "").as_bytes()))
                }
                (Type::Time, Value::Text(text)) => {
                    let time = Timestamp::from_text(text.as_bytes());
                    self.field(time.map(|time| ((time.unix_ms() - EPOCH_MS) * 1000).to_be_bytes()));
                }
                (Type::Integer, Value::Integer(number)) => {
                    self.field(i32::try_from(number).ok().map(i32::to_be_bytes))
                }
                (Type::Real, Value::Real(number)) => self.field(Some(number.to_be_bytes())),
                _ => self.field(None::<&[u8]>),
            }
        }
        let ewkb = geometry.map(|geometry| geometry.to_ewkb(CoordDimensions::xy(), Some(4326)));
        self.field(ewkb.transpose().map_err(Error::new)?);
        self.bytes[start..start + 2].copy_from_slice(&fields.to_be_bytes());
        self.count += 1;
        Ok(())
    }

    fn field(&mut self, bytes: Option<impl AsRef<[u8]>>) {
        let bytes = bytes.as_ref().map(AsRef::as_ref);
        self.bytes.extend(bytes.map_or(-1, |bytes| bytes.len() as i32).to_be_bytes());
        self.bytes.extend_from_slice(bytes.unwrap_or_default());
    }
}

impl Sink for Rows {
    fn feature(&mut self, feature: &Feature) -> Result<()> {
        self.push(
            feature.values().map(|(column, value)| (column.kind, value)),
            feature.geometry.as_ref(),
        )
    }
}
