//! A way to ask a running process: a port on the loopback address, and a file that holds its number
//! and a secret. The file has its folder's permissions. A named pipe would answer every user.

use std::fs::File;
use std::io::{self, ErrorKind, Read, Write};
use std::net::{Ipv4Addr, TcpListener, TcpStream};
use std::path::Path;
use std::time::Duration;

/// An asker sends the secret at once. One that does not keeps the others waiting for this long.
const PATIENCE: Duration = Duration::from_millis(500);

type Secret = [u8; 16];

pub(crate) struct Listener {
    socket: TcpListener,
    secret: Secret,
    /// Locked, so that it is told from one that a power cut has left.
    _file: File,
}

impl Listener {
    pub fn bind(path: &Path, _like: &Path) -> io::Result<Self> {
        let (socket, mut secret) =
            (TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?, Secret::default());
        getrandom::fill(&mut secret).map_err(|cause| io::Error::other(cause.to_string()))?;
        let mut file = File::create(path)?;
        file.write_all(&[&socket.local_addr()?.port().to_be_bytes()[..], &secret].concat())?;
        file.lock_shared()?;
        Ok(Self { socket, secret, _file: file })
    }

    pub fn accept(&self) -> io::Result<TcpStream> {
        let (mut asker, mut given) = (self.socket.accept()?.0, Secret::default());
        asker.set_read_timeout(Some(PATIENCE))?;
        asker.read_exact(&mut given)?;
        let is_known = u128::from_ne_bytes(given) == u128::from_ne_bytes(self.secret);
        if is_known { Ok(asker) } else { Err(ErrorKind::PermissionDenied.into()) }
    }
}

pub(crate) fn connect(path: &Path) -> io::Result<Option<TcpStream>> {
    let mut file = match File::open(path) {
        Err(cause) if cause.kind() == ErrorKind::NotFound => return Ok(None),
        result => result?,
    };
    let mut content = [0; 2 + size_of::<Secret>()];
    // Another asker's lock, taken for this same test, makes the read fail.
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
