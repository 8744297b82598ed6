//! The names by which users know the values of our enums.

use clap::ValueEnum;

/// An enum's value by its name, in any case.
pub(crate) fn parse_name<T: ValueEnum>(name: &str) -> Result<T, String> {
    T::from_str(name.trim(), true).map_err(|_| {
        let names: Vec<_> = T::value_variants().iter().cloned().map(name_of).collect();
        format!("expected one of {}", names.join(", "))
    })
}

pub(crate) fn name_of(value: impl ValueEnum) -> String {
    value.to_possible_value().map(|value| value.get_name().to_owned()).unwrap_or_default()
}
