//! What every format's reader works with: the user's options, and the [`context::ReadContext`] to
//! which it gives its fixes, items and warnings.
//!
//! This uses `input` and `value`, and knows no format.

pub(super) mod context;
pub(super) mod diagnostics;
pub(super) mod item;
pub(super) mod options;
pub(super) mod role;
pub(super) mod trace_builder;
