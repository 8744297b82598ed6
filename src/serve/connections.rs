//! Takes connections, and limits how many there are and how long each may last.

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

use super::routes::Site;

/// Far below the usual limit on open files, so that the collector never runs out of them. Further
/// clients wait in the kernel's queue.
const CONNECTIONS: usize = 256;
/// So that one computer cannot take them all. A proxy on this one is exempt.
const CONNECTIONS_AN_ADDRESS: usize = 64;
/// For a request to arrive, on a new connection or an idle one.
pub(super) const REQUEST_PATIENCE: Duration = Duration::from_secs(10);
const LARGEST_HEAD_BYTES: usize = 32 << 10;
/// After this long a connection takes no further request, and has as long again for its last reply.
const LIFETIME: Duration = Duration::from_secs(120);

pub(super) async fn accept_all(listener: TcpListener, site: Arc<Site>) {
    let places = Arc::new(Semaphore::new(CONNECTIONS));
    // Each connection holds a clone, which counts them.
    let mut peers: HashMap<IpAddr, Arc<()>> = HashMap::new();
    while let Ok(place) = Arc::clone(&places).acquire_owned().await {
        let Ok((stream, peer)) = listener.accept().await else {
            sleep(Duration::from_millis(100)).await;
            continue;
        };
        peers.retain(|_, share| Arc::strong_count(share) > 1);
        let peer = peer.ip().to_canonical();
        let share = peers.entry(peer).or_default();
        if peer.is_loopback() || Arc::strong_count(share) <= CONNECTIONS_AN_ADDRESS {
            let (site, held) = (Arc::clone(&site), (place, Arc::clone(share)));
            tokio::spawn(async move {
                converse(stream, peer, &site).await;
                drop(held);
            });
        }
    }
}

async fn converse(stream: TcpStream, peer: IpAddr, site: &Arc<Site>) {
    stream.set_nodelay(true).ok();
    let service =
        service_fn(|request| async move { Ok::<_, Infallible>(site.answer(request, peer).await) });
    let mut connection = pin!(
        http1::Builder::new()
            .timer(TokioTimer::new())
            .header_read_timeout(REQUEST_PATIENCE)
            .max_buf_size(LARGEST_HEAD_BYTES)
            .serve_connection(TokioIo::new(stream), service)
    );
    if timeout(LIFETIME, connection.as_mut()).await.is_err() {
        connection.as_mut().graceful_shutdown();
        timeout(LIFETIME, connection).await.ok();
    }
}
