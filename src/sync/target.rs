//! Which server to sync to and how to log in, from the settings, the URL and libpq's variables.
//!
//! No error made here quotes the URL, since it may hold a password.

use std::net::IpAddr;
use std::path::PathBuf;
use std::time::Duration;

use tokio_postgres::Config;

use super::password::{self, Account};
use super::url::{DRIVER_KEYS, Url, invalid};
use crate::error::Result;
use crate::names::{name_of, parse_name};
use crate::settings::SyncSettings;
use crate::store::Consumer;
use crate::tls::{Identity, Trust};

/// What the server shows as each connection's `application_name`.
pub(super) const APPLICATION_NAME: &str = "trackbox";

const DEFAULT_PORT: u16 = 5432;

/// How long one of a host's addresses is tried.
const ADDRESS_TIMEOUT: Duration = Duration::from_secs(10);

/// libpq's `sslmode`. Unlike libpq, trackbox verifies the certificate in every mode that uses TLS,
/// so `Require` is the same as `VerifyFull`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::VariantArray, strum::EnumMessage)]
#[strum(serialize_all = "kebab-case")]
pub(super) enum SslMode {
    Disable,
    Allow,
    Prefer,
    Require,
    VerifyCa,
    VerifyFull,
}

/// A server's checked settings. It has at least one host, and no `Debug`, because it may hold a
/// password.
#[derive(Clone)]
pub(crate) struct Target {
    url: Url,
    /// The driver's settings for each host. They lack the password, which is read for each login.
    hosts: Vec<Config>,
    pub(super) ssl_mode: SslMode,
    pub(super) trust: Trust,
    /// The limit for each request, once connected.
    pub(super) timeout: Duration,
    /// The limit for each attempt to connect, from the name lookup to the end of the login.
    pub(super) connect_timeout: Duration,
    password_file: Option<PathBuf>,
    /// The user and the database, with the first of the hosts. It gives the target its name.
    account: Account,
}

/// The environment variable `name`, unless it is missing or empty.
fn variable(name: &str) -> Option<String> {
    std::env::var(name).ok().filter(|value| !value.is_empty())
}

/// Parses the value of the URL's `key`. An empty value counts as none.
fn parsed<T: std::str::FromStr>(key: &str, text: Option<&String>) -> Result<Option<T>> {
    let value = text.filter(|text| !text.is_empty()).map(|text| text.parse()).transpose();
    value.map_err(|_| invalid(format_args!("its {key} is misspelt")))
}

impl Target {
    pub fn new(settings: &SyncSettings) -> Result<Self> {
        let url = Url::parse(settings.url.0.trim())?;
        let key_or_variable = |key: &str, name: &str| url.text(key).or_else(|| variable(name));
        let user =
            key_or_variable("user", "PGUSER").or_else(|| variable("USER").or(variable("USERNAME")));
        let user = user.ok_or_else(|| invalid("it names no user"))?;
        let database = url.text("dbname").unwrap_or_else(|| user.clone());

        let mut config = driver_config(&url, settings.timeout)?;
        config.user(&user).dbname(&database);
        let names = url.list(if url.bytes("host").is_some() { "host" } else { "hostaddr" });
        let hosts = host_configs(&url, &names, &config)?;
        let port = hosts.first().and_then(|host| host.get_ports().first());
        let (host, &port) = names.first().zip(port).ok_or_else(|| invalid("it names no host"))?;

        let ssl_mode = match key_or_variable("sslmode", "PGSSLMODE") {
            Some(mode) => parse_name(&mode)
                .map_err(|expected| invalid(format_args!("for sslmode, {expected}")))?,
            None if is_this_computer(host) => SslMode::Prefer,
            None => SslMode::VerifyFull,
        };
        // To libpq, `system` means the system's authorities, which is the default here.
        let authority =
            key_or_variable("sslrootcert", "PGSSLROOTCERT").filter(|path| path != "system");
        let identity = key_or_variable("sslcert", "PGSSLCERT").map(|certificate| Identity {
            key_file: key_or_variable("sslkey", "PGSSLKEY")
                .unwrap_or_else(|| certificate.clone())
                .into(),
            certificate_file: certificate.into(),
        });
        let authority_setting = "sslrootcert=FILE in the URL";
        let trust = Trust {
            authority_file: authority.map(PathBuf::from),
            checks_name: ssl_mode != SslMode::VerifyCa,
            identity,
            ..Trust::new(authority_setting)
        };
        // To libpq, zero or less means no limit. Here it means the default.
        let seconds: Option<i32> = parsed("connect_timeout", url.text("connect_timeout").as_ref())?;
        let seconds = seconds.and_then(|seconds| u64::try_from(seconds).ok()).filter(|&s| s > 0);
        let default_connect_timeout = settings.timeout / 2;
        Ok(Self {
            account: Account { host: host.clone(), port, database, user },
            connect_timeout: seconds.map_or(default_connect_timeout, Duration::from_secs),
            timeout: settings.timeout,
            password_file: settings.password_file.clone(),
            url,
            hosts,
            ssl_mode,
            trust,
        })
    }

