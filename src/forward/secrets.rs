//! Reads a target's password and headers from its settings, the environment and files.
//!
//! No error made here quotes a password or a header's value.
//!
//! A *target* is one `[[forward]]` table of the settings: a webhook, an MQTT broker or a tracking
//! server.

use ureq::http::{HeaderMap, HeaderName, HeaderValue};

use crate::error::{Error, Result};
use crate::format::read_text;
use crate::settings::{ForwardSettings, Secret};

/// The headers that differ from message to message, and that the user therefore cannot set.
const RESERVED_HEADERS: [&str; 3] = ["content-length", "transfer-encoding", "idempotency-key"];

/// A user name and a password, of which one may be empty.
#[derive(Clone)]
pub(super) struct Credentials {
    pub user: String,
    pub password: String,
}

/// Replaces each `${NAME}` with that variable of the environment. A variable that is missing or
/// blank is an error.
pub(super) fn expand_variables(text: &str) -> Result<String> {
    expand_with(text, |name| std::env::var(name).ok())
}

fn expand_with(mut text: &str, look_up: impl Fn(&str) -> Option<String>) -> Result<String> {
    let mut expanded = String::new();
    while let Some((before, rest)) = text.split_once("${") {
        let is_name = |(name, _): &(&str, _)| {
            !name.is_empty()
                && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_')
        };
        expanded += before;
        // A `${` that no name and `}` follow is plain text.
        let Some((name, after)) = rest.split_once('}').filter(is_name) else {
            expanded += "${";
            text = rest;
            continue;
        };
        let value = look_up(name).filter(|value| !value.trim().is_empty()).ok_or_else(|| {
            Error::new(format!("the variable {name} is not set"))
                .with_hint("set it where the collector starts, as with systemd's EnvironmentFile=")
        })?;
        expanded += value.trim();
        text = after;
    }
    Ok(expanded + text)
}

/// The lines that are not blank, trimmed, each with its number.
fn lines(text: &str) -> impl Iterator<Item = (usize, &str)> {
    // A lone carriage return ends a line too.
    let lines = text.lines().flat_map(|line| line.split('\r')).map(str::trim);
    (1..).zip(lines).filter(|(_, line)| !line.is_empty())
}

/// `None` if the target has neither a user nor a password. `password_file` overrides a password in
/// the URL.
pub(super) fn credentials(settings: &ForwardSettings) -> Result<Option<Credentials>> {
    let part = |text: &Option<Secret>| expand_variables(text.as_ref().map_or("", |text| &text.0));
    let user = part(&settings.endpoint.user)?;
    let password = match &settings.password_file {
        Some(file) => match Vec::from_iter(lines(&read_text(file)?))[..] {
            [(_, password)] => password.to_owned(),
            _ => {
                return Err(Error::new(format!("{} does not hold one line", file.display()))
                    .with_hint("write the password to it, and nothing else"));
            }
        },
        None => part(&settings.endpoint.password)?,
    };
    Ok((!user.is_empty() || !password.is_empty()).then_some(Credentials { user, password }))
}

/// The target's headers. One in `headers_file` overrides one of the same name in `headers`.
pub(super) fn headers(settings: &ForwardSettings) -> Result<HeaderMap> {
    let mut headers = HeaderMap::new();
    for (name, value) in &settings.headers {
        add(&mut headers, name, &expand_variables(&value.0)?)
            .map_err(|error| error.within("headers"))?;
    }
    if let Some(file) = &settings.headers_file {
        add_lines(&mut headers, &read_text(file)?).map_err(|error| error.within(file.display()))?;
    }
    Ok(headers)
}

fn add_lines(headers: &mut HeaderMap, text: &str) -> Result<()> {
    let mut lines = lines(text).filter(|(_, line)| !line.starts_with('#')).peekable();
    let hint = "write one a line, as in Authorization: Bearer TOKEN";
    if lines.peek().is_none() {
        return Err(Error::new("it holds no header").with_hint(hint));
    }
    for (number, line) in lines {
        let added = match line.split_once(':') {
            Some((name, value)) => add(headers, name, value),
            None => Err(Error::new("it has no colon")),
        };
        added.map_err(|error| error.with_hint(hint).within(format_args!("line {number}")))?;
    }
    Ok(())
}

fn add(headers: &mut HeaderMap, name: &str, value: &str) -> Result<()> {
    let name = HeaderName::try_from(name.trim())
        .map_err(|_| Error::new("a header's name has only letters, digits and hyphens"))?;
    if RESERVED_HEADERS.contains(&name.as_str()) {
        return Err(Error::new(format!("trackbox sets {name} itself")));
    }
    // A curly quote or a no-break space that came with a pasted token would only lead to a 401.
    let value = value.trim();
    let mut value = match HeaderValue::try_from(value) {
        Ok(parsed) if value.is_ascii() && !value.is_empty() => parsed,
        _ => {
            return Err(Error::new("a header's value is empty, or is not one line of plain ASCII"));
        }
    };
    value.set_sensitive(true);
    headers.try_insert(name, value).map(drop).map_err(Error::wrap)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn variables_are_filled_in_once_and_a_missing_one_is_named() {
        let expand = |text| expand_with(text, |name| (name == "A").then(|| "${A}\r\n".into()));
        assert_eq!(expand("x${A}$A${ A}${").unwrap(), "x${A}$A${ A}${");
        assert_eq!(expand("${A}${B}").unwrap_err().to_string(), "the variable B is not set");
    }

    #[test]
    fn a_file_of_headers_may_have_notes_blank_lines_and_any_line_end() {
        let mut headers = HeaderMap::new();
        add_lines(&mut headers, "# note\r\n\r\n X-Key : a:b \rAuthorization:Bearer c\n").unwrap();
        assert_eq!([&headers["x-key"], &headers["authorization"]], ["a:b", "Bearer c"]);
    }

    #[test]
    fn a_wrong_line_is_named_by_its_number_alone() {
        for line in ["s3cret", "Bearer s3cret: x", "X: “s3cret”", "s3cret:", "Content-Length: 1"]
        {
            let error = add_lines(&mut HeaderMap::new(), &format!("A: b\r\n{line}")).unwrap_err();
            let text = error.on_one_line();
            assert!(text.starts_with("line 2: ") && !text.contains("s3cret"), "{text}");
        }
    }
}
