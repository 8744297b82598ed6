//! Records how far the TLS handshake of a login has got.
//!
//! tokio-postgres keeps the kind of an error private, so this is how a failure of TLS is told from
//! a failure of the network or a missing password.

use std::cell::Cell;
use std::pin::Pin;
use std::rc::Rc;

use tokio_postgres::Socket;
use tokio_postgres::tls::{MakeTlsConnect, TlsConnect};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Handshake {
    /// The login is without TLS.
    NotWanted,
    /// The server was not reached, or has declined TLS.
    NotBegun,
    /// The server has agreed to TLS, and the handshake has not finished.
    Begun,
    Done,
}

/// Wraps the driver's TLS connector, or the maker of one, and keeps `handshake` up to date.
pub(super) struct Observed<T> {
    pub inner: T,
    pub handshake: Rc<Cell<Handshake>>,
}

impl<T: MakeTlsConnect<Socket, TlsConnect: 'static>> MakeTlsConnect<Socket> for Observed<T> {
    type Stream = T::Stream;
    type TlsConnect = Observed<T::TlsConnect>;
    type Error = T::Error;

    /// The driver calls this for each of a host's addresses.
    fn make_tls_connect(&mut self, host: &str) -> Result<Self::TlsConnect, T::Error> {
        self.handshake.set(Handshake::NotBegun);
        let inner = self.inner.make_tls_connect(host)?;
        Ok(Observed { inner, handshake: Rc::clone(&self.handshake) })
    }
}

impl<T: TlsConnect<Socket> + 'static> TlsConnect<Socket> for Observed<T> {
    type Stream = T::Stream;
    type Error = T::Error;
    type Future = Pin<Box<dyn Future<Output = Result<T::Stream, T::Error>>>>;

    fn connect(self, socket: Socket) -> Self::Future {
        Box::pin(async move {
            self.handshake.set(Handshake::Begun);
            let stream = self.inner.connect(socket).await?;
            self.handshake.set(Handshake::Done);
            Ok(stream)
        })
    }
}
