//! Two endpoints with no sockets and no clock, and a wire between them that the test controls.

#![cfg_attr(fuzzing, allow(dead_code))]
#![allow(clippy::unwrap_used, clippy::panic, reason = "test code, which the fuzz targets share")]

#[cfg(test)]
mod cases;
#[cfg(test)]
mod seeded;
pub(crate) mod stranger;

use std::{
    net::SocketAddr,
    pin::pin,
    sync::Arc,
    task::{Context, Poll, Waker},
    time::Duration,
};

use rand::{SeedableRng, rngs::StdRng};
use tokio::sync::{mpsc, oneshot};

use super::{
    endpoint::Endpoint,
    path::{Path, Transmit},
};
use crate::{Association, Closed, Message, NGAP_PORT, Settings, packet::Packet};

const CLIENT: SocketAddr = SocketAddr::new(std::net::IpAddr::V4(std::net::Ipv4Addr::new(10, 0, 0, 1)), 50000);
const SERVER: SocketAddr = SocketAddr::new(std::net::IpAddr::V4(std::net::Ipv4Addr::new(10, 0, 0, 2)), NGAP_PORT);
const TO_SERVER: Path = Path { local: CLIENT, peer: SERVER, udp_port: 0 };

struct Pair {
    rng: StdRng,
    now: Duration,
    client: Endpoint,
    server: Endpoint,
    accepted: mpsc::Receiver<Association>,
    /// Every packet that an endpoint has sent.
    history: Vec<(Path, Vec<u8>)>,
}

fn endpoint(rng: &mut StdRng) -> Endpoint {
    Endpoint::new(Arc::new(Settings::default()), StdRng::from_rng(rng))
}

impl Pair {
    fn new(seed: u64) -> Self {
        let mut rng = StdRng::seed_from_u64(seed);
        let (client, mut server) = (endpoint(&mut rng), endpoint(&mut rng));
        let (accept, accepted) = mpsc::channel(8);
        server.listen(NGAP_PORT, accept).unwrap();
        Self { rng, now: Duration::ZERO, client, server, accepted, history: Vec::new() }
    }

    /// The client's end and the server's.
    fn associate(&mut self) -> (Association, Association) {
        let (reply, mut answer) = oneshot::channel();
        self.client.connect(TO_SERVER, reply);
        self.settle();
        (answer.try_recv().unwrap().unwrap(), self.accepted.try_recv().unwrap())
    }

    fn poll(&mut self) -> Vec<Transmit> {
        let mut transmits = Vec::new();
        self.client.poll(self.now, |sent| transmits.extend(sent));
        self.server.poll(self.now, |sent| transmits.extend(sent));
        for Transmit { path, packet } in &transmits {
            assert!(Packet::parse(packet).is_some(), "a malformed packet was sent");
            self.history.push((*path, packet.clone()));
        }
        transmits
    }

    fn carry(&mut self, path: Path, packet: &[u8]) {
        let endpoint = if path.peer.ip() == SERVER.ip() { &mut self.server } else { &mut self.client };
        endpoint.receive(path.peer.ip(), SocketAddr::new(path.local.ip(), 0), packet, self.now);
    }

    /// Carries packets until there are none, while time stands still.
    fn settle(&mut self) {
        for _ in 0..10_000 {
            let transmits = self.poll();
            if transmits.is_empty() {
                return;
            }
            transmits.iter().for_each(|transmit| self.carry(transmit.path, &transmit.packet));
        }
        panic!("the endpoints never stop talking");
    }

    fn skip_to_next_deadline(&mut self) {
        let deadline = self.client.deadline().into_iter().chain(self.server.deadline()).min();
        self.now = self.now.max(deadline.unwrap_or(Duration::MAX).min(self.now + Duration::from_secs(1)));
    }

    fn run_for(&mut self, span: Duration) {
        let end = self.now + span;
        while self.now < end {
            self.settle();
            self.skip_to_next_deadline();
        }
    }

    fn first_sent(&self, from: SocketAddr, kind: u8) -> Vec<u8> {
        let sent =
            |(path, packet): &&(Path, Vec<u8>)| path.local == from && Packet::parse(packet).unwrap().contains(kind);
        self.history.iter().find(sent).unwrap().1.clone()
    }

    /// The kind, flags and value of each chunk with which the server answers `packet`.
    fn answer_to(&mut self, path: Path, packet: &[u8]) -> Vec<(u8, u8, Vec<u8>)> {
        self.carry(path, packet);
        let mut transmits = Vec::new();
        self.server.poll(self.now, |sent| transmits = sent);
        let chunks = transmits.iter().flat_map(|transmit| Packet::parse(&transmit.packet).unwrap().chunks());
        chunks.map(|chunk| (chunk.kind, chunk.flags, chunk.value.to_vec())).collect()
    }

    fn assert_works(&mut self, from: &Association, to: &mut Association) {
        from.sender.try_send(1, "ping".into()).unwrap();
        self.settle();
        assert_eq!(received(to), Some(Ok(Message { stream: 1, payload: "ping".into() })));
    }
}

fn received(association: &mut Association) -> Option<Result<Message, Closed>> {
    match pin!(association.receiver.recv()).poll(&mut Context::from_waker(Waker::noop())) {
        Poll::Ready(result) => Some(result),
        Poll::Pending => None,
    }
}

fn tag_of(packet: &[u8]) -> u32 {
    Packet::parse(packet).unwrap().header.tag
}
