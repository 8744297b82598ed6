//! One TCP connection, plain or with TLS, that has a deadline.
//!
//! A socket's own timeout starts anew with each read, so a peer that sends a byte now and then
//! could hold it for ever. A deadline is a fixed instant.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::sync::Arc;
use std::time::Instant;

use rustls::pki_types::ServerName;
use rustls::{ClientConfig, ClientConnection, Stream};

/// The time for connecting is divided among at most this many addresses, so that a long list does
/// not leave too little for each.
const MAX_TIMEOUT_SHARES: usize = 3;

/// A blocking connection. Past its deadline, reading and writing fail with `TimedOut`.
#[derive(Debug)]
pub(crate) struct Connection {
    socket: Socket,
    tls: Option<Box<ClientConnection>>,
}

/// The layer below TLS, so that the deadline also covers the handshake and each part of a TLS
/// record.
#[derive(Debug)]
struct Socket {
    tcp: TcpStream,
    deadline: Instant,
}

impl Connection {
    /// Connects to the first of `addresses` that answers. With `tls`, the first write makes the
    /// handshake, in which the certificate must be for `host`.
    pub fn open(
        host: &str,
        addresses: &[SocketAddr],
        tls: Option<&Arc<ClientConfig>>,
        deadline: Instant,
    ) -> io::Result<Self> {
        let tls = match tls {
            Some(config) => {
                // A URL has an IPv6 address in brackets, and a certificate does not.
                let host = host.trim_matches(['[', ']']).to_owned();
                let name = ServerName::try_from(host).map_err(io::Error::other)?;
                let session = ClientConnection::new(Arc::clone(config), name);
                Some(Box::new(session.map_err(io::Error::other)?))
            }
            None => None,
        };
        let tcp = connect_to_any(addresses, deadline)?;
        tcp.set_nodelay(true)?;
        Ok(Self { socket: Socket { tcp, deadline }, tls })
    }

    pub fn set_deadline(&mut self, deadline: Instant) {
        self.socket.deadline = deadline;
    }

    pub fn is_tls(&self) -> bool {
        self.tls.is_some()
    }

    /// Whether the peer has neither closed the connection nor sent anything that is still unread.
    pub fn is_reusable(&self) -> bool {
        let tcp = &self.socket.tcp;
        // A read would block only if there is neither data nor an end of the stream.
        let peeked = tcp.set_nonblocking(true).and_then(|()| tcp.peek(&mut [0]));
        tcp.set_nonblocking(false).is_ok()
            && peeked.is_err_and(|cause| cause.kind() == ErrorKind::WouldBlock)
    }
}

/// Tries the addresses in order. If all fail, the error is that of the last.
fn connect_to_any(addresses: &[SocketAddr], deadline: Instant) -> io::Result<TcpStream> {
    let mut last_error = io::Error::other("its name has no address");
    for (tried, address) in addresses.iter().enumerate() {
        // An IPv6 address that leads nowhere must leave time for the others.
        let shares = (addresses.len() - tried).min(MAX_TIMEOUT_SHARES) as u32;
        let timeout = deadline.saturating_duration_since(Instant::now()) / shares;
        if timeout.is_zero() {
            continue;
        }
        match TcpStream::connect_timeout(address, timeout) {
            Ok(tcp) => return Ok(tcp),
            Err(error) => last_error = error,
        }
    }
    Err(last_error)
}

impl Read for Connection {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        match &mut self.tls {
            Some(tls) => Stream::new(&mut **tls, &mut self.socket).read(bytes),
            None => self.socket.read(bytes),
        }
    }
}

impl Write for Connection {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match &mut self.tls {
            Some(tls) => Stream::new(&mut **tls, &mut self.socket).write(bytes),
            None => self.socket.write(bytes),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        match &mut self.tls {
            Some(tls) => Stream::new(&mut **tls, &mut self.socket).flush(),
            None => Ok(()),
        }
    }
}

impl Socket {
    /// Runs one read or write, with the time until the deadline as its timeout.
    fn before_deadline(
        &mut self,
        mut step: impl FnMut(&mut TcpStream) -> io::Result<usize>,
    ) -> io::Result<usize> {
        use ErrorKind::{Interrupted, TimedOut, WouldBlock};
        loop {
            let left = self.deadline.saturating_duration_since(Instant::now());
            if left.is_zero() {
                return Err(TimedOut.into());
            }
            self.tcp.set_read_timeout(Some(left))?;
            self.tcp.set_write_timeout(Some(left))?;
            match step(&mut self.tcp) {
                Err(cause) if matches!(cause.kind(), Interrupted | WouldBlock) => {}
                result => return result,
            }
        }
    }
}

impl Read for Socket {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        self.before_deadline(|tcp| tcp.read(bytes))
    }
}

impl Write for Socket {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.before_deadline(|tcp| tcp.write(bytes))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
