//! The test UE (TS 24.501), with a USIM and real NAS security.

mod downlink;
mod request;
mod security;
mod station;

use std::{net::SocketAddr, sync::Arc};

use amfset_nas::{self as nas, RegistrationKind, ServiceType, SessionSet};
use amfset_ngap::{self as ngap, Cause};
use amfset_types::{Guti, PduSessionId, Supi};
use bytes::Bytes;
use request::{Request, SessionRequest};
pub(super) use station::{Station, Usim};
use tokio::sync::oneshot;

use super::{
    ConnectionId, ConnectionView, Ending, Failure, Gnb, GnbId, Pending, Ran, Release, UeConfig, UeId, state::State,
};

/// A UE on one access. Each action starts at once; its [`Pending`] may be awaited or dropped.
#[derive(Clone)]
pub struct Ue {
    ran: Ran,
    id: UeId,
}

#[derive(Debug, Clone)]
pub struct UeView {
    pub registered: bool,
    pub guti: Option<Guti>,
    pub sessions: SessionSet,
    /// The challenges that it has answered.
    pub authentications: u32,
    /// The pages that it has heard.
    pub pagings: u32,
    /// A NAS procedure, a release or a handover is running.
    pub busy: bool,
    /// Where it camps.
    pub gnb: GnbId,
    pub accept: Option<Arc<nas::RegistrationAccept>>,
    /// The connection that it is on.
    pub connection: Option<ConnectionView>,
    /// How many contexts all nodes hold for it, that of `connection` included.
    pub contexts: usize,
}

impl Ue {
    pub(super) fn new(ran: Ran, id: UeId) -> Self {
        Self { ran, id }
    }

    pub fn id(&self) -> UeId {
        self.id
    }

    pub fn supi(&self) -> Supi {
        self.ran.read(|state| state.usim(self.id).supi.clone())
    }

    pub fn view(&self) -> UeView {
        self.ran.read(|state| state.ue_view(self.id))
    }

    pub async fn until(&self, holds: impl Fn(&UeView) -> bool) {
        loop {
            let (watcher, changed) = oneshot::channel();
            {
                let mut state = self.ran.0.state.lock();
                if holds(&state.ue_view(self.id)) {
                    return;
                }
                let watchers = state.watchers.entry(self.id).or_default();
                watchers.retain(|watcher| !watcher.is_closed());
                watchers.push(watcher);
            }
            changed.await.ok();
        }
    }

    /// Returns when no node has a context for it.
    pub async fn idle(&self) {
        self.until(|view| view.contexts == 0).await;
    }

    /// Returns when it is connected and has no procedure running.
    pub async fn connected(&self) {
        self.until(|view| view.connection.is_some() && !view.busy).await;
    }

    pub fn configure(&self, change: impl FnOnce(&mut UeConfig)) {
        self.ran.with(|state| change(Arc::make_mut(&mut state.usim_mut(self.id).config)));
    }

    /// The same USIM on the access of another node, such as an N3IWF.
    pub fn over(&self, node: &Gnb) -> Self {
        self.ran.ue(self.ran.with(|state| state.add_station(state.station(self.id).usim, node.id())))
    }

    /// Its next connection goes through this node.
    pub fn camp_on(&self, gnb: &Gnb) {
        self.ran.with(|state| state.station_mut(self.id).gnb = gnb.id());
    }

    /// Its new connections go to this AMF while that is available, whatever its 5G-GUTI says.
    pub fn prefer(&self, amf: Option<SocketAddr>) {
        self.ran.with(|state| state.station_mut(self.id).preferred = amf);
    }

    fn start(&self, request: Request) -> Pending {
        self.ran.with(|state| state.start(self.id, request))
    }

    pub fn register(&self) -> Pending {
        self.start(Request::Registration(RegistrationKind::Initial))
    }

    pub fn update_registration(&self, kind: RegistrationKind) -> Pending {
        self.start(Request::Registration(kind))
    }

    /// Registers, and establishes session 1.
    pub async fn attach(&self) -> Result<(), Failure> {
        self.register().await?;
        self.establish_session(1).await
    }

    pub fn deregister(&self) -> Pending {
        self.start(Request::Deregistration { switch_off: false })
    }

    /// It ends as soon as the request is sent.
    pub fn switch_off(&self) -> Pending {
        self.start(Request::Deregistration { switch_off: true })
    }

    /// Asks for the user plane of every session.
    pub fn service_request(&self) -> Pending {
        self.start(Request::Service(ServiceType::DATA))
    }

    pub fn signalling_request(&self) -> Pending {
        self.start(Request::Service(ServiceType::SIGNALLING))
    }

    /// An idle UE makes a Service Request first, here and in the next three.
    pub fn establish_session(&self, id: u8) -> Pending {
        self.start(Request::Session(PduSessionId(id), SessionRequest::Establish))
    }

