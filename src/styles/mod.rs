//! x
pub(crate) fn qml(_layer: &str) -> String { String::new() }
