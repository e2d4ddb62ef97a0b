//! The least that can drive `step`: one RAN node, and a store that is a map.

use std::collections::{BTreeMap, VecDeque};

use amfset_ngap::Message;
use amfset_sbi_model::{ApiRoot, Request, Response};
use amfset_types::{AmfId, AmfUeNgapId, GlobalRanNodeId, Plmn, RanNodeKind, Snssai, Supi, Tai, Timestamp, Tmsi};

use crate::*;

pub const LINK: LinkId =
    LinkId { node: GlobalRanNodeId { plmn: Plmn::TEST, kind: RanNodeKind::Gnb, id: 1, bits: 32 }, number: 1 };

pub fn supi() -> Supi {
    "imsi-001010000000001".parse().unwrap()
}

pub fn reloaded(ue: &UeContext) -> UeContext {
    let blocks = BTreeMap::from_iter(ue.to_blocks());
    UeContext::from_blocks(|name| blocks.get(name).cloned()).unwrap()
}

struct OneNode;

impl Ran for OneNode {
    fn resolve(&self, link: LinkId) -> Option<LinkId> {
        Some(link)
    }

    fn link_to(&self, node: GlobalRanNodeId) -> Option<LinkId> {
        (node == LINK.node).then_some(LINK)
    }

    fn stream_for(&self, _: LinkId, _: AmfUeNgapId) -> u16 {
        1
    }

    fn nodes_serving(&self, _: Tai) -> Vec<GlobalRanNodeId> {
        vec![LINK.node]
    }

    fn slices(&self, _: GlobalRanNodeId, _: Tai) -> Vec<Snssai> {
        Vec::new()
    }
}

#[derive(Clone, Default)]
pub struct Ids {
    last: u32,
    /// Given out first.
    pub tmsis: VecDeque<Tmsi>,
}

impl Identifiers for Ids {
    fn amf_ue_ngap_id(&mut self) -> AmfUeNgapId {
        self.last += 1;
        AmfUeNgapId(self.last.into())
    }

    fn tmsi(&mut self) -> Tmsi {
        self.tmsis.pop_front().unwrap_or_else(|| Tmsi(self.amf_ue_ngap_id().0 as u32))
    }
}

fn assert_only_commands_leave(before: &UeContext, after: &UeContext) {
    for (_, effect) in after.effects().filter(|(id, _)| before.effects().all(|(old, _)| old != *id)) {
        let Effect::Downlink { connection, pdu, .. } = effect else { panic!("{effect:?} leaves uncommitted") };
        assert_eq!(Message::decode(pdu).unwrap().message.name(), "UeContextReleaseCommand");
        assert!(before.connections.iter().any(|n2| n2.amf_id == *connection && n2.release.is_some()));
    }
}

#[derive(Clone)]
pub struct Bench {
    pub now: Timestamp,
    pub ids: Ids,
    pub contexts: BTreeMap<UeKey, UeContext>,
    pub downlink: VecDeque<Message>,
    /// Each event, with its context as it was before.
    pub history: Vec<(UeContext, Event)>,
    pub commits: usize,
}

impl Bench {
    pub fn new(now: Timestamp) -> Self {
        let (ids, contexts, downlink, history, commits) = Default::default();
        Self { now, ids, contexts, downlink, history, commits }
    }

    pub fn ue(&mut self) -> &mut UeContext {
        self.contexts.get_mut(&UeKey::Supi(supi())).unwrap()
    }

