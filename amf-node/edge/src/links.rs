//! Which link a message takes: pure decisions on the `ran-` records and the view of the Set.

use amfset_set::{Member, View};
use amfset_types::{GlobalRanNodeId, LinkId, Snssai, Tai};
use parking_lot::RwLockReadGuard;

use crate::registry::Nodes;

/// The RAN nodes as one member sees them at one instant.
pub struct Links<'a> {
    pub(crate) nodes: RwLockReadGuard<'a, Nodes>,
    pub(crate) view: &'a View,
    pub(crate) me: Option<&'a Member>,
}

impl Links<'_> {
    /// The link that a connection bound to `link` should use now: itself or another to the same node. `None` if the link
    /// is lost, and the connection with it.
    pub fn resolve(&self, link: LinkId) -> Option<LinkId> {
        // A link that is newer than this copy of the record is taken on trust.
        let known = self.nodes.by_id.get(&link.node).filter(|node| link.number <= node.last_link);
        let Some(node) = known else { return Some(link) };
        let usable = |holder| {
            holder > self.view.revision
                || self.view.holder(holder).is_some_and(|member| !member.is_unavailable() || self.is_me(member))
        };
        match node.link(link.number) {
            Some(live) if usable(live.holder) => Some(link),
            _ if node.is_lost(link.number) => None,
            _ => self.link_to(link.node).or(Some(link)),
        }
    }

    /// A live link to the node. One of a member that is not leaving comes first, and among those this member's own.
    pub fn link_to(&self, node: GlobalRanNodeId) -> Option<LinkId> {
        let links = self.nodes.by_id.get(&node)?.live.iter();
        let held = links.filter_map(|link| Some((self.view.holder(link.holder)?, link.number)));
        let (_, number) = held.min_by_key(|(holder, _)| (holder.is_unavailable(), !self.is_me(holder)))?;
        Some(LinkId { node, number })
    }

    /// Whether the node may have forgotten the link's connections, and must be asked about each.
    pub fn is_doubted(&self, link: LinkId) -> bool {
        self.nodes.by_id.get(&link.node).is_some_and(|node| node.doubted.contains(&link.number))
    }

    pub fn is_held_by_front(&self, link: LinkId) -> bool {
        let live = self.nodes.by_id.get(&link.node).and_then(|node| node.link(link.number));
        live.and_then(|live| self.view.holder(live.holder)).is_some_and(|holder| holder.amf.is_none())
    }

    pub fn nodes_serving(&self, tai: Tai) -> Vec<GlobalRanNodeId> {
        let Some((&first, _)) = self.nodes.by_id.first_key_value() else { return Vec::new() };
        self.nodes.by_tai.range((tai, first)..).take_while(|(other, _)| *other == tai).map(|(_, id)| *id).collect()
    }

    /// The slices that the node supports in a tracking area.
    pub fn slices(&self, node: GlobalRanNodeId, tai: Tai) -> Vec<Snssai> {
        let tas = self.nodes.by_id.get(&node).into_iter().flat_map(|node| &node.tas).filter(|ta| ta.tac == tai.tac);
        let supports = tas.flat_map(|ta| &ta.plmns).filter(|support| support.plmn == tai.plmn);
        supports.flat_map(|support| support.slices.iter().copied()).collect()
    }

    fn is_me(&self, member: &Member) -> bool {
        self.me.is_some_and(|me| me.joined == member.joined)
    }
}

#[cfg(test)]
mod tests {
    use amfset_set::{
        DrainOptions, Phase,
        State::{self, Failed, Serving},
        samples::{amf, view_of},
    };
    use parking_lot::RwLock;

    use super::*;
    use crate::ran_node::tests::{GNB, node_with};

    #[test]
    fn the_link_that_a_connection_uses() {
        let leaving = || State::Draining { phase: Phase::Moving, options: DrainOptions::DEFAULT };
        // amf-2 decides. Links 11, 12 and 13 are live at amf-1, amf-2 and amf-3, 10 is retained and 9 is lost.
        let cases = [
            ("a live link stays", [Serving, Serving, Serving], 11, Some(11)),
            ("a retained one gives way to this member's", [Serving, Serving, Serving], 10, Some(12)),
            ("a lost one has no replacement", [Serving, Serving, Serving], 9, None),
            ("one that is newer than the record is trusted", [Serving, Serving, Serving], 14, Some(14)),
            ("its holder has failed", [Failed, Serving, Serving], 11, Some(12)),
            ("its holder is leaving", [leaving(), Serving, Serving], 11, Some(12)),
            ("a member that is leaving keeps using its own", [Serving, leaving(), Serving], 12, Some(12)),
            ("but moves no connection to it", [Failed, leaving(), Serving], 11, Some(13)),
            ("with no other, the connection waits", [Failed, Failed, Failed], 11, Some(11)),
        ];
        for (case, states, number, expected) in cases {
            let mut view = view_of([1, 2, 3].map(amf));
            ["amf-1", "amf-2", "amf-3"].into_iter().zip(states).for_each(|(name, state)| view.set_state(name, state));
            let nodes = RwLock::new(Nodes::default());
            nodes.write().insert(node_with(&[(11, 1), (12, 2), (13, 3)], &[10]));
            let links = Links { nodes: nodes.read(), view: &view, me: view.members.get("amf-2") };
            assert_eq!(links.resolve(LinkId { node: GNB, number }).map(|link| link.number), expected, "{case}");
        }
    }
}
