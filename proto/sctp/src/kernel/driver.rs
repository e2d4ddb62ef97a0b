//! Moves one association's messages between its queues and its kernel socket.

use std::{
    collections::VecDeque,
    io::{self, IoSlice},
    mem,
    net::{Shutdown, SocketAddr},
    ops::ControlFlow::{self, Break, Continue},
    sync::Arc,
    time::Duration,
};

use socket2::Socket;
use tokio::{
    io::unix::AsyncFd,
    sync::{Notify, mpsc},
};

use super::options::{self, Change};
use crate::{
    Association, Closed, Message, Settings,
    link::{Intent, Link},
    sys::{self, Outgoing, Received},
};

/// Bytes taken from the application's queue at a time.
const SEND_BUDGET: usize = 64 * 1024;

pub(super) struct Driver {
    socket: Arc<AsyncFd<Socket>>,
    local: SocketAddr,
    peer: SocketAddr,
    settings: Arc<Settings>,
    link: Arc<Link>,
    woken: Arc<Notify>,
    unsent: VecDeque<Message>,
    writing: bool,
    /// What has come of a message whose `MSG_EOR` has not.
    partial: Vec<u8>,
    /// The kernel reports an error once, and ahead of the messages that came before it.
    failure: Option<Closed>,
}

fn link(outbound_streams: u16, settings: &Settings, woken: &Arc<Notify>) -> Arc<Link> {
    let woken = woken.clone();
    Link::new(outbound_streams, settings, move || woken.notify_one())
}

fn reason(error: &io::Error) -> Option<Closed> {
    match error.raw_os_error()? {
        libc::ECONNRESET => Some(Closed::Aborted),
        libc::ETIMEDOUT => Some(Closed::TimedOut),
        libc::ECONNREFUSED | libc::EHOSTUNREACH | libc::ENETUNREACH => Some(Closed::Unreachable),
        libc::ECONNABORTED => Some(Closed::Violation),
        libc::EPIPE | libc::ENOTCONN | libc::ESHUTDOWN => None,
        _ => Some(Closed::AbortedLocally),
    }
}

impl Driver {
    pub fn new(
        socket: AsyncFd<Socket>,
        local: SocketAddr,
        peer: SocketAddr,
        settings: &Arc<Settings>,
    ) -> (Self, Association) {
        let woken = Arc::new(Notify::new());
        let link = link(options::outbound_streams(socket.get_ref()).unwrap_or(1), settings, &woken);
        let association = Association::new(link.clone(), local, peer);
        let driver = Self {
            socket: Arc::new(socket),
            local,
            peer,
            settings: settings.clone(),
            link,
            woken,
            unsent: VecDeque::new(),
            writing: true,
            partial: Vec::new(),
            failure: None,
        };
        (driver, association)
    }

    /// `accept` gets the new association of a peer that restarts.
    pub async fn run(mut self, accept: Option<mpsc::Sender<Association>>) {
        let reason = loop {
            tokio::task::coop::consume_budget().await;
            if let Break(reason) = self.turn(accept.as_ref()).await {
                break reason;
            }
        };
        if reason != Closed::Shutdown {
            // Closing now sends ABORT. If this fails it sends SHUTDOWN, which ends the association too.
            _ = self.socket.get_ref().set_linger(Some(Duration::ZERO));
        }
        self.link.finish(reason);
    }

    async fn turn(&mut self, accept: Option<&mpsc::Sender<Association>>) -> ControlFlow<Closed> {
        let budget = if self.unsent.is_empty() { SEND_BUDGET } else { 0 };
        match self.link.take(budget, |message| self.unsent.push_back(message)) {
            Intent::Abort => return Break(Closed::AbortedLocally),
            Intent::Close if self.writing && self.unsent.is_empty() => {
                self.writing = false;
                // If the association has already ended, reading tells why.
                _ = self.socket.get_ref().shutdown(Shutdown::Write);
            }
            Intent::Close | Intent::Open => {}
        }
        let socket = self.socket.clone();
        // Not biased: neither direction may starve the other.
        tokio::select! {
            ready = socket.readable(), if self.link.room() > 0 => {
                let Ok(mut ready) = ready else { return Break(Closed::AbortedLocally) };
                if self.read(ready.get_inner(), accept)? {
                    ready.clear_ready();
                }
            }
            ready = socket.writable(), if self.writing && !self.unsent.is_empty() => {
                let Ok(mut ready) = ready else { return Break(Closed::AbortedLocally) };
                if self.write(ready.get_inner())? {
                    ready.clear_ready();
                }
            }
            () = self.woken.notified() => {}
        }
        Continue(())
    }

