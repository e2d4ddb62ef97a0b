//! SCTP in user space, over raw IP or UDP.
//!
//! `dcsctp` transfers the data. The handshake, heartbeats and the end of an association are done here, because it
//! was made for one trusted peer inside DTLS. Only `socket` and `worker` do I/O or read a clock.

mod association;
mod cookie;
mod dial;
mod endpoint;
mod init;
mod path;
mod socket;
#[cfg(any(test, fuzzing))]
pub(crate) mod tests;
mod transfer;
mod worker;

use std::{
    io,
    net::{IpAddr, SocketAddr},
    sync::Arc,
};

use tokio::sync::{mpsc, oneshot};

use crate::{Association, Listener, Settings, transport::BACKLOG};
pub(crate) use socket::{Carrier, probe_raw};
use worker::Command;

type Reply<T> = oneshot::Sender<io::Result<T>>;

/// The handle of the thread that runs the protocol. The thread ends after its last handle, listener and association.
#[derive(Clone, Debug)]
pub(crate) struct Stack {
    carrier: Carrier,
    /// Also listened on, and tried when a peer refuses `carrier`.
    fallback: Option<Carrier>,
    commands: mpsc::Sender<Command>,
}

impl Stack {
    pub fn start(carrier: Carrier, fallback: Option<Carrier>, settings: Arc<Settings>) -> io::Result<Self> {
        Ok(Self { carrier, fallback, commands: worker::spawn(settings)? })
    }

    pub fn carrier(&self) -> Carrier {
        self.carrier
    }

    pub async fn listen(&self, address: SocketAddr) -> io::Result<Listener> {
        let (accept, accepted) = mpsc::channel(BACKLOG);
        let listen =
            |carrier, address, accept| self.ask(move |reply| Command::Listen { carrier, address, accept, reply });
        let local = listen(self.carrier, address, accept.clone()).await?;
        if let Some(fallback) = self.fallback
            && let Err(error) = listen(fallback, local, accept).await
        {
            tracing::info!(%local, %error, "SCTP listens on raw IP only, not on UDP too");
        }
        Ok(Listener::new(local, accepted))
    }

    pub async fn connect(&self, local: IpAddr, remote: SocketAddr) -> io::Result<Association> {
        let connect = |carrier| self.ask(move |reply| Command::Connect { carrier, local, remote, reply });
        match (connect(self.carrier).await, self.fallback) {
            (Err(error), Some(fallback)) if error.kind() == io::ErrorKind::ConnectionRefused => connect(fallback).await,
            (result, _) => result,
        }
    }

    async fn ask<T>(&self, command: impl FnOnce(Reply<T>) -> Command) -> io::Result<T> {
        let stopped = || io::Error::other("the SCTP stack has stopped");
        let (reply, answer) = oneshot::channel();
        self.commands.send(command(reply)).await.map_err(|_| stopped())?;
        answer.await.map_err(|_| stopped())?
    }
}