    pub fn modify_session(&self, id: u8) -> Pending {
        self.start(Request::Session(PduSessionId(id), SessionRequest::Modify))
    }

    pub fn release_session(&self, id: u8) -> Pending {
        self.start(Request::Session(PduSessionId(id), SessionRequest::Release))
    }

    /// User data in NAS, with the indication of TS 24.501 9.11.3.46A. It ends as soon as that is sent.
    pub fn send_data(&self, id: u8, release_assistance: Option<u8>) -> Pending {
        self.start(Request::Session(PduSessionId(id), SessionRequest::Data { release_assistance }))
    }

    fn on_connection<T>(&self, act: impl FnOnce(&mut State, ConnectionId) -> T) -> Option<T> {
        self.ran.with(|state| state.station(self.id).connection.map(|id| act(state, id)))
    }

    fn start_at_node(&self, start: impl FnOnce(&mut State, ConnectionId) -> Result<Pending, Failure>) -> Pending {
        self.on_connection(start).unwrap_or(Err(Failure::WrongState)).unwrap_or_else(Pending::failed)
    }

    /// Its node asks for a release, for user inactivity.
    pub fn release(&self) -> Pending {
        self.release_with(Release::default())
    }

    /// Of the connection that it is on, or else of one that it has left.
    pub fn release_with(&self, release: Release) -> Pending {
        self.ran.with(|state| {
            let station = state.station(self.id);
            match station.connection.or(station.contexts.last().copied()) {
                Some(id) => state.start_release(id, release),
                None => Pending::failed(Failure::WrongState),
            }
        })
    }

    /// The nodes ask for the release of the contexts that it has left, and again for any release that is unanswered.
    pub fn release_leftovers(&self) {
        self.ran.with(|state| {
            for id in state.station(self.id).contexts.clone() {
                let releasing = state.connection_view(id).is_some_and(|view| view.releasing);
                if releasing || state.station(self.id).connection != Some(id) {
                    state.give_up(id, Cause::RELEASE_DUE_TO_NGRAN_GENERATED_REASON);
                }
            }
        });
    }

    pub fn xn_handover(&self, target: &Gnb) -> Pending {
        self.start_at_node(|state, id| state.xn_handover(id, target.id()))
    }

    /// It ends when the source is released.
    pub fn n2_handover(&self, target: &Gnb) -> Pending {
        self.start_at_node(|state, id| state.n2_handover(id, target.id()))
    }

    /// Whether it derives the same key as a target node has been given.
    pub fn has_next_hop(&self, given: &ngap::SecurityContext) -> bool {
        self.ran.read(|state| state.has_next_hop(self.id, given))
    }

    pub fn cancel_handover(&self) -> Pending {
        self.start_at_node(|state, id| state.cancel_handover(id, Cause::HANDOVER_CANCELLED))
    }

    /// Its node sends a Secondary RAT Data Usage Report for each session.
    pub fn report_usage(&self) {
        self.on_connection(State::report_usage);
    }

    /// The UE is idle, and its node has not noticed.
    pub fn lose_radio(&self) {
        self.on_connection(|state, id| state.disconnected(self.id, id, Failure::ConnectionLost));
    }

    /// Its node drops the context without a word.
    pub fn forget(&self) {
        self.on_connection(|state, id| state.close(id, Ending::Forgotten));
    }

    /// The last initial message that was accepted goes out again, on a connection that the UE is not on.
    pub fn replay(&self) {
        self.ran.with(|state| state.replay(self.id));
    }

    /// On its connection, protected as its state demands.
    pub fn send_nas(&self, message: impl Into<nas::Message>) {
        self.ran.with(|state| state.send_nas(self.id, &message.into()));
    }

    /// Any octets as a NAS-PDU, on its connection or as the first message of a new one.
    pub fn send_raw_nas(&self, pdu: Bytes) {
        self.ran.with(|state| state.send_raw(self.id, pdu));
    }

    /// Any message, on the association and stream of its connection.
    pub fn send_ngap(&self, message: impl Into<ngap::Message>) {
        self.on_connection(|state, id| state.send(id, message));
    }
}

impl State {
    fn ue_view(&self, ue: UeId) -> UeView {
        let (station, usim) = (self.station(ue), self.usim(ue));
        let mut contexts = station.contexts.iter().filter_map(|id| self.connections.get(id));
        UeView {
            registered: station.registered,
            guti: usim.guti,
            sessions: station.sessions,
            authentications: usim.authentications,
            pagings: station.pagings,
            busy: station.active.is_some() || contexts.any(|connection| connection.is_busy()),
            gnb: station.gnb,
            accept: station.accept.clone(),
            connection: station.connection.and_then(|id| self.connection_view(id)),
            contexts: station.contexts.len(),
        }
    }
}
