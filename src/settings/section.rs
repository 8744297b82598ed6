//! One table of the configuration, read key by key, so that every error can name its key.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use config::{Config, Environment, File, FileFormat, Map, Source, Value, ValueKind};

use crate::error::{Error, Result, quoted};
use crate::names::closest;

pub(super) struct Section {
    /// Such as `source[2].`; empty at the top.
    prefix: String,
    folder: PathBuf,
    from_file: Map<String, Value>,
    /// All `TRACKBOX_*` variables, by the dotted key that each stands for. Others than ours are
    /// not an error, since scripts have their own.
    from_environment: Map<String, Value>,
    asked_for: Vec<&'static str>,
    is_given: bool,
}

impl Section {
    pub fn root(text: &str, folder: &Path, variables: Map<String, String>) -> Result<Self> {
        let parse = |text: &str| {
            Config::builder().add_source(File::from_str(text, FileFormat::Toml)).build()?.collect()
        };
        let from_file =
            parse(text).or_else(|_| parse(&with_plain_spaces(text))).map_err(syntax_error)?;
        let environment =
            Environment::with_prefix("TRACKBOX").prefix_separator("_").separator("__");
        let from_environment =
            environment.ignore_empty(true).source(Some(variables)).collect().map_err(Error::new)?;
        Ok(Self {
            prefix: String::new(),
            folder: folder.to_owned(),
            from_file,
            from_environment,
            asked_for: vec![],
            is_given: true,
        })
    }

    /// Whether the file has this table, or a variable has given one of its keys.
    pub fn is_given(&self) -> bool {
        self.is_given
    }

    /// The value of `key`. Numbers and booleans reach `parse` as text, so quotes never matter.
    pub fn get<T>(
        &mut self,
        key: &'static str,
        parse: impl FnOnce(&str) -> Result<T, String>,
    ) -> Result<Option<T>> {
        self.asked_for.push(key);
        let (from_file, mut name) = (self.from_file.remove(key), format!("{}{key}", self.prefix));
        let variable = self.from_environment.get(&name).cloned();
        if variable.is_some() {
            (name, self.is_given) =
                (format!("TRACKBOX_{}", name.replace('.', "__").to_uppercase()), true);
        }
        variable.or(from_file).map(|value| parse_value(&name, key, value, parse)).transpose()
    }

    /// One value or a list of them, from the file alone.
    pub fn list<T>(
        &mut self,
        key: &'static str,
        parse: impl Fn(&str) -> Result<T, String>,
    ) -> Result<Vec<T>> {
        let (is_given, name) = (self.from_file.contains_key(key), format!("{}{key}", self.prefix));
        match self.items(key) {
            items if items.is_empty() && is_given => {
                Err(self.error(key, "is an empty list").with_hint("leave the line out to get all"))
            }
            items => items.into_iter().map(|item| parse_value(&name, key, item, &parse)).collect(),
        }
    }

    /// A table whose keys are the writer's own, sorted by them. Its values may be
    /// secrets, so no error quotes one.
    pub fn pairs(&mut self, key: &'static str) -> Result<Vec<(String, String)>> {
        self.asked_for.push(key);
        let table = self.from_file.remove(key).map_or(Ok(Map::new()), Value::into_table);
        let texts = table.and_then(|table| {
            table.into_iter().map(|(name, value)| Ok((name, value.into_string()?))).collect()
        });
        texts.map(|texts: BTreeMap<_, _>| texts.into_iter().collect()).map_err(|_| {
            self.error(key, "must be a table of texts")
                .with_hint(format!("write {key} = {{ Name = \"…\" }}"))
        })
    }

    fn items(&mut self, key: &'static str) -> Vec<Value> {
        self.asked_for.push(key);
        match self.from_file.remove(key) {
            Some(Value { kind: ValueKind::Array(items), .. }) => items,
            other => other.into_iter().collect(),
        }
    }

