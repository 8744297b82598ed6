//! What a receiver says about itself rather than about its position.

use serde::{Deserialize, Serialize};

use super::sentence::{Gsv, Mss, Sentence, Sighting, Talker};

/// More than every constellation on every band; it bounds what a broken stream can cost.
const MAX_SIGHTINGS: usize = 256;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Satellite {
    pub talker: String,
    pub id: u16,
    pub elevation_deg: Option<i16>,
    pub azimuth_deg: Option<i16>,
    pub snr_dbhz: Option<u8>,
    pub used: bool,
}

/// The latest sky view, beacon signal and OkToSend state.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Receiver {
    pub satellites: Vec<Satellite>,
    pub beacon: Option<Mss>,
    pub ok_to_send: Option<bool>,
}

/// Follows the sentences that make up a [`Receiver`], cheaply enough for every one of them.
#[derive(Debug, Default)]
pub(super) struct Observer {
    /// Each with its talker and signal, since each such list is renewed on its own.
    sightings: Vec<(Talker, Option<u8>, Sighting)>,
    used: Vec<u16>,
    after_gsa: bool,
    beacon: Option<Mss>,
    pub ok_to_send: Option<bool>,
}

impl Observer {
    pub fn push(&mut self, talker: Talker, sentence: &Sentence) {
        match sentence {
            Sentence::Gsv(gsv) => self.sight(talker, gsv),
            Sentence::Gsa(gsa) => {
                // A run of GSA sentences, one for each system, makes one list.
                if !self.after_gsa || self.used.len() > MAX_SIGHTINGS {
                    self.used.clear();
                }
                self.used.extend(gsa.satellites.iter().flatten());
            }
            Sentence::Mss(beacon) => self.beacon = Some(*beacon),
            Sentence::OkToSend(ok) => self.ok_to_send = Some(*ok),
            _ => {}
        }
        self.after_gsa = matches!(sentence, Sentence::Gsa(_));
    }

    fn sight(&mut self, talker: Talker, gsv: &Gsv) {
        if gsv.number == Some(1) {
            self.sightings.retain(|&(from, signal, _)| (from, signal) != (talker, gsv.signal));
        }
        let room = MAX_SIGHTINGS - self.sightings.len();
        let fresh = gsv.sightings.into_iter().flatten().take(room);
        self.sightings.extend(fresh.map(|sighting| (talker, gsv.signal, sighting)));
    }

    pub fn receiver(&self) -> Receiver {
        let mut sightings = self.sightings.clone();
        sightings.sort_by_key(|(from, _, seen)| (*from, seen.id, std::cmp::Reverse(seen.snr_dbhz)));
        sightings.dedup_by_key(|(from, _, seen)| (*from, seen.id));
        let satellites = sightings.into_iter().map(|(talker, _, seen)| Satellite {
            talker: String::from_utf8_lossy(&talker).into_owned(),
            id: seen.id,
            elevation_deg: seen.elevation_deg,
            azimuth_deg: seen.azimuth_deg,
            snr_dbhz: seen.snr_dbhz,
            used: self.used.contains(&seen.id),
        });
        Receiver {
            satellites: satellites.collect(),
            beacon: self.beacon,
            ok_to_send: self.ok_to_send,
        }
    }
}
