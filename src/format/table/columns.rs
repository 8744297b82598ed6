//! Which column of a table has which [`Role`].

use std::ops::{Index, IndexMut};

use super::row::TableRow;
use crate::format::reading::role::Role;

/// For each role, the index of the column that has it, if any.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Columns([Option<usize>; Role::COUNT]);

impl Default for Columns {
    fn default() -> Self {
        Self([None; Role::COUNT])
    }
}

impl Index<Role> for Columns {
    type Output = Option<usize>;

    fn index(&self, role: Role) -> &Option<usize> {
        &self.0[role as usize]
    }
}

impl IndexMut<Role> for Columns {
    fn index_mut(&mut self, role: Role) -> &mut Option<usize> {
        &mut self.0[role as usize]
    }
}

impl Columns {
    pub fn has(&self, role: Role) -> bool {
        self[role].is_some()
    }

    /// Whether `column` has a role.
    pub fn is_taken(&self, column: usize) -> bool {
        self.0.contains(&Some(column))
    }

    pub fn has_positions(&self) -> bool {
        (self.has(Role::Lat) && self.has(Role::Lon))
            || self.has(Role::Position)
            || self.has(Role::Wkt)
    }

    /// The column with the time of day, or with its hours.
    pub fn clock(&self) -> Option<usize> {
        self[Role::Time].or(self[Role::Hour])
    }

    /// The row's value for `role`, trimmed. It is empty if there is none.
    pub fn cell<'a>(&self, row: &'a TableRow, role: Role) -> &'a str {
        self[role].map_or("", |column| row.cell(column))
    }
}
