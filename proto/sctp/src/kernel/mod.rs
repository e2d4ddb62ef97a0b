//! The kernel's SCTP, through one-to-one sockets (RFC 6458 4).

mod driver;
mod options;

use std::{
    io,
    net::{IpAddr, SocketAddr},
    sync::Arc,
    time::Duration,
};

use socket2::{Domain, Protocol, Socket, Type};
use tokio::{
    io::{Interest, unix::AsyncFd},
    sync::{Semaphore, mpsc},
};

use crate::{Association, Listener, Settings, sys, transport::BACKLOG};
use driver::Driver;

/// Lets a shortage of descriptors or memory pass without spinning.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);
const INTEREST: Interest = Interest::READABLE.add(Interest::WRITABLE);

fn socket(domain: Domain) -> io::Result<Socket> {
    Socket::new(domain, Type::STREAM.nonblocking(), Some(Protocol::SCTP))
}

/// Fails if the kernel has no SCTP.
pub(crate) fn probe() -> io::Result<()> {
    socket(Domain::IPV4).map(drop)
}

fn configured(address: SocketAddr, settings: &Settings) -> io::Result<Socket> {
    let socket = socket(Domain::for_address(address))?;
    if address.is_ipv6() {
        socket.set_only_v6(true)?;
    }
    options::apply(&socket, settings)?;
    Ok(socket)
}

fn local_address(socket: &Socket) -> io::Result<SocketAddr> {
    socket.local_addr()?.as_socket().ok_or_else(|| io::ErrorKind::AddrNotAvailable.into())
}

pub(crate) fn listen(address: SocketAddr, others: &[IpAddr], settings: &Arc<Settings>) -> io::Result<Listener> {
    let socket = configured(address, settings)?;
    // The associations of an earlier process may still be shutting down.
    socket.set_reuse_address(true)?;
    socket.bind(&address.into())?;
    let local = local_address(&socket)?;
    others.iter().try_for_each(|other| options::add_address(&socket, SocketAddr::new(*other, local.port())))?;
    socket.listen(BACKLOG as _)?;
    let (accept, accepted) = mpsc::channel(BACKLOG);
    let socket = Arc::new(sys::register(socket, INTEREST)?);
    tokio::spawn(serve(socket.clone(), accept, settings.clone()));
    Ok(Listener::new(local, accepted).holding(Listening(socket)))
}

/// Frees the address as the listener is dropped, and not only when its task next runs.
#[derive(Debug)]
pub(crate) struct Listening(Arc<AsyncFd<Socket>>);

impl Drop for Listening {
    fn drop(&mut self) {
        // A backlog of 0 stops listening (RFC 6458 4.1.3).
        _ = self.0.get_ref().listen(0);
    }
}

async fn serve(listener: Arc<AsyncFd<Socket>>, accept: mpsc::Sender<Association>, settings: Arc<Settings>) {
    let places = Arc::new(Semaphore::new(settings.max_associations.min(Semaphore::MAX_PERMITS)));
    loop {
        let accepted = tokio::select! {
            biased;
            () = accept.closed() => return,
            accepted = listener.async_io(Interest::READABLE, Socket::accept) => accepted,
        };
        let admitted = accepted.and_then(|(socket, peer)| {
            let (Ok(place), Ok(turn), Some(peer)) =
                (places.clone().try_acquire_owned(), accept.try_reserve(), peer.as_socket())
            else {
                tracing::debug!("SCTP association refused: too many");
                return socket.set_linger(Some(Duration::ZERO));
            };
            socket.set_nonblocking(true)?;
            let local = local_address(&socket)?;
            let (driver, association) = Driver::new(sys::register(socket, INTEREST)?, local, peer, &settings);
            turn.send(association);
            let accept = accept.clone();
            tokio::spawn(async move {
                driver.run(Some(accept)).await;
                drop(place);
            });
            Ok(())
        });
        if let Err(error) = admitted {
            tracing::warn!(%error, "cannot accept an SCTP association");
            tokio::time::sleep(ACCEPT_PAUSE).await;
        }
    }
}

pub(crate) async fn connect(local: IpAddr, remote: SocketAddr, settings: &Arc<Settings>) -> io::Result<Association> {
    let socket = configured(remote, settings)?;
    socket.bind(&SocketAddr::new(local, 0).into())?;
    match socket.connect(&remote.into()) {
        Err(error) if error.raw_os_error() != Some(libc::EINPROGRESS) => return Err(error),
        _ => {}
    }
    let socket = sys::register(socket, INTEREST)?;
    // A refused SCTP socket, unlike a TCP one, never becomes writable.
    drop(socket.ready(Interest::WRITABLE | Interest::ERROR).await?);
    if let Some(error) = socket.get_ref().take_error()? {
        return Err(error);
    }
    let local = local_address(socket.get_ref())?;
    let (driver, association) = Driver::new(socket, local, remote, settings);
    tokio::spawn(driver.run(None));
    Ok(association)
}
