use std::{
    sync::{Arc, atomic::Ordering},
    time::Duration,
};

use amfset_sbi::{
    Client, Error,
    memory::Network,
    model::{ApiRoot, Request},
};
use parking_lot::Mutex;
use tokio::time::{Instant, sleep};

use crate::Echo;

fn setup(seed: u64) -> (Network, Arc<dyn Client>, [ApiRoot; 2], Arc<Echo>) {
    let (network, echo) = (Network::new(seed), Arc::new(Echo::default()));
    let hosts: [ApiRoot; 2] = ["http://a", "http://b"].map(|uri| uri.parse().unwrap());
    network.bind(&hosts[1], echo.clone());
    (network.clone(), network.client(&hosts[0]), hosts, echo)
}

#[tokio::test(start_paused = true)]
async fn a_seed_replays() {
    let run = async |seed| {
        let (network, client, [_, b], _) = setup(seed);
        let (seen, start) = (Arc::new(Mutex::new(Vec::new())), Instant::now());
        let log = seen.clone();
        network.tap(Arc::new(move |exchange| log.lock().push((exchange.request.path.clone(), start.elapsed()))));
        futures::future::join_all((0..20).map(|n| client.call(&b, Request::get(format!("/{n}"))))).await;
        seen.lock().clone()
    };
    assert_eq!(run(1).await.len(), 20);
    assert_eq!(run(1).await, run(1).await);
    assert_ne!(run(1).await, run(2).await);
}

#[tokio::test(start_paused = true)]
async fn faults_look_as_they_do_on_a_real_network() {
    let (network, client, [a, b], echo) = setup(1);
    let call = async |path| client.call(&b, Request::post(path)).await.map(|response| response.status);
    let answered = || echo.answered.load(Ordering::SeqCst);

    network.lose_next_answers(&b, 1);
    assert_eq!((call("/").await, answered()), (Err(Error::Timeout), 1));

    network.partition(&a, &b);
    assert_eq!((call("/").await, answered()), (Err(Error::Timeout), 1));
    network.heal(&a);
    sleep(Duration::from_secs(1)).await;
    assert_eq!(answered(), 2, "a request that was held back arrives late");

    let crash = async {
        echo.arrived.notified().await;
        network.crash(&b);
    };
    assert!(matches!(tokio::join!(call("/hold"), crash).0, Err(Error::Broken(_))));
    assert!(matches!(call("/").await, Err(Error::Unreachable(_))));
    network.bind(&b, echo.clone());
    assert_eq!(call("/").await, Ok(200));

    network.crash(&a);
    assert_eq!((call("/").await, answered()), (Err(Error::Timeout), 3));
}
