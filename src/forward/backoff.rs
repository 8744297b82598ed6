//! How long to wait after a message has failed.

use std::time::Duration;

use super::failure::Failure;

const FIRST_BACKOFF: Duration = Duration::from_secs(1);
/// Short, because a moving box may have a network for only a minute or two.
pub(super) const MAX_BACKOFF_UNREACHABLE: Duration = Duration::from_secs(15);
/// Long, because each attempt that is answered costs data.
const MAX_BACKOFF_REFUSED: Duration = Duration::from_secs(300);
/// The longest delay that a target can ask for.
const MAX_RETRY_AFTER: Duration = Duration::from_secs(3600);
/// More doublings than this are past either limit, and would only overflow.
const MAX_DOUBLINGS: u32 = 16;
/// The largest share of a delay that is taken off at random.
const MAX_JITTER: f64 = 0.25;

/// The delay before the next attempt, which doubles with each earlier failure. Jitter keeps the
/// boxes of a fleet from all trying again at the same moment.
pub(super) fn backoff(failure: &Failure, earlier_failures: u32) -> Duration {
    let max = match failure {
        Failure::RetryLater(..) | Failure::NotAccepted(..) => MAX_BACKOFF_REFUSED,
        _ => MAX_BACKOFF_UNREACHABLE,
    };
    let doubled = max.min(FIRST_BACKOFF * 2_u32.pow(earlier_failures.min(MAX_DOUBLINGS)));
    let jittered = doubled.mul_f64(1.0 - fastrand::f64() * MAX_JITTER);
    jittered.max(requested_delay(failure))
}

/// The delay that the target has asked for, which is zero if it has asked for none.
pub(super) fn requested_delay(failure: &Failure) -> Duration {
    match failure {
        Failure::RetryLater(_, Some(delay)) | Failure::NotAccepted(_, Some(delay)) => {
            MAX_RETRY_AFTER.min(*delay)
        }
        _ => Duration::ZERO,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::error::Error;

    #[test]
    fn the_backoff_doubles_up_to_a_limit_and_is_never_shorter_than_was_asked() {
        let unreached = Failure::Unreachable(Error::new(""));
        let refused = |asked: Option<u64>| {
            Failure::RetryLater(Error::new(""), asked.map(Duration::from_secs))
        };
        for (failure, earlier, least, most) in [
            (&unreached, 0, 0.75, 1.0),
            (&unreached, 3, 6.0, 8.0),
            (&unreached, u32::MAX, 11.25, 15.0),
            (&refused(None), 20, 225.0, 300.0),
            (&refused(Some(0)), 3, 6.0, 8.0),
            (&refused(Some(900)), 0, 900.0, 900.0),
            (&refused(Some(u64::MAX)), 0, 3600.0, 3600.0),
        ] {
            let seconds = backoff(failure, earlier).as_secs_f64();
            assert!((least..=most).contains(&seconds), "{failure:?} {earlier}: {seconds}");
        }
    }
}
