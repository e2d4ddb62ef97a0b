//! What the operator can order. An order is an edit of the `set` record, and the members follow that.

use std::{net::SocketAddr, sync::Arc};

use amfset_core::{Event, Lookup, Order, UeKey};
use amfset_set::{Calls, DrainOptions, Member, Membership, Random, State, Tnla, View};
use amfset_types::Supi;
use amfset_ues::{Delivery, Router};

use super::server::Refusal;
use crate::{
    cluster::{DrainReply, Request},
    drain::{DrainPlan, Removal},
};

/// TS 38.413 9.2.6.7.
const MOST_TNLAS: usize = 32;
const MOST_FORGOTTEN: usize = 64;
const ATTEMPTS: usize = 8;

fn refuse<T>(reason: impl std::fmt::Display) -> Result<T, Refusal> {
    Err(Refusal::new(409, reason))
}

fn find<'a>(view: &'a mut View, name: &str) -> Result<&'a mut Member, Refusal> {
    let known = view.members.keys().cloned().collect::<Vec<_>>().join(", ");
    view.members.get_mut(name).ok_or_else(|| Refusal::new(404, format_args!("the Set has no {name}, but {known}")))
}

pub struct Orders {
    pub set: Arc<Membership>,
    pub calls: Calls,
    pub router: Arc<Router>,
    pub removal: Arc<dyn Removal>,
    pub random: Arc<Random>,
}

impl Orders {
    /// Returns once the UE's owner has committed the order. A repeat under the same `number` is not obeyed again.
    pub async fn order(&self, supi: Supi, order: Order, number: Option<u64>) -> Result<(), Refusal> {
        let order = Event::Order { number: number.unwrap_or(u64::from_be_bytes(self.random.octets())), order };
        match self.router.deliver(Lookup::Key(UeKey::Supi(supi.clone())), &Arc::new(order), None).await {
            Delivery::Done => Ok(()),
            Delivery::Absent => Err(Refusal::new(404, format_args!("the Set has no context for {supi}"))),
            _ => Err(Refusal::new(503, "no member takes the UE")),
        }
    }

    /// `None` if the node is down, which leaves nothing to do.
    pub async fn drain(&self, name: &str, options: DrainOptions, dry_run: bool) -> Result<Option<DrainPlan>, Refusal> {
        for _ in 0..ATTEMPTS {
            let member = find(&mut (*self.set.refresh().await?).clone(), name)?.clone();
            if !member.is_present() {
                return Ok(None);
            }
            let reply = if self.set.is_me(&member) {
                Some(self.removal.begin(options, dry_run).await.into())
            } else {
                self.calls.call(&member, &Request::Drain { options, dry_run }).await
            };
            match reply {
                Some(DrainReply::Plan(plan)) => return Ok(Some(plan)),
                Some(DrainReply::Refused(reason)) => return refuse(format_args!("{name} cannot be drained: {reason}")),
                Some(DrainReply::Outdated) => {}
                None => return Err(Refusal::new(503, format_args!("{name} does not answer"))),
            }
        }
        Err(Refusal::new(503, "the Set keeps changing"))
    }

    pub async fn undrain(&self, name: &str) -> Result<(), Refusal> {
        let undrain = |view: &mut View| {
            if !find(view, name)?.is_present() {
                return refuse(format_args!("{name} is not running; it serves again when it is started"));
            }
            view.set_state(name, State::Serving);
            Ok(())
        };
        self.set.update(undrain).await?
    }

    /// Takes a node that will not come back off the list.
    pub async fn forget(&self, name: &str) -> Result<(), Refusal> {
        let forget = |view: &mut View| {
            if find(view, name)?.is_present() {
                return refuse(format_args!("{name} is running; drain and stop it first"));
            }
            view.moved.retain(|_, to| &**to != name);
            view.forgotten.extend(view.members.remove(name).map(|member| member.name));
            view.forgotten.drain(..view.forgotten.len().saturating_sub(MOST_FORGOTTEN));
            Ok(())
        };
        self.set.update(forget).await?
    }

    /// The RAN nodes learn of it by AMF Configuration Update, and the peer NFs from the NRF (TS 23.501 5.21.2.1).
    pub async fn move_pointer(&self, pointer: u8, to: &str) -> Result<(), Refusal> {
        let edit = |view: &mut View| {
            let target = find(view, to)?.clone();
            let from: Vec<_> = view.members.values().filter(|m| view.pointers(&m.name).contains(&pointer)).collect();
            let emptied =
                from.iter().find(|m| m.name != target.name && m.is_present() && view.pointers(&m.name).len() == 1);
            if !target.is_serving() {
                return refuse(format_args!("{to} is not an AMF that serves"));
            } else if from.is_empty() {
                return refuse(format_args!("no member has AMF Pointer {pointer}"));
            } else if let Some(member) = emptied {
                return refuse(format_args!("{} would be left without a GUAMI; drain and stop it first", member.name));
            }
            view.moved.insert(pointer, target.name);
            Ok(())
        };
        self.set.update(edit).await?
    }

    /// Adds a TNLA or changes its weight.
    pub async fn put_tnla(&self, name: &str, tnla: Tnla) -> Result<(), Refusal> {
        if tnla.address.ip().is_unspecified() || tnla.address.port() == 0 {
            return Err(Refusal::new(400, "a TNLA needs an address and a port that a gNB can reach"));
        }
        let edit = |view: &mut View| {
            let tnlas = &mut find(view, name)?.tnlas;
            match tnlas.iter().position(|other| other.address == tnla.address) {
                Some(index) => tnlas[index] = tnla,
                None if tnlas.len() < MOST_TNLAS => tnlas.push(tnla),
                None => return refuse(format_args!("{name} has {MOST_TNLAS} TNLAs")),
            }
            Ok(())
        };
        self.set.update(edit).await?
    }

    pub async fn remove_tnla(&self, name: &str, address: SocketAddr) -> Result<(), Refusal> {
        let edit = |view: &mut View| {
            let tnlas = &mut find(view, name)?.tnlas;
            if tnlas.first().is_some_and(|first| first.address == address) {
                return refuse(format_args!("{address} is where gNBs set up NG with {name}; give it weight 0 instead"));
            }
            tnlas.retain(|tnla| tnla.address != address);
            Ok(())
        };
        self.set.update(edit).await?
    }
}
