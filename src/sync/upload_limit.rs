//! Adapts the size of an *upload*, which is one transaction on the sync server, to the network.
//! Uploads shrink until they get through, and grow while they are quick.

use std::time::Duration;

const MIN_POINTS: f64 = 50.0;
const INITIAL_POINTS: f64 = 500.0;
pub(super) const MAX_UPLOAD_POINTS: u32 = 10_000;

/// The most by which one upload can multiply or divide the size of the next.
const MAX_FACTOR: f64 = 4.0;

/// An upload should take this many times less than the timeout, so that it still gets through when
/// the network slows down.
const TIMEOUT_MARGIN: u32 = 10;

/// How an upload went, and how long it took.
pub(super) enum Outcome {
    Failed,
    SentFull(Duration),
    /// There was less to send than the limit allowed.
    SentPartlyFilled(Duration),
}

/// How many points, whether fixes or a line's vertices, the next upload may hold.
#[derive(Debug)]
pub(super) struct UploadLimit {
    points: f64,
    /// How long an upload should take.
    goal: Duration,
}

impl UploadLimit {
    /// `timeout` is the limit for one request.
    pub fn new(timeout: Duration) -> Self {
        Self { points: INITIAL_POINTS, goal: timeout / TIMEOUT_MARGIN }
    }

    pub fn points(&self) -> u32 {
        self.points as u32
    }

    /// Whether the network has carried uploads of [`MAX_UPLOAD_POINTS`] in time.
    pub fn is_highest(&self) -> bool {
        self.points() == MAX_UPLOAD_POINTS
    }

    /// Scales the limit after an upload. Only a full upload raises it, since a smaller one does not
    /// show that the network carries more.
    pub fn adapt(&mut self, outcome: Outcome) {
        let factor = match outcome {
            Outcome::Failed => 0.0,
            Outcome::SentFull(took) => self.goal.div_duration_f64(took).min(MAX_FACTOR),
            Outcome::SentPartlyFilled(took) => self.goal.div_duration_f64(took).min(1.0),
        };
        let factor = factor.max(1.0 / MAX_FACTOR);
        self.points = (self.points * factor).clamp(MIN_POINTS, MAX_UPLOAD_POINTS.into());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn uploads_settle_at_what_the_link_carries_and_shrink_when_it_fails() {
        let mut limit = UploadLimit::new(Duration::from_secs(60));
        for (points_a_second, settled) in
            [(1e6, MAX_UPLOAD_POINTS), (128.0, 768), (1.0, 50), (512.0, 3072)]
        {
            for _ in 0..5 {
                limit.adapt(Outcome::SentFull(Duration::from_secs_f64(
                    limit.points / points_a_second,
                )));
            }
            assert!(limit.points().abs_diff(settled) <= 1, "{limit:?}");
        }
        limit.adapt(Outcome::Failed);
        limit.adapt(Outcome::SentPartlyFilled(Duration::ZERO));
        assert!(limit.points().abs_diff(768) <= 1, "{limit:?}");
    }
}
