//! How a member with an empty data directory comes to be in a cluster.
//!
//! A cluster is founded only when every configured member answers, has the same list and is empty.
//! Any number of members can therefore lose their disks without starting a second cluster, as long
//! as one keeps its own, up or not.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use futures::future::join_all;
use tokio::time::{Instant, sleep};

use super::{client::Client, message::Request, replica::Replica};
use crate::Error;

const HELLO_PATIENCE: Duration = Duration::from_secs(1);
const FIRST_PAUSE: Duration = Duration::from_millis(20);
const LONGEST_PAUSE: Duration = Duration::from_millis(500);
const REPORT_INTERVAL: Duration = Duration::from_secs(10);

pub async fn run(replica: Arc<Replica>, client: Arc<Client>) {
    let (mut pause, mut report) = (FIRST_PAUSE, Instant::now() + REPORT_INTERVAL / 2);
    // A learner goes on asking, in case the leader that was adding it has failed.
    while !replica.raft.voter_ids().any(|id| id == replica.id) {
        if let Err(reason) = step(&replica, &client).await
            && Instant::now() > report
        {
            report = Instant::now() + REPORT_INTERVAL;
            tracing::warn!(%reason, "this process is not a voting member of the store");
        }
        sleep(pause).await;
        pause = LONGEST_PAUSE.min(pause * 5 / 4);
    }
}

async fn step(replica: &Replica, client: &Client) -> Result<(), Error> {
    let (name, founders) = (&replica.config.name, &replica.links.seeds);
    let own = replica.greeting().await.map_err(Error::Unavailable)?;
    let others = founders.iter().filter(|member| member.name != *name);
    let greetings = join_all(others.map(|member| replica.links.hello(member, HELLO_PATIENCE))).await;
    if own.initialized || greetings.iter().flatten().any(|greeting| greeting.initialized) {
        return client.change(&Request::Rejoin(name.clone())).await;
    }
    let mut ids = BTreeMap::from([(own.name, own.id)]);
    for greeting in greetings {
        let greeting = greeting?;
        if greeting.founders != *founders {
            return Err(Error::Refused(format!("{} has another list of members", greeting.name)));
        }
        ids.insert(greeting.name, greeting.id);
    }
    if founders.first().is_some_and(|first| first.name == *name) {
        let members: BTreeMap<_, _> = ids.into_values().zip(founders.iter().cloned()).collect();
        replica.raft.initialize(members).await.map_err(|error| Error::Unavailable(error.to_string()))?;
        tracing::info!(cluster = replica.config.cluster, "founded the store's cluster");
    }
    Ok(())
}
