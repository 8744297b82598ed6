//! Walks through JSON of any size. Only one element of an array is in memory at a time.

use std::io::Read;

use serde::de::{self, DeserializeSeed, Deserializer, MapAccess, SeqAccess, Visitor};
use serde_json::{Map, Value as Json};

use super::input::broken;
use super::records::{Surroundings, short_key};
use crate::error::{Error, Result};

/// Calls `take` with each object or array that is an element of an *outermost* array: one that is
/// inside no other array. A document that is an object, and has no such element, is passed to
/// `take` as a whole.
pub(super) fn for_each_element(
    input: impl Read,
    take: &mut dyn FnMut(&Surroundings, &Json) -> Result<()>,
) -> Result<()> {
    let mut json = serde_json::Deserializer::from_reader(input);
    let mut walk =
        Walk { take, surroundings: Surroundings::default(), has_elements: false, failure: None };
    // The file may have many documents. `end` fails as long as there is another.
    while let Err(cause) = json.end() {
        let document = if cause.is_io() { Err(cause) } else { json.deserialize_any(&mut walk) };
        let document = document
            .map_err(|cause| walk.failure.take().unwrap_or_else(|| broken("JSON", cause)))?;
        if !std::mem::take(&mut walk.has_elements) && document.is_object() {
            (walk.take)(&Surroundings::default(), &document)?;
        }
    }
    Ok(())
}

/// The serde visitor. It returns a value without the elements that it has passed on.
struct Walk<'a> {
    take: &'a mut dyn FnMut(&Surroundings, &Json) -> Result<()>,
    surroundings: Surroundings,
    /// Whether the current document has had an element.
    has_elements: bool,
    /// The error that made the visitor stop, since serde can carry only its text.
    failure: Option<Error>,
}

impl<'de> Visitor<'de> for &mut Walk<'_> {
    type Value = Json;

    fn expecting(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        out.write_str("JSON")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut members: A) -> Result<Json, A::Error> {
        let outer = self.surroundings.clone();
        let mut object = Map::new();
        while let Some(key) = members.next_key::<String>()? {
            self.surroundings.key = short_key(&key).to_owned();
            let value = members.next_value_seed(&mut *self)?;
            self.surroundings.inherit(&outer.key, &key, &value);
            object.insert(key, value);
        }
        self.surroundings = outer;
        Ok(Json::Object(object))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut elements: A) -> Result<Json, A::Error> {
        let mut plain_values = Vec::new();
        while let Some(element) = elements.next_element::<Json>()? {
            if element.is_object() || element.is_array() {
                self.has_elements = true;
                (self.take)(&self.surroundings, &element)
                    .map_err(|error| de::Error::custom(self.failure.insert(error)))?;
            } else {
                plain_values.push(element);
            }
        }
        Ok(Json::Array(plain_values))
    }

    fn visit_str<E>(self, text: &str) -> Result<Json, E> {
        Ok(text.into())
    }

    fn visit_f64<E>(self, number: f64) -> Result<Json, E> {
        Ok(number.into())
    }

    fn visit_i64<E>(self, number: i64) -> Result<Json, E> {
        Ok(number.into())
    }

    fn visit_u64<E>(self, number: u64) -> Result<Json, E> {
        Ok(number.into())
    }

    fn visit_bool<E>(self, is_true: bool) -> Result<Json, E> {
        Ok(is_true.into())
    }

    fn visit_unit<E>(self) -> Result<Json, E> {
        Ok(Json::Null)
    }
}

impl<'de> DeserializeSeed<'de> for &mut Walk<'_> {
    type Value = Json;

    fn deserialize<D: Deserializer<'de>>(self, value: D) -> Result<Json, D::Error> {
        value.deserialize_any(self)
    }
}
