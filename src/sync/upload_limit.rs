//! Adapts the size of uploads to the network, so that they shrink until they get through.

use std::time::Duration;

const MIN_POINTS: f64 = 50.0;
const INITIAL_POINTS: f64 = 500.0;
pub(super) const MAX_UPLOAD_POINTS: u32 = 10_000;

/// The most by which one upload can multiply or divide the size of the next.
const MAX_FACTOR: f64 = 4.0;

/// How many points, whether fixes or a line's vertices, the next upload may hold.
#[derive(Debug)]
pub(super) struct UploadLimit {
    points: f64,
    /// How long an upload should take.
    goal: Duration,
}

impl UploadLimit {
    /// `timeout` is the limit for one request. An upload should take a tenth of it.
    pub fn new(timeout: Duration) -> Self {
        Self { points: INITIAL_POINTS, goal: timeout / 10 }
    }

    pub fn points(&self) -> u32 {
        self.points as u32
    }

    /// Scales the size after an upload, which `took` this long, or `None` if it failed. Only an
    /// upload that `was_full` raises the size, since a smaller one proves nothing about the
    /// network.
    pub fn adapt(&mut self, took: Option<Duration>, was_full: bool) {
        let factor = took.map_or(0.0, |took| self.goal.div_duration_f64(took));
        let max_factor = if was_full { MAX_FACTOR } else { 1.0 };
        let factor = factor.max(1.0 / MAX_FACTOR).min(max_factor);
        self.points = (self.points * factor).clamp(MIN_POINTS, MAX_UPLOAD_POINTS.into());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn uploads_settle_at_what_the_link_carries_and_shrink_when_it_fails() {
        let mut pace = UploadLimit::new(Duration::from_secs(60));
        for (points_a_second, settled) in
            [(1e6, MAX_UPLOAD_POINTS), (128.0, 768), (1.0, 50), (512.0, 3072)]
        {
            for _ in 0..5 {
                pace.adapt(Some(Duration::from_secs_f64(pace.points / points_a_second)), true);
            }
            assert!(pace.points().abs_diff(settled) <= 1, "{pace:?}");
        }
        pace.adapt(None, true);
        pace.adapt(Some(Duration::ZERO), false);
        assert!(pace.points().abs_diff(768) <= 1, "{pace:?}");
    }
}
