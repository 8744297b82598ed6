//! A local connection to a running collector (the process that logs fixes), found by a path. Here
//! it is a port on the loopback address, and a file that holds the port's number and a secret.
//!
//! The file has its folder's permissions, so only those who may read there can connect. A named
//! pipe would answer every user.
//!
//! The public items are those of `platform/unix/channel.rs`, which documents them.

use std::fs::File;
use std::io::{self, ErrorKind, Read, Write};
use std::net::{Ipv4Addr, TcpListener, TcpStream};
use std::path::Path;
use std::time::Duration;

/// A client sends the secret at once. One that does not keeps the others waiting for this long.
const SECRET_TIMEOUT: Duration = Duration::from_millis(500);

type Secret = [u8; 16];

pub(crate) struct Listener {
    socket: TcpListener,
    secret: Secret,
    /// Kept locked, so that clients can tell it from a file that a power cut has left behind.
    _file: File,
}

impl Listener {
    pub fn bind(path: &Path, _same_access_as: &Path) -> io::Result<Self> {
        // With port 0, the system chooses a free one.
        let socket = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?;
        let mut secret = Secret::default();
        getrandom::fill(&mut secret).map_err(|cause| io::Error::other(cause.to_string()))?;
        let mut file = File::create(path)?;
        file.write_all(&[&socket.local_addr()?.port().to_be_bytes()[..], &secret].concat())?;
        file.lock_shared()?;
        Ok(Self { socket, secret, _file: file })
    }

    pub fn accept(&self) -> io::Result<TcpStream> {
        let (mut client, _address) = self.socket.accept()?;
        let mut given = Secret::default();
        client.set_read_timeout(Some(SECRET_TIMEOUT))?;
        client.read_exact(&mut given)?;
        // Compared as numbers, so that the time taken does not tell how many bytes are right.
        let is_known = u128::from_ne_bytes(given) == u128::from_ne_bytes(self.secret);
        if is_known { Ok(client) } else { Err(ErrorKind::PermissionDenied.into()) }
    }
}

pub(crate) fn connect(path: &Path) -> io::Result<Option<TcpStream>> {
    let mut file = match File::open(path) {
        Err(cause) if cause.kind() == ErrorKind::NotFound => return Ok(None),
        result => result?,
    };
    // The file holds the port's number, big-endian, and then the secret.
    let mut content = [0; size_of::<u16>() + size_of::<Secret>()];
    // If the file can be locked, no listener holds it. If another client has just locked it for
    // this same test, the read fails, which means the same.
    if file.try_lock().is_ok() || file.read_exact(&mut content).is_err() {
        return Ok(None);
    }
    let [high, low, secret @ ..] = content;
    match TcpStream::connect((Ipv4Addr::LOCALHOST, u16::from_be_bytes([high, low]))) {
        Ok(mut stream) => stream.write_all(&secret).map(|()| Some(stream)),
        Err(cause) if cause.kind() == ErrorKind::ConnectionRefused => Ok(None),
        Err(cause) => Err(cause),
    }
}
