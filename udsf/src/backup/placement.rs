//! Who holds which shard: one record of the control store, and the rules by which it changes.

use std::{collections::BTreeMap, sync::Arc};

use crate::codec::{Decode, Encode, Malformed, codec_struct, take};

/// The first ID of all, so that a search passes over it by beginning after it.
pub const RECORD: &str = "\0";

pub type Name = Arc<str>;

/// The members that are in the Set, as the AMF's own membership has them.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Roster {
    /// A later roster has a higher one, at whichever member.
    pub revision: u64,
    /// Those that can hold records.
    pub seats: BTreeMap<Name, Seat>,
    /// The seat of this member's name is this process's, and not an earlier or a later one's.
    pub seated: bool,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Seat {
    /// Of its cluster listener.
    pub address: String,
    /// The backup AMF for failure.
    pub backup: Option<Name>,
    /// The backup AMF for planned removal.
    pub target: Option<Name>,
}

/// Never used twice.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct ShardId(pub u64);

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Holders {
    pub primary: Name,
    pub backup: Option<Name>,
    /// It is its primary's home. A shard that has closed stays closed.
    pub open: bool,
}

/// The latest process of a name.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Life {
    /// The generation at which it began.
    pub entered: u64,
    aside: bool,
    /// The generation since which it has had no seat.
    pub absent: Option<u64>,
}

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Placement {
    pub generation: u64,
    revision: u64,
    pub seats: BTreeMap<Name, Seat>,
    pub lives: BTreeMap<Name, Life>,
    pub shards: BTreeMap<ShardId, Holders>,
    last_shard: ShardId,
    /// The lowest epoch in which each writer may still write.
    fences: BTreeMap<Name, u64>,
}

codec_struct!(Seat { address, backup, target });
codec_struct!(Holders { primary, backup, open });
codec_struct!(Life { entered, aside, absent });
codec_struct!(Placement { generation, revision, seats, lives, shards, last_shard, fences });

impl Encode for ShardId {
    fn encode(&self, out: &mut Vec<u8>) {
        self.0.encode(out);
    }
}

impl Decode<'_> for ShardId {
    fn decode(input: &mut &[u8]) -> Result<Self, Malformed> {
        take(input).map(Self)
    }
}

impl Holders {
    pub fn names(&self) -> impl Iterator<Item = &Name> {
        [&self.primary].into_iter().chain(&self.backup)
    }

    pub fn include(&self, name: &str) -> bool {
        self.names().any(|holder| &**holder == name)
    }

    /// It has one holder, and its records are on their way to a shard that may have two.
    pub fn exposed(&self) -> bool {
        self.backup.is_none() && !self.open
    }

    /// The other holder goes on alone. False if there is none.
    fn lose(&mut self, name: &str) -> bool {
        if !self.include(name) {
            return true;
        }
        self.open = false;
        let Some(backup) = self.backup.take() else { return false };
        if &*self.primary == name {
            self.primary = backup;
        }
        true
    }
}

impl Placement {
    /// The next generation, unless the edit changes nothing. `editor` is the member that makes it.
    pub fn edited(&self, editor: &str, edit: impl FnOnce(&mut Self)) -> Option<Self> {
        let unedited = Self { generation: self.generation.saturating_add(1), ..self.clone() };
        let mut next = unedited.clone();
        edit(&mut next);
        next.fail_over(editor);
        next.assign_homes();
        (next != unedited).then_some(next)
    }

    pub fn home(&self, name: &str) -> Option<ShardId> {
        self.shards.iter().find(|(_, holders)| holders.open && &*holders.primary == name).map(|(id, _)| *id)
    }

    /// Where a member's records go: to its home, or else its removal target's, or else any.
    pub fn refuge(&self, name: &str) -> Option<ShardId> {
        (self.home(name))
            .or_else(|| self.home(self.seats.get(name)?.target.as_ref()?))
            .or_else(|| self.seats.keys().find_map(|name| self.home(name)))
    }

    pub fn relies_on(&self, name: &str) -> bool {
        self.shards.values().any(|holders| holders.include(name))
    }

    pub fn can_spare(&self, name: &str) -> Result<(), String> {
        if let Some(holders) = self.shards.values().find(|holders| holders.exposed()) {
            return Err(format!("UE contexts at {} are still being copied to a new backup", holders.primary));
        }
        if self.relies_on(name) && self.willing().all(|other| &**other == name) {
            return Err("no other member can hold the UE contexts".into());
        }
        Ok(())
    }

    pub fn is_fenced(&self, fence: Option<(&str, u64)>) -> bool {
        fence.is_some_and(|(writer, epoch)| self.fences.get(writer).is_some_and(|least| epoch < *least))
    }

    pub fn raise_fence(&mut self, writer: &Name, epoch: u64) {
        let least = self.fences.entry(writer.clone()).or_default();
        *least = epoch.max(*least);
    }

    pub fn follow(&mut self, roster: &Roster) {
        if roster.revision > self.revision {
            (self.revision, self.seats) = (roster.revision, roster.seats.clone());
        }
    }

    /// A process begins with an empty memory.
    pub fn enter(&mut self, name: &Name) {
        self.give_up(name);
        self.lives.insert(name.clone(), Life { entered: self.generation, aside: false, absent: None });
    }

    /// Writes a member's copies off, even where they are the last.
    pub fn give_up(&mut self, name: &str) {
        self.shards.retain(|_, holders| holders.lose(name));
    }

    pub fn set_aside(&mut self, name: &str, aside: bool) {
        if let Some(life) = self.lives.get_mut(name) {
            life.aside = aside;
        }
    }

    /// The alarm may be false. So a shard whose holders are all absent waits for them, and only the other holder
    /// itself drops an absent one: it may have died, and the absent one may have the last copy.
    fn fail_over(&mut self, editor: &str) {
        for (name, life) in &mut self.lives {
            life.absent = (!self.seats.contains_key(name)).then(|| life.absent.unwrap_or(self.generation));
        }
        for holders in self.shards.values_mut().filter(|holders| holders.include(editor)) {
            let absent: Vec<_> = holders.names().filter(|name| !self.seats.contains_key(*name)).cloned().collect();
            if let ([name], Some(_)) = (&absent[..], &holders.backup)
                && &**name != editor
            {
                holders.lose(name);
            }
        }
    }

    fn running(&self) -> impl Iterator<Item = &Name> {
        self.seats.keys().filter(|name| self.lives.contains_key(*name))
    }

    fn willing(&self) -> impl Iterator<Item = &Name> {
        self.running().filter(|name| self.lives.get(*name).is_some_and(|life| !life.aside))
    }

    fn assign_homes(&mut self) {
        let mut hosts: Vec<_> = self.willing().cloned().collect();
        if hosts.is_empty() {
            hosts.extend(self.running().cloned());
        }
        let home = |name: &Name| {
            let others = || hosts.iter().filter(|other| *other != name);
            let named = self.seats.get(name).and_then(|seat| seat.backup.as_ref());
            let backup = (others().find(|other| Some(*other) == named))
                .or_else(|| others().find(|other| *other > name))
                .or_else(|| others().next());
            Holders { primary: name.clone(), backup: backup.cloned(), open: true }
        };
        let mut homes: Vec<_> = hosts.iter().map(home).collect();
        for holders in self.shards.values_mut() {
            holders.open = homes.contains(holders);
            homes.retain(|home| home != holders);
        }
        for home in homes {
            self.last_shard.0 = self.last_shard.0.saturating_add(1);
            self.shards.insert(self.last_shard, home);
        }
    }
}
