//! One SCTP association, from its first message to its end.

use std::{sync::Arc, time::Duration};

use amfset_ngap::{Cause, Decoded, ErrorIndication, Message, ResetType};
use amfset_set::Watched;
use amfset_types::{GlobalRanNodeId, LinkId};
use bytes::Bytes;
use prometheus_client::metrics::counter::Counter;
use tokio::time::{Instant, timeout, timeout_at};
use tracing::{info, warn};

use crate::{
    Interfaces, Uplink,
    interfaces::Association,
    management::Management,
    ran_node::InterfaceEvent,
    uplink::{Lanes, Uplinks},
};

/// How long a new association may take to set up NG, and how long it waits for this member to be ready.
const SETUP_PATIENCE: Duration = Duration::from_secs(60);

/// Reads an association, and sorts its messages into interface management and the lanes of its UEs.
pub struct Reader {
    pub started: Arc<Watched<bool>>,
    pub interfaces: Arc<Interfaces>,
    pub management: Arc<Management>,
    pub uplinks: Arc<Uplinks>,
    pub bad_messages: Counter,
}

impl Reader {
    pub async fn run(self: Arc<Self>, accepted: amfset_sctp::Association) {
        let amfset_sctp::Association { sender, mut receiver, peer, local, outbound_streams: streams } = accepted;
        let association = Arc::new(Association { sender, streams, local, peer, link: 0.into() });
        if timeout(SETUP_PATIENCE, self.started.until(|started| *started)).await.is_err() {
            return;
        }
        let lanes = Lanes::new(self.uplinks.clone(), association.clone());
        let deadline = Instant::now() + SETUP_PATIENCE;
        let (mut node, mut serial) = (None::<GlobalRanNodeId>, 0);
        let reason = loop {
            let received = match node {
                Some(_) => Ok(receiver.recv().await),
                None => timeout_at(deadline, receiver.recv()).await,
            };
            let amfset_sctp::Message { stream, payload } = match received {
                Ok(Ok(message)) => message,
                Ok(Err(closed)) => break closed.to_string(),
                Err(_) => break "no NG Setup came".into(),
            };
            serial += 1;
            let Some(message) = self.decode(&association, stream, &payload) else { continue };
            match (node, message) {
                (Some(node), Message::NgReset(reset)) => {
                    lanes.settle().await;
                    let is_partial = matches!(reset.reset_type, ResetType::Part(_));
                    let work = self.management.clone().ng_reset(association.clone(), node, reset);
                    // The members of the UEs named may be slow to answer, and the others must not wait for that.
                    if is_partial { lanes.run_beside(work).await } else { work.await }
                }
                (_, message) if !message.is_ue_associated() => {
                    self.management.handle(&association, &mut node, message).await;
                }
                (Some(node), message) => {
                    let link = LinkId { node, number: association.link() };
                    lanes.push(Uplink { link, stream, serial, message }).await;
                }
                (None, message) => refuse(&association, stream, &message),
            }
        };
        info!(%peer, node = node.map(tracing::field::display), "an N2 association has ended: {reason}");
        association.sender.close();
        lanes.settle().await;
        if let Some(node) = node.filter(|node| self.interfaces.detach(*node, &association)) {
            // Should this fail, the upkeep finds the link that has no association.
            let _ = self.interfaces.bind(node, InterfaceEvent::Other, |_| ()).await;
        }
    }

    /// TS 38.413 clause 10.
    fn decode(&self, association: &Association, stream: u16, pdu: &Bytes) -> Option<Message> {
        let decoded = Message::decode(pdu);
        let answer = match &decoded {
            Ok(decoded) => decoded.error_indication(),
            Err(error) => {
                warn!(peer = %association.peer, "bad NGAP message: {error}");
                self.bad_messages.inc();
                error.answer()
            }
        };
        if let Some(answer) = answer {
            association.send(stream, answer);
        }
        decoded.ok().map(|Decoded { message, .. }| message)
    }
}

/// Answers a message that does not fit the state of the interface (TS 38.413 10.4).
pub fn refuse(association: &Association, stream: u16, message: &Message) {
    warn!(peer = %association.peer, "{} is not expected here", message.name());
    if !matches!(message, Message::ErrorIndication(_)) {
        let cause = Cause::MESSAGE_NOT_COMPATIBLE_WITH_RECEIVER_STATE;
        association.send(stream, ErrorIndication::about(message.connection_ids(), cause));
    }
}
