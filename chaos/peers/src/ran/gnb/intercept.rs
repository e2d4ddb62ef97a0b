//! Holding back and dropping chosen messages, to stage a race.

use amfset_ngap::Message;
use bytes::Bytes;
use tokio_util::sync::CancellationToken;

use super::{Gnb, node::TnlaId};
use crate::ran::{Direction, Ue, UeId, state::State};

const MAX_HELD: usize = 65_536;

pub(super) struct Packet {
    pub tnla: TnlaId,
    pub stream: u16,
    pub ue: Option<UeId>,
    pub pdu: Bytes,
    pub message: Message,
}

/// Which messages to stop. They are held unless it says [`Self::drop`].
#[derive(Debug, Clone)]
pub struct Rule {
    direction: Direction,
    name: String,
    ue: Option<UeId>,
    times: u32,
    holds: bool,
}

impl Rule {
    /// `name` is as in [`Message::name`]. The node goes on as if it had sent the message.
    pub fn uplink(name: &str) -> Self {
        Self { direction: Direction::Uplink, name: name.into(), ue: None, times: u32::MAX, holds: true }
    }

    pub fn downlink(name: &str) -> Self {
        Self { direction: Direction::Downlink, ..Self::uplink(name) }
    }

    pub fn about(self, ue: &Ue) -> Self {
        Self { ue: Some(ue.id()), ..self }
    }

    pub fn times(self, times: u32) -> Self {
        Self { times, ..self }
    }

    pub fn hold(self) -> Self {
        Self { holds: true, ..self }
    }

    pub fn drop(self) -> Self {
        Self { holds: false, ..self }
    }
}

pub(super) struct Trap {
    number: u64,
    rule: Rule,
    hits: u32,
    held: Vec<Packet>,
    struck: CancellationToken,
}

/// The rule lasts until this is dropped, and then what it has held goes on.
#[must_use]
pub struct Intercept {
    gnb: Gnb,
    number: u64,
    struck: CancellationToken,
}

impl Gnb {
    /// Of several rules that match, the oldest strikes.
    pub fn intercept(&self, rule: Rule) -> Intercept {
        self.ran.with(|state| {
            let (number, struck) = (state.number(), CancellationToken::new());
            let trap = Trap { number, rule, hits: 0, held: Vec::new(), struck: struck.clone() };
            state.node_mut(self.id).traps.push(trap);
            Intercept { gnb: self.clone(), number, struck }
        })
    }
}

impl Intercept {
    fn read<T: Default>(&self, read: impl FnOnce(&Trap) -> T) -> T {
        let find =
            |state: &State| state.node(self.gnb.id).traps.iter().find(|trap| trap.number == self.number).map(read);
        self.gnb.ran.read(find).unwrap_or_default()
    }

    pub fn hits(&self) -> u32 {
        self.read(|trap| trap.hits)
    }

    pub fn held(&self) -> Vec<Message> {
        self.read(|trap| trap.held.iter().map(|packet| packet.message.clone()).collect())
    }

    /// Waits for the first message that the rule stops.
    pub async fn struck(&self) {
        self.struck.cancelled().await;
    }
}

impl Drop for Intercept {
    fn drop(&mut self) {
        self.gnb.ran.with(|state| {
            let traps = &mut state.node_mut(self.gnb.id).traps;
            let Some(trap) = traps.extract_if(.., |trap| trap.number == self.number).next() else { return };
            for packet in trap.held {
                match trap.rule.direction {
                    Direction::Downlink => state.process(packet),
                    Direction::Uplink if state.link(packet.tnla).is_some() => state.put_on_wire(packet),
                    Direction::Uplink => {
                        let tnla = state.select(self.gnb.id, None).unwrap_or(packet.tnla);
                        state.put_on_wire(Packet { tnla, ..packet });
                    }
                }
            }
        });
    }
}

impl State {
    /// Gives the packet back unless a rule stops it.
    pub(super) fn sift(&mut self, direction: Direction, packet: Packet) -> Option<Packet> {
        let matches = |Trap { rule, hits, .. }: &&mut Trap| {
            let is_about = rule.ue.is_none() || rule.ue == packet.ue;
            rule.direction == direction && rule.name == packet.message.name() && is_about && *hits < rule.times
        };
        let Some(trap) = self.node_mut(packet.tnla.gnb).traps.iter_mut().find(matches) else { return Some(packet) };
        trap.hits += 1;
        trap.struck.cancel();
        if trap.rule.holds && trap.held.len() < MAX_HELD {
            trap.held.push(packet);
        }
        None
    }
}
