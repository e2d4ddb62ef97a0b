//! The `set` record: who the members are, and what follows from that.

use std::{collections::BTreeMap, fmt, net::SocketAddr, sync::Arc};

use amfset_sbi_model::{ApiRoot, NfInstanceId};
use amfset_types::{
    AmfId, Guami, Plmn, Snssai, Timestamp, stored::Unknown, stored_enum, stored_newtype, stored_struct,
};
use serde::{Deserialize, Serialize};

use crate::DrainOptions;

pub type Name = Arc<str>;

/// A revision of the `set` record. The one at which a member began to serve names that life of it.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Epoch(pub u64);

impl fmt::Display for Epoch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

#[derive(Debug, Clone, Default, PartialEq)]
pub struct View {
    pub revision: Epoch,
    pub members: BTreeMap<Name, Member>,
    /// Epochs whose unfinished work a successor has yet to take up.
    pub ended: Vec<Ended>,
    /// AMF Pointers that the operator has given to another member than the configured one.
    pub moved: BTreeMap<u8, Name>,
    /// Former members, which idle UEs may still name as their owner.
    pub forgotten: Vec<Name>,
    pub unknown: Unknown,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Member {
    pub name: Name,
    /// Tells one process from the next of the same name.
    pub boot: u64,
    pub pid: u32,
    /// When it last entered the Set. Its links are tied to this.
    pub joined: Epoch,
    /// When it last began to own UEs: at `joined`, or at a return from a drain.
    pub epoch: Epoch,
    pub state: State,
    pub cluster: String,
    pub amf_name: String,
    /// The first is where RAN nodes set up NG; the operator adds the others.
    pub tnlas: Vec<Tnla>,
    /// `None` for an N2 front.
    pub amf: Option<Profile>,
    pub unknown: Unknown,
}

/// What an AMF offers.
#[derive(Debug, Clone, PartialEq)]
pub struct Profile {
    pub instance: NfInstanceId,
    pub api_root: ApiRoot,
    pub region: u8,
    pub set: u16,
    pub guamis: Vec<ServedGuami>,
    pub capacity: u8,
    pub plmns: Vec<(Plmn, Vec<Snssai>)>,
    pub unknown: Unknown,
}

/// An AMF Pointer, which makes one GUAMI in each PLMN, and its backups (TS 23.501 5.21.2.1).
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ServedGuami {
    pub pointer: u8,
    /// Where the named member does not serve, or none is named, it is the next that does.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub failure_backup: Option<Name>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub removal_backup: Option<Name>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Tnla {
    pub address: SocketAddr,
    /// TS 38.413 9.3.2.10. Zero bars initial messages.
    pub weight: u8,
}

impl Tnla {
    /// With the greatest weight.
    pub fn new(address: SocketAddr) -> Self {
        Self { address, weight: u8::MAX }
    }
}

#[derive(Debug, Clone, PartialEq)]
pub enum State {
    Serving,
    Draining {
        phase: Phase,
        options: DrainOptions,
    },
    /// Owns nothing, and passes on whatever still reaches it.
    Drained,
    /// Drained, and its process has ended.
    Stopped,
    Failed,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Phase {
    /// Ongoing transactions end.
    Finishing,
    /// The RAN nodes have been told, and the connected UEs go to other members.
    Moving,
    /// Its epoch has ended. It leaves the NRF and hands over the store's leadership.
    Closing,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Reason {
    Failure,
    Removal,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Ended {
    pub name: Name,
    pub epoch: Epoch,
}

impl Member {
    /// Its process is believed to run.
    pub fn is_present(&self) -> bool {
        !matches!(self.state, State::Stopped | State::Failed)
    }

    /// An AMF that UEs can be given to.
    pub fn is_serving(&self) -> bool {
        self.amf.is_some() && self.state == State::Serving
    }

    /// The RAN nodes should send it nothing more.
    pub fn is_unavailable(&self) -> bool {
        !matches!(self.state, State::Serving | State::Draining { phase: Phase::Finishing, .. })
    }

    pub fn owns_ues(&self) -> bool {
        self.amf.is_some()
            && matches!(self.state, State::Serving | State::Draining { phase: Phase::Finishing | Phase::Moving, .. })
    }

    pub fn reason(&self) -> Reason {
        if matches!(self.state, State::Serving | State::Failed) { Reason::Failure } else { Reason::Removal }
    }
}

impl Profile {
    pub fn amf_id(&self, pointer: u8) -> AmfId {
        AmfId { region: self.region, set: self.set, pointer }
    }

    pub fn guamis_of(&self, pointer: u8) -> impl Iterator<Item = Guami> {
        let amf_id = self.amf_id(pointer);
        self.plmns.iter().map(move |&(plmn, _)| Guami { plmn, amf_id })
    }
}

impl View {
    /// The revision that a change gets. It follows the clock, so that a restored record gives no epoch twice.
    pub fn next_revision(&self, now: Timestamp) -> Epoch {
        Epoch(self.revision.0.saturating_add(1).max(now.0))
    }

    pub fn present(&self) -> impl Iterator<Item = &Member> {
        self.members.values().filter(|member| member.is_present())
    }

    pub fn serving(&self) -> impl Iterator<Item = &Member> + Clone {
        self.members.values().filter(|member| member.is_serving())
    }

    /// The member that holds the links of `joined`.
    pub fn holder(&self, joined: Epoch) -> Option<&Member> {
        self.present().find(|member| member.joined == joined)
    }

    /// The member that owns the UEs of `epoch`.
    pub fn owner(&self, epoch: Epoch) -> Option<&Member> {
        self.members.values().find(|member| member.epoch == epoch && member.owns_ues())
    }

    /// The AMF Pointers that a member serves now.
    pub fn pointers(&self, name: &str) -> Vec<u8> {
        let configured = self.configured(name).iter().map(|guami| guami.pointer);
        let received = self.moved.iter().filter(|(_, to)| &***to == name).map(|(pointer, _)| *pointer);
        configured.filter(|pointer| !self.moved.contains_key(pointer)).chain(received).collect()
    }

    /// The pointer that a member's new 5G-GUTIs have.
    pub fn first_pointer(&self, name: &str) -> u8 {
        self.pointers(name).first().copied().unwrap_or_default()
    }

    fn configured(&self, name: &str) -> &[ServedGuami] {
        self.members.get(name).and_then(|member| member.amf.as_ref()).map_or(&[], |amf| &amf.guamis)
    }

    /// The GUAMIs that a member serves now, each with its pointer's backup.
    pub fn guamis<'a>(&'a self, member: &'a Member, reason: Reason) -> Vec<(Guami, Option<&'a Member>)> {
        let Some(amf) = &member.amf else { return Vec::new() };
        let with_backup = |pointer| {
            let backup = self.backup(&member.name, pointer, reason);
            amf.guamis_of(pointer).map(move |guami| (guami, backup))
        };
        self.pointers(&member.name).into_iter().flat_map(with_backup).collect()
    }

    /// The GUAMIs that become unavailable with a member: not those whose pointer a serving member shares.
    pub fn guamis_lost_with<'a>(&'a self, member: &'a Member) -> Vec<(Guami, Option<&'a Member>)> {
        let others = self.serving().filter(|other| other.name != member.name);
        let shared: Vec<_> = others.flat_map(|other| self.pointers(&other.name)).collect();
        let mut guamis = self.guamis(member, member.reason());
        guamis.retain(|(guami, _)| !shared.contains(&guami.amf_id.pointer));
        guamis
    }

    /// The serving member that stands in for one pointer of another.
    pub fn backup(&self, name: &str, pointer: u8, reason: Reason) -> Option<&Member> {
        let configured = self.configured(name).iter().find(|guami| guami.pointer == pointer);
        let named = configured.and_then(|guami| match reason {
            Reason::Failure => guami.failure_backup.as_ref(),
            Reason::Removal => guami.removal_backup.as_ref(),
        });
        let mut others = self.serving().filter(|other| &*other.name != name);
        (others.clone().find(|other| Some(&other.name) == named))
            .or_else(|| others.clone().find(|other| &*other.name > name))
            .or_else(|| others.next())
    }

    /// Who serves a member's UEs now: itself, or else the backup of the given pointer or of its first.
    pub fn successor(&self, name: &str, pointer: Option<u8>) -> Option<&Member> {
        let member = self.members.get(name);
        member.filter(|member| member.is_serving()).or_else(|| {
            let pointer = pointer.unwrap_or_else(|| self.first_pointer(name));
            self.backup(name, pointer, member.map_or(Reason::Failure, Member::reason))
        })
    }

    /// Where a UE whose 5G-GUTI has this pointer most likely is.
    pub fn serving_pointer(&self, pointer: u8) -> Option<&Member> {
        let mut listed = self.members.values().filter(|member| self.pointers(&member.name).contains(&pointer));
        (listed.clone().find(|member| member.owns_ues()))
            .or_else(|| self.successor(&listed.next()?.name, Some(pointer)))
    }

    /// Spreads `number` over the serving members by their capacity.
    pub fn by_capacity(&self, number: u64) -> Option<&Member> {
        let weight = |member: &Member| member.amf.as_ref().map_or(0, |amf| u64::from(amf.capacity));
        let total: u64 = self.serving().map(weight).sum();
        // Fibonacci hashing keeps consecutive numbers apart.
        let Some(mut left) = (number.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32).checked_rem(total) else {
            return self.serving().next();
        };
        self.serving().find(|member| left.checked_sub(weight(member)).map(|rest| left = rest).is_none())
    }

    /// The serving member that does the chores for a record, so that one does them and not all.
    pub fn caretaker(&self, record: &str) -> Option<&Member> {
        let hash = record.bytes().fold(0u64, |hash, byte| hash.wrapping_mul(31).wrapping_add(byte.into()));
        self.by_capacity(hash)
    }

    /// Changes a member's state, and leaves its epoch to a successor if that ends it.
    pub fn set_state(&mut self, name: &str, state: State) {
        let Some(member) = self.members.get_mut(name) else { return };
        let owned = member.owns_ues();
        member.state = state;
        match (owned, member.owns_ues()) {
            (true, false) => self.ended.push(Ended { name: member.name.clone(), epoch: member.epoch }),
            (false, true) => member.epoch = self.revision,
            _ => {}
        }
    }

    /// The process that entered at `joined` is gone.
    pub fn remove(&mut self, joined: Epoch) {
        let Some(member) = self.holder(joined) else { return };
        let state = if member.state == State::Drained { State::Stopped } else { State::Failed };
        self.set_state(&member.name.clone(), state);
    }

    /// Enters a process, in place of any other of its name.
    pub fn join(&mut self, mut member: Member) {
        self.set_state(&member.name, State::Failed);
        if let Some(former) = self.members.get(&member.name) {
            member.tnlas.extend(former.tnlas.iter().skip(1));
        }
        (member.joined, member.epoch, member.state) = (self.revision, self.revision, State::Serving);
        self.forgotten.retain(|name| *name != member.name);
        self.members.insert(member.name.clone(), member);
    }
}

stored_newtype!(Epoch);
// Field 6 of `View` and field 11 of `Member` are taken: see `release.rs`.
stored_struct!(View { 1: revision, 2: members, 3: ended, 4: moved, 5: forgotten, ..unknown });
stored_struct!(Member {
    1: name,
    2: boot,
    3: pid,
    4: joined,
    5: epoch,
    6: state,
    7: cluster,
    8: amf_name,
    9: tnlas,
    10: amf,
    ..unknown
});
stored_struct!(Profile { 1: instance, 2: api_root, 3: region, 4: set, 5: guamis, 6: capacity, 7: plmns, ..unknown });
stored_struct!(ServedGuami { 1: pointer, 2: failure_backup, 3: removal_backup });
stored_struct!(Tnla { 1: address, 2: weight });
stored_struct!(Ended { 1: name, 2: epoch });
stored_enum!(State { 1: Serving, 2: Draining { 1: phase, 2: options }, 3: Drained, 4: Stopped, 5: Failed });
stored_enum!(Phase { 1: Finishing, 2: Moving, 3: Closing });

#[cfg(test)]
mod tests {
    use super::*;
    use crate::samples::{amf, view_of};

