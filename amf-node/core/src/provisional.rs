//! Steps that need no commit of their own.
//!
//! A successor repeats each call whose answer is not committed. So an answer may be lost, if all that it has let out is
//! what the repeat would let out too. That is so for the Command of a release that is committed already.

use crate::{
    EffectId, UeContext,
    context::{ConnectionId, ReleasePhase},
};

/// A context before it is stepped with an answer.
pub(crate) struct Before {
    effects: Vec<EffectId>,
    releases: Vec<(ConnectionId, ReleasePhase)>,
}

impl Before {
    pub fn of(ue: &UeContext) -> Self {
        Self { effects: ue.effects().map(|(id, _)| id).collect(), releases: releases(ue).collect() }
    }

    /// A context that has come to rest is committed at once, since no event is on its way that would do so.
    pub fn is_provisional(&self, ue: &UeContext) -> bool {
        let mut commands = 0;
        for (id, phase) in releases(ue) {
            match self.releases.iter().find(|(known, _)| *known == id) {
                // So each release that a later step finds has been committed.
                None => return false,
                Some((_, ReleasePhase::Deactivating)) if phase == ReleasePhase::Commanded => commands += 1,
                Some(_) => {}
            }
        }
        ue.is_busy() && ue.effects().filter(|(id, _)| !self.effects.contains(id)).count() == commands
    }
}

fn releases(ue: &UeContext) -> impl Iterator<Item = (ConnectionId, ReleasePhase)> {
    ue.connections.iter().filter_map(|n2| Some((n2.id, n2.release?.phase)))
}
