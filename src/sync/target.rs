//! Which server, and how to reach it. No message made here holds the URL, or so its password.

use std::path::PathBuf;
use std::time::Duration;

use postgres::Config;
use postgres::config::Host;

use super::password;
use super::tls::SslMode;
use crate::error::{Error, Result};
use crate::names::parse_name;
use crate::settings::SyncSettings;
use crate::store::Follower;

#[derive(Clone)]
pub(crate) struct Target {
    config: Config,
    pub(super) ssl_mode: SslMode,
    pub(super) root_certificate: Option<PathBuf>,
    password_file: Option<PathBuf>,
    /// Host, port, database and user.
    place: [String; 4],
}

fn variable(name: &str) -> Option<String> {
    std::env::var(name).ok().filter(|value| !value.is_empty())
}

fn invalid(cause: impl std::fmt::Display) -> Error {
    Error::new(format!("the server's URL is not valid: {cause}"))
        .with_hint("write it as postgres://user@host:5432/database?sslmode=verify-full")
}

impl Target {
    pub fn new(settings: &SyncSettings) -> Result<Self> {
        let url = settings.url.0.trim();
        if !url.starts_with("postgres://") && !url.starts_with("postgresql://") {
            return Err(invalid("it does not begin with postgres://"));
        }
        // The driver knows only three of the modes, and no certificates.
        let (base, query) =
            url.rsplit_once('?').filter(|(_, query)| query.contains('=')).unwrap_or((url, ""));
        let mut parameters: Vec<&str> =
            query.split('&').filter(|parameter| !parameter.is_empty()).collect();
        let mut take = |key: &str, fallback: &str| {
            let given = parameters.extract_if(.., |parameter| parameter.starts_with(key)).last();
            let decoded = |parameter: &str| {
                percent_encoding::percent_decode_str(&parameter[key.len()..])
                    .decode_utf8_lossy()
                    .into_owned()
            };
            given.map(decoded).or_else(|| variable(fallback))
        };
        let (mode, root_certificate) =
            (take("sslmode=", "PGSSLMODE"), take("sslrootcert=", "PGSSLROOTCERT"));
        let config: Config = format!("{base}?{}", parameters.join("&"))
            .parse()
            .map_err(|_| invalid("a part of it is misspelt"))?;

        let (host, is_local) =
            match config.get_hosts().first().ok_or_else(|| invalid("it names no host"))? {
                Host::Tcp(name) => (
                    name.clone(),
                    name == "localhost"
                        || name.parse().is_ok_and(|ip: std::net::IpAddr| ip.is_loopback()),
                ),
                Host::Unix(folder) => (folder.display().to_string(), true),
            };
        let ssl_mode = match mode {
            Some(mode) => parse_name(&mode)
                .map_err(|expected| invalid(format_args!("for sslmode, {expected}")))?,
            None if is_local => SslMode::Prefer,
            None => SslMode::VerifyFull,
        };
        let user = config
            .get_user()
            .map(str::to_owned)
            .or_else(|| variable("PGUSER"))
            .or_else(|| variable("USER"));
        let user = user.ok_or_else(|| invalid("it names no user"))?;
        let (port, database) =
            (config.get_ports().first().unwrap_or(&5432), config.get_dbname().unwrap_or(&user));
        Ok(Self {
            place: [host, port.to_string(), database.into(), user.clone()],
            config,
            ssl_mode,
            root_certificate: root_certificate.filter(|path| path != "system").map(PathBuf::from),
            password_file: settings.password_file.clone(),
        })
    }

    /// `host:port/database`.
    pub fn name(&self) -> String {
        let [host, port, database, _] = &self.place;
        format!("{host}:{port}/{database}")
    }

    pub fn follower(&self) -> Follower {
        Follower::Sync(self.name())
    }

    pub(super) fn config(&self) -> Result<Config> {
        let mut config = self.config.clone();
        config.user(&self.place[3]).application_name("trackbox");
        // A van that drives out of range sends no goodbye.
        config.connect_timeout(
            *self.config.get_connect_timeout().unwrap_or(&Duration::from_secs(10)),
        );
        config.tcp_user_timeout(Duration::from_secs(60)).keepalives_idle(Duration::from_secs(30));
        if config.get_password().is_none() {
            let from_file = self.password_file.as_deref().map(password::from_file).transpose()?;
            if let Some(password) = from_file
                .or_else(|| variable("PGPASSWORD"))
                .or_else(|| password::from_pgpass(&self.place))
            {
                config.password(password);
            }
        }
        Ok(config)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::settings::Secret;

    fn target(url: &str) -> Result<Target> {
        Target::new(&SyncSettings {
            url: Secret(url.into()),
            every: Duration::ZERO,
            password_file: None,
        })
    }

    #[test]
    fn another_host_is_verified_unless_the_url_says_otherwise() {
        let remote = target("postgres://box:hunter2@db.example.org/fleet").unwrap();
        assert_eq!(
            (remote.name().as_str(), remote.ssl_mode),
            ("db.example.org:5432/fleet", SslMode::VerifyFull)
        );
        assert_eq!(target("postgres://box@127.0.0.1/fleet").unwrap().ssl_mode, SslMode::Prefer);
        let query = "sslmode=verify-ca&connect_timeout=3&sslrootcert=/a%20b.crt";
        let custom = target(&format!("postgresql://box@db:6432/fleet?{query}")).unwrap();
        assert_eq!(
            (custom.ssl_mode, custom.root_certificate),
            (SslMode::VerifyCa, Some("/a b.crt".into()))
        );
    }

    #[test]
    fn a_wrong_url_is_refused_without_repeating_it() {
        for url in [
            "mysql://a:hunter2@b/c",
            "postgres://a:hunter2@b:port/c",
            "postgres://a:hunter2@b/c?sslmode=yes",
        ] {
            let error = target(url).err().unwrap().on_one_line();
            assert!(error.contains("not valid") && !error.contains("hunter2"), "{error}");
        }
    }
}