    /// `host:port/database`. Under that name, the database file keeps track of what this server has
    /// been sent.
    pub fn name(&self) -> String {
        let Account { host, port, database, .. } = &self.account;
        format!("{host}:{port}/{database}")
    }

    /// libpq's keys and values for the same login, for a program that gets the password itself. It
    /// is as strict about the server's certificate as trackbox is.
    pub(super) fn login_without_password(&self) -> Vec<(&'static str, String)> {
        let Account { host, port, database, user } = &self.account;
        let list_or = |key, first: String| {
            Some(self.url.list(key).join(",")).filter(|list| !list.is_empty()).unwrap_or(first)
        };
        let ssl_mode =
            if self.ssl_mode == SslMode::Require { SslMode::VerifyFull } else { self.ssl_mode };
        vec![
            ("dbname", database.clone()),
            ("host", list_or("host", host.clone())),
            ("port", list_or("port", port.to_string())),
            ("user", user.clone()),
            ("sslmode", name_of(ssl_mode)),
        ]
    }

    /// This server as a reader of the file's log of changes.
    pub fn consumer(&self) -> Consumer {
        Consumer::Sync(self.name())
    }

    /// The hosts in the order in which to try them, with the password as it is now.
    pub(super) fn hosts(&self) -> Result<Vec<Config>> {
        let mut hosts = self.hosts.clone();
        if let Some(password) = self.password()? {
            for host in &mut hosts {
                host.password(&password);
            }
        }
        if self.url.bytes("load_balance_hosts") == Some(b"random") {
            fastrand::shuffle(&mut hosts);
        }
        Ok(hosts)
    }

    /// From the first of these that is set: the URL, `password_file`, `PGPASSWORD` and `.pgpass`.
    fn password(&self) -> Result<Option<Vec<u8>>> {
        if let Some(password) = self.url.bytes("password") {
            return Ok(Some(password.into()));
        }
        let text = if let Some(file) = &self.password_file {
            Some(password::from_file(file)?)
        } else if let Some(password) = variable("PGPASSWORD") {
            Some(password)
        } else {
            password::from_pgpass(self.url.text("passfile"), &self.account)?
        };
        Ok(text.map(String::into_bytes))
    }
}

/// A copy of `common` for each host in `names`. If the URL has only one port, all hosts use it.
fn host_configs(url: &Url, names: &[String], common: &Config) -> Result<Vec<Config>> {
    let ports = url.list("port");
    let addresses = url.list("hostaddr");
    let mut hosts = Vec::new();
    for (index, name) in names.iter().enumerate() {
        let mut host = common.clone();
        let port = ports.get(if ports.len() == 1 { 0 } else { index });
        host.host(name).port(parsed("port", port)?.unwrap_or(DEFAULT_PORT));
        if let Some(address) = parsed("hostaddr", addresses.get(index))? {
            host.hostaddr(address);
        }
        hosts.push(host);
    }
    Ok(hosts)
}

fn is_this_computer(host: &str) -> bool {
    let is_socket_folder = host.starts_with('/');
    is_socket_folder || host == "localhost" || host.parse().is_ok_and(|ip: IpAddr| ip.is_loopback())
}

