//! One suite that every back end passes.
#![allow(clippy::unwrap_used)]

use std::{io::ErrorKind, net::SocketAddr, time::Duration};

use amfset_sctp::{Association, Backend, Closed, NGAP_PORT, SendError, Settings, Transport, memory::Network};
use bytes::Bytes;

use crate::support::{associate, bounded, exchange, host, listen, message, on_kernel_sctp, send};

type Make<'a> = &'a dyn Fn(Settings) -> Transport;

fn patient() -> Settings {
    Settings { connect_timeout: Duration::from_secs(60), retries: 60, ..Settings::default() }
}

async fn pair(make: Make<'_>) -> (Association, Association) {
    let transport = make(patient());
    associate(&transport, &mut listen(&transport).await).await
}

async fn both_ends_agree(make: Make<'_>) {
    let transport = make(Settings { streams: 5, ..patient() });
    let mut listener = transport.listen(SocketAddr::new(host(), 0)).await.unwrap();
    assert_ne!(listener.local_addr().port(), 0);
    let (client, server) = associate(&transport, &mut listener).await;
    assert_eq!((client.peer, server.local), (listener.local_addr(), listener.local_addr()));
    assert_eq!(client.local, server.peer);
    assert_eq!((client.outbound_streams, server.outbound_streams), (5, 5));
}

async fn messages_keep_their_bounds_streams_and_order(make: Make<'_>) {
    let (client, mut server) = pair(make).await;
    let lengths = [1, 2, 3, 100, 1203, 1204, 1205, 8164, 8165, 65_536, 65_537, 256 * 1024].into_iter().chain(1..400);
    let messages: Vec<_> = lengths.enumerate().map(|(n, length)| message(n as u16 % 16, n, length)).collect();
    for message in &messages {
        send(&client, message.clone()).await;
    }
    let mut received = Vec::new();
    while received.len() < messages.len() {
        received.push(server.receiver.recv().await.unwrap());
    }
    for stream in 0..16 {
        assert!(received.iter().filter(|m| m.stream == stream).eq(messages.iter().filter(|m| m.stream == stream)));
    }
}

async fn an_invalid_message_is_refused_and_harms_nothing(make: Make<'_>) {
    let (client, mut server) = pair(make).await;
    for (stream, length) in [(16, 1), (0, 0), (0, 256 * 1024 + 1)] {
        assert_eq!(client.sender.try_send(stream, vec![0; length].into()), Err(SendError::Invalid));
    }
    exchange(&client, &mut server).await;
}

async fn close_delivers_what_was_queued(make: Make<'_>) {
    let (mut client, mut server) = pair(make).await;
    for n in 0..500 {
        send(&client, message(3, n, 200)).await;
    }
    client.sender.close();
    assert_eq!(client.sender.try_send(0, Bytes::from_static(b"late")), Err(SendError::Closed));
    for n in 0..500 {
        assert_eq!(server.receiver.recv().await, Ok(message(3, n, 200)));
    }
    assert_eq!(server.receiver.recv().await, Err(Closed::Shutdown));
    assert_eq!(server.sender.try_send(0, Bytes::from_static(b"late")), Err(SendError::Closed));
    assert_eq!(client.receiver.recv().await, Err(Closed::Shutdown));
}

async fn the_last_half_to_be_dropped_closes(make: Make<'_>) {
    let (Association { sender, receiver, .. }, mut server) = pair(make).await;
    let clone = sender.clone();
    drop((sender, receiver));
    clone.try_send(2, message(2, 0, 10).payload).unwrap();
    drop(clone);
    assert_eq!(server.receiver.recv().await, Ok(message(2, 0, 10)));
    assert_eq!(server.receiver.recv().await, Err(Closed::Shutdown));
}

async fn abort_reaches_the_peer(make: Make<'_>) {
    let (mut client, mut server) = pair(make).await;
    exchange(&server, &mut client).await;
    server.sender.abort();
    assert_eq!(server.receiver.recv().await, Err(Closed::AbortedLocally));
    assert_eq!(client.receiver.recv().await, Err(Closed::Aborted));
    assert_eq!(client.sender.send(0, Bytes::from_static(b"late")).await, Err(SendError::Closed));
}

