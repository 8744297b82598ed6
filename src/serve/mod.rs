//! The web server: the map page, OGC API Features, the status and the metrics. It only reads.
//!
//! One thread talks to all clients, and the [`readers`] make each reply whole before any of it is
//! sent. So a slow client can hold neither a thread nor the file.

mod access;
mod assets;
mod call;
mod connections;
mod day;
mod download;
mod features;
mod readers;
mod remote;
mod reply;
mod routes;
mod token;
mod vehicles;

use std::io::ErrorKind;
use std::net::{SocketAddr, TcpListener};
use std::sync::Arc;
use std::time::Duration;

use self::access::Gate;
use self::readers::Readers;
pub(crate) use self::remote::Remote;
use self::routes::Site;
pub(crate) use self::token::read_token;
use crate::error::{Error, Result};
use crate::platform::advice::LISTEN_DENIED;
use crate::platform::process;
use crate::settings::ServeSettings;
use crate::store::Store;
use crate::threads::Shutdown;

/// How soon a shutdown or a changed token is noticed.
const TICK: Duration = Duration::from_millis(200);

/// The file to show, and what is known of its collector.
pub(crate) trait Served: Send + Sync + 'static {
    /// A new connection, which cannot write.
    fn open(&self) -> Result<Store>;
    /// What `trackbox status --json` prints.
    fn status(&self, store: &Store) -> Result<Vec<u8>>;
    /// The same for Prometheus.
    fn metrics(&self, store: &Store) -> Result<String>;
}

/// Finds the faults in `settings` that show without listening.
pub(crate) fn check(settings: &ServeSettings) -> Result<()> {
    Gate::new(settings).map(drop)
}

/// A server that has its port, and answers once it is run.
pub(crate) struct Server {
    listener: TcpListener,
    gate: Gate,
    settings: ServeSettings,
}

impl Server {
    pub fn bind(settings: &ServeSettings) -> Result<Self> {
        let gate = Gate::new(settings)?;
        let listener = TcpListener::bind(settings.listen)
            .map_err(|cause| cannot_listen(settings.listen, cause))?;
        listener.set_nonblocking(true)?;
        let settings = ServeSettings { listen: listener.local_addr()?, ..settings.clone() };
        Ok(Self { listener, gate, settings })
    }

    /// The address to open on this computer.
    pub fn url(&self) -> String {
        match self.settings.listen {
            listen if listen.ip().is_unspecified() => {
                format!("http://localhost:{}/", listen.port())
            }
            listen => format!("http://{listen}/"),
        }
    }

    pub fn run(self, served: impl Served, shutdown: &Shutdown) -> Result<()> {
        // The readers inherit this. Where it cannot be done, their small number still leaves logging
        // its share.
        process::stand_back();
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .max_blocking_threads(readers::THREADS)
            .thread_name("serve reader")
            .build()?;
        let site = Arc::new(Site::new(self.settings, self.gate, Readers::new(Arc::new(served))));
        let result = runtime.block_on(async {
            let listener = tokio::net::TcpListener::from_std(self.listener)?;
            tokio::spawn(connections::accept_all(listener, Arc::clone(&site)));
            while !shutdown.is_requested() {
                tokio::time::sleep(TICK).await;
                site.gate.follow_token_file();
            }
            Ok(())
        });
        runtime.shutdown_timeout(Duration::from_secs(1));
        result
    }
}

fn cannot_listen(address: SocketAddr, cause: std::io::Error) -> Error {
    let advice = match cause.kind() {
        ErrorKind::AddrInUse => {
            "another program has that port, perhaps a collector; choose another"
        }
        ErrorKind::PermissionDenied => LISTEN_DENIED,
        _ => "choose an address that this computer has",
    };
    Error::from(cause)
        .within(format_args!("cannot listen on {address}"))
        .with_hint(format!("{advice} with --listen, or with listen under [serve]"))
}
