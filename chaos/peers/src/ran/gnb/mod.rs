//! The test gNB, which also plays an ng-eNB, N3IWF, TNGF, TWIF or W-AGF.

mod binding;
mod connection;
mod context;
mod handover;
mod intercept;
mod interface;
mod location;
mod node;
mod release;
mod selection;

use std::net::SocketAddr;

use amfset_ngap::{RanConfigurationUpdate, ServedGuami, SupportedTa};
use amfset_types::{GlobalRanNodeId, Tai};
use bytes::Bytes;
pub(super) use connection::Connection;
pub use connection::ConnectionView;
pub use intercept::{Intercept, Rule};
pub(super) use node::{Node, TnlaId};
pub use release::Release;
pub(super) use selection::Hint;

use super::{GnbId, Ran, Ue, state::State};

#[derive(Clone)]
pub struct Gnb {
    ran: Ran,
    id: GnbId,
}

#[derive(Debug, Clone)]
pub struct GnbView {
    /// In the order of the configuration.
    pub amfs: Vec<AmfView>,
    /// The UE contexts that it holds.
    pub contexts: usize,
    pub associations_lost: u32,
}

#[derive(Debug, Clone)]
pub struct AmfView {
    pub name: String,
    pub guamis: Vec<ServedGuami>,
    pub capacity: u8,
    /// NG is set up, and the node would select it.
    pub available: bool,
    pub overloaded: bool,
    pub tnlas: Vec<TnlaView>,
}

#[derive(Debug, Clone)]
pub struct TnlaView {
    pub address: SocketAddr,
    pub up: bool,
    pub weight: u8,
    /// The connections that are bound to it.
    pub ues: usize,
}

impl Gnb {
    pub(super) fn new(ran: Ran, id: GnbId) -> Self {
        Self { ran, id }
    }

    pub fn id(&self) -> GnbId {
        self.id
    }

    pub fn node(&self) -> GlobalRanNodeId {
        self.ran.read(|state| state.node(self.id).config.node)
    }

    pub fn tai(&self) -> Tai {
        self.ran.read(|state| state.node(self.id).tai())
    }

    pub fn view(&self) -> GnbView {
        self.ran.read(|state| state.gnb_view(self.id))
    }

    /// Returns when every AMF has answered NG Setup.
    pub async fn ready(&self) {
        self.wait(|state| {
            let node = state.node(self.id);
            (0..node.amfs.len()).all(|amf| node.is_set_up(amf))
        })
        .await;
    }

    pub async fn until(&self, holds: impl Fn(&GnbView) -> bool) {
        self.wait(|state| holds(&state.gnb_view(self.id))).await;
    }

    async fn wait(&self, holds: impl Fn(&State) -> bool) {
        loop {
            let changed = self.ran.0.changed.notified();
            if self.ran.read(&holds) {
                return;
            }
            changed.await;
        }
    }

    /// NG Reset of these UEs' connections, or of the whole interface with every AMF.
    pub fn reset(&self, ues: Option<&[Ue]>) {
        self.ran.with(|state| match ues {
            Some(ues) => {
                let listed = state.connections_at(self.id, |it| ues.iter().any(|ue| ue.id() == it.ue));
                state.reset_part(self.id, &listed);
            }
            None => state.reset_all(self.id),
        });
    }

    /// RAN Configuration Update, with every AMF.
    pub fn update_configuration(&self, tas: Vec<SupportedTa>) {
        self.ran.with(|state| {
            state.node_mut(self.id).config.tas.clone_from(&tas);
            let update = RanConfigurationUpdate { supported_tas: tas, ..Default::default() };
            for tnla in state.node(self.id).management_tnlas() {
                state.transmit(tnla, 0, None, update.clone().into());
            }
        });
    }

    /// Aborts its associations and forgets its UEs, until [`Self::restart`].
    pub fn vanish(&self) {
        self.ran.with(|state| state.shut_down(self.id));
    }

    /// Comes back with no UE contexts.
    pub fn restart(&self) {
        self.ran.with(|state| {
            state.shut_down(self.id);
            state.boot(self.id);
        });
    }

    /// Aborts one association, which is then lost like any other.
    pub fn abort(&self, amf: SocketAddr) {
        self.ran.with(|state| state.node(self.id).tnla_at(amf).and_then(|tnla| state.link(tnla)).map(|it| it.abort()));
    }

    /// Sends any octets. False if that association is not up.
    pub fn inject(&self, amf: SocketAddr, stream: u16, pdu: Bytes) -> bool {
        self.ran.with(|state| {
            let link = state.node(self.id).tnla_at(amf).and_then(|tnla| state.link(tnla));
            link.is_some_and(|link| link.send(stream, pdu))
        })
    }
}

impl State {
    fn gnb_view(&self, gnb: GnbId) -> GnbView {
        let node = self.node(gnb);
        let tnla_view = |(_, tnla): (TnlaId, &node::Tnla)| TnlaView {
            address: tnla.address,
            up: tnla.is_ready(),
            weight: tnla.weight,
            ues: tnla.bound.len(),
        };
        let amf_view = |(index, amf): (usize, &node::Amf)| AmfView {
            name: amf.name.clone(),
            guamis: amf.guamis.clone(),
            capacity: amf.capacity,
            available: node.is_available(index),
            overloaded: amf.overload.is_some(),
            tnlas: node.tnlas_of(index).map(tnla_view).collect(),
        };
        GnbView {
            amfs: node.amfs.iter().enumerate().map(amf_view).collect(),
            contexts: node.by_ran_id.len(),
            associations_lost: node.associations_lost,
        }
    }
}
