//! GPX 1.0 and 1.1, an item at a time.

use std::io::{BufReader, Read};

use quick_xml::events::{BytesStart, Event};
use quick_xml::{Reader, XmlVersion};

use crate::error::{Error, Result, quoted};
use crate::format::item::{Item, check_length, checked_name};
use crate::model::{Position, Route, Timestamp, Trace, TracePoint, Waypoint};

const MAX_DEPTH: usize = 64;
/// For one tag, comment or text.
const MAX_PIECE_BYTES: u64 = 4 << 20;

/// Gives `take` each waypoint, route and track. A track's segments are joined.
pub(crate) fn read_gpx(input: impl Read, mut take: impl FnMut(Item) -> Result<()>) -> Result<()> {
    let mut reader = Reader::from_reader(BufReader::new(input).take(0));
    reader.config_mut().expand_empty_elements = true;
    let (mut document, mut buffer, mut line) = (Document::default(), Vec::new(), 1);
    loop {
        buffer.clear();
        reader.get_mut().set_limit(MAX_PIECE_BYTES);
        let step = match reader.read_event_into(&mut buffer) {
            _ if reader.get_ref().limit() == 0 => {
                Err(Error::new("a tag or text is longer than 4 MiB"))
            }
            Ok(Event::Eof) if document.path.is_empty() => return Ok(()),
            Ok(event) => document.push(&event),
            Err(cause) => Err(broken(cause)),
        };
        match step {
            Ok(item) => item.into_iter().try_for_each(&mut take)?,
            Err(error) => {
                // A logger that loses power leaves its track open; the points up to there are good.
                let Document { name, track: points, .. } = document;
                if !points.is_empty() && check_length(points.len()).is_ok() {
                    take(Item::Trace(Trace { name, points }))?;
                }
                return Err(error.within(format_args!("line {line}")));
            }
        }
        line += memchr::memchr_iter(b'\n', &buffer).count();
    }
}

fn broken(cause: impl std::fmt::Display) -> Error {
    Error::new(format!("broken XML: {cause}")).with_hint("mend it, or export it again as UTF-8")
}

#[derive(Default)]
struct Document {
    /// The open elements' names, without their prefixes.
    path: Vec<String>,
    text: String,
    /// The open point, and its speed.
    point: Option<(Waypoint, Option<f64>)>,
    name: String,
    members: Vec<Waypoint>,
    track: Vec<TracePoint>,
}

impl Document {
    fn push(&mut self, event: &Event) -> Result<Option<Item>> {
        match event {
            Event::Start(tag) => self.start(tag)?,
            Event::End(_) => return self.end(),
            Event::Text(text) => self.text.push_str(&text.xml10_content()),
            Event::CData(text) => self.text.push_str(&text.xml10_content()),
            Event::GeneralRef(entity) => {
                let reference = format!("&{};", entity.xml10_content());
                self.text.push_str(
                    &quick_xml::escape::unescape(&reference).unwrap_or(reference.as_str().into()),
                );
            }
            Event::Eof => return Err(broken("the file is cut short")),
            _ => {}
        }
        if self.text.len() as u64 > MAX_PIECE_BYTES {
            return Err(Error::new("a text is longer than 4 MiB"));
        }
        Ok(None)
    }

    fn start(&mut self, tag: &BytesStart) -> Result<()> {
        if self.path.len() == MAX_DEPTH {
            return Err(Error::new(format!("elements are nested over {MAX_DEPTH} deep")));
        }
        self.path.push(tag.local_name().as_ref().to_owned());
        self.text.clear();
        if matches!(self.names()[..], [_, "wpt"] | [_, "rte", "rtept"] | [_, "trk", .., "trkpt"]) {
            let degrees = |name: &str| {
                let attribute = tag.try_get_attribute(name).map_err(broken)?;
                let attribute =
                    attribute.ok_or_else(|| Error::new(format!("a point has no {name}")))?;
                number(&attribute.normalized_value(XmlVersion::Implicit1_0).map_err(broken)?)
            };
            let (lat, lon) = (degrees("lat")?, degrees("lon")?);
            let position = Position::new(lat, lon).ok_or_else(|| {
                Error::new(format!("latitude {lat}, longitude {lon} is not on the globe"))
                    .with_hint("GPX has WGS 84 degrees")
            })?;
            self.point = Some((Waypoint::new("", position), None));
        }
        Ok(())
    }

    fn names(&self) -> Vec<&str> {
        self.path.iter().map(String::as_str).collect()
    }

    fn end(&mut self) -> Result<Option<Item>> {
        let (path, text) = (std::mem::take(&mut self.path), std::mem::take(&mut self.text));
        let names: Vec<_> = path.iter().map(String::as_str).collect();
        let item = self.close(&names, text.trim());
        self.path = path;
        self.path.pop();
        item
    }

