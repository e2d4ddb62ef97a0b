//! The `ran-` record: a RAN node's tracking areas, and which of its links are live, retained or lost.
//!
//! Every decision here is a pure function of the record, an event and the time.

use std::{net::SocketAddr, time::Duration};

use amfset_ngap::SupportedTa;
use amfset_set::{Epoch, Member, View};
use amfset_types::{GlobalRanNodeId, Tai, Timestamp, stored::Unknown, stored_struct};

/// A connection that has been silent while this many links ended is given up.
const MOST_RETAINED: usize = 256;
/// A restarted node may set up NG with one member before another has seen its old association end.
const RESTART_WINDOW: Duration = Duration::from_secs(2);
/// A node that has had no link for this long is forgotten.
const EXPIRY: Duration = Duration::from_secs(600);

#[derive(Debug, Clone, PartialEq)]
pub struct RanNode {
    pub id: GlobalRanNodeId,
    pub name: Option<String>,
    pub tas: Vec<SupportedTa>,
    /// Rises with each write.
    pub changed: Timestamp,
    pub last_link: u64,
    pub live: Vec<Link>,
    pub retained: Vec<u64>,
    /// Lost links whose connections are still to be released.
    pub lost: Vec<u64>,
    /// The members that have had a link, and have none now.
    pub parted: Vec<Epoch>,
    pub unknown: Unknown,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Link {
    pub number: u64,
    /// See [`Member::joined`].
    pub holder: Epoch,
    /// The AMF's end.
    pub address: SocketAddr,
    /// When it began, if that was by an NG Setup without UE retention.
    pub fresh_since: Option<Timestamp>,
    /// Its holder has had another before it.
    pub renews: bool,
}

/// What has happened on one member's NG interface with the node.
#[derive(Debug, Clone, Copy)]
pub enum InterfaceEvent {
    /// Nothing that says whether the node still has its UEs.
    Other,
    Setup {
        ues_retained: bool,
    },
    Reset,
    /// An association has ended. The members' clocks differ, so its last message is dated by the newest link of that time.
    Closed {
        heard: u64,
    },
}

impl RanNode {
    pub fn new(id: GlobalRanNodeId) -> Self {
        let (name, tas, changed, last_link, live, retained, lost, parted, unknown) = Default::default();
        Self { id, name, tas, changed, last_link, live, retained, lost, parted, unknown }
    }

    pub fn tais(&self) -> impl Iterator<Item = Tai> {
        self.tas.iter().flat_map(|ta| ta.plmns.iter().map(|support| Tai { plmn: support.plmn, tac: ta.tac }))
    }

    pub fn link(&self, number: u64) -> Option<&Link> {
        self.live.iter().find(|link| link.number == number)
    }

    /// Once true, always true, so even an old copy of the record can be trusted with it.
    pub fn is_lost(&self, number: u64) -> bool {
        number <= self.last_link && self.link(number).is_none() && !self.retained.contains(&number)
    }

    pub fn is_reached_by(&self, member: &Member) -> bool {
        self.live.iter().any(|link| link.holder == member.joined)
    }

    pub fn has_connections(&self) -> bool {
        !self.live.is_empty() || !self.retained.is_empty()
    }

    pub(crate) fn is_expired(&self, now: Timestamp) -> bool {
        !self.has_connections() && self.lost.is_empty() && now.since(self.changed) > EXPIRY
    }

    /// Ends the links of members that are gone.
    pub(crate) fn prune(&mut self, view: &View, now: Timestamp) {
        self.retain_absent(view);
        self.settle(now);
    }

    /// Makes the holder's links agree with its associations, each given by its link and local address. Returns the
    /// link that each has now.
    pub(crate) fn bind(
        &mut self,
        view: &View,
        holder: Epoch,
        associations: &[(u64, SocketAddr)],
        event: InterfaceEvent,
        now: Timestamp,
    ) -> Vec<u64> {
        self.retain_absent(view);
        let renews = self.parted.contains(&holder) || self.live.iter().any(|link| link.holder == holder);
        self.parted.retain(|other| *other != holder);
        self.parted.extend((renews && associations.is_empty()).then_some(holder));
        // Two fronts behind one floating address are one AMF to the node.
        let same_amf = |link: &Link| link.holder == holder || associations.iter().any(|(_, a)| *a == link.address);
        let restarted = self.live.is_empty() || self.live.iter().any(same_amf);
        let fresh = matches!(event, InterfaceEvent::Setup { ues_retained: false });
        // TS 38.413 8.7.1.1 and 8.7.4.2.2.
        if matches!(event, InterfaceEvent::Reset) || (fresh && restarted) {
            self.retain(same_amf);
            self.lose_retained();
        }
        let mut numbers = Vec::new();
        for &(mut number, address) in associations {
            if self.link(number).is_none_or(|link| link.holder != holder) {
                // Following the clock, no number comes twice even if the record is deleted or restored.
                self.last_link = self.last_link.saturating_add(1).max(now.0);
                number = self.last_link;
                self.live.push(Link { number, holder, address, fresh_since: fresh.then_some(now), renews });
            }
            numbers.push(number);
        }
        self.retain(|link| link.holder == holder && !numbers.contains(&link.number));
        if let InterfaceEvent::Closed { heard } = event {
            let is_recent = |since: Timestamp| now.since(since) < RESTART_WINDOW;
            if self.live.iter().all(|link| link.number > heard && link.fresh_since.is_some_and(is_recent)) {
                self.lose_retained();
            }
        }
        self.settle(now);
        numbers
    }

    fn retain_absent(&mut self, view: &View) {
        let is_absent = |holder: Epoch| holder <= view.revision && view.holder(holder).is_none();
        self.retain(|link| is_absent(link.holder));
        self.parted.retain(|holder| !is_absent(*holder));
    }

    fn retain(&mut self, ended: impl Fn(&Link) -> bool) {
        self.retained.extend(self.live.extract_if(.., |link| ended(link)).map(|link| link.number));
    }

    fn lose_retained(&mut self) {
        self.lost.append(&mut self.retained);
    }

    fn settle(&mut self, now: Timestamp) {
        // A dead member cannot report that its association has ended, so its link outlasts a restart of the node.
        // What shows the restart is that every other member, and not just one, has lately been set up anew.
        let is_renewed =
            |link: &Link| link.renews && link.fresh_since.is_some_and(|since| now.since(since) < 2 * RESTART_WINDOW);
        if let [first, _, ..] = &self.live[..]
            && self.live.iter().all(is_renewed)
        {
            // A link's number is the time at which it began.
            let is_older = |number: &mut u64| Timestamp(first.number).since(Timestamp(*number)) > RESTART_WINDOW;
            self.lost.extend(self.retained.extract_if(.., is_older));
        }
        let kept = if self.live.is_empty() { 0 } else { MOST_RETAINED };
        self.lost.extend(self.retained.drain(..self.retained.len().saturating_sub(kept)));
    }
}

stored_struct!(RanNode {
    1: id,
    2: name,
    3: tas,
    4: changed,
    5: last_link,
    6: live,
    7: retained,
    8: lost,
    9: parted,
    ..unknown
});
stored_struct!(Link { 1: number, 2: holder, 3: address, 4: fresh_since, 5: renews });

#[cfg(test)]
pub(crate) mod tests;
