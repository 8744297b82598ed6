//! One connection, with a deadline that a trickle of bytes cannot put off.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::sync::Arc;
use std::time::Instant;

use rustls::pki_types::ServerName;
use rustls::{ClientConfig, ClientConnection, Stream};

#[derive(Debug)]
pub(crate) struct Wire {
    socket: Socket,
    tls: Option<Box<ClientConnection>>,
}

#[derive(Debug)]
struct Socket {
    tcp: TcpStream,
    deadline: Instant,
}

impl Wire {
    /// With `tls`, the first write makes the handshake.
    pub fn open(
        host: &str,
        addresses: &[SocketAddr],
        tls: Option<&Arc<ClientConfig>>,
        deadline: Instant,
    ) -> io::Result<Self> {
        let session = |config: &Arc<ClientConfig>| {
            let name = ServerName::try_from(host.trim_matches(['[', ']']).to_owned());
            ClientConnection::new(Arc::clone(config), name.map_err(io::Error::other)?)
                .map_err(io::Error::other)
        };
        let tls = tls.map(session).transpose()?.map(Box::new);
        let mut tcp = Err(io::Error::other("its name has no address"));
        for (tried, address) in addresses.iter().enumerate() {
            // An IPv6 address that leads nowhere must leave time for the others.
            let shares = (addresses.len() - tried).min(3) as u32;
            let share = deadline.saturating_duration_since(Instant::now()) / shares;
            if tcp.is_err() && !share.is_zero() {
                tcp = TcpStream::connect_timeout(address, share);
            }
        }
        let tcp = tcp?;
        tcp.set_nodelay(true)?;
        Ok(Self { socket: Socket { tcp, deadline }, tls })
    }

    pub fn set_deadline(&mut self, deadline: Instant) {
        self.socket.deadline = deadline;
    }

    pub fn is_secure(&self) -> bool {
        self.tls.is_some()
    }

    /// Whether the peer has neither hung up nor spoken out of turn.
    pub fn is_quiet(&self) -> bool {
        let tcp = &self.socket.tcp;
        let peeked = tcp.set_nonblocking(true).and_then(|()| tcp.peek(&mut [0]));
        tcp.set_nonblocking(false).is_ok()
            && peeked.is_err_and(|cause| cause.kind() == ErrorKind::WouldBlock)
    }
}

impl Read for Wire {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        match &mut self.tls {
            Some(tls) => Stream::new(&mut **tls, &mut self.socket).read(bytes),
            None => self.socket.read(bytes),
        }
    }
}

impl Write for Wire {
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
    fn in_time(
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
        self.in_time(|tcp| tcp.read(bytes))
    }
}

impl Write for Socket {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.in_time(|tcp| tcp.write(bytes))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
