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

fn at(now: Timestamp) -> Moment {
    Moment { now, wall: now }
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
        self.node.bind(&self.view, Epoch(member.into()), &associations, event, at(self.now))
    }

    fn close(&mut self, member: u8) {
        self.bind(member, &[], InterfaceEvent::Other);
    }

    fn give_up(&mut self, member: u8) {
        self.view.remove(Epoch(member.into()));
        self.wait(0);
    }

    fn wait(&mut self, seconds: u64) {
        self.now.0 += seconds * 1000;
        self.node.prune(&self.view, self.now);
    }

    /// The member is back in a new epoch, with this association. Returns its link.
    fn rejoin(&mut self, member: u8, link: u64, event: InterfaceEvent) -> u64 {
        self.view.revision.0 += 1;
        self.view.join(amf(member));
        self.node.bind(&self.view, self.view.revision, &[(link, address_of(member))], event, at(self.now))[0]
    }
}

#[test]
fn what_an_event_at_one_member_does_to_the_links() {
    use InterfaceEvent::{Other, Reset};
    let retaining = InterfaceEvent::Setup { ues_retained: true };
    let (both, only_own, only_other) = (&[(11, 1), (12, 2)][..], &[(11, 1)][..], &[(12, 2)][..]);
    // The event is at amf-1, and link 10 is retained before it. An association with link 0 is a new one.
    let cases = [
        // The live links before, the event, the associations, and what is retained, doubted and lost afterwards.
        ("nothing has changed", both, Other, &[11][..], &[10][..], &[][..], &[][..]),
        ("an association is added", both, Other, &[11, 0], &[10], &[], &[]),
        ("one ends and another member has one", both, Other, &[], &[10, 11], &[], &[]),
        ("the last one ends", only_own, Other, &[], &[], &[], &[10, 11]),
        ("a member is set up that had no link", only_other, SETUP, &[0], &[10], &[10], &[]),
        ("the first is set up after all had ended", &[], SETUP, &[0], &[], &[], &[10]),
        ("a live interface is set up again", both, SETUP, &[0], &[10], &[10], &[11]),
        ("and it is the only one", only_own, SETUP, &[0], &[], &[], &[11, 10]),
        ("and the node has kept its UEs", both, retaining, &[0], &[10, 11], &[], &[]),
        ("NG Reset", both, Reset, &[11], &[10], &[10], &[11]),
    ];
    let view = view_of([1, 2].map(amf));
    for (case, live, event, here, retained, doubted, lost) in cases {
        let mut node = node_with(live, &[10]);
        let associations: Vec<_> = here.iter().map(|link| (*link, address_of(1))).collect();
        let numbers = node.bind(&view, Epoch(1), &associations, event, at(Timestamp(60_000)));
        assert_eq!((&node.retained[..], &node.doubted[..], &node.lost[..]), (retained, doubted, lost), "{case}");
        assert!(numbers.len() == here.len() && numbers.iter().all(|it| node.link(*it).is_some()), "{case}");
    }
}

#[test]
fn connections_are_lost_only_with_the_last_association() {
    let (mut lab, [first, second]) = Lab::new();
    lab.close(1);
    assert!(!lab.node.is_lost(first));
    lab.close(2);
    assert_eq!(lab.node.lost, [first, second]);
}

#[test]
fn a_member_that_is_given_up_may_have_an_association_for_as_long_as_sctp_waits() {
    let (mut lab, [first, second]) = Lab::new();
    lab.close(1);
    lab.give_up(2);
    lab.wait(30);
    assert!(lab.node.lost.is_empty());
    lab.wait(1);
    assert_eq!(lab.node.lost, [first, second]);
}

#[test]
fn members_that_are_all_given_up_lose_nothing_by_it() {
    let (mut lab, [first, second]) = Lab::new();
    [1, 2].into_iter().for_each(|member| lab.give_up(member));
    lab.wait(20);
    lab.rejoin(1, first, InterfaceEvent::Other);
    lab.wait(600);
    assert_eq!((lab.node.unsettled(), &lab.node.retained[..]), (vec![], &[first, second][..]));
}

#[test]
fn a_setup_with_a_restarted_member_is_no_proof_while_another_is_only_given_up() {
    let (mut lab, [first, second]) = Lab::new();
    [1, 2].into_iter().for_each(|member| lab.give_up(member));
    lab.rejoin(1, 0, SETUP);
    assert_eq!((&lab.node.lost[..], &lab.node.doubted[..]), (&[][..], &[first, second][..]));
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
fn a_link_that_outlasts_a_restart_of_the_node_is_doubted_however_it_ends() {
    for end in [Lab::close, Lab::give_up] {
        let (mut lab, [first, second]) = Lab::new();
        lab.close(1);
        lab.bind(1, &[0], SETUP);
        lab.wait(20);
        end(&mut lab, 2);
        assert_eq!(lab.node.unsettled(), [first, second]);
    }
}

#[test]
fn a_failover_alone_raises_no_doubt() {
    let (mut lab, _) = Lab::new();
    lab.now = Timestamp(3);
    lab.give_up(2);
    assert!(lab.node.unsettled().is_empty());
}

#[test]
fn a_reset_renumbers_the_link() {
    let (mut lab, [first, second]) = Lab::new();
    let renumbered = lab.bind(1, &[first], InterfaceEvent::Reset)[0];
    assert!(lab.node.is_lost(first) && !lab.node.is_lost(second) && !lab.node.is_lost(renumbered));
}