    /// Continues with whether the socket would block.
    fn write(&mut self, socket: &Socket) -> ControlFlow<Closed, bool> {
        let messages = self.unsent.iter().take(sys::BATCH).map(|message| Outgoing {
            address: None,
            data: IoSlice::new(&message.payload),
            control: options::send_info(message.stream),
        });
        match sys::send(socket, &messages.collect::<Vec<_>>()) {
            Ok(count) => drop(self.unsent.drain(..count)),
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => return Continue(true),
            Err(error) if reason(&error) == Some(Closed::AbortedLocally) => {
                tracing::warn!(peer = %self.peer, %error, "cannot send on an SCTP association");
                return Break(Closed::AbortedLocally);
            }
            Err(error) => (self.writing, self.failure) = (false, self.failure.or(reason(&error))),
        }
        Continue(false)
    }

    /// Continues with whether the socket would block.
    fn read(&mut self, socket: &Socket, accept: Option<&mpsc::Sender<Association>>) -> ControlFlow<Closed, bool> {
        let mut flow = Continue(());
        let result = sys::receive(socket, 0, |received| {
            if flow.is_continue() {
                flow = self.on_received(&received, accept);
            }
        });
        match (flow, result) {
            (Break(Closed::Shutdown), _) => Break(self.ending(socket)),
            (Break(reason), _) => Break(reason),
            (_, Ok(_)) => Continue(false),
            (_, Err(error)) if error.kind() == io::ErrorKind::WouldBlock => self.failure.map_or(Continue(true), Break),
            (_, Err(error)) => match (self.failure, reason(&error)) {
                (None, Some(reason)) => {
                    self.failure = Some(reason);
                    Continue(false)
                }
                _ => Break(self.ending(socket)),
            },
        }
    }

    fn ending(&self, socket: &Socket) -> Closed {
        self.failure.or_else(|| reason(&socket.take_error().ok()??)).unwrap_or(Closed::Shutdown)
    }

    fn on_received(
        &mut self,
        received: &Received<'_>,
        accept: Option<&mpsc::Sender<Association>>,
    ) -> ControlFlow<Closed> {
        if received.flags & libc::MSG_NOTIFICATION != 0 {
            return match options::change(received.data) {
                // The side that shut down first reads no end of file. After a loss, the socket's error tells why.
                Some(Change::Ended) => Break(Closed::Shutdown),
                Some(Change::Restarted { outbound_streams }) => self.restart(outbound_streams, accept),
                None => Continue(()),
            };
        }
        if received.data.is_empty() {
            return Break(Closed::Shutdown);
        }
        if self.partial.len() + received.data.len() > self.settings.max_message_size {
            return Break(Closed::Violation);
        }
        self.partial.extend_from_slice(received.data);
        if received.flags & libc::MSG_EOR != 0 {
            let Some(stream) = options::stream(received.control) else { return Break(Closed::AbortedLocally) };
            self.link.deliver([Message { stream, payload: mem::take(&mut self.partial).into() }]);
        }
        Continue(())
    }

    /// The kernel goes on with the same socket. The application must not: the peer has forgotten everything.
    fn restart(&mut self, outbound_streams: u16, accept: Option<&mpsc::Sender<Association>>) -> ControlFlow<Closed> {
        let Some(Ok(turn)) = accept.map(mpsc::Sender::try_reserve) else { return Break(Closed::Restarted) };
        mem::replace(&mut self.link, link(outbound_streams, &self.settings, &self.woken)).finish(Closed::Restarted);
        self.unsent.clear();
        self.partial.clear();
        turn.send(Association::new(self.link.clone(), self.local, self.peer));
        Continue(())
    }
}
