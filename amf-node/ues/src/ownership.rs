//! This member as an owner of UEs: it has a table for each of its epochs, which ends with that epoch.

use std::sync::{Arc, Weak};

use amfset_core::Identity;
use amfset_set::{Epoch, Membership, Reason, View};
use parking_lot::RwLock;

use crate::{Table, Turns};

/// What the present view of the Set makes of this process. It stays empty in a front.
#[derive(Default)]
pub struct Current {
    identity: RwLock<Option<Arc<Identity>>>,
    /// Weak, because the table's turns in their turn route events through this.
    table: RwLock<Weak<Table>>,
}

impl Current {
    /// The UEs of the present epoch. A member that is drained or out of the Set has none.
    pub fn table(&self) -> Option<Arc<Table>> {
        self.table.read().upgrade().filter(|table| table.is_open())
    }

    /// How many of them are CM-CONNECTED.
    pub fn connected(&self) -> u64 {
        self.table().map_or(0, |table| table.counts().connected)
    }

    pub fn identity(&self) -> Option<Arc<Identity>> {
        self.identity.read().clone()
    }
}

pub struct Ownership {
    pub set: Arc<Membership>,
    pub current: Arc<Current>,
    pub turns: Arc<Turns>,
    /// The contexts are with the backup AMFs (TS 23.501 5.21.2.2.2), so peers must be told who those are.
    pub without_udsf: bool,
}

impl Ownership {
    pub async fn run(self) {
        let (mut revision, mut table) = (Epoch::default(), None::<Arc<Table>>);
        loop {
            let view = self.set.until(|view| view.revision != revision).await;
            let epoch = self.set.me(&view).filter(|me| me.owns_ues()).map(|me| me.epoch);
            if let Some(ended) = table.take_if(|table| Some(table.epoch) != epoch || !table.is_open()) {
                ended.close();
            }
            table = table.or_else(|| epoch.map(|epoch| Table::open(epoch, self.turns.clone())));
            *self.current.table.write() = table.as_ref().map(Arc::downgrade).unwrap_or_default();
            *self.current.identity.write() = self.identity_in(&view).map(Arc::new);
            revision = view.revision;
        }
    }

    fn identity_in(&self, view: &View) -> Option<Identity> {
        let me = self.set.me(view)?;
        let (profile, guamis) = (me.amf.as_ref()?, view.guamis(me, Reason::Failure));
        let &(first, backup) = guamis.first()?;
        Some(Identity {
            name: me.amf_name.clone(),
            nf_instance_id: profile.instance.to_string(),
            api_root: profile.api_root.clone(),
            amf_id: first.amf_id,
            served: guamis.iter().map(|(guami, _)| *guami).collect(),
            backup: backup.filter(|_| self.without_udsf).map(|backup| backup.amf_name.clone()),
        })
    }
}
