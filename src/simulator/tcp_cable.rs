//! Connects the simulated handset through a TCP port on the loopback address, in place of a serial
//! cable. There is no baud rate to get wrong.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{Ipv4Addr, SocketAddr, TcpListener, TcpStream};
use std::time::Duration;

use crate::platform::{SimulatedPort, read_socket};

/// A client that accepts no bytes for this long is disconnected.
const WRITE_TIMEOUT: Duration = Duration::from_millis(500);

/// A listening socket that serves one client at a time, as a serial port does.
pub(super) struct TcpCable {
    listener: TcpListener,
    address: SocketAddr,
    client: Option<TcpStream>,
    read_timeout: Duration,
}

impl TcpCable {
    /// With `port` 0, the system chooses a free port.
    pub fn listen(port: u16, read_timeout: Duration) -> io::Result<Self> {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, port))?;
        listener.set_nonblocking(true)?;
        Ok(Self { address: listener.local_addr()?, listener, client: None, read_timeout })
    }

    fn accept(&self) -> io::Result<TcpStream> {
        let (client, _) = self.listener.accept()?;
        client.set_nonblocking(false)?;
        client.set_nodelay(true)?;
        client.set_read_timeout(Some(self.read_timeout))?;
        client.set_write_timeout(Some(WRITE_TIMEOUT))?;
        Ok(client)
    }
}

impl Read for TcpCable {
    /// Also accepts a client if there is none. Having no client, or losing one, is `TimedOut`.
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        use ErrorKind::{Interrupted, TimedOut, WouldBlock};
        if self.client.is_none() {
            self.client = self.accept().ok();
        }
        let Some(client) = &mut self.client else {
            std::thread::sleep(self.read_timeout);
            return Err(TimedOut.into());
        };
        match read_socket(client, buffer) {
            Ok(length @ 1..) => return Ok(length),
            Err(cause) if matches!(cause.kind(), TimedOut | WouldBlock | Interrupted) => {}
            Ok(_) | Err(_) => self.client = None,
        }
        Err(TimedOut.into())
    }
}

impl SimulatedPort for TcpCable {
    fn name(&self) -> String {
        format!("tcp://{}", self.address)
    }

    fn send(&mut self, bytes: &[u8]) -> io::Result<()> {
        if let Some(client) = &mut self.client
            && client.write_all(bytes).is_err()
        {
            self.client = None;
        }
        Ok(())
    }
}
