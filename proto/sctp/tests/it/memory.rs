//! The faults of the simulated network.
#![allow(clippy::unwrap_used)]

use std::{
    io::ErrorKind,
    net::SocketAddr,
    sync::{Arc, Mutex},
    time::Duration,
};

use amfset_sctp::{
    Association, Closed, Settings,
    memory::{Crash, Network},
};
use tokio::time::{Instant, sleep, timeout};

use crate::support::{associate, exchange, host, listen, message, send};

const LATENCY: Duration = Duration::from_millis(10);
const LONG: Duration = Duration::from_secs(600);

async fn setup() -> (Network, Association, Association) {
    let network = Network::new(1);
    network.set_latency(LATENCY, Duration::ZERO);
    let transport = network.transport();
    let (client, server) = associate(&transport, &mut listen(&transport).await).await;
    (network, client, server)
}

#[tokio::test(start_paused = true)]
async fn a_crash_lets_through_only_what_was_sent_before_it() {
    let silence = Settings::default().silence_timeout();
    for (crash, reason, delay) in
        [(Crash::Abort, Closed::Aborted, LATENCY), (Crash::Silence, Closed::TimedOut, silence)]
    {
        let (network, mut client, server) = setup().await;
        let start = Instant::now();
        send(&server, message(0, 1, 8)).await;
        network.crash(server.local.ip(), crash);
        send(&server, message(0, 2, 8)).await;
        drop(server);
        assert_eq!(client.receiver.recv().await, Ok(message(0, 1, 8)));
        assert_eq!(client.receiver.recv().await, Err(reason));
        assert_eq!(start.elapsed(), delay);
    }
}

#[tokio::test(start_paused = true)]
async fn a_crashed_host_hears_nothing() {
    let (network, client, mut server) = setup().await;
    send(&client, message(0, 1, 8)).await;
    network.crash(server.local.ip(), Crash::Silence);
    assert_eq!(network.transport().connect(host(), server.local).await.unwrap_err().kind(), ErrorKind::TimedOut);
    assert!(timeout(LONG, server.receiver.recv()).await.is_err());
}

#[tokio::test(start_paused = true)]
async fn a_restarted_host_aborts_its_old_associations_and_takes_new_ones() {
    let (network, mut client, server) = setup().await;
    let (transport, start) = (network.transport(), Instant::now());
    network.crash(server.local.ip(), Crash::Silence);
    let mut listener = transport.listen(server.local).await.unwrap();
    assert_eq!(client.receiver.recv().await, Err(Closed::Aborted));
    assert_eq!(start.elapsed(), Settings::default().heartbeat);
    let (client, mut server) = associate(&transport, &mut listener).await;
    exchange(&client, &mut server).await;
}

#[tokio::test(start_paused = true)]
async fn a_partition_holds_one_direction_until_it_heals() {
    let (network, mut client, mut server) = setup().await;
    network.partition(client.local.ip(), server.local.ip());
    send(&client, message(0, 1, 8)).await;
    exchange(&server, &mut client).await;
    assert!(timeout(Duration::from_secs(5), server.receiver.recv()).await.is_err());
    network.heal(client.local.ip(), server.local.ip());
    assert_eq!(server.receiver.recv().await, Ok(message(0, 1, 8)));
    sleep(LONG).await;
    exchange(&client, &mut server).await;
}

#[tokio::test(start_paused = true)]
async fn a_long_partition_ends_the_association_at_both_ends() {
    let (network, mut client, mut server) = setup().await;
    network.isolate(server.local.ip());
    send(&client, message(0, 1, 8)).await;
    assert_eq!(client.receiver.recv().await, Err(Closed::TimedOut));
    network.rejoin(server.local.ip());
    assert_eq!(server.receiver.recv().await, Err(Closed::TimedOut));
}

#[tokio::test(start_paused = true)]
async fn the_tap_sees_a_message_leave_and_can_crash_its_sender() {
    let (network, mut client, server) = setup().await;
    let (seen, faults) = (Arc::new(Mutex::new(Vec::new())), network.clone());
    let record = seen.clone();
    network.set_tap(move |tapped| {
        record.lock().unwrap().push((tapped.time, tapped.source, tapped.destination, tapped.stream));
        faults.crash(tapped.source.ip(), Crash::Abort);
    });
    send(&server, message(4, 1, 8)).await;
    send(&server, message(4, 2, 8)).await;
    assert_eq!(*seen.lock().unwrap(), [(Instant::now(), server.local, client.local, 4)]);
    assert_eq!(client.receiver.recv().await, Ok(message(4, 1, 8)));
    assert_eq!(client.receiver.recv().await, Err(Closed::Aborted));
}

async fn jittered_run(seed: u64) -> (SocketAddr, Vec<Duration>) {
    let (network, start) = (Network::new(seed), Instant::now());
    network.set_latency(LATENCY, 5 * LATENCY);
    let transport = network.transport();
    let mut listener = listen(&transport).await;
    let client = transport.connect([10, 0, 0, 1].into(), listener.local_addr()).await.unwrap();
    let (mut server, mut arrivals) = (listener.accept().await.unwrap(), Vec::new());
    for n in 0..50 {
        send(&client, message(n as u16 % 4, n, 8)).await;
    }
    for n in 0..50 {
        assert_eq!(server.receiver.recv().await, Ok(message(n as u16 % 4, n, 8)));
        arrivals.push(start.elapsed());
    }
    (client.local, arrivals)
}

#[tokio::test(start_paused = true)]
async fn jitter_keeps_the_order_and_replays_from_the_seed() {
    assert_eq!(jittered_run(7).await, jittered_run(7).await);
    assert_ne!(jittered_run(7).await.1, jittered_run(8).await.1);
}
