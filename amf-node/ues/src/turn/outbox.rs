//! Sending a committed outbox.

use std::sync::Arc;

use amfset_core::{Answer, CallError, Effect, EffectId, Event, Lookup, UeKey};
use amfset_ngap::Message;
use amfset_sbi_model::Response;
use amfset_set::{Membership, SetClock};
use tokio::time::sleep;

use super::Turn;
use crate::{Action, Delivery, Moment, N2, Probes, Router, Sbi, Table, Tracer, router::RETRY, table::Loaded, traces};

pub struct Outbox {
    pub set: Arc<Membership>,
    pub n2: Arc<dyn N2>,
    pub sbi: Arc<dyn Sbi>,
    pub router: Arc<Router>,
    pub tracer: Option<Arc<Tracer>>,
    pub probes: Probes,
    pub clock: SetClock,
}

impl Outbox {
    /// N2 messages are sent in order. A call gets a task of its own, and its answer is an event of a later turn.
    pub(super) async fn send(self: &Arc<Self>, Turn { table, key }: Turn<'_>, loaded: &mut Loaded) {
        let unsent = loaded.ue.effects().filter(|(id, _)| !loaded.awaited.contains(id));
        for (id, mut effect) in unsent.map(|(id, effect)| (id, effect.clone())).collect::<Vec<_>>() {
            self.probes.at(key, Action::Send, Moment::Before, || describe(&effect)).await;
            self.set.leased(table.epoch).await;
            match &effect {
                &Effect::Downlink { link, stream, connection, serial, ref pdu } => {
                    self.n2.send(link, stream, connection, serial, pdu.clone()).await;
                }
                Effect::Page { nodes, pdu } => self.n2.page(nodes, pdu).await,
                Effect::Call { .. } | Effect::Transfer { .. } => {
                    loaded.awaited.push(id);
                    let span = self.tracer.as_ref().and_then(|tracer| tracer.call(&loaded.ue, id, &mut effect));
                    table.tasks.spawn(self.clone().call(table.clone(), key.clone(), id, effect, span));
                    continue;
                }
            }
            self.probes.at(key, Action::Send, Moment::After, || describe(&effect)).await;
            loaded.ue.sent(id);
            loaded.flush_soon(self.clock.now());
        }
    }

    async fn call(
        self: Arc<Self>,
        table: Arc<Table>,
        key: UeKey,
        id: EffectId,
        effect: Effect,
        span: Option<Box<traces::Call>>,
    ) {
        let result = match &effect {
            Effect::Call { to, request } => self.sbi.call(table.epoch, to, request).await,
            Effect::Transfer { to, payload } => {
                self.set.leased(table.epoch).await;
                let transfer = Arc::new(Event::Transfer(payload.clone()));
                match Box::pin(self.router.deliver(Lookup::Key(to.clone()), &transfer, None)).await {
                    Delivery::Retry | Delivery::Unreadable => Err(CallError::NoAnswer),
                    _ => Ok(Answer { from: None, response: Response::no_content() }),
                }
            }
            Effect::Downlink { .. } | Effect::Page { .. } => return,
        };
        if let (Some(tracer), Some(span)) = (&self.tracer, span) {
            tracer.answered(*span, &result);
        }
        self.probes.at(&key, Action::Send, Moment::After, || describe(&effect)).await;
        // If the UE has gone to another member meanwhile, that one makes the call again.
        let answer = Arc::new(Event::Answer { effect: id, result });
        while table.step(&key, answer.clone()).await == Delivery::Retry {
            sleep(RETRY).await;
        }
    }
}

fn describe(effect: &Effect) -> String {
    match effect {
        Effect::Downlink { pdu, .. } | Effect::Page { pdu, .. } => {
            Message::decode(pdu).map_or("NGAP", |decoded| decoded.message.name()).into()
        }
        Effect::Call { request, .. } => format!("{} {}", request.method, request.resource()),
        Effect::Transfer { .. } => "Transfer".into(),
    }
}