    fn close(&mut self, names: &[&str], text: &str) -> Result<Option<Item>> {
        use std::mem::take;
        match (names, &mut self.point) {
            ([_, "wpt"], point) => return Ok(point.take().map(|(point, _)| Item::Waypoint(point))),
            ([_, "rte"], _) => {
                return Ok(Some(Item::Route(Route {
                    name: take(&mut self.name),
                    points: take(&mut self.members),
                })));
            }
            ([_, "trk"], _) => {
                return Ok(Some(Item::Trace(Trace {
                    name: take(&mut self.name),
                    points: take(&mut self.track),
                })));
            }
            ([_, "rte", "rtept"], point) => {
                self.members.extend(point.take().map(|(point, _)| point))
            }
            ([_, "trk", .., "trkpt"], point) => {
                self.track.extend(point.take().map(|(point, speed_mps)| TracePoint {
                    position: point.position,
                    time: point.time,
                    speed_mps,
                    altitude_m: point.altitude_m,
                }))
            }
            _ if text.is_empty() => {}
            ([_, "rte" | "trk", "name"], _) => self.name = checked_name(text)?,
            ([.., "wpt" | "rtept" | "trkpt", field], Some((point, speed))) => match *field {
                "name" => point.name = checked_name(text)?,
                "sym" => point.symbol = Some(checked_name(text)?),
                "ele" if text.eq_ignore_ascii_case("nan") => {}
                "ele" => point.altitude_m = Some(number(text)?),
                "speed" => *speed = number(text).ok().filter(|&mps| mps >= 0.0),
                "time" => {
                    point.time = Some(time(text)?).filter(|&time| time >= Timestamp::GPS_EPOCH)
                }
                _ => {}
            },
            // GPX 1.1 leaves speed to extensions, which agree on metres a second.
            ([.., "speed" | "speed_mps"], Some((_, speed))) => {
                *speed = number(text).ok().filter(|&mps| mps >= 0.0)
            }
            _ => {}
        }
        check_length(self.members.len().max(self.track.len())).map(|()| None)
    }
}

/// Writers in some locales put a decimal comma; no value here has thousands separators.
fn number(text: &str) -> Result<f64> {
    let value = text.trim().replace(',', ".").parse().ok().filter(|value: &f64| value.is_finite());
    value.ok_or_else(|| {
        Error::new(format!("{} is not a number", quoted(text))).with_hint("write it as in -12.5")
    })
}

fn time(text: &str) -> Result<Timestamp> {
    Timestamp::from_iso(text, &chrono::Utc).ok_or_else(|| {
        Error::new(format!("{} is not a time", quoted(text)))
            .with_hint("write it as in 2025-06-10T09:15:00Z")
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::time;

    fn items(file: &[u8]) -> Result<Vec<Item>> {
        let mut items = Vec::new();
        read_gpx(crate::format::open(file)?.reader, |item| {
            items.push(item);
            Ok(())
        })?;
        Ok(items)
    }

    #[test]
    fn waypoints_routes_and_tracks_are_read_from_either_version() {
        let file = br#"<gpx version="1.0"><name>File</name><time>2030-01-01T00:00:00Z</time>
            <wpt lat="1" lon="2">
              <name>A &amp; <![CDATA[<B>]]> &#233;</name><sym>Flag</sym><ele/>
            </wpt>
            <rte>
              <rtept lat="1" lon="2"><time>1970-01-01T00:00:00Z</time><name>A</name></rtept>
              <name>Loop</name>
            </rte>
            <trk><name>Day</name><extensions><x:name>not this</x:name></extensions>
              <trkseg><trkpt lat="3" lon="4">
                <time>2025-06-10T11:15:00.5+02:00</time><speed>2.5</speed>
              </trkpt></trkseg>
              <trkseg><trkpt lat="5,5" lon="6">
                <ele>7</ele><extensions><a:b><a:speed>3</a:speed></a:b></extensions>
              </trkpt></trkseg>
            </trk></gpx>"#;
        let at = |lat, lon| Position::new(lat, lon).unwrap();
        let first = TracePoint {
            time: Some(time("2025-06-10T09:15:00.5")),
            speed_mps: Some(2.5),
            ..TracePoint::at(at(3.0, 4.0))
        };
        let second = TracePoint {
            altitude_m: Some(7.0),
            speed_mps: Some(3.0),
            ..TracePoint::at(at(5.5, 6.0))
        };
        let expected = [
            Item::Waypoint(Waypoint {
                symbol: Some("Flag".into()),
                ..Waypoint::new("A & <B> é", at(1.0, 2.0))
            }),
            Item::Route(Route {
                name: "Loop".into(),
                points: vec![Waypoint::new("A", at(1.0, 2.0))],
            }),
            Item::Trace(Trace { name: "Day".into(), points: vec![first, second] }),
        ];
        assert_eq!(items(file).unwrap(), expected);
    }

    #[test]
    fn the_declared_encoding_is_honoured() {
        let file = b"<?xml version='1.0' encoding='GB2312'?><gpx><wpt lat='1' \
                    lon='2'><name>\xB1\xB1</name></wpt></gpx>";
        assert!(matches!(&items(file).unwrap()[..], [Item::Waypoint(point)] if point.name == "北"));
    }

    #[test]
    fn faults_are_named_with_their_line() {
        let long_name = format!("<trk><name>{}</name></trk>", "x".repeat(256));
        for (body, expected) in [
            ("<wpt lat='91' lon='2'/>", "not on the globe"),
            ("<wpt lat='NaN' lon='2'/>", "not a number"),
            ("<wpt lon='2'/>", "has no lat"),
            ("<wpt lat='1' lon='2'><time>10.06.2025</time></wpt>", "not a time"),
            ("<trk></rte>", "broken XML"),
            ("<trk>", "cut short"),
            (&"<a>".repeat(100), "nested over 64 deep"),
            (&"x".repeat(5 << 20), "longer than 4 MiB"),
            (&long_name, "over 255 characters"),
        ] {
            let error = items(format!("<gpx>\n<a/>{body}").as_bytes()).unwrap_err().to_string();
            assert!(error.starts_with("line 2: ") && error.contains(expected), "{error}");
        }
    }
}
