//! What a test gNB and a test UE support.

use std::{
    net::{IpAddr, SocketAddr},
    time::Duration,
};

use amfset_nas::{ExtendedDrx, HomeNetworkKey, SecurityCapability};
use amfset_ngap::{PlmnSupport, SupportedTa};
use amfset_types::{GlobalRanNodeId, Plmn, RanNodeKind, Snssai, Supi, Tac};
use bytes::Bytes;

use crate::peers::Subscriber;

/// Subscriber number `n` of the lab network.
pub fn lab_supi(n: u32) -> Supi {
    let supi = format!("imsi-00101{n:010}").parse();
    supi.unwrap_or_else(|_| unreachable!("a u32 has at most ten digits"))
}

#[derive(Debug, Clone)]
pub struct GnbConfig {
    /// Its kind decides the access type and the form of a UE's location.
    pub node: GlobalRanNodeId,
    pub local: IpAddr,
    pub amfs: Vec<SocketAddr>,
    /// Its UEs are in the first.
    pub tas: Vec<SupportedTa>,
    pub duties: Duties,
    /// How soon a lost association is dialled again, if at all.
    pub reconnect: Option<Duration>,
    /// How often an unanswered UE Context Release Request is repeated. TS 38.413 provides for no repeat.
    pub repeat_release: Option<Duration>,
    /// From UE Context Release Command to Complete.
    pub complete_delay: Duration,
    /// TNGRELOCprep, TNGRELOCoverall and TXnRELOCoverall. It should be longer than an AMF's own guards.
    pub handover_guard: Duration,
    /// Give the RAN UE NGAP ID of the connection that ended last to the next one.
    pub reuse_ids: bool,
    /// Fail the setup of a session that is active already (TS 38.413 8.2.1.4), rather than confirm it again.
    pub refuse_repeats: bool,
}

impl GnbConfig {
    /// A gNB of the lab network that takes on every duty.
    pub fn new(id: u32, local: IpAddr, amfs: Vec<SocketAddr>) -> Self {
        let plmns = vec![PlmnSupport::new(Plmn::TEST, vec![Snssai { sst: 1, sd: None }])];
        Self {
            node: GlobalRanNodeId { plmn: Plmn::TEST, kind: RanNodeKind::Gnb, id, bits: 32 },
            local,
            amfs,
            tas: vec![SupportedTa::new(Tac(1), plmns)],
            duties: Duties::ALL,
            reconnect: Some(Duration::from_millis(200)),
            repeat_release: None,
            complete_delay: Duration::ZERO,
            handover_guard: Duration::from_secs(15),
            reuse_ids: false,
            refuse_repeats: true,
        }
    }

    /// Like the open-source gNBs: it knows nothing of AMF Sets, and dials again after a second.
    pub fn plain(self) -> Self {
        Self { duties: Duties::PLAIN, reconnect: Some(Duration::from_secs(1)), ..self }
    }

    /// Another kind of node, with an ID of the length that TS 38.413 9.3.1.5 gives it.
    pub fn of_kind(self, kind: RanNodeKind) -> Self {
        let bits = match kind {
            RanNodeKind::NgEnb => 20,
            RanNodeKind::N3iwf | RanNodeKind::Wagf => 16,
            RanNodeKind::Gnb | RanNodeKind::Tngf | RanNodeKind::Twif => 32,
        };
        Self { node: GlobalRanNodeId { kind, bits, ..self.node }, ..self }
    }
}

/// The 5G-AN's part in TS 23.501 5.21.2. Real nodes support different subsets.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Duties {
    /// Keep a UE and its N3 when its association is lost, and say so in the next NG Setup.
    pub retain_ues: bool,
    /// Select an AMF by GUAMI, AMF Set and Relative AMF Capacity, rather than take the first.
    pub route_by_guami: bool,
    /// Act on AMF Status Indication.
    pub status_indication: bool,
    /// Turn to the backup that an AMF has named.
    pub backup_amf: bool,
    /// How long bindings to an unavailable AMF are kept when it asks for the timer approach.
    pub timer_approach: Option<Duration>,
    /// Add, weigh and remove associations as AMF Configuration Update says.
    pub tnla_update: bool,
    /// Act on UE TNLA Binding Release Request.
    pub binding_release: bool,
    /// Move a UE's binding to the association on which a message for it arrives.
    pub rebinding: bool,
    /// Take a new GUAMI and AMF UE NGAP ID from UE Context Modification.
    pub new_ids: bool,
    /// Act on Overload Start.
    pub overload: bool,
    /// Act on an AMF's NG Reset.
    pub reset: bool,
}

