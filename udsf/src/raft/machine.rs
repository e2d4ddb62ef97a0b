//! The state machine: the table, and the last answer to each client.

use std::{collections::BTreeMap, io, path::Path, sync::Arc};

use bytes::Bytes;
use futures::{Stream, TryStreamExt};
use openraft::{
    EntryPayload,
    storage::{EntryResponder, RaftStateMachine},
};
use parking_lot::Mutex;
use tokio::{sync::Notify, task::yield_now};

use super::{
    snapshot::{Builder, Contents, Snapshot, Snapshots},
    types::{Entry, LogId, SnapshotMeta, StoredMembership, Types},
};
use crate::{
    Error,
    codec::{Decode, Encode, Malformed, codec_struct, take},
    host::{self, unblock},
    table::{Command, Table},
};

const SESSIONS: usize = 256;
/// Octets of log that are applied before other tasks get a turn.
const APPLY_AT_ONCE: u64 = 128 << 10;

/// A record's new version.
pub type Outcome = Result<u64, Error>;

pub struct BatchHead {
    pub client: u64,
    pub serial: u64,
    /// It has been sent before.
    pub repeat: bool,
}

codec_struct!(BatchHead { client, serial, repeat });

/// The contents of one log entry: a head, and commands up to the end.
pub struct Batch<'a> {
    pub head: BatchHead,
    pub commands: Vec<Command<'a>>,
}

impl<'a> Decode<'a> for Batch<'a> {
    fn decode(input: &mut &'a [u8]) -> Result<Self, Malformed> {
        let mut batch = Self { head: take(input)?, commands: Vec::new() };
        while !input.is_empty() {
            batch.commands.push(take(input)?);
        }
        Ok(batch)
    }
}

#[derive(Clone, Default)]
pub struct Sessions {
    by_client: BTreeMap<u64, Session>,
    /// A session has been dropped to make room.
    forgetful: bool,
}

#[derive(Clone)]
struct Session {
    serial: u64,
    log_index: u64,
    outcomes: Bytes,
}

codec_struct!(Sessions { by_client, forgetful });
codec_struct!(Session { serial, log_index, outcomes });

#[derive(Default)]
pub struct State {
    pub meta: SnapshotMeta,
    pub table: Table,
    pub sessions: Sessions,
}

impl State {
    /// Returns the outcomes of the entry's commands, or nothing where they are not known.
    pub fn apply(&mut self, entry: Entry) -> Result<Bytes, Malformed> {
        let mut outcomes = Bytes::new();
        match entry.payload {
            EntryPayload::Blank => {}
            EntryPayload::Normal(payload) => outcomes = self.apply_batch(take(&mut &*payload.0)?, entry.log_id.index),
            EntryPayload::Membership(membership) => {
                self.meta.last_membership = StoredMembership::new(Some(entry.log_id), membership);
            }
        }
        self.meta.last_log_id = Some(entry.log_id);
        Ok(outcomes)
    }

    fn apply_batch(&mut self, Batch { head, commands }: Batch<'_>, log_index: u64) -> Bytes {
        let Sessions { by_client, forgetful } = &mut self.sessions;
        match by_client.get(&head.client) {
            Some(last) if last.serial == head.serial => return last.outcomes.clone(),
            // The client has given this batch up.
            Some(last) if last.serial > head.serial => return Bytes::new(),
            // It may have landed in a session that is forgotten.
            None if head.repeat && *forgetful => return Bytes::new(),
            _ => {}
        }
        let mut outcomes = Vec::with_capacity(commands.len() * 6);
        commands.iter().for_each(|command| self.table.apply(command).encode(&mut outcomes));
        let outcomes = Bytes::from(outcomes);
        by_client.insert(head.client, Session { serial: head.serial, log_index, outcomes: outcomes.clone() });
        if by_client.len() > SESSIONS {
            let oldest = by_client.values().map(|session| session.log_index).min();
            by_client.retain(|_, session| Some(session.log_index) != oldest);
            *forgetful = true;
        }
        outcomes
    }
}

pub type SharedState = Arc<Mutex<State>>;

/// Lets readers find the state, which an installed snapshot replaces whole.
#[derive(Clone)]
pub struct Current(Arc<Mutex<SharedState>>);

impl Current {
    pub fn get(&self) -> SharedState {
        self.0.lock().clone()
    }
}