    fn lab() -> [Member; 3] {
        [1, 2, 3].map(amf)
    }

    fn profile(member: &mut Member) -> &mut Profile {
        member.amf.as_mut().unwrap()
    }

    #[test]
    fn the_backup_is_the_named_member_while_it_serves_and_else_the_next() {
        let mut members = lab();
        profile(&mut members[0]).guamis[0].removal_backup = Some("amf-3".into());
        let mut view = view_of(members);
        let backup = |view: &View, name, reason| view.backup(name, 1, reason).unwrap().name.to_string();
        assert_eq!(backup(&view, "amf-1", Reason::Failure), "amf-2");
        assert_eq!(backup(&view, "amf-1", Reason::Removal), "amf-3");
        assert_eq!(backup(&view, "amf-3", Reason::Failure), "amf-1");
        view.remove(Epoch(3));
        assert_eq!(backup(&view, "amf-1", Reason::Removal), "amf-2");
    }

    #[test]
    fn who_takes_over() {
        let draining = |phase| State::Draining { phase, options: DrainOptions::DEFAULT };
        // amf-1 has named amf-3 for its removal, and nobody for its failure.
        let cases = [
            ([State::Serving, State::Serving, State::Serving], Some("amf-1")),
            ([State::Failed, State::Serving, State::Serving], Some("amf-2")),
            ([State::Failed, State::Failed, State::Serving], Some("amf-3")),
            ([State::Failed, draining(Phase::Finishing), State::Serving], Some("amf-3")),
            ([draining(Phase::Moving), State::Serving, State::Serving], Some("amf-3")),
            ([State::Stopped, State::Serving, State::Serving], Some("amf-3")),
            ([State::Drained, State::Serving, State::Failed], Some("amf-2")),
            ([State::Failed, State::Drained, State::Failed], None),
        ];
        for (states, expected) in cases {
            let mut members = lab();
            profile(&mut members[0]).guamis[0].removal_backup = Some("amf-3".into());
            let mut view = view_of(members);
            ["amf-1", "amf-2", "amf-3"].into_iter().zip(states.clone()).for_each(|(name, to)| view.set_state(name, to));
            assert_eq!(view.successor("amf-1", None).map(|member| &*member.name), expected, "{states:?}");
        }
    }

