//! How large an upload may be. On a slow or failing link they shrink until they get through.

use std::time::Duration;

const FEWEST: f64 = 50.0;
const FIRST: f64 = 500.0;
pub(super) const MOST: u32 = 10_000;

/// In points.
#[derive(Debug)]
pub(super) struct Pace {
    points: f64,
    /// How long an upload should take.
    goal: Duration,
}

impl Pace {
    pub fn new(timeout: Duration) -> Self {
        Self { points: FIRST, goal: timeout / 10 }
    }

    pub fn points(&self) -> u32 {
        self.points as u32
    }

    /// `took` is `None` for an upload that failed.
    pub fn learn(&mut self, took: Option<Duration>, was_full: bool) {
        let factor = took.map_or(0.0, |took| self.goal.div_duration_f64(took));
        let factor = factor.max(0.25).min(if was_full { 4.0 } else { 1.0 });
        self.points = (self.points * factor).clamp(FEWEST, MOST.into());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn uploads_settle_at_what_the_link_carries_and_shrink_when_it_fails() {
        let mut pace = Pace::new(Duration::from_secs(60));
        for (points_a_second, settled) in [(1e6, MOST), (128.0, 768), (1.0, 50), (512.0, 3072)] {
            for _ in 0..5 {
                pace.learn(Some(Duration::from_secs_f64(pace.points / points_a_second)), true);
            }
            assert!(pace.points().abs_diff(settled) <= 1, "{pace:?}");
        }
        pace.learn(None, true);
        pace.learn(Some(Duration::ZERO), false);
        assert!(pace.points().abs_diff(768) <= 1, "{pace:?}");
    }
}
