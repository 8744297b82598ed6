//! Binds the listening socket, and runs the web server until a shutdown is requested.

use std::io::ErrorKind;
use std::net::{SocketAddr, TcpListener};
use std::sync::Arc;
use std::time::Duration;

use super::auth::Auth;
use super::connections;
use super::reader_pool::{DataSource, READER_THREADS};
use super::router::Router;
use crate::error::{Error, Result};
use crate::platform::advice::LISTEN_DENIED;
use crate::platform::process;
use crate::settings::ServeSettings;
use crate::threads::Shutdown;

/// How often the server looks for a shutdown request and for a changed token file.
const POLL_INTERVAL: Duration = Duration::from_millis(200);
/// How long a shutdown waits for queries that are still running.
const SHUTDOWN_TIMEOUT: Duration = Duration::from_secs(1);

/// Checks all of `settings` that can be checked without binding the port: that a public address
/// has a token file, and that the token can be read.
pub(crate) fn check(settings: &ServeSettings) -> Result<()> {
    Auth::new(settings).map(drop)
}

/// A server whose port is bound. Clients wait in the kernel's queue until [`Server::run`].
pub(crate) struct Server {
    listener: TcpListener,
    auth: Auth,
    /// `listen` is the bound address, so its port is never 0.
    settings: ServeSettings,
}

impl Server {
    pub fn bind(settings: &ServeSettings) -> Result<Self> {
        let auth = Auth::new(settings)?;
        let listener = TcpListener::bind(settings.listen)
            .map_err(|cause| cannot_listen(settings.listen, cause))?;
        listener.set_nonblocking(true)?;
        let settings = ServeSettings { listen: listener.local_addr()?, ..settings.clone() };
        Ok(Self { listener, auth, settings })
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

    /// Serves `source` on the calling thread until `shutdown` is requested.
    pub fn run(self, source: impl DataSource, shutdown: &Shutdown) -> Result<()> {
        // Lower this thread's priority, so that serving does not slow logging. The threads that
        // read the database inherit the priority. On a system that cannot lower it, the load is
        // limited only by there being few such threads.
        process::lower_thread_priority();
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .max_blocking_threads(READER_THREADS)
            .thread_name("serve reader")
            .build()?;
        let router = Arc::new(Router::new(self.settings, self.auth, Box::new(source)));
        let result = runtime.block_on(async {
            let listener = tokio::net::TcpListener::from_std(self.listener)?;
            tokio::spawn(connections::accept_all(listener, Arc::clone(&router)));
            while !shutdown.is_requested() {
                tokio::time::sleep(POLL_INTERVAL).await;
                router.auth.reload_token();
            }
            Ok(())
        });
        runtime.shutdown_timeout(SHUTDOWN_TIMEOUT);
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
