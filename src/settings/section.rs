//! One table of the configuration, read key by key, so that every error can name its key.

use std::path::{Path, PathBuf};

use config::{Config, Environment, File, FileFormat, Map, Source, Value, ValueKind};

use super::is_server_url;
use super::values::parse_text;
use crate::error::{Error, Result, quoted};
use crate::names::closest;

/// A TOML table, with the variables that override its keys. Reading a key removes it, so the keys
/// that remain at [`finish`](Self::finish) are unknown ones.
pub(super) struct Section {
    /// What precedes a key in messages, such as `source[2].`. Empty for the top level.
    prefix: String,
    /// The settings file's folder.
    folder: PathBuf,
    /// The file's keys that have not been read yet.
    from_file: Map<String, Value>,
    /// All `TRACKBOX_*` variables, by the dotted key that each stands for. Unknown ones are not an
    /// error, since a user's scripts may have variables with that prefix.
    from_environment: Map<String, Value>,
    /// The keys that have been read, given or not, for the hint about an unknown key.
    known_keys: Vec<&'static str>,
    /// See [`Self::is_given`].
    is_given: bool,
}

impl Section {
    /// The top level of the TOML document `text`, whose file is in `folder`.
    pub fn root(text: &str, folder: &Path, variables: Map<String, String>) -> Result<Self> {
        let parse = |text: &str| {
            Config::builder().add_source(File::from_str(text, FileFormat::Toml)).build()?.collect()
        };
        let from_file =
            parse(text).or_else(|_| parse(&with_plain_spaces(text))).map_err(syntax_error)?;
        let environment =
            Environment::with_prefix("TRACKBOX").prefix_separator("_").separator("__");
        let from_environment = environment
            .ignore_empty(true)
            .source(Some(variables))
            .collect()
            .map_err(Error::wrap)?;
        Ok(Self {
            prefix: String::new(),
            folder: folder.to_owned(),
            from_file,
            from_environment,
            known_keys: vec![],
            is_given: true,
        })
    }

    /// Whether the file has this table, or a variable has given one of its keys.
    pub fn is_given(&self) -> bool {
        self.is_given
    }

    /// The value of `key`, from its variable or else from the file. Numbers and booleans reach
    /// `parse` as text, so quotes never matter. The error of `parse` says what it expected, as in
    /// "expected true or false".
    pub fn get<T>(
        &mut self,
        key: &'static str,
        parse: impl FnOnce(&str) -> Result<T, String>,
    ) -> Result<Option<T>> {
        self.known_keys.push(key);
        let name = format!("{}{key}", self.prefix);
        let from_file = self.from_file.remove(key);
        if let Some(value) = self.from_environment.get(&name) {
            self.is_given = true;
            let variable = format!("TRACKBOX_{}", name.replace('.', "__").to_uppercase());
            return parse_value(&variable, key, value.clone(), parse).map(Some);
        }
        from_file.map(|value| parse_value(&name, key, value, parse)).transpose()
    }

    /// The values of `key`, which may be one value or a list. Variables do not apply. A missing key
    /// gives an empty list, which filters take to mean "all", so a written `[]` is an error.
    pub fn list<T>(
        &mut self,
        key: &'static str,
        parse: impl Fn(&str) -> Result<T, String>,
    ) -> Result<Vec<T>> {
        let is_given = self.from_file.contains_key(key);
        let items = self.take_list(key);
        if is_given && items.is_empty() {
            return Err(self
                .error(key, "is an empty list")
                .with_hint("leave the line out to get all"));
        }
        let name = format!("{}{key}", self.prefix);
        items.into_iter().map(|item| parse_value(&name, key, item, &parse)).collect()
    }

    /// The entries of a table whose keys the user chooses, such as HTTP headers, sorted by key. The
    /// values may be secrets, so the error drops its cause, which would quote one.
    pub fn pairs(&mut self, key: &'static str) -> Result<Vec<(String, String)>> {
        self.known_keys.push(key);
        let Some(table) = self.from_file.remove(key) else { return Ok(Vec::new()) };
        let invalid = |_| {
            self.error(key, "must be a table of texts")
                .with_hint(format!("write {key} = {{ Name = \"…\" }}"))
        };
        let mut pairs = Vec::new();
        for (name, value) in table.into_table().map_err(invalid)? {
            pairs.push((name, value.into_string().map_err(invalid)?));
        }
        pairs.sort();
        Ok(pairs)
    }

    /// Removes `key`, and returns the elements of its list. A single value counts as a list of one.
    fn take_list(&mut self, key: &'static str) -> Vec<Value> {
        self.known_keys.push(key);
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
        let mut given = Vec::new();
        for key in keys {
            if let Some(value) = self.from_environment.get(&format!("{}{key}", self.prefix)) {
                given.push((key, value.to_string()));
            }
        }
        given
    }