impl Duties {
    pub const ALL: Self = Self {
        retain_ues: true,
        route_by_guami: true,
        status_indication: true,
        backup_amf: true,
        timer_approach: Some(Duration::from_secs(30)),
        tnla_update: true,
        binding_release: true,
        rebinding: true,
        new_ids: true,
        overload: true,
        reset: true,
    };

    pub const PLAIN: Self = Self {
        retain_ues: false,
        route_by_guami: false,
        status_indication: false,
        backup_amf: false,
        timer_approach: None,
        tnla_update: false,
        binding_release: false,
        rebinding: false,
        new_ids: false,
        overload: false,
        reset: false,
    };
}

/// The default is a phone of the lab network.
#[derive(Debug, Clone)]
pub struct UeConfig {
    pub k: [u8; 16],
    pub opc: [u8; 16],
    /// The highest sequence number that the USIM has seen. One ahead of the network's causes a resynchronisation.
    pub sqn: u64,
    pub home: Plmn,
    /// Without a key, the SUCI has the null scheme.
    pub conceal: Option<HomeNetworkKey>,
    pub capability: SecurityCapability,
    pub requested_nssai: Vec<Snssai>,
    /// The slice and DNN of its sessions, if it names them.
    pub snssai: Option<Snssai>,
    pub dnn: Option<String>,
    /// Whether it asks to stay connected after a registration.
    pub follow_on: bool,
    pub mico: bool,
    pub active_time: Option<Duration>,
    pub edrx: Option<ExtendedDrx>,
    pub control_plane_ciot: bool,
    /// It says that it supports the Service Gap, and then leaves the enforcement to the network.
    pub service_gap: bool,
    /// Its gNB reports this when Initial Context Setup has none.
    pub radio_capability: Option<Bytes>,
    pub answers_paging: bool,
    /// Whether it runs T3512.
    pub periodic: bool,
    /// How often it tries a procedure.
    pub attempts: u8,
    pub timers: UeTimers,
}

impl Default for UeConfig {
    fn default() -> Self {
        let Subscriber { k, opc, .. } = Subscriber::default();
        Self {
            k,
            opc,
            sqn: 0,
            home: Plmn::TEST,
            conceal: None,
            capability: SecurityCapability::ALL,
            requested_nssai: Vec::new(),
            snssai: None,
            dnn: None,
            follow_on: true,
            mico: false,
            active_time: None,
            edrx: None,
            control_plane_ciot: false,
            service_gap: false,
            radio_capability: None,
            answers_paging: true,
            periodic: true,
            attempts: 5,
            timers: UeTimers::default(),
        }
    }
}

/// TS 24.501 10.2 and 10.3.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct UeTimers {
    /// For the answer to Registration Request.
    pub t3510: Duration,
    /// From the expiry of T3510 to the next attempt.
    pub t3511: Duration,
    /// For the answer to Service Request.
    pub t3517: Duration,
    /// For the answer to Deregistration Request.
    pub t3521: Duration,
    /// For the answer to any session management request.
    pub t3580: Duration,
    /// From the loss of its connection to the next attempt.
    pub after_release: Duration,
    /// From a refusal of access to the next attempt.
    pub barred: Duration,
}

impl Default for UeTimers {
    fn default() -> Self {
        let seconds = Duration::from_secs;
        Self {
            t3510: seconds(15),
            t3511: seconds(10),
            t3517: seconds(15),
            t3521: seconds(15),
            t3580: seconds(16),
            after_release: Duration::from_millis(20),
            barred: seconds(1),
        }
    }
}
