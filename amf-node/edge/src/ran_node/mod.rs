//! The `ran-` record: a RAN node's tracking areas, and which of its links are live, retained or lost.
//!
//! Every decision here is a pure function of the record, an event and the time. Suspicion destroys nothing: when the
//! Set gives a member up, its links are only retained. A link is lost
//!
//! - when the node resets its interface, or sets it up anew without its UEs;
//! - when the node can have no association left: each was seen to end, or nobody has reached it for [`UNREACHED`].
//!
//! A reset or a new setup also makes the other links that have ended doubtful, as the node may have restarted. Nothing
//! is concluded from that. The node is asked about each of their connections.

use std::{net::SocketAddr, time::Duration};

use amfset_ngap::SupportedTa;
use amfset_set::{Epoch, Member, View};
use amfset_types::{GlobalRanNodeId, Tai, Timestamp, stored::Unknown, stored_struct};

/// A connection that has been silent while this many links ended is given up.
const MOST_RETAINED: usize = 256;
/// Longer than SCTP waits for a silent peer.
const UNREACHED: Duration = Duration::from_secs(30);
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
    /// Retained links whose holder was given up, and when. Their associations may still be up.
    pub suspended: Vec<(Link, Timestamp)>,
    /// Retained links whose connections the node is still to be asked about.
    pub doubted: Vec<u64>,
    /// When the node last did what it would do after a restart.
    pub began_anew: Option<Timestamp>,
    pub unknown: Unknown,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Link {
    pub number: u64,
    /// See [`Member::joined`].
    pub holder: Epoch,
    /// The AMF's end.
    pub address: SocketAddr,
    /// When it began, if that was by an NG Setup without UE retention. Only version 0.1.0 reads this and `renews`.
    pub fresh_since: Option<Timestamp>,
    /// Its holder has had another before it.
    pub renews: bool,
}

/// What has happened on one member's NG interface with the node.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum InterfaceEvent {
    /// Nothing that says whether the node still has its UEs. An association may have come or gone.
    Other,
    Setup {
        ues_retained: bool,
    },
    Reset,
}

/// When an event is written.
#[derive(Debug, Clone, Copy)]
pub struct Moment {
    /// By the Set's clock.
    pub now: Timestamp,
    /// By this host's, which unlike the Set's does not go back with a restored store.
    pub wall: Timestamp,
}

impl RanNode {
    pub fn new(id: GlobalRanNodeId) -> Self {
        let (name, tas, changed, last_link, live, retained, lost, parted, unknown) = Default::default();
        let (suspended, doubted, began_anew) = Default::default();
        Self {
            id,
            name,
            tas,
            changed,
            last_link,
            live,
            retained,
            lost,
            parted,
            suspended,
            doubted,
            began_anew,
            unknown,
        }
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

    /// It has retained links, and no association that could carry their connections.
    pub(crate) fn is_out_of_reach(&self, now: Timestamp) -> bool {
        let may_be_up = |(_, since): &(Link, Timestamp)| now.since(*since) <= UNREACHED;
        !self.retained.is_empty() && self.live.is_empty() && !self.suspended.iter().any(may_be_up)
    }

    /// The links whose connections must be woken: to be released, or to be asked about.
    pub(crate) fn unsettled(&self) -> Vec<u64> {
        self.lost.iter().chain(self.doubted.iter().filter(|_| !self.live.is_empty())).copied().collect()
    }

    /// Ends the links of members that are gone, and loses those of a node that is out of reach.
    pub(crate) fn prune(&mut self, view: &View, now: Timestamp) {
        self.suspend_absent(view, now);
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
        Moment { now, wall }: Moment,
    ) -> Vec<u64> {
        self.suspend_absent(view, now);
        let renews = self.parted.contains(&holder) || self.live.iter().any(|link| link.holder == holder);
        self.parted.retain(|other| *other != holder);
        self.parted.extend((renews && associations.is_empty()).then_some(holder));
        // Two fronts behind one floating address are one AMF to the node.
        let same_amf = |link: &Link| link.holder == holder || associations.iter().any(|(_, a)| *a == link.address);
        self.suspended.retain(|(link, _)| !same_amf(link));
        let fresh = event == InterfaceEvent::Setup { ues_retained: false };
        if fresh || event == InterfaceEvent::Reset {
            // A node's first setup with each member is no sign of a restart.
            if renews || self.live.iter().any(same_amf) || !self.retained.is_empty() {
                (self.began_anew, self.doubted) = (Some(now), self.retained.clone());
            }
            // TS 38.413 8.7.1.1 and 8.7.4.2.2.
            self.lost.extend(self.live.extract_if(.., |link| same_amf(link)).map(|link| link.number));
            self.settle(now);
        }
        let mut numbers = Vec::new();
        for &(mut number, address) in associations {
            if self.link(number).is_none_or(|link| link.holder != holder) {
                // Following the clock, no number comes twice even if the record is deleted or restored.
                self.last_link = self.last_link.saturating_add(1).max(wall.0);
                number = self.last_link;
                self.live.push(Link { number, holder, address, fresh_since: fresh.then_some(now), renews });
            }
            numbers.push(number);
        }
        self.retain(|link| link.holder == holder && !numbers.contains(&link.number), now);
        self.settle(now);
        numbers
    }

    fn suspend_absent(&mut self, view: &View, now: Timestamp) {
        let is_absent = |holder: Epoch| holder <= view.revision && view.holder(holder).is_none();
        self.suspended.extend(self.live.iter().filter(|link| is_absent(link.holder)).map(|link| (link.clone(), now)));
        self.retain(|link| is_absent(link.holder), now);
        self.parted.retain(|holder| !is_absent(*holder));
    }

    /// An association that outlives a restart of its node is found dead within [`UNREACHED`].
    fn retain(&mut self, ended: impl Fn(&Link) -> bool, now: Timestamp) {
        let is_doubted = self.began_anew.is_some_and(|began| now.since(began) <= UNREACHED);
        for Link { number, .. } in self.live.extract_if(.., |link| ended(link)) {
            self.retained.push(number);
            self.doubted.extend(is_doubted.then_some(number));
        }
    }

    fn settle(&mut self, now: Timestamp) {
        let kept = if self.is_out_of_reach(now) { 0 } else { MOST_RETAINED };
        self.lost.extend(self.retained.drain(..self.retained.len().saturating_sub(kept)));
        self.suspended.retain(|(link, since)| self.retained.contains(&link.number) && now.since(*since) <= UNREACHED);
        self.doubted.retain(|number| self.retained.contains(number));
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
    10: suspended,
    11: doubted,
    12: began_anew,
    ..unknown
});
stored_struct!(Link { 1: number, 2: holder, 3: address, 4: fresh_since, 5: renews });

#[cfg(test)]
pub(crate) mod tests;
