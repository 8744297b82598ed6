//! Makes small OpenStreetMap extracts in the format PBF. `tests/program` uses this file too.

use std::io::Write;

use flate2::write::ZlibEncoder;

/// Metres east and north of 45° N, 7° E.
pub type Place = (i32, i32);

/// The latitude and the longitude.
pub fn degrees((east, north): Place) -> (f64, f64) {
    (45.0 + f64::from(north) / 111_132.0, 7.0 + f64::from(east) / 78_847.0)
}

/// Tags are written as `key=value;key=value`. Ways that pass the same place share a node there.
#[derive(Default)]
pub struct Extract {
    strings: Vec<String>,
    places: Vec<Place>,
    nodes: Vec<Vec<u8>>,
    ways: Vec<Vec<u8>>,
    relations: Vec<Vec<u8>>,
}

impl Extract {
    /// Returns its id. A place that has a node already keeps that one.
    pub fn node(&mut self, place: Place, tags: &str) -> i64 {
        if let Some(index) = self.places.iter().position(|&known| known == place) {
            return index as i64 + 1;
        }
        self.places.push(place);
        let id = self.places.len() as i64;
        let (lat, lon) = degrees(place);
        let [lat, lon] = [lat, lon].map(|it| zigzag((it * 1e7).round() as i64));
        let node = [number(1, zigzag(id)), self.tags(tags), number(8, lat), number(9, lon)];
        self.nodes.push(node.concat());
        id
    }

    /// Keeps the node at `place` out of the file, as when a region is cut out.
    pub fn omit_node(&mut self, place: Place) {
        let index = self.node(place, "") as usize - 1;
        self.nodes[index].clear();
    }

    /// Returns its id.
    pub fn way(&mut self, line: &[Place], tags: &str) -> i64 {
        let nodes = Vec::from_iter(line.iter().map(|&place| self.node(place, "")));
        let id = self.ways.len() as u64 + 1;
        let way = [number(1, id), self.tags(tags), differences(8, &nodes)].concat();
        self.ways.push(way);
        id as i64
    }

    /// `ways` begin with the one before the turn, and end with the one after it. Those between lead
    /// from one to the other, or with a junction `via` are further ones after the turn.
    pub fn restriction(&mut self, tags: &str, ways: &[i64], via: Option<Place>) {
        let (node, way) = (0, 1);
        let between = if via.is_some() { "to" } else { "via" };
        let mut members = Vec::from_iter(ways.iter().map(|&id| (id, way, between)));
        members[0].2 = "from";
        members[ways.len() - 1].2 = "to";
        members.extend(via.map(|place| (self.node(place, ""), node, "via")));
        let roles = Vec::from_iter(members.iter().map(|&(.., role)| self.string(role)));
        let relation = [
            number(1, self.relations.len() as u64 + 1),
            self.tags(&format!("type=restriction;{tags}")),
            packed(8, roles),
            differences(9, &Vec::from_iter(members.iter().map(|&(id, ..)| id))),
            packed(10, members.iter().map(|&(_, kind, _)| kind)),
        ];
        self.relations.push(relation.concat());
    }

    pub fn bytes(&self) -> Vec<u8> {
        let strings = [""].into_iter().chain(self.strings.iter().map(String::as_str));
        let strings = field(1, &Vec::from_iter(strings.flat_map(|it| field(1, it.as_bytes()))));
        let mut file = blob("OSMHeader", &field(4, b"OsmSchema-V0.6"));
        for (kind, elements) in [(1, &self.nodes), (3, &self.ways), (4, &self.relations)] {
            let present = elements.iter().filter(|element| !element.is_empty());
            let group = Vec::from_iter(present.flat_map(|element| field(kind, element)));
            file.extend(blob("OSMData", &[strings.clone(), field(2, &group)].concat()));
        }
        file
    }

    fn string(&mut self, text: &str) -> u64 {
        self.strings.push(text.into());
        self.strings.len() as u64
    }

    fn tags(&mut self, tags: &str) -> Vec<u8> {
        let pairs = tags.split(';').filter_map(|tag| tag.split_once('='));
        let (keys, values): (Vec<_>, Vec<_>) =
            pairs.map(|(key, value)| (self.string(key), self.string(value))).unzip();
        [packed(2, keys), packed(3, values)].concat()
    }
}

fn blob(kind: &str, content: &[u8]) -> Vec<u8> {
    let mut encoder = ZlibEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(content).unwrap();
    let blob = [number(2, content.len() as u64), field(3, &encoder.finish().unwrap())].concat();
    let header = [field(1, kind.as_bytes()), number(3, blob.len() as u64)].concat();
    [(header.len() as u32).to_be_bytes().to_vec(), header, blob].concat()
}

// The rest is the encoding of Protocol Buffers.

fn varint(value: u64) -> Vec<u8> {
    let low_bits = (value & 0x7f) as u8;
    if value < 0x80 { vec![low_bits] } else { [vec![low_bits | 0x80], varint(value >> 7)].concat() }
}

fn zigzag(value: i64) -> u64 {
    ((value << 1) ^ (value >> 63)).cast_unsigned()
}

fn number(tag: u64, value: u64) -> Vec<u8> {
    [varint(tag << 3), varint(value)].concat()
}

fn field(tag: u64, content: &[u8]) -> Vec<u8> {
    [varint(tag << 3 | 2), varint(content.len() as u64), content.to_vec()].concat()
}

fn packed(tag: u64, values: impl IntoIterator<Item = u64>) -> Vec<u8> {
    field(tag, &Vec::from_iter(values.into_iter().flat_map(varint)))
}

fn differences(tag: u64, values: &[i64]) -> Vec<u8> {
    packed(
        tag,
        values.iter().zip([0].iter().chain(values)).map(|(value, last)| zigzag(value - last)),
    )
}
