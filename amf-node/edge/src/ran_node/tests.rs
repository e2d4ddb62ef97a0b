use amfset_set::samples::{amf, view_of};
use amfset_types::{Plmn, RanNodeKind};

use super::*;

const SETUP: InterfaceEvent = InterfaceEvent::Setup { ues_retained: false };

pub const GNB: GlobalRanNodeId = GlobalRanNodeId { plmn: Plmn::TEST, kind: RanNodeKind::Gnb, id: 1, bits: 32 };

fn address_of(member: u8) -> SocketAddr {
    amf(member).tnlas[0].address
}

/// Each live link is given by its number and its holder, which is `amf-N` in epoch N.
pub fn node_with(live: &[(u64, u8)], retained: &[u64]) -> RanNode {
    let link = |&(number, member): &(u64, u8)| Link {
        number,
        holder: Epoch(member.into()),
        address: address_of(member),
        fresh_since: None,
        renews: false,
    };
    let last_link = live.iter().map(|(number, _)| *number).chain(retained.iter().copied()).max().unwrap_or(0);
    RanNode { live: live.iter().map(link).collect(), retained: retained.into(), last_link, ..RanNode::new(GNB) }
}

struct Lab {
    view: View,
    node: RanNode,
    now: Timestamp,
}

impl Lab {
    /// A gNB that has set up NG with two members, and those two links.
    fn new() -> (Self, [u64; 2]) {
        let mut lab = Self { view: view_of([1, 2].map(amf)), node: RanNode::new(GNB), now: Timestamp(0) };
        let links = [1, 2].map(|member| lab.bind(member, &[0], SETUP)[0]);
        lab.now = Timestamp(60_000);
        (lab, links)
    }

    fn bind(&mut self, member: u8, links: &[u64], event: InterfaceEvent) -> Vec<u64> {
        self.now.0 += 1;
        let address = address_of(member);
        let associations: Vec<_> = links.iter().map(|link| (*link, address)).collect();
        self.node.bind(&self.view, Epoch(member.into()), &associations, event, self.now)
    }

    fn close(&mut self, member: u8) {
        self.bind(member, &[], InterfaceEvent::Closed { heard: 50_000 });
    }
}

#[test]
fn what_an_event_at_one_member_does_to_the_links() {
    use InterfaceEvent::{Other, Reset};
    let (closed, retaining) = (InterfaceEvent::Closed { heard: 12 }, InterfaceEvent::Setup { ues_retained: true });
    let (both, only_own, only_other) = (&[(11, 1), (12, 2)][..], &[(11, 1)][..], &[(12, 2)][..]);
    // The event is at amf-1, and link 10 is retained before it. An association with link 0 is a new one.
    let cases = [
        // The live links before, the event, the associations, and what is retained and lost afterwards.
        ("nothing has changed", both, Other, &[11][..], &[10][..], &[][..]),
        ("an association is added", both, Other, &[11, 0], &[10], &[]),
        ("one ends and another member has one", both, closed, &[], &[10, 11], &[]),
        ("the last one ends", only_own, closed, &[], &[], &[10, 11]),
        ("a member is set up that had no link", only_other, SETUP, &[0], &[10], &[]),
        ("the first is set up after all had ended", &[], SETUP, &[0], &[], &[10]),
        ("a live interface is set up again", both, SETUP, &[0], &[], &[10, 11]),
        ("and the node has kept its UEs", both, retaining, &[0], &[10, 11], &[]),
        ("NG Reset", both, Reset, &[11], &[], &[10, 11]),
    ];
    let view = view_of([1, 2].map(amf));
    for (case, live, event, here, retained, lost) in cases {
        let mut node = node_with(live, &[10]);
        let associations: Vec<_> = here.iter().map(|link| (*link, address_of(1))).collect();
        let numbers = node.bind(&view, Epoch(1), &associations, event, Timestamp(60_000));
        assert_eq!((&node.retained[..], &node.lost[..]), (retained, lost), "{case}");
        assert!(numbers.len() == here.len() && numbers.iter().all(|it| node.link(*it).is_some()), "{case}");
    }
}

#[test]
fn connections_are_lost_only_with_the_last_association() {
    let (mut lab, [first, second]) = Lab::new();
    lab.close(1);
    assert!(!lab.node.is_lost(first));
    lab.view.remove(Epoch(2));
    lab.node.prune(&lab.view, lab.now);
    assert_eq!(lab.node.lost, [first, second]);
}

#[test]
fn a_setup_with_a_returning_member_loses_nothing() {
    let (mut lab, [first, _]) = Lab::new();
    lab.close(1);
    lab.bind(1, &[0], SETUP);
    assert!(!lab.node.is_lost(first));
}

#[test]
fn a_second_setup_replaces_the_first_unless_the_ues_are_retained() {
    let (mut lab, [first, second]) = Lab::new();
    lab.bind(1, &[0], SETUP);
    lab.bind(2, &[0], InterfaceEvent::Setup { ues_retained: true });
    assert!(lab.node.is_lost(first) && !lab.node.is_lost(second));
}

#[test]
fn a_quick_restart_is_seen_although_some_link_was_always_up() {
    let (mut lab, [first, second]) = Lab::new();
    lab.close(1);
    lab.bind(1, &[0], SETUP);
    lab.close(2);
    assert_eq!(lab.node.lost, [first, second]);
}

#[test]
fn a_restart_is_seen_although_a_dead_member_kept_its_link_but_one_new_association_is_none() {
    for (renewed, is_restart) in [(&[1, 2][..], true), (&[1], false)] {
        let (mut lab, _) = Lab::new();
        lab.view.revision = Epoch(3);
        lab.view.join(amf(3));
        let third = lab.bind(3, &[0], SETUP)[0];
        lab.now.0 += 60_000;
        [1, 2].into_iter().for_each(|member| lab.close(member));
        renewed.iter().for_each(|member| drop(lab.bind(*member, &[0], SETUP)));
        lab.view.remove(Epoch(3));
        lab.node.prune(&lab.view, lab.now);
        assert_eq!(lab.node.is_lost(third), is_restart);
    }
}

#[test]
fn a_setup_with_a_member_whose_clock_is_ahead_is_no_restart() {
    let (mut lab, [first, _]) = Lab::new();
    let second = lab.bind(2, &[0], SETUP)[0];
    lab.now.0 -= 500;
    lab.bind(1, &[], InterfaceEvent::Closed { heard: second });
    assert!(!lab.node.is_lost(first));
}

#[test]
fn a_reset_renumbers_the_link() {
    let (mut lab, [first, second]) = Lab::new();
    let renumbered = lab.bind(1, &[first], InterfaceEvent::Reset)[0];
    assert!(lab.node.is_lost(first) && !lab.node.is_lost(second) && !lab.node.is_lost(renumbered));
}
