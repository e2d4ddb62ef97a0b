//! Sending a committed outbox.

use std::sync::Arc;

use amfset_core::{Answer, CallError, Effect, EffectId, Event, Lookup, UeKey};
use amfset_ngap::Message;
use amfset_sbi_model::Response;
use futures::{StreamExt, stream};

use super::{Table, Task, Verdict, route, table::Held, turn::Turn};
use crate::{
    Action, Moment,
    amf::Amf,
    n2::downlink::{self, Downlink},
    sbi, traces,
};

/// RAN nodes that are paged side by side.
const PAGING_WIDTH: usize = 64;

pub async fn outbox(turn: &Turn<'_>, held: &mut Held) {
    let Turn { amf, table, key } = *turn;
    let unsent = held.ue.effects().filter(|(id, _)| !held.awaited.contains(id));
    for (id, mut effect) in unsent.map(|(id, effect)| (id, effect.clone())).collect::<Vec<_>>() {
        amf.probe(key, Action::Send, Moment::Before, || describe(&effect)).await;
        amf.set.leased(table.epoch).await;
        match &effect {
            &Effect::Downlink { link, stream, connection, serial, ref pdu } => {
                downlink::send(amf, Downlink { link, stream, place: Some((connection, serial)), pdu: pdu.clone() })
                    .await;
            }
            Effect::Page { nodes, pdu } => {
                let page = |node: &_| downlink::send_to_node(amf, *node, pdu.clone());
                Box::pin(stream::iter(nodes).for_each_concurrent(PAGING_WIDTH, page)).await;
            }
            Effect::Call { .. } | Effect::Transfer { .. } => {
                held.awaited.push(id);
                let span = amf.tracer.as_ref().and_then(|tracer| tracer.call(&held.ue, id, &mut effect));
                table.tasks.spawn(call(amf.clone(), table.clone(), key.clone(), id, effect, span));
                continue;
            }
        }
        amf.probe(key, Action::Send, Moment::After, || describe(&effect)).await;
        held.ue.sent(id);
        held.flush_soon(amf.clock.now());
    }
}

async fn call(
    amf: Arc<Amf>,
    table: Arc<Table>,
    key: UeKey,
    id: EffectId,
    effect: Effect,
    span: Option<Box<traces::Call>>,
) {
    let result = match &effect {
        Effect::Call { to, request } => sbi::client::call(&amf, table.epoch, to, request).await,
        Effect::Transfer { to, payload } => {
            amf.set.leased(table.epoch).await;
            let transfer = Arc::new(Event::Transfer(payload.clone()));
            match Box::pin(route::deliver(&amf, Lookup::Key(to.clone()), &transfer, None)).await {
                Verdict::Retry | Verdict::Unreadable => Err(CallError::NoAnswer),
                _ => Ok(Answer { from: None, response: Response::no_content() }),
            }
        }
        Effect::Downlink { .. } | Effect::Page { .. } => return,
    };
    if let (Some(tracer), Some(span)) = (&amf.tracer, span) {
        tracer.answered(*span, &result);
    }
    amf.probe(&key, Action::Send, Moment::After, || describe(&effect)).await;
    // If the UE has gone to another member meanwhile, that one makes the call again.
    let answer = Task::Step(Arc::new(Event::Answer { effect: id, result }));
    while table.submit(&amf, &key, answer.clone()).await == Verdict::Retry {
        tokio::time::sleep(route::RETRY).await;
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
