//! What the gNBs and UEs saw and did.

use std::net::SocketAddr;

use amfset_nas::{self as nas, SessionSet};
use amfset_ngap::{self as ngap, Cause, transfer::GtpTunnel};
use amfset_types::{AmfUeNgapId, Guti, PduSessionId, Supi};
use bytes::Bytes;
use tokio::time::Instant;

use super::{Failure, Procedure};

/// Counted from 0.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct GnbId(pub u32);

/// A UE on one access. Counted from 0.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct UeId(pub u32);

/// A UE-associated logical NG-connection. A later one has a higher number.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ConnectionId(pub u64);

impl ConnectionId {
    /// A TEID names its connection, so that whoever sees a tunnel knows whose it is.
    pub(super) fn teid(self, session: PduSessionId) -> u32 {
        (self.0 as u32) << 4 | u32::from(session.0 & 0xf)
    }

    pub fn owns(self, tunnel: GtpTunnel) -> bool {
        tunnel.teid >> 4 == self.teid(PduSessionId(0)) >> 4
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Direction {
    Uplink,
    Downlink,
}

/// Why a node has dropped a UE's context.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Ending {
    /// With UE Context Release Complete.
    Completed,
    /// Xn handover has moved it to another node.
    HandedOver,
    /// An AMF said that it does not know the connection or cannot take it.
    Disowned,
    /// By the node's own NG Reset, or its restart.
    Reset,
    /// By an AMF's NG Reset, or an NG Setup that retained no UEs.
    ResetByAmf,
    /// With its association, by a node that retains no UEs.
    Dropped,
    /// Without a word to any AMF.
    Forgotten,
}

#[derive(Debug)]
pub struct Observation<'a> {
    pub at: Instant,
    pub event: Event<'a>,
}

#[derive(Debug, Clone, Copy)]
pub enum Event<'a> {
    /// A message on N2. An association's number is never used again.
    Ngap {
        gnb: GnbId,
        ue: Option<UeId>,
        direction: Direction,
        local: SocketAddr,
        amf: SocketAddr,
        association: u64,
        stream: u16,
        pdu: &'a Bytes,
        message: &'a ngap::Message,
    },
    AssociationUp {
        gnb: GnbId,
        amf: SocketAddr,
        association: u64,
    },
    AssociationLost {
        gnb: GnbId,
        amf: SocketAddr,
        association: u64,
    },
    /// The Set has said that the AMF on this association is out of service, or back in it.
    Availability {
        gnb: GnbId,
        association: u64,
        available: bool,
    },
    /// The node has lost its last association.
    Isolated {
        gnb: GnbId,
    },

    /// `inherited` is the AMF UE NGAP ID that came with an Xn handover.
    Opened {
        ue: UeId,
        gnb: GnbId,
        connection: ConnectionId,
        inherited: Option<AmfUeNgapId>,
    },
    /// An AMF has given the connection this ID.
    Identified {
        ue: UeId,
        connection: ConnectionId,
        amf_id: AmfUeNgapId,
    },
    /// A message named the connection by another AMF UE NGAP ID than its own.
    Misidentified {
        ue: UeId,
        amf_id: AmfUeNgapId,
    },
    /// The UE is on this connection now, or on none. A node may still have a context for another.
    Camped {
        ue: UeId,
        connection: Option<ConnectionId>,
    },
    /// The first octets of the key in Initial Context Setup, which tell what uplink COUNT it was derived from.
    AccessKey {
        ue: UeId,
        connection: ConnectionId,
        fingerprint: u64,
    },
    /// The sessions that have a tunnel on the connection now.
    Tunnels {
        ue: UeId,
        connection: ConnectionId,
        sessions: SessionSet,
    },
    /// The node has failed the setup of a session.
    SetupRefused {
        ue: UeId,
        connection: ConnectionId,
    },
    /// `amf` is `None` if no association was there to take it.
    ReleaseRequested {
        ue: UeId,
        connection: ConnectionId,
        amf: Option<SocketAddr>,
    },
    /// The node no longer waits for an answer to its request.
    ReleaseAbandoned {
        ue: UeId,
        connection: ConnectionId,
    },
    ReleaseCommanded {
        ue: UeId,
        connection: ConnectionId,
        amf: SocketAddr,
        cause: Cause,
    },
    Closed {
        ue: UeId,
        connection: ConnectionId,
        amf: SocketAddr,
        ending: Ending,
    },
    /// A message came for a connection that has ended.
    Stray {
        ue: UeId,
    },

    Added {
        ue: UeId,
        supi: &'a Supi,
    },
    /// A NAS message that the UE sent or accepted, deciphered.
    Nas {
        ue: UeId,
        direction: Direction,
        message: &'a nas::Message,
    },
    /// A downlink message whose MAC is right for this COUNT, even if it is a replay or its connection has ended.
    Protected {
        ue: UeId,
        /// Tells one KAMF from another.
        keys: u64,
        count: u32,
        pdu: &'a Bytes,
        amf: SocketAddr,
    },
    /// The UE's 5G-GUTI has changed.
    Guti {
        ue: UeId,
        old: Option<Guti>,
        new: Option<Guti>,
    },
    SessionEstablished {
        ue: UeId,
        session: PduSessionId,
    },
    /// `ordered` by the SMF, rather than missing from the AMF's PDU session status.
    SessionEnded {
        ue: UeId,
        session: PduSessionId,
        ordered: bool,
    },
    Paged {
        ue: UeId,
        gnb: GnbId,
    },
    Started {
        ue: UeId,
        procedure: Procedure,
    },
    Finished {
        ue: UeId,
        procedure: Procedure,
        began: Instant,
        attempts: u8,
        result: Result<(), Failure>,
    },
}

impl Event<'_> {
    /// The UE that it concerns.
    pub fn ue(&self) -> Option<UeId> {
        match *self {
            Self::Ngap { ue, .. } => ue,
            Self::AssociationUp { .. }
            | Self::AssociationLost { .. }
            | Self::Availability { .. }
            | Self::Isolated { .. } => None,
            Self::Opened { ue, .. }
            | Self::Identified { ue, .. }
            | Self::Misidentified { ue, .. }
            | Self::Camped { ue, .. }
            | Self::AccessKey { ue, .. }
            | Self::Tunnels { ue, .. }
            | Self::SetupRefused { ue, .. }
            | Self::ReleaseRequested { ue, .. }
            | Self::ReleaseAbandoned { ue, .. }
            | Self::ReleaseCommanded { ue, .. }
            | Self::Closed { ue, .. }
            | Self::Stray { ue }
            | Self::Added { ue, .. }
            | Self::Nas { ue, .. }
            | Self::Protected { ue, .. }
            | Self::Guti { ue, .. }
            | Self::SessionEstablished { ue, .. }
            | Self::SessionEnded { ue, .. }
            | Self::Paged { ue, .. }
            | Self::Started { ue, .. }
            | Self::Finished { ue, .. } => Some(ue),
        }
    }
}