pub struct Machine {
    pub current: Current,
    pub wants_snapshot: Arc<Notify>,
    snapshots: Arc<Snapshots>,
    compact_after: u64,
    /// Octets applied since the last snapshot began.
    applied: u64,
    /// From 1 to 1.5, drawn for each snapshot, so that no majority makes one at the same time.
    stagger: f64,
}

fn stagger() -> f64 {
    1.0 + (host::random() % 500) as f64 / 1000.0
}

impl Machine {
    pub fn open(dir: &Path, compact_after: u64) -> io::Result<Self> {
        let (snapshots, state) = Snapshots::open(dir)?;
        let current = Current(Arc::new(Mutex::new(Arc::new(Mutex::new(state)))));
        Ok(Self { current, wants_snapshot: Arc::default(), snapshots, compact_after, applied: 0, stagger: stagger() })
    }
}

impl RaftStateMachine<Types> for Machine {
    type SnapshotData = Contents;
    type SnapshotBuilder = Builder;

    async fn applied_state(&mut self) -> io::Result<(Option<LogId>, StoredMembership)> {
        let meta = self.current.get().lock().meta.clone();
        Ok((meta.last_log_id, meta.last_membership))
    }

    async fn apply<S>(&mut self, mut entries: S) -> io::Result<()>
    where
        S: Stream<Item = io::Result<EntryResponder<Types>>> + Unpin + Send,
    {
        let (state, mut last_turn) = (self.current.get(), self.applied);
        while let Some((entry, responder)) = entries.try_next().await? {
            if self.applied - last_turn > APPLY_AT_ONCE {
                last_turn = self.applied;
                yield_now().await;
            }
            if let EntryPayload::Normal(payload) = &entry.payload {
                self.applied += payload.0.len() as u64;
            }
            let outcomes = state.lock().apply(entry)?;
            if let Some(responder) = responder {
                responder.send(outcomes);
            }
        }
        // In proportion to the table, so that snapshots cost each write the same at any size.
        if self.applied as f64 > self.stagger * self.compact_after.max(self.snapshots.size()) as f64 {
            self.wants_snapshot.notify_one();
        }
        Ok(())
    }

    async fn get_snapshot_builder(&mut self) -> Builder {
        (self.applied, self.stagger) = (0, stagger());
        Builder { snapshots: self.snapshots.clone(), state: self.current.get() }
    }

    async fn install_snapshot(&mut self, meta: &SnapshotMeta, contents: Contents) -> io::Result<()> {
        let Contents::Received(draft, state) = contents else { return Err(io::Error::other("no snapshot came in")) };
        let (snapshots, current, meta) = (self.snapshots.clone(), self.current.clone(), meta.clone());
        self.applied = 0;
        unblock(move || {
            snapshots.commit(draft, meta)?;
            let old = std::mem::replace(&mut *current.0.lock(), state);
            // A large table takes long to free.
            drop(old);
            Ok(())
        })
        .await
    }

    async fn get_current_snapshot(&mut self) -> io::Result<Option<Snapshot>> {
        let snapshots = self.snapshots.clone();
        unblock(move || snapshots.current()).await
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn create(state: &mut State, client: u64, serial: u64, repeat: bool) -> Option<Outcome> {
        let mut batch = BatchHead { client, serial, repeat }.encoded();
        batch.extend(
            Command::write(&crate::Write::creation(&format!("{client}-{serial}"), Vec::new(), BTreeMap::new()))
                .unwrap(),
        );
        take(&mut &*state.apply_batch(take(&mut &*batch).unwrap(), client)).ok()
    }

    #[test]
    fn a_repeated_batch_never_conflicts_with_itself() {
        let mut state = State::default();
        assert_eq!(create(&mut state, 0, 1, false), Some(Ok(1)));
        assert_eq!(create(&mut state, 0, 1, true), Some(Ok(1)));
        assert_eq!(create(&mut state, 0, 3, true), Some(Ok(2)));
        assert_eq!(create(&mut state, 0, 2, false), None);
        assert!(state.table.get("0-2").is_none());
        (1..=SESSIONS as u64).for_each(|client| assert!(create(&mut state, client, 1, false).is_some()));
        assert_eq!(create(&mut state, 0, 3, true), None);
    }
}
