//! The rules of RFC 9260, one at a time.

use super::*;
use crate::{
    packet::{self, Chunk, REFLECTED, cause, kind, tlv},
    user::init::Init,
};

fn to_server(tag: u32, kind: u8, flags: u8, value: &[u8]) -> Vec<u8> {
    TO_SERVER.single(tag, Chunk { kind, flags, value }).packet
}

/// An association, with the server's verification tag and the client's INIT.
fn established() -> (Pair, Association, Association, u32, Init) {
    let mut pair = Pair::new(1);
    let (client, server) = pair.associate();
    let tag = tag_of(&pair.first_sent(CLIENT, kind::COOKIE_ECHO));
    let init = Init::read(&mut Packet::parse(&pair.first_sent(CLIENT, kind::INIT)).unwrap().first.value).unwrap();
    (pair, client, server, tag, init)
}

fn data(tag: u32, tsn: u32, stream: u16, payload: &[u8]) -> Vec<u8> {
    let value = [&tsn.to_be_bytes()[..], &stream.to_be_bytes(), &[0, 0, 0, 0, 0, 60], payload].concat();
    to_server(tag, kind::DATA, 3, &value)
}

#[test]
fn a_packet_of_no_association_gets_the_prescribed_answer() {
    let mut pair = Pair::new(1);
    let mut answer = |kind| pair.answer_to(TO_SERVER, &to_server(77, kind, 0, &[0; 16]));
    assert_eq!(answer(kind::DATA), [(kind::ABORT, REFLECTED, vec![])]);
    assert_eq!(answer(kind::SHUTDOWN_ACK), [(kind::SHUTDOWN_COMPLETE, REFLECTED, vec![])]);
    for silent in [kind::ABORT, kind::SHUTDOWN_COMPLETE, kind::COOKIE_ACK, kind::COOKIE_ECHO, kind::INIT] {
        assert_eq!(answer(silent), []);
    }
}

#[test]
fn the_next_heartbeat_finds_that_the_server_restarted() {
    let (mut pair, mut client, _server, ..) = established();
    pair.server = endpoint(&mut pair.rng);
    pair.now += Settings::default().heartbeat;
    pair.settle();
    assert_eq!(received(&mut client), Some(Err(Closed::Aborted)));
}

#[test]
fn a_restarted_client_replaces_its_association_and_its_old_cookie_cannot() {
    let (mut pair, _old_client, mut old_server, ..) = established();
    pair.client = endpoint(&mut pair.rng);
    let (client, mut server) = pair.associate();
    assert_eq!(received(&mut old_server), Some(Err(Closed::Restarted)));
    assert_eq!(pair.answer_to(TO_SERVER, &pair.first_sent(CLIENT, kind::COOKIE_ECHO)), []);
    pair.assert_works(&client, &mut server);
}

#[test]
fn a_repeated_handshake_leaves_the_association_alone() {
    let (mut pair, client, mut server, ..) = established();
    assert_eq!(pair.answer_to(TO_SERVER, &pair.first_sent(CLIENT, kind::INIT))[0].0, kind::INIT_ACK);
    assert_eq!(pair.answer_to(TO_SERVER, &pair.first_sent(CLIENT, kind::COOKIE_ECHO)), [(kind::COOKIE_ACK, 0, vec![])]);
    assert!(pair.accepted.is_empty());
    pair.assert_works(&client, &mut server);
}

#[test]
fn a_cookie_counts_only_unchanged_fresh_and_from_its_address() {
    let (mut pair, client, _server, ..) = established();
    let echo = pair.first_sent(CLIENT, kind::COOKIE_ECHO);
    client.sender.abort();
    pair.settle();
    for at in 16..echo.len() {
        let mut changed = echo.clone();
        changed[at] ^= 1;
        assert_eq!(pair.answer_to(TO_SERVER, &packet::seal(changed)), []);
    }
    assert_eq!(pair.answer_to(Path { local: "10.0.0.9:50000".parse().unwrap(), ..TO_SERVER }, &echo), []);
    pair.now += Duration::from_secs(61);
    let stale = tlv(cause::STALE_COOKIE, &1_000_000_u32.to_be_bytes());
    assert_eq!(pair.answer_to(TO_SERVER, &echo), [(kind::ERROR, 0, stale)]);
    assert!(pair.accepted.is_empty());
}

#[test]
fn an_init_leaves_no_state_and_a_bad_one_is_refused() {
    let mut pair = Pair::new(1);
    let init = Init::offer(4, &mut pair.rng);
    assert_eq!(pair.answer_to(TO_SERVER, &to_server(0, kind::INIT, 0, &init.to_bytes()))[0].0, kind::INIT_ACK);
    let no_streams = to_server(0, kind::INIT, 0, &Init { inbound_streams: 0, ..init }.to_bytes());
    assert_eq!(
        pair.answer_to(TO_SERVER, &no_streams),
        [(kind::ABORT, 0, tlv(cause::INVALID_MANDATORY_PARAMETER, &[]))]
    );
    pair.accepted.close();
    pair.settle();
    assert!(pair.server.is_finished());
}

