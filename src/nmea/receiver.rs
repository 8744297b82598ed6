//! What a receiver says about itself rather than about its position.

use serde::{Deserialize, Serialize};

use super::sentence::{Gsv, Mss, SatelliteInView, Sentence, Talker};

/// More than every constellation on every band. It limits the memory that a broken stream can take.
const MAX_SATELLITES: usize = 256;

/// A satellite in view, as `status` reports it.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Satellite {
    pub talker: String,
    pub id: u16,
    pub elevation_deg: Option<i16>,
    pub azimuth_deg: Option<i16>,
    pub snr_dbhz: Option<u8>,
    /// Whether the receiver uses it for the fix.
    pub used: bool,
}

/// The latest satellites in view, the signal of a differential GPS beacon, and whether the receiver
/// may be written to, as SiRF's sentence PSRF150 tells.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct ReceiverStatus {
    pub satellites: Vec<Satellite>,
    pub beacon: Option<Mss>,
    pub ok_to_send: Option<bool>,
}

/// A satellite in the GSV list of one talker and one signal. Each such list is renewed on its own.
#[derive(Debug, Clone, Copy)]
struct Listed {
    talker: Talker,
    signal: Option<u8>,
    satellite: SatelliteInView,
}

/// Collects the sentences that make up a [`ReceiverStatus`]. It sees every sentence, so it leaves
/// sorting and formatting to [`build`](Self::build).
#[derive(Debug, Default)]
pub(super) struct StatusBuilder {
    /// At most [`MAX_SATELLITES`].
    in_view: Vec<Listed>,
    /// The ids of the satellites in use, from GSA.
    used: Vec<u16>,
    /// Whether the previous sentence was a GSA.
    after_gsa: bool,
    beacon: Option<Mss>,
    pub ok_to_send: Option<bool>,
}

impl StatusBuilder {
    pub fn push(&mut self, talker: Talker, sentence: &Sentence) {
        match sentence {
            Sentence::Gsv(gsv) => self.push_gsv(talker, gsv),
            Sentence::Gsa(gsa) => {
                // Consecutive GSA sentences, one for each satellite system, make one list.
                if !self.after_gsa || self.used.len() > MAX_SATELLITES {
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

    fn push_gsv(&mut self, talker: Talker, gsv: &Gsv) {
        let signal = gsv.signal;
        // The first sentence of a list replaces the previous list.
        if gsv.number == Some(1) {
            self.in_view.retain(|listed| listed.talker != talker || listed.signal != signal);
        }
        let room = MAX_SATELLITES - self.in_view.len();
        for satellite in gsv.satellites.into_iter().flatten().take(room) {
            self.in_view.push(Listed { talker, signal, satellite });
        }
    }

    /// The status, in which each satellite appears once, with its strongest signal.
    pub fn build(&self) -> ReceiverStatus {
        let mut in_view = self.in_view.clone();
        in_view.sort_by_key(|Listed { talker, satellite, .. }| {
            (*talker, satellite.id, std::cmp::Reverse(satellite.snr_dbhz))
        });
        in_view.dedup_by_key(|listed| (listed.talker, listed.satellite.id));
        let satellites = in_view.into_iter().map(|Listed { talker, satellite, .. }| Satellite {
            talker: String::from_utf8_lossy(&talker).into_owned(),
            id: satellite.id,
            elevation_deg: satellite.elevation_deg,
            azimuth_deg: satellite.azimuth_deg,
            snr_dbhz: satellite.snr_dbhz,
            used: self.used.contains(&satellite.id),
        });
        ReceiverStatus {
            satellites: satellites.collect(),
            beacon: self.beacon,
            ok_to_send: self.ok_to_send,
        }
    }
}
