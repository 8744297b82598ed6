//! What a command returns to `main`.

/// The exit status of a command that ran to its end. With `Failure`, the command has already
/// printed what is wrong, whereas an `Err` is printed by `main`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Outcome {
    Success,
    Failure,
}

impl Outcome {
    pub fn success_if(is_success: bool) -> Self {
        if is_success { Self::Success } else { Self::Failure }
    }
}
