//! Lets clap parse the library's enums and list their values in `--help`, so that no module
//! outside `cli` depends on clap.

use clap::ValueEnum;
use clap::builder::PossibleValue;
use strum::VariantArray;

use crate::names::Named;

/// A value's name and aliases, with its doc comment as the help text.
fn possible_value(value: impl Named) -> Option<PossibleValue> {
    let (name, aliases) = value.get_serializations().split_first()?;
    let possible = PossibleValue::new(name).aliases(aliases);
    Some(match value.get_documentation() {
        Some(help) => possible.help(help.trim().trim_end_matches('.')),
        None => possible,
    })
}

/// Implements clap's `ValueEnum` from the names and doc comments that strum has derived.
macro_rules! impl_value_enum {
    ($($name:ty),* $(,)?) => {$(
        impl ValueEnum for $name {
            fn value_variants<'a>() -> &'a [Self] {
                Self::VARIANTS
            }

            fn to_possible_value(&self) -> Option<PossibleValue> {
                possible_value(*self)
            }
        }
    )*};
}

impl_value_enum!(
    crate::fleet::EventKind,
    crate::format::DateOrder,
    crate::format::Format,
    crate::format::LinesAs,
    crate::format::FileSpeedUnit,
    crate::handset::DistanceUnit,
    crate::handset::SpeedUnit,
    crate::layer::Layer,
    crate::model::Units,
    crate::report::ReportFormat,
    crate::report::Subject,
    crate::settings::SourceKind,
    super::simulate::MenuChoice,
    crate::simulator::FaultKind,
);
