//! The policy of looking after a database: what may be replaced, restored or pruned, and what is
//! refused. The `db` commands and the collector's tasks call it, and `store` does the SQL.
//!
//! Results are returned for the caller to print. Only warnings are logged here.

pub(crate) mod backup;
pub(crate) mod damage;
pub(crate) mod open;
pub(crate) mod prune;
pub(crate) mod rebuild;
pub(crate) mod restore;
