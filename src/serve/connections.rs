//! Accepts TCP connections, and limits how many there are and how long each may last.

use std::collections::HashMap;
use std::convert::Infallible;
use std::net::IpAddr;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;
use tokio::time::{sleep, timeout};

use super::request::REQUEST_TIMEOUT;
use super::router::Router;

/// Far below the usual limit on open files, so that the collector never runs out of them. Further
/// clients wait in the kernel's queue.
const MAX_CONNECTIONS: usize = 256;
/// Keeps one client from taking all connections. Loopback is exempt, since it may be a proxy.
const MAX_CONNECTIONS_PER_ADDRESS: usize = 64;
/// The limit for a request's first line and headers together.
const MAX_HEAD_BYTES: usize = 32 << 10;
/// The pause after `accept` has failed, as it does while the process has no file descriptor left.
const ACCEPT_RETRY_DELAY: Duration = Duration::from_millis(100);
/// After this long a connection accepts no further request. Its last reply then gets the same time
/// again to be sent.
const CONNECTION_LIFETIME: Duration = Duration::from_secs(120);

/// Accepts connections for ever, and serves each in a task of its own.
pub(super) async fn accept_all(listener: TcpListener, router: Arc<Router>) {
    let permits = Arc::new(Semaphore::new(MAX_CONNECTIONS));
    // Each connection holds a clone of its address's `Arc`, so the strong count is one more than
    // the number of that address's open connections.
    let mut counters: HashMap<IpAddr, Arc<()>> = HashMap::new();
    while let Ok(permit) = Arc::clone(&permits).acquire_owned().await {
        let Ok((stream, peer)) = listener.accept().await else {
            sleep(ACCEPT_RETRY_DELAY).await;
            continue;
        };
        counters.retain(|_, counter| Arc::strong_count(counter) > 1);
        let peer = peer.ip().to_canonical();
        let counter = counters.entry(peer).or_default();
        let open_connections = Arc::strong_count(counter) - 1;
        if peer.is_loopback() || open_connections < MAX_CONNECTIONS_PER_ADDRESS {
            let router = Arc::clone(&router);
            let counter = Arc::clone(counter);
            tokio::spawn(async move {
                serve_connection(stream, peer, &router).await;
                drop(permit);
                drop(counter);
            });
        }
    }
}

/// Answers the requests of one connection, until it closes or outlives [`CONNECTION_LIFETIME`].
async fn serve_connection(stream: TcpStream, peer: IpAddr, router: &Arc<Router>) {
    stream.set_nodelay(true).ok();
    let service =
        service_fn(
            |request| async move { Ok::<_, Infallible>(router.handle(request, peer).await) },
        );
    let mut connection = pin!(
        http1::Builder::new()
            .timer(TokioTimer::new())
            .header_read_timeout(REQUEST_TIMEOUT)
            .max_buf_size(MAX_HEAD_BYTES)
            .serve_connection(TokioIo::new(stream), service)
    );
    if timeout(CONNECTION_LIFETIME, connection.as_mut()).await.is_err() {
        connection.as_mut().graceful_shutdown();
        timeout(CONNECTION_LIFETIME, connection).await.ok();
    }
}
