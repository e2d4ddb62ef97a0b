//! Arbitrary packets at a server's demultiplexer. This is also the fuzz target `sctp`.

use super::*;
use crate::packet::{self, Header};

const NEIGHBOUR: Path = Path { local: SocketAddr::new(CLIENT.ip(), CLIENT.port() + 1), ..TO_SERVER };

/// The input is packets, each an octet that chooses its sender, an octet of length, and its chunks. They get a right
/// checksum, and some the tag of a live association. A second association must not notice.
pub fn any_packets(mut input: &[u8]) {
    let mut pair = Pair::new(0);
    let (client, mut server) = pair.associate();
    let (mut neighbour, (reply, _answer)) = (endpoint(&mut pair.rng), oneshot::channel());
    neighbour.connect(NEIGHBOUR, reply);
    std::mem::swap(&mut pair.client, &mut neighbour);
    pair.settle();
    let (_accepted, live_tag) =
        (pair.accepted.try_recv(), tag_of(&pair.first_sent(NEIGHBOUR.local, packet::kind::COOKIE_ECHO)));
    pair.client = neighbour;

    while let [sender, length, rest @ ..] = input {
        let chunks;
        (chunks, input) = rest.split_at(usize::from(*length).min(rest.len()));
        let source_port = NEIGHBOUR.local.port() + u16::from(sender & 1);
        let tag = [live_tag, live_tag, 0, 1][usize::from(sender >> 1 & 3)];
        let mut packet = Header { source_port, destination_port: NGAP_PORT, tag }.begin();
        packet.extend(chunks);
        pair.carry(NEIGHBOUR, &packet::seal(packet));
        // What the server answers must be well-formed, and is lost.
        pair.poll();
    }
    pair.assert_works(&client, &mut server);
}

#[test]
fn no_chunk_disturbs_another_association() {
    use rand::Rng;
    for seed in 0..100 {
        let (mut rng, mut input) = (StdRng::seed_from_u64(seed), Vec::new());
        for _ in 0..20 {
            let length = 4 * rng.random_range(1..10);
            input.extend([rng.random(), length, rng.random_range(0..16), rng.random_range(0..4), 0, length]);
            input.extend((4..length).map(|_| if rng.random() { rng.random() } else { 0u8 }));
        }
        any_packets(&input);
    }
}
