//! The tasks that feed the state machine.

use std::{
    net::{IpAddr, SocketAddr},
    sync::Arc,
    time::Duration,
};

use amfset_sctp::{Association, Sender};
use tokio::{
    sync::Notify,
    time::{sleep, timeout_at},
};

use super::{Ran, gnb::TnlaId};

/// Between attempts at an AMF that has never answered.
const FIRST_REDIAL: Duration = Duration::from_millis(100);

pub(super) async fn fire_timers(ran: Ran) {
    let earlier = ran.read(|state| state.earlier_timer.clone());
    loop {
        match ran.with(|state| state.fire_timers()) {
            Some(next) => drop(timeout_at(next, earlier.notified()).await),
            None => earlier.notified().await,
        }
    }
}

/// Keeps one association up, for as long as its node wants it.
pub(super) async fn associate(ran: Ran, tnla: TnlaId, local: IpAddr, amf: SocketAddr) {
    let mut ever_up = false;
    loop {
        if let Ok(association) = ran.0.transport.connect(local, amf).await {
            ever_up = true;
            carry(&ran, tnla, association).await;
        }
        match ran.with(|state| state.association_ended(tnla)) {
            Some(pause) => sleep(pause).await,
            None if ever_up => return,
            None => sleep(FIRST_REDIAL).await,
        }
    }
}

async fn carry(ran: &Ran, tnla: TnlaId, association: Association) {
    let Association { sender, mut receiver, local, outbound_streams, .. } = association;
    let congested = Arc::new(Notify::new());
    ran.with(|state| state.associated(tnla, sender.clone(), local, outbound_streams, congested.clone()));
    let read = async {
        while let Ok(message) = receiver.recv().await {
            ran.with(|state| state.received(tnla, message.stream, &message.payload));
        }
    };
    tokio::select! {
        biased;
        () = read => {}
        () = flush(ran, tnla, &sender, &congested) => {}
    }
}

/// Sends what found the association's queue full.
async fn flush(ran: &Ran, tnla: TnlaId, sender: &Sender, congested: &Notify) {
    loop {
        congested.notified().await;
        while let Some((stream, pdu)) = ran.with(|state| state.link(tnla)?.backlog.front().cloned()) {
            // The reader finds out if the association has ended.
            sender.send(stream, pdu).await.ok();
            ran.with(|state| state.link(tnla).map(|link| link.backlog.pop_front()));
        }
    }
}