    /// The value of `key` as a path, with `~` expanded. A relative path starts at the settings
    /// file's folder, or, if it comes from a variable, at the working directory.
    pub fn path(&mut self, key: &'static str) -> Result<Option<PathBuf>> {
        let is_variable = !self.variables([key]).is_empty();
        let Some(path) = self.get(key, parse_text)? else { return Ok(None) };
        if is_server_url(&path) {
            // The message leaves the URL out, since it may hold a password.
            let message = format!("{}{key} must name a file, and not a server", self.prefix);
            return Err(Error::new(message).with_hint(
                "a box's server is the url under [sync]; to read from a server, give its URL as \
                 --db or TRACKBOX_DB",
            ));
        }
        if let Ok(below_home) = Path::new(&path).strip_prefix("~")
            && let Some(home) = std::env::home_dir()
        {
            return Ok(Some(home.join(below_home)));
        }
        Ok(Some(if is_variable { path.into() } else { self.beside_file(&path) }))
    }

    /// The settings file's folder. It is the empty path if there is no file.
    pub fn folder(&self) -> &Path {
        &self.folder
    }

    /// The path of `name` in the settings file's folder.
    pub fn beside_file(&self, name: &str) -> PathBuf {
        self.folder.join(name)
    }

    /// The table `[key]`, which is empty if the file has none.
    pub fn table(&mut self, key: &'static str) -> Result<Self> {
        self.known_keys.push(key);
        let invalid = |_| {
            Error::new(format!("{key} must be a table"))
                .with_hint(format!("write [{key}] above its keys"))
        };
        let values =
            self.from_file.remove(key).map(Value::into_table).transpose().map_err(invalid)?;
        Ok(self.child(format!("{key}."), values))
    }

    /// The tables `[[key]]`. A single `[key]` counts as one of them.
    pub fn tables(&mut self, key: &'static str) -> Result<Vec<Self>> {
        let items = self.take_list(key);
        let invalid = |_| {
            Error::new(format!("{key} must be a table"))
                .with_hint(format!("write [[{key}]] above its keys"))
        };
        let mut tables = Vec::new();
        for (number, item) in (1_u32..).zip(items) {
            let values = item.into_table().map_err(invalid)?;
            tables.push(self.child(format!("{key}[{number}]."), Some(values)));
        }
        Ok(tables)
    }

    fn child(&self, prefix: String, values: Option<Map<String, Value>>) -> Self {
        Self {
            prefix,
            folder: self.folder.clone(),
            is_given: values.is_some(),
            from_file: values.unwrap_or_default(),
            from_environment: self.from_environment.clone(),
            known_keys: Vec::new(),
        }
    }

    /// Fails on a key that was not read. Call it before [`require`](Self::require), since a
    /// missing key is most often a misspelt one.
    pub fn finish(&self) -> Result<()> {
        let Some(unknown) = self.from_file.keys().min() else { return Ok(()) };
        let hint = match closest(unknown, self.known_keys.iter().copied()) {
            Some(best) => format!("did you mean \"{best}\"?"),
            None if self.prefix.is_empty() => {
                format!("the keys here are {}", self.known_keys.join(", "))
            }
            None => format!(
                "the keys here are {}; general keys go above the first [table]",
                self.known_keys.join(", ")
            ),
        };
        Err(Error::new(format!("unknown key {}{unknown}", self.prefix)).with_hint(hint))
    }

    /// Unwraps `value`, which was read from `key`, or says that the key is missing.
    pub fn require<T>(&self, key: &str, value: Option<T>) -> Result<T> {
        value.ok_or_else(|| {
            self.error(key, "is missing").with_hint(format!("add a line {key} = \"…\""))
        })
    }

    /// An error that names `key` with its table, as in `source[2].port PROBLEM`.
    pub fn error(&self, key: &str, problem: impl std::fmt::Display) -> Error {
        Error::new(format!("{}{key} {problem}", self.prefix))
    }
}

/// Parses a single value. An error names it by `name`, which is the dotted key or the variable, and
/// its hint shows how to write the bare `key`.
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
    let invalid = |expected| Error::new(format!("{name} cannot be {}: {expected}", quoted(&text)));
    parse(text.trim()).map_err(invalid)
}

/// Replaces non-ASCII white space outside quotes with plain spaces. Settings that were copied from
/// a web page or a mail often have no-break spaces, which are invisible and not valid TOML.
fn with_plain_spaces(text: &str) -> String {
    let mut plain = String::with_capacity(text.len());
    let mut open_quote = None;
    let mut is_escaped = false;
    for mut letter in text.chars() {
        match (open_quote, letter) {
            _ if is_escaped => is_escaped = false,
            // An apostrophe in a comment must not open a quote for the lines below.
            (_, '\n') => open_quote = None,
            (None, '"' | '\'') => open_quote = Some(letter),
            (None, _) if letter.is_whitespace() && !letter.is_ascii() => letter = ' ',
            (Some('"'), '\\') => is_escaped = true,
            (Some(quote), _) if letter == quote => open_quote = None,
            _ => {}
        }
        plain.push(letter);
    }
    plain
}

/// The TOML parser's message, without its excerpt of the file (`2 | url = …`), which might hold a
/// password. For that reason the cause is not kept either.
fn syntax_error(cause: config::ConfigError) -> Error {
    let text = cause.to_string();
    let is_excerpt = |line: &&str| {
        line.trim_start_matches(|letter: char| letter == ' ' || letter.is_ascii_digit())
            .starts_with('|')
    };
    let lines: Vec<_> = text.lines().filter(|line| !is_excerpt(line) && !line.is_empty()).collect();
    Error::new(lines.join(": "))
        .with_hint("text goes in straight quotes, as in every = \"1h\"; a \\ needs 'single' ones")
}
