//! Choosing a back end, listening and connecting.

use std::{
    io,
    net::{IpAddr, SocketAddr},
    sync::Arc,
};

use tokio::sync::mpsc;

use crate::{Association, Backend, Settings, memory};

/// Established associations that may wait for `accept`.
pub(crate) const BACKLOG: usize = 1024;

#[derive(Clone, Debug)]
enum Stack {
    Memory(memory::Network),
}

/// Makes associations on one back end. Clones share it.
#[derive(Clone, Debug)]
pub struct Transport {
    stack: Stack,
    settings: Arc<Settings>,
}

impl Transport {
    /// Fails if the settings are out of range or the host does not allow the back end.
    pub fn new(backend: Backend, settings: Settings) -> io::Result<Self> {
        settings.validate()?;
        Err(io::Error::new(io::ErrorKind::Unsupported, format!("this build has no SCTP back end `{backend}`")))
    }

    pub(crate) fn in_memory(network: memory::Network, settings: Arc<Settings>) -> Self {
        Self { stack: Stack::Memory(network), settings }
    }

    /// The back end in use. Only a simulated network, which is none of the others, reports `Auto`.
    pub fn backend(&self) -> Backend {
        match self.stack {
            Stack::Memory(_) => Backend::Auto,
        }
    }

    /// Port 0 takes a free port.
    pub async fn listen(&self, address: SocketAddr) -> io::Result<Listener> {
        let listening = match &self.stack {
            Stack::Memory(network) => network.listen(address),
        };
        listening.map_err(|error| io::Error::new(error.kind(), format!("cannot listen on SCTP {address}: {error}")))
    }

    /// Connects from a free port of `local`, within [`Settings::connect_timeout`].
    pub async fn connect(&self, local: IpAddr, remote: SocketAddr) -> io::Result<Association> {
        let connecting = async {
            match &self.stack {
                Stack::Memory(network) => network.connect(local, remote).await,
            }
        };
        tokio::time::timeout(self.settings.connect_timeout, connecting)
            .await
            .unwrap_or_else(|_| Err(io::ErrorKind::TimedOut.into()))
            .map_err(|error| io::Error::new(error.kind(), format!("cannot connect to SCTP {remote}: {error}")))
    }
}

/// Dropping it refuses new associations and leaves the accepted ones alone.
#[derive(Debug)]
pub struct Listener {
    local: SocketAddr,
    accepted: mpsc::Receiver<Association>,
}

impl Listener {
    pub(crate) fn new(local: SocketAddr, accepted: mpsc::Receiver<Association>) -> Self {
        Self { local, accepted }
    }

    /// The next association. Cancel-safe. An error is final: no peer can cause one.
    pub async fn accept(&mut self) -> io::Result<Association> {
        self.accepted.recv().await.ok_or_else(|| io::Error::other("the SCTP stack has stopped"))
    }

    pub fn local_addr(&self) -> SocketAddr {
        self.local
    }
}