    #[test]
    fn a_restart_ends_the_former_epoch() {
        let mut view = view_of(lab());
        view.revision = Epoch(9);
        view.join(Member { boot: 1, ..amf(2) });
        assert_eq!(view.ended, [Ended { name: "amf-2".into(), epoch: Epoch(2) }]);
        assert!(view.owner(Epoch(2)).is_none());
        assert_eq!(&*view.owner(Epoch(9)).unwrap().name, "amf-2");
    }

    #[test]
    fn a_shared_pointer_stays_available() {
        let mut members = lab();
        profile(&mut members[1]).guamis[0].pointer = 1;
        let mut view = view_of(members);
        view.remove(Epoch(1));
        assert!(view.guamis_lost_with(&view.members["amf-1"]).is_empty());
        assert_eq!(&*view.serving_pointer(1).unwrap().name, "amf-2");
    }

    #[test]
    fn load_follows_capacity() {
        let mut members = lab();
        members.iter_mut().zip([30, 10, 0]).for_each(|(member, capacity)| profile(member).capacity = capacity);
        let view = view_of(members);
        let share = |name| (0..4000).filter(|n| &*view.by_capacity(*n).unwrap().name == name).count();
        assert!((2900..3100).contains(&share("amf-1")), "{}", share("amf-1"));
        assert_eq!(share("amf-3"), 0);
    }
}
