//! Properties under random loss, reordering and damage. A failure prints its seed.

use rand::{Rng, seq::IndexedRandom};

use super::*;
use crate::packet::{self, kind};

fn seeds() -> impl Iterator<Item = u64> {
    let count = std::env::var("SCTP_SEEDS").map_or(25, |count| count.parse().unwrap());
    (0..count).inspect(|seed| println!("seed {seed}"))
}

fn random_message(rng: &mut StdRng) -> Message {
    let length = if rng.random_ratio(1, 10) { rng.random_range(1..5000) } else { rng.random_range(1..100) };
    Message { stream: rng.random_range(0..3), payload: (0..length).map(|_| rng.random::<u8>()).collect() }
}

fn send_some(from: &Association, count: usize, rng: &mut StdRng) -> Vec<Message> {
    let messages = (0..count).map(|_| random_message(rng));
    messages.filter(|message| from.sender.try_send(message.stream, message.payload.clone()).is_ok()).collect()
}

fn mutate(packet: &mut Vec<u8>, rng: &mut StdRng) {
    for _ in 0..rng.random_range(1..4) {
        // Mostly the first chunk's fields, where the lengths and sequence numbers are.
        let reach = if rng.random_ratio(3, 4) { packet.len().min(36) } else { packet.len() };
        let at = rng.random_range(0..reach);
        match rng.random_range(0..6) {
            0 => packet[at] ^= 1 << rng.random_range(0..8),
            1 => packet[at] = packet[at].wrapping_add(rng.random_range(1..4)),
            2 => packet[at] = *[0, 1, 3, 0x7f, 0x80, 0xff].choose(rng).unwrap(),
            3 => packet[at] = rng.random(),
            4 => packet.truncate(at.max(12)),
            _ => packet.extend_from_within(12..packet.len().min(400)),
        }
    }
}

/// Loses, repeats and reorders packets for one round, and lets `damage` change copies of them.
fn bad_wire(pair: &mut Pair, in_flight: &mut Vec<Transmit>, mut damage: impl FnMut(&mut Vec<u8>, &mut StdRng)) {
    in_flight.extend(pair.poll());
    if in_flight.is_empty() {
        pair.skip_to_next_deadline();
    }
    for Transmit { path, packet } in std::mem::take(in_flight) {
        if pair.rng.random_ratio(1, 4) {
            let mut copy = packet.clone();
            damage(&mut copy, &mut pair.rng);
            pair.carry(path, &copy);
        }
        match pair.rng.random_range(0..10) {
            0 => {}
            1 | 2 => in_flight.push(Transmit { path, packet }),
            _ => pair.carry(path, &packet),
        }
    }
}

#[test]
fn every_message_arrives_once_and_in_order_over_a_bad_wire() {
    for seed in seeds() {
        let (mut pair, mut in_flight) = (Pair::new(seed), Vec::new());
        let mut ends = <[_; 2]>::from(pair.associate());
        let sent = [1, 0].map(|from| send_some(&ends[from], 100, &mut pair.rng));
        let mut arrived = [Vec::new(), Vec::new()];
        ends[0].sender.close();
        // The damage leaves the checksum stale or the tag wrong, as from anyone who is not the peer.
        let damage = |packet: &mut Vec<u8>, rng: &mut StdRng| {
            if rng.random() {
                mutate(packet, rng);
                if rng.random() {
                    packet[4..8].copy_from_slice(&rng.random::<[u8; 4]>());
                    *packet = packet::seal(std::mem::take(packet));
                }
            }
        };
        while pair.client.deadline().or(pair.server.deadline()).is_some() {
            assert!(pair.now < Duration::from_secs(600), "the transfer is stuck");
            bad_wire(&mut pair, &mut in_flight, damage);
        }
        pair.settle();
        for ((end, arrived), mut sent) in ends.iter_mut().zip(&mut arrived).zip(sent) {
            arrived.extend(std::iter::from_fn(|| received(end)?.ok()));
            assert_eq!(received(end), Some(Err(Closed::Shutdown)));
            arrived.sort_by_key(|message| message.stream);
            sent.sort_by_key(|message| message.stream);
            assert!(*arrived == sent);
        }
    }
}

#[test]
fn a_peer_that_sends_nonsense_harms_only_its_own_association() {
    for seed in seeds() {
        let (mut pair, mut in_flight) = (Pair::new(seed), Vec::new());
        let mut ends = <[_; 2]>::from(pair.associate());
        let resealed = |packet: &mut Vec<u8>, rng: &mut StdRng| {
            mutate(packet, rng);
            *packet = packet::seal(std::mem::take(packet));
        };
        for _ in 0..60 {
            ends.iter().for_each(|end| drop(send_some(end, 2, &mut pair.rng)));
            bad_wire(&mut pair, &mut in_flight, resealed);
            let (path, mut old) = pair.history.choose(&mut pair.rng).unwrap().clone();
            resealed(&mut old, &mut pair.rng);
            pair.carry(path, &old);
            for end in &mut ends {
                while let Some(Ok(message)) = received(end) {
                    assert!(message.stream < 16 && !message.payload.is_empty());
                }
            }
        }
        // The server still takes the same peer afresh, and keeps nothing once that has gone.
        pair.client = endpoint(&mut pair.rng);
        pair.run_for(Duration::from_secs(3));
        while pair.accepted.try_recv().is_ok() {}
        pair.history.clear();
        let (client, mut server) = pair.associate();
        pair.assert_works(&client, &mut server);
        drop(client);
        pair.run_for(Duration::from_secs(3));
        pair.first_sent(CLIENT, kind::SHUTDOWN_COMPLETE);
        assert_eq!(pair.server.deadline(), None);
    }
}