#[test]
fn a_wrong_tag_checksum_or_address_changes_nothing() {
    let (mut pair, client, mut server, tag, init) = established();
    let mut corrupt = to_server(tag, kind::ABORT, 0, &[]);
    corrupt[8] ^= 1;
    let wrong_tags = [to_server(init.tag, kind::ABORT, 0, &[]), to_server(tag, kind::ABORT, REFLECTED, &[])];
    for packet in wrong_tags.into_iter().chain([corrupt, data(tag ^ 1, init.tsn, 0, b"x")]) {
        assert_eq!(pair.answer_to(TO_SERVER, &packet), []);
    }
    let other_home = Path { local: "10.0.0.9:50000".parse().unwrap(), ..TO_SERVER };
    assert_eq!(pair.answer_to(other_home, &data(tag, init.tsn, 0, b"x")), []);
    pair.assert_works(&client, &mut server);
}

#[test]
fn icmp_counts_only_if_it_quotes_the_tag() {
    let (mut pair, mut client, _server, tag, _) = established();
    pair.client.unreachable(SERVER.ip(), &to_server(tag ^ 1, kind::HEARTBEAT, 0, &[])[..8]);
    assert_eq!(received(&mut client), None);
    pair.client.unreachable(SERVER.ip(), &to_server(tag, kind::HEARTBEAT, 0, &[])[..8]);
    assert_eq!(received(&mut client), Some(Err(Closed::Unreachable)));
}

#[test]
fn data_on_an_unknown_stream_is_reported_and_empty_data_aborts() {
    let (mut pair, _client, mut server, tag, init) = established();
    let answer = pair.answer_to(TO_SERVER, &data(tag, init.tsn, 16, b"x"));
    assert_eq!(answer[0], (kind::ERROR, 0, tlv(cause::INVALID_STREAM, &[0, 16, 0, 0])));
    assert_eq!((answer[1].0, &answer[1].2[..4]), (kind::SACK, &init.tsn.to_be_bytes()[..]));
    assert_eq!(received(&mut server), None);
    assert_eq!(
        pair.answer_to(TO_SERVER, &data(tag, 5, 0, b"")),
        [(kind::ABORT, 0, tlv(cause::NO_USER_DATA, &[0, 0, 0, 5]))]
    );
    assert_eq!(received(&mut server), Some(Err(Closed::Violation)));
}

#[test]
fn shutdown_acknowledges_data_whose_sack_was_lost() {
    let (mut pair, mut client, mut server, ..) = established();
    server.sender.try_send(0, "last".into()).unwrap();
    pair.poll().iter().for_each(|transmit| pair.carry(transmit.path, &transmit.packet));
    assert!(Packet::parse(&pair.poll()[0].packet).unwrap().contains(kind::SACK));
    client.sender.close();
    pair.settle();
    assert_eq!(received(&mut client).unwrap().unwrap().payload, "last");
    assert_eq!(
        [received(&mut client), received(&mut server)],
        [Some(Err(Closed::Shutdown)), Some(Err(Closed::Shutdown))]
    );
    assert!(pair.client.is_finished() && pair.server.deadline().is_none());
}

#[test]
fn heartbeats_keep_an_idle_association_and_silence_ends_it() {
    let (mut pair, mut client, _server, ..) = established();
    pair.run_for(Duration::from_secs(120));
    pair.settle();
    let start = pair.now;
    while received(&mut client).is_none() {
        pair.skip_to_next_deadline();
        pair.poll();
    }
    assert_eq!(received(&mut client), Some(Err(Closed::TimedOut)));
    assert_eq!(pair.now - start, Settings::default().silence_timeout());
}

#[test]
fn a_window_that_stays_closed_for_minutes_loses_nothing() {
    let (mut pair, client, mut server, ..) = established();
    (0..120).for_each(|n| client.sender.try_send(1, vec![n; 20_000].into()).unwrap());
    pair.run_for(Duration::from_secs(180));
    for n in 0..120 {
        pair.run_for(Duration::from_millis(1));
        assert!(received(&mut server).unwrap().unwrap().payload == vec![n; 20_000]);
    }
}

#[test]
fn queued_messages_share_packets_in_their_order_with_ppid_60() {
    let (mut pair, client, _server, ..) = established();
    [3, 3, 1, 3, 2].into_iter().for_each(|stream| client.sender.try_send(stream, "abc".into()).unwrap());
    let [transmit] = &pair.poll()[..] else { panic!("not one packet") };
    let chunks: Vec<_> = Packet::parse(&transmit.packet).unwrap().chunks().collect();
    assert_eq!(chunks.iter().map(|chunk| chunk.value[5]).collect::<Vec<_>>(), [3, 3, 1, 3, 2]);
    assert!(chunks.iter().all(|chunk| chunk.value[8..12] == [0, 0, 0, 60]));
}

#[test]
fn the_end_is_reported_only_after_shutdown_complete_has_left() {
    let (mut pair, mut client, _server, ..) = established();
    client.sender.close();
    for _shutdown_and_its_ack in 0..2 {
        pair.poll().iter().for_each(|transmit| pair.carry(transmit.path, &transmit.packet));
    }
    pair.client.poll(pair.now, |sent| {
        assert!(Packet::parse(&sent[0].packet).unwrap().contains(kind::SHUTDOWN_COMPLETE));
        assert_eq!(received(&mut client), None);
    });
    assert_eq!(received(&mut client), Some(Err(Closed::Shutdown)));
}
