//! Whether a UE goes to another member with this commit, and to which: a pure decision.

use amfset_core::{Event, UeKey};
use amfset_set::{Member, View};
use amfset_types::LinkId;

use crate::{Rebinding, Topology, table::Loaded};

/// What the decision needs to know of the UE.
#[derive(Debug, Clone, Copy)]
pub struct Ue<'a> {
    is_authenticated: bool,
    link: Option<LinkId>,
    /// The AMF Pointer of its 5G-GUTI.
    pointer: Option<u8>,
    /// A call is on its way, which another member would have to repeat.
    awaits_answer: bool,
    /// Where a drain would rather have it than at the backup.
    target: Option<&'a str>,
}

impl<'a> Ue<'a> {
    pub fn of(Loaded { ue, awaited, .. }: &Loaded, target: Option<&'a str>) -> Self {
        Self {
            is_authenticated: matches!(ue.key(), UeKey::Supi(_)),
            link: ue.serving_link(),
            pointer: ue.s_tmsis().next().map(|s_tmsi| s_tmsi.pointer),
            awaits_answer: !awaited.is_empty(),
            target,
        }
    }
}

pub struct Successor<'a> {
    pub member: &'a Member,
    /// To be stepped before the commit that gives the UE away.
    pub last_here: Option<Event>,
    /// To be delivered to the member after it.
    pub first_there: Event,
}

/// A UE follows its connection to the member that holds the association. It also goes if `leaving` asks for that.
pub fn choose<'a>(
    view: &'a View,
    me: &Member,
    topology: &dyn Topology,
    ue: Ue<'_>,
    leaving: Option<Rebinding>,
) -> Option<Successor<'a>> {
    let holder = ue.link.and_then(|link| topology.holder(view, link));
    if let Some(member) = holder.filter(|holder| holder.is_serving() && holder.name != me.name)
        && ue.is_authenticated
        && !ue.awaits_answer
    {
        return Some(Successor { member, last_here: None, first_there: Event::Wake });
    }
    // The member may have been told to stay since the UE was asked to go.
    let rebinding = leaving.filter(|_| !me.is_serving())?;
    let backup = view.successor(&me.name, ue.pointer);
    let reaches_node = |member: &&Member| ue.link.is_some_and(|link| topology.reaches(member, link.node));
    let target = view.serving().find(|member| Some(&*member.name) == ue.target);
    let member = target.into_iter().chain(backup).chain(view.serving()).find(reaches_node).or(backup)?;
    let (last_here, first_there) = match rebinding {
        _ if ue.awaits_answer => (None, Event::Resumed { stale: false }),
        _ if holder.is_none_or(|holder| holder.name != me.name) => (None, Event::Wake),
        Rebinding::Modify { new_amf_ue_ngap_id } => (None, Event::Rebind { new_amf_ue_ngap_id }),
        Rebinding::Release => (Some(Event::ReleaseBinding), Event::Wake),
    };
    Some(Successor { member, last_here, first_there })
}

#[cfg(test)]
mod tests {
    use amfset_core::Ran;
    use amfset_set::{
        DrainOptions, Epoch, Phase, State,
        samples::{amf, view_of},
    };
    use amfset_types::{GlobalRanNodeId, Plmn, RanNodeKind};

    use super::*;

    /// One gNB, which has link N with each `amf-N` that is listed.
    struct Reached(&'static [u64]);

    impl Topology for Reached {
        fn ran<'a>(&'a self, _: &'a View, _: Option<&'a Member>) -> Box<dyn Ran + 'a> {
            panic!("the choice steps no procedure")
        }

        fn holder<'a>(&self, view: &'a View, link: LinkId) -> Option<&'a Member> {
            view.holder(Epoch(link.number)).filter(|member| self.reaches(member, link.node))
        }

        fn reaches(&self, member: &Member, _: GlobalRanNodeId) -> bool {
            self.0.contains(&member.joined.0)
        }
    }

    #[test]
    fn where_a_ue_of_amf_1_goes() {
        let node = GlobalRanNodeId { plmn: Plmn::TEST, kind: RanNodeKind::Gnb, id: 1, bits: 32 };
        let idle = Ue { is_authenticated: true, link: None, pointer: Some(1), awaits_answer: false, target: None };
        let on = |number| Ue { link: Some(LinkId { node, number }), ..idle };
        let waiting = |ue| Ue { awaits_answer: true, ..ue };
        let to_third = |ue| Ue { target: Some("amf-3"), ..ue };
        let (modify, release) = (Some(Rebinding::Modify { new_amf_ue_ngap_id: true }), Some(Rebinding::Release));
        let (rebind, resumed) = (Event::Rebind { new_amf_ue_ngap_id: true }, Event::Resumed { stale: false });
        let (all, to) = (&[1, 2, 3][..], |name, first_there| Some((name, None, first_there)));
        let cases = [
            // Whether amf-1 is draining, the gNB's links, the UE, what it is asked to do, and where it goes.
            ("idle", false, all, idle, None, None),
            ("connected here", false, all, on(1), None, None),
            ("connected through another member", false, all, on(3), None, to("amf-3", Event::Wake)),
            ("but with a call on its way", false, all, waiting(on(3)), None, None),
            ("or not authenticated", false, all, Ue { is_authenticated: false, ..on(3) }, None, None),
            ("not asked to go yet", true, all, on(1), None, None),
            ("the drain is called off", false, all, on(1), modify, None),
            ("rebound at the backup", true, all, on(1), modify, to("amf-2", rebind.clone())),
            ("the backup does not reach the gNB", true, &[1, 3], on(1), modify, to("amf-3", rebind.clone())),
            ("another member has more room", true, all, to_third(on(1)), modify, to("amf-3", rebind.clone())),
            ("but does not reach the gNB", true, &[1, 2], to_third(on(1)), modify, to("amf-2", rebind.clone())),
            ("nobody else does", true, &[1], on(1), modify, to("amf-2", rebind)),
            (
                "its binding is released",
                true,
                all,
                on(1),
                release,
                Some(("amf-2", Some(Event::ReleaseBinding), Event::Wake)),
            ),
            ("the backup repeats its call", true, all, waiting(on(1)), release, to("amf-2", resumed)),
            ("it has no binding here", true, all, idle, modify, to("amf-2", Event::Wake)),
        ];
        for (case, draining, links, ue, leaving, expected) in cases {
            let mut view = view_of([1, 2, 3].map(amf));
            if draining {
                view.set_state("amf-1", State::Draining { phase: Phase::Moving, options: DrainOptions::DEFAULT });
            }
            let chosen = choose(&view, &view.members["amf-1"], &Reached(links), ue, leaving);
            assert_eq!(chosen.map(|it| (&*it.member.name, it.last_here, it.first_there)), expected, "{case}");
        }
    }
}
