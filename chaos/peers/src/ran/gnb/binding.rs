//! NGAP UE-TNLA-bindings (TS 23.502 4.2.7.2).
//!
//! Each association has the set of its connections. So a failover releases them at one stroke, and the time that a
//! benchmark takes from it is the AMFs'.

use std::collections::BTreeSet;

use super::{
    connection::Connection,
    node::{Tnla, TnlaId},
};
use crate::ran::{ConnectionId, GnbId, state::State};

impl State {
    pub(super) fn binding(&self, connection: &Connection) -> Option<TnlaId> {
        connection.tnla.filter(|tnla| self.tnla(*tnla).is_some_and(|tnla| tnla.bound.contains(&connection.id)))
    }

    pub(super) fn bind(&mut self, id: ConnectionId, tnla: TnlaId) {
        let Some(Tnla { address, link: Some(link), .. }) = self.tnla(tnla) else { return };
        let (address, ue_streams) = (*address, u32::from(link.streams.saturating_sub(1).max(1)));
        self.unbind(id);
        let Some(connection) = self.connections.get_mut(&id) else { return };
        (connection.tnla, connection.amf) = (Some(tnla), address);
        if connection.stream == 0 {
            connection.stream = 1 + (connection.ran_id.0 % ue_streams) as u16;
        }
        self.bound_to(tnla).map(|bound| bound.insert(id));
    }

    pub(super) fn unbind(&mut self, id: ConnectionId) {
        let tnla = self.connections.get(&id).and_then(|connection| connection.tnla);
        tnla.and_then(|tnla| self.bound_to(tnla)).map(|bound| bound.remove(&id));
    }

    /// Returns the connections that were bound to it.
    pub(super) fn unbind_all(&mut self, tnla: TnlaId) -> BTreeSet<ConnectionId> {
        self.bound_to(tnla).map(std::mem::take).unwrap_or_default()
    }

    pub fn unbind_from(&mut self, gnb: GnbId, amf: usize) {
        let tnlas = self.node_mut(gnb).tnlas.values_mut();
        tnlas.filter(|tnla| tnla.amf == amf).for_each(|tnla| tnla.bound.clear());
    }

    fn bound_to(&mut self, tnla: TnlaId) -> Option<&mut BTreeSet<ConnectionId>> {
        Some(&mut self.node_mut(tnla.gnb).tnlas.get_mut(&tnla)?.bound)
    }
}