    /// The context goes through the store after each step, so a field that is not stored fails every test.
    pub fn step(&mut self, key: &UeKey, event: Event) -> Outcome {
        let mut ue = self.contexts.remove(key).unwrap_or_else(|| UeContext::new(key.clone(), self.now));
        let before = ue.clone();
        let amf = Identity {
            name: "amf-1.example".into(),
            nf_instance_id: "5ec5163a-fc4b-41f1-b3cb-69534181e49b".into(),
            api_root: ApiRoot::http(([127, 0, 2, 1], 7777).into()),
            amf_id: AmfId { region: 2, set: 1, pointer: 0 },
            served: Vec::new(),
            backup: None,
        };
        let mut env = Env {
            now: self.now,
            settings: &Settings::default(),
            amf: &amf,
            ran: &OneNode,
            ids: &mut self.ids,
            any_ue_subscriptions: &[],
            finished: &mut Vec::new(),
        };
        let outcome = step(&mut ue, &event, &mut env);
        assert_eq!(reloaded(&ue), ue);
        match outcome {
            Outcome::Done | Outcome::Reply(_) => self.commits += 1,
            Outcome::Provisional => assert_only_commands_leave(&before, &ue),
            _ => assert_eq!(ue, before, "{outcome:?} must leave the context alone: {event:?}"),
        }
        self.history.push((before, event));

        let mut transfers = Vec::new();
        for (id, effect) in ue.effects().map(|(id, effect)| (id, effect.clone())).collect::<Vec<_>>() {
            match effect {
                Effect::Downlink { pdu, .. } | Effect::Page { pdu, .. } => {
                    self.downlink.push_back(Message::decode(&pdu).unwrap().message);
                    ue.sent(id);
                }
                Effect::Transfer { to, payload } => transfers.push((id, to, payload)),
                Effect::Call { .. } => {}
            }
        }
        if !ue.is_finished() {
            self.contexts.insert(key.clone(), ue);
        }
        for (effect, to, payload) in transfers {
            self.step(&to, Event::Transfer(payload));
            let result = Ok(Answer { from: None, response: Response::no_content() });
            self.step(key, Event::Answer { effect, result });
        }
        outcome
    }

    /// Finds the context as the runtime does.
    pub fn uplink(&mut self, message: impl Into<Message>) -> Outcome {
        let message = message.into();
        let known = self.contexts.values().find(|ue| match &message {
            Message::InitialUeMessage(initial) => ue.s_tmsis().any(|it| Some(it) == initial_identity(initial)),
            _ => ue.connections().any(|ids| ids.ran == message.ran_ue_ngap_id()),
        });
        let known = known.map(|ue| ue.key().clone());
        let opens = matches!(message, Message::InitialUeMessage(_));
        let event = Event::Uplink(Uplink { link: LINK, stream: 1, serial: None, message });
        match known.map_or(Outcome::Stranger, |key| self.step(&key, event.clone())) {
            Outcome::Stranger if opens => {
                let key = UeKey::Connection(self.ids.amf_ue_ngap_id());
                self.step(&key, event)
            }
            outcome => outcome,
        }
    }

    pub fn request(&mut self, request: Request) -> Response {
        match self.step(&UeKey::Supi(supi()), Event::Request(request)) {
            Outcome::Reply(response) => response,
            other => panic!("{other:?}"),
        }
    }

    /// Answers calls until none is left.
    pub fn answer(&mut self, mut peer: impl FnMut(&Request) -> Result<Response, CallError>) {
        let first_call = |ue: &UeContext| {
            ue.effects().find_map(|(id, effect)| match effect {
                Effect::Call { request, .. } => Some((ue.key().clone(), id, request.clone())),
                _ => None,
            })
        };
        while let Some((key, effect, request)) = self.contexts.values().find_map(first_call) {
            let from = Some(ApiRoot::http(([127, 0, 2, 201], 7777).into()));
            let result = peer(&request).map(|response| Answer { from, response });
            self.step(&key, Event::Answer { effect, result });
        }
    }

    /// Lets the earliest timer expire. False if none is running.
    pub fn expire(&mut self) -> bool {
        let timers = self.contexts.values().filter_map(|ue| Some((ue.next_timer()?, ue.key().clone())));
        let Some((time, key)) = timers.min() else { return false };
        self.now = self.now.max(time);
        self.step(&key, Event::Wake);
        true
    }
}
