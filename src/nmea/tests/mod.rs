//! Whole streams through the decoder.

mod dates;
mod epochs;
mod lines;
mod properties;
mod quirks;

use super::{Decoder, with_checksum};
use crate::model::Fix;

const PLACE: &str = "5130.0000,N,00007.5000,W";

fn gga(time: &str) -> String {
    with_checksum(&format!("GPGGA,{time},{PLACE},1,08,1.2,35.5,M,47.0,M,,"))
}

fn rmc(time: &str, date: &str) -> String {
    with_checksum(&format!("GPRMC,{time},A,{PLACE},10.0,90.0,{date},,,A"))
}

fn void_rmc(time: &str, date: &str) -> String {
    with_checksum(&format!("GPRMC,{time},V,,,,,,,{date},,,N"))
}

fn vtg(knots: u32) -> String {
    with_checksum(&format!("GPVTG,45.0,T,,M,{knots}.0,N,,K,A"))
}

fn decoded(bytes: impl AsRef<[u8]>) -> Decoder {
    let mut decoder = Decoder::new();
    decoder.feed(bytes.as_ref());
    decoder.finish();
    decoder
}

fn fixes(lines: &[String]) -> Vec<Fix> {
    decoded(lines.concat()).take_fixes()
}

fn times(fixes: &[Fix]) -> Vec<String> {
    fixes.iter().map(|fix| fix.time.to_string().replace(".000Z", "")).collect()
}
