//! The columns that layers are made of.

/// The type of a column's values.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Type {
    Text,
    /// An instant, as ISO 8601 text in UTC.
    Time,
    Integer,
    Real,
    /// The id of a row in another layer, which means nothing outside the database file that it came
    /// from.
    LocalId,
}

/// One column of a layer.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Column {
    pub name: &'static str,
    pub kind: Type,
    /// The SQL that selects the column: its name, or an expression if it is not stored.
    pub sql: &'static str,
    /// Whether the column was added after the first release, whose file format was 3. Such a column
    /// comes last in a CSV file, and a sync server may lack it.
    pub is_addition: bool,
}

impl Column {
    /// Marks the column as [an addition](Self::is_addition).
    pub const fn added(self) -> Self {
        Self { is_addition: true, ..self }
    }

    /// The key of a zone on a sync server, where several databases' zones meet. Every row there
    /// must have a vehicle, so each zone is stored once for each vehicle of its database. `seq`
    /// numbers the zones that share a name.
    pub const ZONE_KEY: [Self; 3] = [text("vehicle"), text("name"), integer("seq")];
}

/// A column that the layer's table has under this name.
pub(super) const fn stored(name: &'static str, kind: Type) -> Column {
    Column { name, kind, sql: name, is_addition: false }
}

pub(super) const fn text(name: &'static str) -> Column {
    stored(name, Type::Text)
}

pub(super) const fn time(name: &'static str) -> Column {
    stored(name, Type::Time)
}

pub(super) const fn integer(name: &'static str) -> Column {
    stored(name, Type::Integer)
}

pub(super) const fn real(name: &'static str) -> Column {
    stored(name, Type::Real)
}

/// A text column that is not stored, but computed by `sql`.
pub(super) const fn computed(name: &'static str, sql: &'static str) -> Column {
    Column { name, kind: Type::Text, sql, is_addition: false }
}
