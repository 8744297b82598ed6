//! `/collections/{layer}/schema`: the JSON Schema of a layer's features. Without one GDAL would
//! guess the types from the first rows, in which a column may be empty.

use serde::{Serialize, Serializer};
use serde_json::{Value, json};

use super::common::{SCHEMA, check_parameters};
use crate::error::Result;
use crate::layer::{Column, Layer, Type};
use crate::serve::reply::WebReply;
use crate::serve::request::Request;

const DIALECT: &str = "https://json-schema.org/draft/2020-12/schema";

/// Whom the schema is for.
#[derive(Clone, Copy)]
enum Profile {
    /// Each column has a list of types, which includes null.
    Standard,
    /// GDAL takes a column with a list of types for text, so this does not mention null.
    Gdal,
}

/// The JSON Schema of an object. It is a struct because `json!` would sort the properties, and GDAL
/// takes the order of the columns from them.
#[derive(Serialize)]
struct ObjectSchema<T> {
    #[serde(rename = "$schema", skip_serializing_if = "Option::is_none")]
    dialect: Option<&'static str>,
    r#type: &'static str,
    properties: T,
}

impl<T> ObjectSchema<T> {
    fn new(properties: T) -> Self {
        Self { dialect: None, r#type: "object", properties }
    }
}

/// The schemas of the members of a GeoJSON feature.
#[derive(Serialize)]
struct FeatureMembers {
    id: Value,
    properties: ObjectSchema<ColumnTypes>,
}

/// Serialises as a map from each column's name to its schema.
struct ColumnTypes {
    columns: &'static [Column],
    profile: Profile,
}

impl Serialize for ColumnTypes {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        out.collect_map(self.columns.iter().map(|column| {
            let kind = match column.kind {
                Type::Text | Type::Time => "string",
                Type::Integer | Type::LocalId => "integer",
                Type::Real => "number",
            };
            let mut schema = match self.profile {
                Profile::Standard => json!({ "type": [kind, "null"] }),
                Profile::Gdal => json!({ "type": kind }),
            };
            if column.kind == Type::Time {
                schema["format"] = "date-time".into();
            }
            (column.name, schema)
        }))
    }
}

/// `GET /collections/{layer}/schema`.
pub(super) fn reply(request: &Request, layer: Layer) -> Result<WebReply> {
    check_parameters(request, &["profile"])?;
    let profile = request.parameter("profile", |text| match text {
        "gdal" => Ok(Profile::Gdal),
        _ => Err("expected gdal".into()),
    })?;
    let profile = profile.unwrap_or(Profile::Standard);
    let columns = ObjectSchema::new(ColumnTypes { columns: layer.describe().columns, profile });
    let members = FeatureMembers { id: json!({ "type": "integer" }), properties: columns };
    WebReply::json(SCHEMA, &ObjectSchema { dialect: Some(DIALECT), ..ObjectSchema::new(members) })
}
