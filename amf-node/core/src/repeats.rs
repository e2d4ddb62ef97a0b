//! The one rule by which an uplink message is taken once.
//!
//! A message is known by its link and its serial, from its socket to its commit. The messages that a RAN node sends on
//! one link under one RAN UE NGAP ID are committed in order, so the context need only keep the serial of the last. It
//! does so through a connection's moves, and after its end for as long as a late message could matter.

use std::time::Duration;

use amfset_ngap::Message;
use amfset_types::RanUeNgapId;

use crate::{
    LinkId, Outcome, Uplink,
    context::{Connection, EndedConnection},
    step::Step,
};

/// The moves of a connection, to another link or RAN node, after which a repeat is still known as one.
const MOST_MOVES: usize = 4;
/// How long a `conn-` context outlives its connection, if copies of its first message are about.
const KEPT_FOR: Duration = Duration::from_secs(3600);

/// The link and the serial of a committed message, and the RAN UE NGAP ID under which it came.
pub(crate) type Mark = ((LinkId, u64), RanUeNgapId);

/// Whether the message has been committed already. `own` is the connection that it names, if that has not ended.
pub(crate) fn is_repeat(s: &Step, own: Option<&Connection>, uplink: &Uplink) -> bool {
    let covers =
        |(link, last): (LinkId, u64)| link == uplink.link && uplink.serial.is_some_and(|serial| serial <= last);
    let ended = s.ue.ended.iter().flat_map(|ended| &ended.connections).flat_map(EndedConnection::marks);
    let mut marks = s.ue.connections.iter().flat_map(Connection::marks).chain(ended);
    own.and_then(|n2| n2.last_uplink).is_some_and(covers)
        || marks.any(|(last, ran)| Some(ran) == uplink.message.ran_ue_ngap_id() && covers(last))
        || (is_first(uplink) && s.ue.connections.is_empty() && expects_copies(s))
}

/// A repeat changes nothing, except that a `conn-` context now knows that there are copies of its first message.
pub(crate) fn drop_repeat(s: &mut Step, uplink: &Uplink) -> Outcome {
    if !is_first(uplink) || expects_copies(s) || s.ue.supi().is_some() {
        return Outcome::Ignored;
    }
    s.ue.keep_until = Some(s.now + KEPT_FOR);
    Outcome::Done
}

fn is_first(uplink: &Uplink) -> bool {
    matches!(uplink.message, Message::InitialUeMessage(_))
}

fn expects_copies(s: &Step) -> bool {
    s.ue.supi().is_none() && s.ue.keep_until.is_some()
}

impl Connection {
    pub(crate) fn last_mark(&self) -> Option<Mark> {
        self.last_uplink.zip(self.ran_id)
    }

    pub(crate) fn marks(&self) -> impl Iterator<Item = Mark> {
        self.earlier_marks.iter().copied().chain(self.last_mark())
    }

    /// `before` is its last mark from before the message, which may have moved it.
    pub(crate) fn mark(&mut self, uplink: &Uplink, before: Option<Mark>) {
        let Some(serial) = uplink.serial else { return };
        self.last_uplink = Some((uplink.link, serial));
        self.earlier_marks.extend(before.filter(|((link, _), ran)| (*link, Some(*ran)) != (uplink.link, self.ran_id)));
        self.earlier_marks.drain(..self.earlier_marks.len().saturating_sub(MOST_MOVES));
    }
}

impl EndedConnection {
    fn marks(&self) -> impl Iterator<Item = Mark> {
        self.last_uplinks.iter().map(|last| (*last, self.ran_id))
    }

    pub(crate) fn mark(&mut self, uplink: &Uplink) {
        self.last_uplinks.retain(|(link, _)| *link != uplink.link);
        self.last_uplinks.drain(..self.last_uplinks.len().saturating_sub(MOST_MOVES));
        self.last_uplinks.extend(uplink.serial.map(|serial| (uplink.link, serial)));
    }
}
