//! A vehicle's name, under which its fixes and records are stored.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use super::MAX_NAME_CHARS;

/// A vehicle's name: trimmed, not empty, of at most [`MAX_NAME_CHARS`] characters, and without
/// control characters.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Vehicle(Arc<str>);

impl Vehicle {
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// Whether the two names differ, but only by case, spaces or punctuation.
    pub fn looks_like(&self, other: &Self) -> bool {
        let bare = |name: &Self| name.0.to_lowercase().replace(|c: char| !c.is_alphanumeric(), "");
        self != other && bare(self) == bare(other)
    }
}

impl AsRef<str> for Vehicle {
    fn as_ref(&self) -> &str {
        self.as_str()
    }
}

impl Default for Vehicle {
    fn default() -> Self {
        Self("default".into())
    }
}

impl FromStr for Vehicle {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        let name = name.trim();
        if name.is_empty() {
            Err("a vehicle's name cannot be empty".into())
        } else if name.chars().count() > MAX_NAME_CHARS {
            Err(format!("a vehicle's name has at most {MAX_NAME_CHARS} characters"))
        } else if name.contains(char::is_control) {
            Err("a vehicle's name cannot hold control characters".into())
        } else {
            Ok(Self(name.into()))
        }
    }
}

impl fmt::Display for Vehicle {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&self.0)
    }
}

impl Serialize for Vehicle {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        out.serialize_str(&self.0)
    }
}

impl<'de> Deserialize<'de> for Vehicle {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        String::deserialize(input)?.parse().map_err(de::Error::custom)
    }
}