    /// The keys among `keys` that variables give, with their values.
    pub fn variables<const N: usize>(
        &self,
        keys: [&'static str; N],
    ) -> Vec<(&'static str, String)> {
        let given = |key| {
            Some((key, self.from_environment.get(&format!("{}{key}", self.prefix))?.to_string()))
        };
        keys.into_iter().filter_map(given).collect()
    }

    /// A relative path starts at the file's folder, or, in a variable, at the current one.
    pub fn path(&mut self, key: &'static str) -> Result<Option<PathBuf>> {
        let is_variable = !self.variables([key]).is_empty();
        let path = self.get(key, super::values::parse_text)?;
        Ok(path.map(|path| {
            match Path::new(&path).strip_prefix("~").ok().zip(std::env::home_dir()) {
                Some((rest, home)) => home.join(rest),
                None if is_variable => path.into(),
                None => self.beside_file(&path),
            }
        }))
    }

    pub fn beside_file(&self, name: &str) -> PathBuf {
        self.folder.join(name)
    }

    pub fn table(&mut self, key: &'static str) -> Result<Self> {
        self.asked_for.push(key);
        let wrong = |_| {
            Error::new(format!("{key} must be a table"))
                .with_hint(format!("write [{key}] above its keys"))
        };
        let values =
            self.from_file.remove(key).map(Value::into_table).transpose().map_err(wrong)?;
        Ok(self.child(format!("{key}."), values))
    }

    /// `[[key]]`, or a single `[key]`.
    pub fn tables(&mut self, key: &'static str) -> Result<Vec<Self>> {
        let items = self.items(key);
        let wrong = |_| {
            Error::new(format!("{key} must be a table"))
                .with_hint(format!("write [[{key}]] above its keys"))
        };
        let child = |(item, number): (Value, u32)| {
            Ok(self.child(format!("{key}[{number}]."), Some(item.into_table().map_err(wrong)?)))
        };
        items.into_iter().zip(1..).map(child).collect()
    }

    fn child(&self, prefix: String, values: Option<Map<String, Value>>) -> Self {
        Self {
            prefix,
            folder: self.folder.clone(),
            is_given: values.is_some(),
            from_file: values.unwrap_or_default(),
            from_environment: self.from_environment.clone(),
            asked_for: Vec::new(),
        }
    }

    /// Fails on a key that nobody asked for. Call it before [`require`](Self::require), since a
    /// missing key is most often a misspelt one.
    pub fn finish(&self) -> Result<()> {
        let Some(unknown) = self.from_file.keys().min() else { return Ok(()) };
        let hint = match closest(unknown, self.asked_for.iter().copied()) {
            Some(best) => format!("did you mean \"{best}\"?"),
            None if self.prefix.is_empty() => {
                format!("the keys here are {}", self.asked_for.join(", "))
            }
            None => format!(
                "the keys here are {}; general keys go above the first [table]",
                self.asked_for.join(", ")
            ),
        };
        Err(Error::new(format!("unknown key {}{unknown}", self.prefix)).with_hint(hint))
    }

    pub fn require<T>(&self, key: &str, value: Option<T>) -> Result<T> {
        value.ok_or_else(|| {
            self.error(key, "is missing").with_hint(format!("add a line {key} = \"…\""))
        })
    }

    pub fn error(&self, key: &str, problem: impl std::fmt::Display) -> Error {
        Error::new(format!("{}{key} {problem}", self.prefix))
    }
}

fn parse_value<T>(
    name: &str,
    key: &str,
    value: Value,
    parse: impl FnOnce(&str) -> Result<T, String>,
) -> Result<T> {
    let not_single = |_| {
        Error::new(format!("{name} must be a single value"))
            .with_hint(format!("write {key} = \"…\""))
    };
    let text = value.into_string().map_err(not_single)?;
    let wrong = |expected| Error::new(format!("{name} cannot be {}: {expected}", quoted(&text)));
    parse(text.trim()).map_err(wrong)
}

/// Settings that were copied from a web page or a mail have no-break spaces, which nobody can see.
/// Those between quotes stay.
fn with_plain_spaces(text: &str) -> String {
    let (mut quote, mut is_escaped) = (None, false);
    let plain = |letter: char| {
        match (quote, letter) {
            _ if std::mem::take(&mut is_escaped) => {}
            (_, '\n') => quote = None,
            (None, '"' | '\'') => quote = Some(letter),
            (None, _) if letter.is_whitespace() && !letter.is_ascii() => return ' ',
            (Some('"'), '\\') => is_escaped = true,
            (Some(opened), _) if letter == opened => quote = None,
            _ => {}
        }
        letter
    };
    text.chars().map(plain).collect()
}

/// The place and the cause, without the quoted line, which might hold a password.
fn syntax_error(cause: config::ConfigError) -> Error {
    let text = cause.to_string();
    let is_quote = |line: &&str| {
        line.trim_start_matches(|letter: char| letter == ' ' || letter.is_ascii_digit())
            .starts_with('|')
    };
    let lines: Vec<_> = text.lines().filter(|line| !is_quote(line) && !line.is_empty()).collect();
    Error::new(lines.join(": "))
        .with_hint("text goes in straight quotes, as in every = \"1h\"; a \\ needs 'single' ones")
}
