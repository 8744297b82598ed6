//! The data source of each layer in a project, in the syntax of QGIS's providers.

use std::collections::BTreeMap;
use std::path::PathBuf;

use crate::layer::Layer;
use crate::model::{Period, Timestamp};
use crate::platform::paths;
use crate::store::Filter;

/// How often QGIS reloads a layer that keeps changing, where that is cheap and where it is not.
const FAST_REFRESH_MS: u32 = 5000;
const SLOW_REFRESH_MS: u32 = 60_000;

/// Leaves out the fixes that the style hides as standing, which are most of a fleet's fixes.
const MOVING_FIXES_QUERY: &str = "?min_speed_mps=0.5";

/// Where the project finds its layers.
pub(crate) enum Provider {
    /// A SpatiaLite file, by its path from the project's folder.
    File(PathBuf),
    /// An OGC API Features server, by the URL of its landing page.
    Web(String),
    Postgis(PostgisTables),
}

/// How QGIS gets to the layers on a sync server.
pub(crate) struct PostgisTables {
    /// libpq's keys and values, with no password among them.
    pub login: Vec<(&'static str, String)>,
    pub tables: BTreeMap<Layer, PostgisTable>,
}

pub(crate) struct PostgisTable {
    /// `"schema"."table"`, or a query in brackets and double quotes.
    pub address: String,
    /// The columns of the primary key.
    pub key: Vec<&'static str>,
}

impl Provider {
    /// QGIS's name for the provider.
    pub(super) fn key(&self) -> &'static str {
        match self {
            Self::File(_) => "spatialite",
            Self::Web(_) => "OAPIF",
            Self::Postgis(_) => "postgres",
        }
    }

    /// The QGIS expression for a row's id. Only a file's layers have it as a column, which the
    /// database can filter by.
    pub(super) fn id_expression(&self) -> &'static str {
        if matches!(self, Self::File(_)) { "id" } else { "$id" }
    }

    /// The data source URI for the rows of `layer` that pass `filter`. It is not yet escaped for
    /// XML.
    pub(super) fn source(&self, layer: Layer, filter: &Filter) -> String {
        let condition = subset_condition(layer, filter);
        let subset = if condition.is_empty() { String::new() } else { format!(" sql={condition}") };
        match self {
            Self::File(path) => {
                let path = uri_quoted(&paths::with_slashes(path));
                format!("dbname={path} table=\"{layer}\" (geom){subset}")
            }
            Self::Postgis(PostgisTables { login, tables }) => {
                let Some(PostgisTable { address, key }) = tables.get(&layer) else {
                    return String::new();
                };
                let login =
                    login.iter().map(|(key, value)| format!("{key}={} ", uri_quoted(value)));
                let shape = layer.describe().shape.postgis_type();
                // With less than this, QGIS reads each table whole to open the project.
                format!(
                    "{login}key='{key}' estimatedmetadata=true checkPrimaryKeyUnicity='0' \
                     srid=4326 type={shape} table={address} (geom){subset}",
                    login = String::from_iter(login),
                    key = key.join(",")
                )
            }
            Self::Web(url) => {
                let query = if layer == Layer::Fixes { MOVING_FIXES_QUERY } else { "" };
                let mut source = format!(
                    "url={} typename='{layer}' pagingEnabled='true' pageSize='5000' \
                     restrictToRequestBBOX='1' hideDownloadProgressDialog='1'",
                    uri_quoted(&format!("{url}{query}")),
                );
                if !condition.is_empty() {
                    // This provider takes a QGIS expression. Unlike in SQL, a backslash is an
                    // escape character there, so each is doubled.
                    let expression = condition.replace('\\', "\\\\");
                    source += &format!(" filter={}", uri_quoted(&expression));
                }
                source
            }
        }
    }

    /// How often QGIS reloads `layer`, if it is one that changes while fixes are logged. From a
    /// server each reload fetches all that is in view, so there only the small layer of vehicles is
    /// reloaded often.
    pub(super) fn refresh_ms(&self, layer: Layer) -> u32 {
        if matches!(self, Self::File(_)) || layer == Layer::Vehicles {
            FAST_REFRESH_MS
        } else {
            SLOW_REFRESH_MS
        }
    }
}

/// Quotes a value in a data source URI.
fn uri_quoted(text: &str) -> String {
    format!("'{}'", text.replace('\\', "\\\\").replace('\'', "\\'"))
}

/// The SQL condition for the layer's rows that pass `filter`. It is empty if all do.
fn subset_condition(layer: Layer, filter: &Filter) -> String {
    let mut terms = Vec::new();
    if let Some((column, vehicle)) = layer.vehicle_column().zip(filter.vehicle.as_ref()) {
        terms.push(format!("{column} = '{}'", vehicle.as_str().replace('\'', "''")));
    }
    // Waypoints serve as landmarks, so the period does not filter them.
    if layer != Layer::Waypoints
        && let Some((start_column, end_column)) = layer.describe().period
    {
        let Period { from, to } = filter.period;
        if from > Timestamp::MIN {
            terms.push(format!("{end_column} >= '{from}'"));
        }
        if to < Timestamp::MAX {
            terms.push(format!("{start_column} <= '{to}'"));
        }
    }
    terms.join(" AND ")
}
