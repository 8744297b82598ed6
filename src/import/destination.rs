//! Where an import stores its rows. A database that does not exist yet is created only when there
//! is something to store, so that a refused file leaves none behind.

use std::sync::OnceLock;

use crate::error::Result;
use crate::store::SharedStore;

/// Gives an import its store.
pub(crate) trait Destination: Sync {
    fn store(&self) -> Result<&SharedStore>;
}

impl Destination for SharedStore {
    fn store(&self) -> Result<&SharedStore> {
        Ok(self)
    }
}

/// A store that is opened when it is first asked for.
pub(crate) struct LazyStore<F> {
    open: F,
    opened: OnceLock<Result<SharedStore>>,
}

impl<F> LazyStore<F> {
    pub fn new(open: F) -> Self {
        Self { open, opened: OnceLock::new() }
    }

    /// Whether the store has been asked for, whatever came of it.
    pub fn is_used(&self) -> bool {
        self.opened.get().is_some()
    }
}

impl<F: Fn() -> Result<SharedStore> + Sync> Destination for LazyStore<F> {
    fn store(&self) -> Result<&SharedStore> {
        self.opened.get_or_init(&self.open).as_ref().map_err(Clone::clone)
    }
}
