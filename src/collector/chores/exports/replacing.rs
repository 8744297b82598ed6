//! Whether an export may take the place of the file that is there.
//!
//! It may if this database wrote that file and still has all its rows, or if every line of that
//! file is in the new one. Neither the clock nor the file's time of change has a say.

use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};

use crate::error::{Error, Result};
use crate::format;
use crate::layer::Layer;
use crate::model::{Timestamp, Vehicle};
use crate::settings::Job;
use crate::store::{Coverage, Store, Topic, digest_of_file};

pub(super) enum Vacancy {
    /// There is no such file.
    Free,
    /// With the file's digest.
    Replaceable(String),
    Taken,
}

/// A file that is written, and has no place yet.
pub(super) struct Draft<'a> {
    path: PathBuf,
    pub digest: String,
    pub bytes: u64,
    job: &'a Job,
    vehicle: Option<&'a Vehicle>,
    /// Rows from before this time are meant to be left out.
    floor: Timestamp,
}

/// A file's lines, without the comma that a later feature adds.
fn lines(path: &Path) -> Result<impl Iterator<Item = Result<Vec<u8>>>> {
    let lines = BufReader::new(format::open_as_lines(path)?).split(b'\n');
    Ok(lines.map(|line| {
        let mut line = line?;
        line.pop_if(|last| *last == b',');
        Ok(line)
    }))
}

/// Every format writes times alike.
fn times_in(line: &[u8]) -> impl Iterator<Item = Timestamp> {
    Timestamp::all_in(line).map(|(_, time)| time)
}

impl<'a> Draft<'a> {
    pub fn new(
        path: PathBuf,
        job: &'a Job,
        vehicle: Option<&'a Vehicle>,
        floor: Timestamp,
    ) -> Result<Self> {
        Ok(Self {
            digest: digest_of_file(&path)?,
            bytes: path.metadata()?.len(),
            path,
            job,
            vehicle,
            floor,
        })
    }

    pub fn against(&self, old: &Path, store: &Store) -> Result<Vacancy> {
        if !old.exists() {
            return Ok(Vacancy::Free);
        }
        let digest = digest_of_file(old).map_err(|cause| Error::file("read", old, cause))?;
        let coverage = store.coverage_of(&digest)?;
        let vouched_until = match coverage {
            Some(Coverage::Whole) => return Ok(Vacancy::Replaceable(digest)),
            Some(Coverage::Doubtful) => Some(Timestamp::MAX),
            Some(Coverage::Pruned) => None,
            None => store.recall(Topic::Inherited, &self.job.name())?,
        };
        // A file that cannot be read through is one that we are unsure of.
        let is_safe = self.has_every_line_of(old).unwrap_or(false)
            || coverage.is_none() && self.is_later_state_of(old, store).unwrap_or(false)
            || vouched_until
                .is_some_and(|until| self.is_no_poorer(old, until, store).unwrap_or(false))
                && (coverage.is_none() || self.has_every_point_of(old).unwrap_or(false));
        Ok(if is_safe { Vacancy::Replaceable(digest) } else { Vacancy::Taken })
    }

    fn has_every_line_of(&self, old: &Path) -> Result<bool> {
        let mut new = lines(&self.path)?.map_while(Result::ok);
        for line in lines(old)? {
            let line = line?;
            if !new.any(|candidate| candidate == line) {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Trips and vehicles move on, so their lines change. Such a file from another copy of this
    /// database is outdated if this one has a fix for all that it tells of.
    fn is_later_state_of(&self, old: &Path, store: &Store) -> Result<bool> {
        let layer = self.job.layer;
        Ok((layer.is_derived() || layer == Layer::Vehicles && !self.job.is_per_date())
            && lines(old)?.map_while(Result::ok).any(|line| times_in(&line).next().is_some())
            && self.is_no_poorer(old, Timestamp::MAX, store)?)
    }

    /// After damage, when ids have changed: whether the new file has each time of the old one's
    /// points, and at least as many coordinates for its other features.
    fn has_every_point_of(&self, old: &Path) -> Result<bool> {
        let (layer, floor) = (self.job.layer, self.floor);
        let wanted = |path| {
            let lines = lines(path)?.map_while(Result::ok);
            Ok::<_, Error>(lines.filter(move |line| times_in(line).all(|time| time >= floor)))
        };
        let (old, new) = (wanted(old)?, wanted(&self.path)?);
        let times = |line: Vec<u8>| Vec::from_iter(times_in(&line));
        let decimals = |line: Vec<u8>| line.iter().filter(|&&byte| byte == b'.').count();
        Ok(match layer {
            Layer::Fixes | Layer::Conflicts | Layer::TracePoints => {
                let mut new = new.flat_map(times);
                old.flat_map(times).all(|time| new.any(|candidate| candidate == time))
            }
            _ if layer.is_derived() || layer == Layer::Vehicles => true,
            _ => new.map(decimals).sum::<usize>() >= old.map(decimals).sum(),
        })
    }

    /// For a file that this database, or the one that it was salvaged from, has probably written:
    /// whether it still has a fix for every time in that file, and as many rows.
    fn is_no_poorer(&self, old: &Path, until: Timestamp, store: &Store) -> Result<bool> {
        let (layer, vehicles, mut count) = (self.job.layer, store.vehicles()?, 0);
        for line in lines(old)? {
            let line = line?;
            let wanted = Vec::from_iter(times_in(&line).filter(|&time| time >= self.floor));
            count += usize::from(!wanted.is_empty() || times_in(&line).next().is_none());
            // Among several vehicles, another one's fix of the same time proves nothing.
            let text = String::from_utf8_lossy(&line);
            let is_named = |one: &&Vehicle| {
                [('"', '"'), (',', ','), ('>', '<')]
                    .iter()
                    .any(|(a, b)| text.contains(&format!("{a}{one}{b}")))
            };
            let vehicle = self.vehicle.or_else(|| vehicles.iter().find(is_named));
            for time in wanted.into_iter().filter(|_| Layer::HISTORY.contains(&layer)) {
                if time > until || !store.has_fix_near(vehicle, time)? {
                    return Ok(false);
                }
            }
        }
        Ok(layer.is_derived() || lines(&self.path)?.count() >= count)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::collector::chores::exports::files::tests::job_in;
    use crate::export::Export;
    use crate::format::Format;
    use crate::store::tests::{Scratch, fix};
    use crate::store::{Filter, Origin};

    #[test]
    fn a_strangers_geopackage_is_replaced_only_by_one_that_has_all_its_rows() {
        let mut store = Scratch::new();
        let folder = store.folder.path().to_owned();
        let [fewer, more] = [("fewer.gpkg", 0..2), ("more.gpkg", 2..3)].map(|(name, seconds)| {
            store.add(Origin::Live, &Vec::from_iter(seconds.map(fix)));
            let export =
                Export { layer: Layer::Fixes, filter: Filter::default(), format: Format::Gpkg };
            export.write(&store, &mut std::fs::File::create(folder.join(name)).unwrap()).unwrap();
            folder.join(name)
        });
        let job = job_in(&folder, "every = '1h'\npath = 'out.gpkg'");
        let place = |new: &Path, old: &Path| {
            Draft::new(new.into(), &job, None, Timestamp::MIN)
                .unwrap()
                .against(old, &store)
                .unwrap()
        };
        assert!(matches!(place(&more, &fewer), Vacancy::Replaceable(_)));
        assert!(matches!(place(&fewer, &more), Vacancy::Taken));
    }
}