/// The driver's settings that all hosts share. They are passed as `key='value'` pairs, so that the
/// driver checks the values.
///
/// Every step has a deadline, so keepalives would only cost data. They are off unless asked for.
fn driver_config(url: &Url, timeout: Duration) -> Result<Config> {
    // `keepalives` itself, or any `keepalives_...` key, asks for them. A later pair overrides this
    // one.
    let is_kept_alive =
        DRIVER_KEYS.iter().any(|key| key.starts_with("keep") && url.text(key).is_some());
    let mut pairs = format!("keepalives={}", u8::from(is_kept_alive));
    pairs += &format!(" tcp_user_timeout={}", timeout.as_millis());
    for (key, value) in DRIVER_KEYS.iter().filter_map(|key| Some((key, url.text(key)?))) {
        pairs += &format!(" {key}='{}'", value.replace('\\', r"\\").replace('\'', r"\'"));
    }
    let mut config: Config = pairs.parse().map_err(|cause: tokio_postgres::Error| {
        invalid(std::error::Error::source(&cause).unwrap_or(&cause)).with_cause(cause)
    })?;
    config.application_name(APPLICATION_NAME).connect_timeout(ADDRESS_TIMEOUT);
    Ok(config)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::settings::Secret;

    fn target(url: &str) -> Result<Target> {
        Target::new(&SyncSettings::new(Secret(url.into())))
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
            (custom.ssl_mode, custom.trust.authority_file, custom.connect_timeout.as_secs()),
            (SslMode::VerifyCa, Some("/a b.crt".into()), 3)
        );
    }

    #[test]
    fn each_part_can_stand_in_its_place_or_among_the_parameters() {
        for (url, name, password) in [
            ("box:a@db/fleet?port=6432", "db:6432/fleet", "a"),
            ("box:a@db:1/other?port=6432&dbname=fleet", "db:6432/fleet", "a"),
            ("/fleet?host=db&user=box@office&password=a%26b", "db:5432/fleet", "a&b"),
            ("box:a@b#c@db/fleet", "db:5432/fleet", "a@b#c"),
            ("box:Xk/9?q=Zr7@db/fleet", "db:5432/fleet", "Xk/9?q=Zr7"),
            ("box:Xk@9s/Zr7@db/fleet?sslrootcert=/a@b/c", "db:5432/fleet", "Xk@9s/Zr7"),
            ("box:a@db/fleet@home", "db:5432/fleet@home", "a"),
            ("box:a@/fleet?hostaddr=::1&target_session_attrs=primary", "::1:5432/fleet", "a"),
            ("box:a/b?c@db", "db:5432/box", "a/b?c"),
            ("box:a@[::1]:7,spare/fleet", "::1:7/fleet", "a"),
            ("box:a@%2Frun%2Fpostgresql/fleet", "/run/postgresql:5432/fleet", "a"),
        ] {
            let target = target(&format!("postgres://{url}")).unwrap();
            assert_eq!(
                (target.name(), target.password().unwrap()),
                (name.into(), Some(password.into()))
            );
        }
    }

    #[test]
    fn keepalives_are_off_unless_asked_for_by_libpqs_names() {
        let host = |query| target(&format!("postgres://a@b/c?{query}")).unwrap().hosts.remove(0);
        assert!(!host("gssencmode=disable").get_keepalives());
        assert!(!host("keepalives=0&keepalives_idle=9").get_keepalives());
        let asked = host("keepalives_count=3&options=-c%20search_path%3D'a\\b'");
        assert_eq!((asked.get_keepalives(), asked.get_keepalives_retries()), (true, Some(3)));
        assert_eq!(asked.get_options(), Some("-c search_path='a\\b'"));
    }

    #[test]
    fn keys_that_ask_for_nothing_more_are_accepted() {
        let query = "min_protocol_version=3.0&max_protocol_version=latest&oauth_issuer=";
        assert_eq!(target(&format!("postgres://a@b/c?{query}")).unwrap().name(), "b:5432/c");
    }

    #[test]
    fn a_wrong_url_is_refused_by_its_fault_without_repeating_it() {
        for (url, fault) in [
            ("mysql://a:hunter2@b/c", "does not begin with postgres://"),
            ("postgres://a:hunter2@b:port/c", "its port is misspelt"),
            ("postgres://a:hunter2@b/c?sslmode=yes", "for sslmode, expected"),
            ("postgres://a:hunter2@b/c?sslcrt=x", "did you mean sslcert?"),
            ("postgres://a:hunter2@b/c?sslcrl=x", "does not support the URL's sslcrl"),
            ("postgres://a@b/c?min_protocol_version=3.2", "the URL's min_protocol_version"),
            ("postgres://a@b/c?oauth_client_secret=x@hunter2/y", "the URL's oauth_client_secret"),
            ("postgres://a@b/c?scram_client_key=hunter2", "the URL's scram_client_key"),
            ("postgres://a@b/c?sslkeylogfile=keys", "the URL's sslkeylogfile"),
            ("postgres://a:hunter2@b/c?keepalives=x", "invalid value for option `keepalives`"),
            ("postgres://a@b/c?password=x&hunter2=y", "number 2 is unknown"),
            ("postgres://a:hunter2@/c", "names no host"),
        ] {
            let error = target(url).err().unwrap().on_one_line();
            assert!(error.contains(fault) && !error.contains("hunter2"), "{error}");
        }
    }
}
