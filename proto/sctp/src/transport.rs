//! Choosing a back end, listening and connecting.

use std::{
    fmt, io,
    net::{IpAddr, SocketAddr},
    sync::Arc,
};

use tokio::sync::mpsc;

use crate::{
    Association, Backend, Settings, kernel, memory,
    user::{self, Carrier},
};

/// Established associations that may wait for `accept`.
pub(crate) const BACKLOG: usize = 1024;

#[derive(Clone, Debug)]
enum Stack {
    Kernel,
    User(user::Stack),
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
        let settings = Arc::new(settings);
        let user = |carrier, fallback| user::Stack::start(carrier, fallback, settings.clone()).map(Stack::User);
        let stack = match backend {
            Backend::Kernel => kernel::probe().map(|()| Stack::Kernel),
            Backend::Raw if kernel::probe().is_ok() => {
                Err(io::Error::new(io::ErrorKind::Unsupported, "the kernel has SCTP and would abort every association"))
            }
            Backend::Raw => user::probe_raw().and_then(|()| user(Carrier::Raw, None)),
            Backend::Auto if kernel::probe().is_ok() => Ok(Stack::Kernel),
            // Raw IP depends on privilege, so another process's `auto` on this host may have come out as UDP.
            Backend::Auto if user::probe_raw().is_ok() => user(Carrier::Raw, Some(Carrier::Udp)),
            Backend::Auto | Backend::Udp => user(Carrier::Udp, None),
        };
        let stack =
            stack.map_err(|error| explain(&error, format_args!("SCTP back end `{backend}` is not available")))?;
        let transport = Self { stack, settings };
        tracing::info!(backend = %transport.backend(), configured = %backend, "SCTP back end chosen");
        Ok(transport)
    }

    pub(crate) fn in_memory(network: memory::Network, settings: Arc<Settings>) -> Self {
        Self { stack: Stack::Memory(network), settings }
    }

    /// The back end in use. Only a simulated network, which is none of the others, reports `Auto`.
    pub fn backend(&self) -> Backend {
        match &self.stack {
            Stack::Kernel => Backend::Kernel,
            Stack::User(stack) if stack.carrier() == Carrier::Raw => Backend::Raw,
            Stack::User(_) => Backend::Udp,
            Stack::Memory(_) => Backend::Auto,
        }
    }

    /// Port 0 takes a free port.
    pub async fn listen(&self, address: SocketAddr) -> io::Result<Listener> {
        self.listen_multihomed(address, &[]).await
    }

    /// Each association also has a path to each of `others`, which are of the same family. Only the kernel can do that.
    pub async fn listen_multihomed(&self, address: SocketAddr, others: &[IpAddr]) -> io::Result<Listener> {
        let listening = match &self.stack {
            Stack::Kernel => kernel::listen(address, others, &self.settings),
            _ if !others.is_empty() => Err(io::Error::new(io::ErrorKind::Unsupported, "multihoming needs kernel SCTP")),
            Stack::User(stack) => stack.listen(address).await,
            Stack::Memory(network) => network.listen(address),
        };
        listening.map_err(|error| explain(&error, format_args!("cannot listen on SCTP {address}")))
    }

    /// Connects from a free port of `local`, within [`Settings::connect_timeout`].
    pub async fn connect(&self, local: IpAddr, remote: SocketAddr) -> io::Result<Association> {
        let connecting = async {
            match &self.stack {
                Stack::Kernel => kernel::connect(local, remote, &self.settings).await,
                Stack::User(stack) => stack.connect(local, remote).await,
                Stack::Memory(network) => network.connect(local, remote).await,
            }
        };
        tokio::time::timeout(self.settings.connect_timeout, connecting)
            .await
            .unwrap_or_else(|_| Err(io::ErrorKind::TimedOut.into()))
            .map_err(|error| explain(&error, format_args!("cannot connect to SCTP {remote}")))
    }
}

fn explain(error: &io::Error, context: fmt::Arguments<'_>) -> io::Error {
    io::Error::new(error.kind(), format!("{context}: {error}"))
}

/// Dropping it refuses new associations and leaves the accepted ones alone.
#[derive(Debug)]
pub struct Listener {
    local: SocketAddr,
    accepted: mpsc::Receiver<Association>,
    _socket: Option<kernel::Listening>,
}

impl Listener {
    pub(crate) fn new(local: SocketAddr, accepted: mpsc::Receiver<Association>) -> Self {
        Self { local, accepted, _socket: None }
    }

    pub(crate) fn holding(self, socket: kernel::Listening) -> Self {
        Self { _socket: Some(socket), ..self }
    }

    /// The next association. Cancel-safe. An error is final: no peer can cause one.
    pub async fn accept(&mut self) -> io::Result<Association> {
        self.accepted.recv().await.ok_or_else(|| io::Error::other("the SCTP stack has stopped"))
    }

    pub fn local_addr(&self) -> SocketAddr {
        self.local
    }
}