async fn a_slow_reader_holds_the_sender_back_and_loses_nothing(make: Make<'_>) {
    const LENGTH: usize = 30_000;
    let transport = make(Settings { send_queue: 100_000, ..patient() });
    let (mut client, mut server) = associate(&transport, &mut listen(&transport).await).await;
    let payload = |n: usize| Bytes::from(vec![n as u8; LENGTH]);
    let mut sent = 0;
    // Each wait is cancelled in the end, which must not queue its message.
    while tokio::time::timeout(Duration::from_secs(1), client.sender.send(1, payload(sent))).await.is_ok() {
        sent += 1;
        assert!(sent * LENGTH < 8 << 20, "nothing holds the sender back");
    }
    exchange(&server, &mut client).await;
    while client.sender.try_send(1, payload(sent)) != Err(SendError::Full) {
        sent += 1;
        assert!(sent * LENGTH < 8 << 20, "the queue never fills");
    }
    client.sender.close();
    for n in 0..sent {
        assert!(server.receiver.recv().await.unwrap().payload == payload(n));
    }
    assert_eq!(server.receiver.recv().await, Err(Closed::Shutdown));
}

async fn many_clients_reach_many_listeners_on_one_port(make: Make<'_>) {
    let transport = make(patient());
    let mut listeners = [listen(&transport).await, listen(&transport).await, listen(&transport).await];
    let (local, mut pairs) = (host(), Vec::new());
    for n in 0..30 {
        let listener = &mut listeners[n % 3];
        let client = transport.connect(local, listener.local_addr()).await.unwrap();
        send(&client, message(0, n, 20)).await;
        pairs.push((client, listener.accept().await.unwrap()));
    }
    for (n, (client, server)) in pairs.iter_mut().enumerate() {
        assert_eq!(server.receiver.recv().await, Ok(message(0, n, 20)));
        exchange(server, client).await;
    }
}

async fn a_taken_address_and_an_absent_listener_are_errors(make: Make<'_>) {
    let transport = make(patient());
    let listener = listen(&transport).await;
    assert_eq!(transport.listen(listener.local_addr()).await.unwrap_err().kind(), ErrorKind::AddrInUse);
    let refused = transport.connect(host(), SocketAddr::new(host(), NGAP_PORT)).await.unwrap_err();
    assert_eq!(refused.kind(), ErrorKind::ConnectionRefused);
}

async fn a_new_listener_follows_a_dropped_one_whose_associations_live_on(make: Make<'_>) {
    let transport = make(patient());
    let mut listener = listen(&transport).await;
    let (old_client, mut old_server) = associate(&transport, &mut listener).await;
    let address = listener.local_addr();
    drop(listener);
    exchange(&old_client, &mut old_server).await;
    let (client, mut server) = associate(&transport, &mut transport.listen(address).await.unwrap()).await;
    exchange(&client, &mut server).await;
    exchange(&old_client, &mut old_server).await;
}

async fn associations_past_the_limit_are_turned_away(make: Make<'_>) {
    let transport = make(Settings { max_associations: 1, ..patient() });
    let mut listener = listen(&transport).await;
    let (client, mut server) = associate(&transport, &mut listener).await;
    match transport.connect(host(), listener.local_addr()).await {
        // The kernel completes the handshake before we see it.
        Ok(mut second) => assert_eq!(second.receiver.recv().await, Err(Closed::Aborted)),
        Err(error) => assert!(matches!(error.kind(), ErrorKind::ConnectionRefused | ErrorKind::ConnectionReset)),
    }
    exchange(&client, &mut server).await;
}

macro_rules! suite {
    ($($case:ident),* $(,)?) => {
        mod memory {
            use super::*;
            $(#[tokio::test(start_paused = true)]
            async fn $case() {
                bounded(super::$case(&|settings| Network::with_settings(1, settings).transport())).await;
            })*
        }

        mod udp {
            use super::*;
            $(#[tokio::test]
            async fn $case() {
                bounded(super::$case(&|settings| Transport::new(Backend::Udp, settings).unwrap())).await;
            })*
        }

        mod raw {
            use super::*;
            $(#[tokio::test]
            #[ignore = "needs root and a kernel without SCTP"]
            async fn $case() {
                bounded(super::$case(&|settings| Transport::new(Backend::Raw, settings).unwrap())).await;
            })*
        }

        #[tokio::test]
        #[ignore = "needs kernel SCTP, or ../shared and user-mode-linux"]
        async fn kernel() {
            if on_kernel_sctp() {
                $(
                    println!(stringify!($case));
                    bounded($case(&|settings| Transport::new(Backend::Kernel, settings).unwrap())).await;
                )*
            }
        }
    };
}

suite!(
    both_ends_agree,
    messages_keep_their_bounds_streams_and_order,
    an_invalid_message_is_refused_and_harms_nothing,
    close_delivers_what_was_queued,
    the_last_half_to_be_dropped_closes,
    abort_reaches_the_peer,
    a_slow_reader_holds_the_sender_back_and_loses_nothing,
    many_clients_reach_many_listeners_on_one_port,
    a_taken_address_and_an_absent_listener_are_errors,
    a_new_listener_follows_a_dropped_one_whose_associations_live_on,
    associations_past_the_limit_are_turned_away,
);
