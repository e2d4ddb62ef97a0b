//! What this member tells the RAN nodes of itself and of the Set.
//!
//! Each interface remembers what was announced on it, and whatever differs from the present is sent.

use std::{sync::Arc, time::Duration};

use amfset_ngap::{
    AmfConfigurationUpdate, AmfStatusIndication, Message, OverloadAction, OverloadStart, OverloadStop, TimeToWait,
    UnavailableGuami,
};
use amfset_set::{Member, Membership, State, Tnla, View};
use amfset_types::GlobalRanNodeId;
use tokio::time::{Instant, timeout};

use crate::{
    Interfaces, Load,
    configuration::{Configuration, MOST_GUAMIS},
    interfaces::NON_UE_STREAM,
};

const PERIOD: Duration = Duration::from_millis(250);
/// TS 38.413 8.7.3.4 lets an unanswered update be repeated. Some gNBs never answer one.
const ANSWER_PATIENCE: Duration = Duration::from_secs(2);
const ATTEMPTS: u8 = 3;
/// The successor's AMF Status Indication takes another association, and may come after this member's return. So the
/// member claims its GUAMIs again after these times, of which the last is longer than SCTP retransmits.
const CLAIMS: [Duration; 2] = [Duration::from_secs(5), Duration::from_secs(30)];

pub struct Announcer {
    pub(crate) set: Arc<Membership>,
    pub(crate) interfaces: Arc<Interfaces>,
    pub(crate) load: Arc<Load>,
    pub(crate) without_udsf: bool,
}

/// What every RAN node should believe now.
struct Present {
    configuration: Configuration,
    availability: Availability,
    overloaded: bool,
}

enum Availability {
    Available,
    /// A planned removal. There is no indication if other members go on serving all the GUAMIs.
    Leaving(Option<AmfStatusIndication>),
    /// The Set has given this member up, and its successor tells the RAN nodes.
    Failed,
    /// Its lease has lapsed, so that may have happened.
    Unknown,
}

/// What one RAN node believes.
pub struct Announced {
    configuration: Configuration,
    /// The node takes this member's GUAMIs for unavailable.
    unavailable: bool,
    overloaded: bool,
    pending: Option<Pending>,
    /// When to claim the GUAMIs again.
    claims: Vec<Instant>,
}

/// An AMF Configuration Update that is not answered yet.
struct Pending {
    configuration: Configuration,
    update: AmfConfigurationUpdate,
    again: Instant,
    attempts: u8,
}

impl Announcer {
    pub async fn run(self: Arc<Self>) {
        let mut changes = self.set.changes();
        loop {
            let _ = timeout(PERIOD, changes.changed()).await;
            self.announce(None);
        }
    }

    /// Brings one RAN node up to date, or all.
    pub fn announce(&self, only: Option<GlobalRanNodeId>) {
        let (present, now) = (self.present(), Instant::now());
        self.interfaces.with_announced(only, |association, announced| {
            announced.catch_up(&present, now).for_each(|message| association.send(NON_UE_STREAM, message));
        });
    }

    pub(crate) fn configuration(&self) -> Configuration {
        Configuration::of(self.set.name(), &self.set.view(), self.without_udsf)
    }

    fn present(&self) -> Present {
        let view = self.set.view();
        let me = self.set.me(&view);
        let drain = me.and_then(|me| if let State::Draining { options, .. } = me.state { Some(options) } else { None });
        let availability = match me {
            Some(me) if me.is_unavailable() => {
                Availability::Leaving(status_indication(&view, me, drain.is_some_and(|drain| drain.timer_approach)))
            }
            Some(_) if self.set.lease_held().is_none() => Availability::Unknown,
            Some(_) => Availability::Available,
            None => Availability::Failed,
        };
        let overloaded = self.load.is_overloaded() || drain.is_some_and(|drain| drain.overload);
        Present { configuration: self.configuration(), availability, overloaded }
    }
}

impl Announced {
    /// NG Setup names no TNLA but the one that it came on, and ends any overload (TS 38.413 8.7.1.1).
    pub fn by_setup(mut configuration: Configuration, after_failure: bool) -> Self {
        configuration.tnlas = configuration.tnlas.first().map(|first| Tnla::new(first.address)).into_iter().collect();
        let claims = if after_failure { claims(Instant::now()) } else { Vec::new() };
        Self { configuration, unavailable: false, overloaded: false, pending: None, claims }
    }

    pub fn acknowledged(&mut self) {
        if let Some(pending) = self.pending.take() {
            self.configuration = pending.configuration;
        }
    }

    /// A refusal without a time to wait is final, and asking again would not help.
    pub fn refused(&mut self, time_to_wait: Option<TimeToWait>, now: Instant) {
        match (&mut self.pending, time_to_wait) {
            (Some(pending), Some(wait)) => pending.again = now + wait.duration(),
            _ => self.acknowledged(),
        }
    }

    /// The messages that bring the node up to date, which from here on count as sent.
    fn catch_up(&mut self, present: &Present, now: Instant) -> impl Iterator<Item = Message> + use<> {
        let overload = match (std::mem::replace(&mut self.overloaded, present.overloaded), present.overloaded) {
            (false, true) => {
                let action = Some(OverloadAction::PermitHighPriorityAndMtOnly);
                Some(OverloadStart { action, ..OverloadStart::default() }.into())
            }
            (true, false) => Some(OverloadStop {}.into()),
            _ => None,
        };
        let status = match &present.availability {
            Availability::Available => self.update(&present.configuration, now).map(Message::from),
            Availability::Unknown => None,
            Availability::Leaving(_) if self.unavailable => None,
            Availability::Leaving(indication) => {
                (self.unavailable, self.pending) = (true, None);
                indication.clone().map(Message::from)
            }
            Availability::Failed => {
                (self.unavailable, self.pending, self.claims) = (true, None, claims(now));
                None
            }
        };
        overload.into_iter().chain(status)
    }

    fn update(&mut self, configuration: &Configuration, now: Instant) -> Option<AmfConfigurationUpdate> {
        if self.pending.as_ref().is_some_and(|pending| pending.attempts >= ATTEMPTS && pending.again <= now) {
            self.acknowledged();
        }
        self.unavailable |= self.claims.extract_if(.., |due| *due <= now).count() > 0;
        if self.pending.is_none() && (self.unavailable || self.configuration != *configuration) {
            let update = configuration.update_from(&self.configuration, std::mem::take(&mut self.unavailable));
            self.pending = Some(Pending { configuration: configuration.clone(), update, again: now, attempts: 0 });
        }
        let pending = self.pending.as_mut().filter(|pending| pending.again <= now)?;
        (pending.again, pending.attempts) = (now + ANSWER_PATIENCE, pending.attempts + 1);
        Some(pending.update.clone())
    }
}

fn claims(now: Instant) -> Vec<Instant> {
    CLAIMS.map(|after| now + after).into()
}

/// TS 38.413 8.7.6. `None` if other members go on serving all the member's GUAMIs.
pub fn status_indication(view: &View, member: &Member, timer_approach: bool) -> Option<AmfStatusIndication> {
    let unavailable = view.guamis_lost_with(member).into_iter().take(MOST_GUAMIS).map(|(guami, backup)| {
        UnavailableGuami { guami, timer_approach, backup_amf_name: backup.map(|backup| backup.amf_name.clone()) }
    });
    Some(AmfStatusIndication { unavailable_guamis: unavailable.collect() })
        .filter(|it| !it.unavailable_guamis.is_empty())
}
