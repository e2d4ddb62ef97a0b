//! Values of IEs, with every optional part present. `tests/pycrate_check.py` expects exactly these.

use std::net::{IpAddr, SocketAddr};

use amfset_ngap::*;
use amfset_types::*;
use bytes::Bytes;

pub const AMF: AmfUeNgapId = AmfUeNgapId(0xfe_dcba_9876);
pub const RAN: RanUeNgapId = RanUeNgapId(0x8765_4321);
pub const PLMN: Plmn = Plmn::TEST;
pub const TAI: Tai = Tai { plmn: PLMN, tac: Tac(0x0a0b0c) };
pub const GUAMI: Guami = Guami { plmn: PLMN, amf_id: AmfId { region: 0xca, set: 0x3f8, pointer: 0x21 } };
pub const S_TMSI: STmsi = STmsi { set: 0x3f8, pointer: 0x21, tmsi: Tmsi(0xc000_0001) };
pub const SLICE: Snssai = Snssai { sst: 1, sd: Some(Sd(0x112233)) };
pub const NR_CGI: NrCgi = NrCgi { plmn: PLMN, cell: 0x9_8765_4321 };
pub const EUTRA_CGI: EutraCgi = EutraCgi { plmn: PLMN, cell: 0x876_5432 };
pub const GNB: GlobalRanNodeId = node(RanNodeKind::Gnb, 0x2a_bcde, 22);
pub const CAUSE: Cause = Cause::USER_INACTIVITY;
pub const AMBR: Ambr = Ambr { downlink: 4_000_000_000_000, uplink: 1000 };
pub const KEY: SecurityKey = SecurityKey([0xab; 32]);
pub const SECURITY: SecurityContext = SecurityContext { next_hop_chaining_count: 5, next_hop: KEY };
pub const CAPABILITIES: UeSecurityCapabilities = UeSecurityCapabilities {
    nr_encryption: 0xe000,
    nr_integrity: 0xc000,
    eutra_encryption: 0x8000,
    eutra_integrity: 0x4000,
};
pub const NAS: Bytes = Bytes::from_static(&[0x7e, 0x00, 0x44]);
pub const OCTETS: Bytes = Bytes::from_static(&[0xff, 0xfe]);
pub const SESSION: PduSessionId = PduSessionId(5);

pub const fn node(kind: RanNodeKind, id: u32, bits: u8) -> GlobalRanNodeId {
    GlobalRanNodeId { plmn: PLMN, kind, id, bits }
}

pub fn nodes() -> Vec<GlobalRanNodeId> {
    use RanNodeKind::*;
    vec![
        node(Gnb, u32::MAX, 32),
        node(NgEnb, 1, 20),
        node(NgEnb, 2, 18),
        node(NgEnb, 3, 21),
        node(N3iwf, 4, 16),
        node(Tngf, 5, 32),
        node(Twif, 6, 32),
        node(Wagf, 7, 16),
    ]
}

pub fn ipv4() -> IpAddr {
    [192, 0, 2, 1].into()
}

pub fn address() -> TnlAddress {
    ipv4().into()
}

pub fn address_with_port() -> TnlAddress {
    "[2001:db8::1]:38412".parse::<SocketAddr>().unwrap().into()
}

pub fn location() -> UserLocation {
    UserLocation::Nr(NrLocation {
        time_stamp: Some(NtpSeconds(0xe000_0001)),
        ps_cell: Some(Cgi::Eutra(EUTRA_CGI)),
        nid: Some(0xabc_def0_1234),
        ntn: Some(NtnTaiInformation { serving_plmn: PLMN, tacs: vec![Tac(1), Tac(2)], derived_tac: Some(Tac(2)) }),
        ..NrLocation::new(NR_CGI, TAI)
    })
}

pub fn other_locations() -> Vec<UserLocation> {
    let trusted = TrustedLocation { access_point: OCTETS, ip: ipv4(), port: Some(500), tai: Some(TAI) };
    let line = GlobalLineId { identity: OCTETS, line_type: Some(LineType::Pon) };
    vec![
        UserLocation::Eutra(EutraLocation {
            time_stamp: Some(NtpSeconds(1)),
            ps_cell: Some(Cgi::Nr(NR_CGI)),
            ..EutraLocation::new(EUTRA_CGI, TAI)
        }),
        UserLocation::N3iwf(N3iwfLocation { ip: ipv4(), port: 4500, tai: Some(TAI) }),
        UserLocation::Tngf(trusted.clone()),
        UserLocation::Twif(trusted),
        UserLocation::Wagf(WirelineLocation::GlobalLine(line)),
        UserLocation::Wagf(WirelineLocation::HfcNode(OCTETS)),
        UserLocation::Wagf(WirelineLocation::GlobalCable(OCTETS)),
    ]
}

pub fn slices() -> Vec<Snssai> {
    vec![SLICE, Snssai { sst: 2, sd: None }]
}

pub fn plmns() -> Vec<PlmnSupport> {
    vec![PlmnSupport::new(PLMN, slices())]
}

pub fn supported_tas() -> Vec<SupportedTa> {
    vec![SupportedTa { tac: TAI.tac, plmns: plmns(), rat: Some(RatInformation::NrLeo) }]
}

pub fn served_guamis() -> Vec<ServedGuami> {
    vec![ServedGuami { guami: GUAMI, backup_amf_name: Some("amf2".into()), guami_type: Some(GuamiType::Mapped) }]
}

pub fn diagnostics() -> Option<CriticalityDiagnostics> {
    Some(CriticalityDiagnostics {
        procedure_code: Some(21),
        triggering_message: Some(MessageKind::Unsuccessful),
        procedure_criticality: Some(Criticality::Notify),
        ies: vec![IeDiagnostic::new(Criticality::Reject, 999, TypeOfError::Missing)],
    })
}

pub fn assistance() -> Option<CoreNetworkAssistance> {
    let mandatory = CoreNetworkAssistance::new(0x3fe, 0x29, vec![TAI]);
    Some(CoreNetworkAssistance { ue_specific_drx: Some(PagingDrx::V64), mico_mode: true, ..mandatory })
}

pub fn capability_for_paging() -> Option<RadioCapabilityForPaging> {
    let octet = |octet| Some(Bytes::from(vec![octet]));
    Some(RadioCapabilityForPaging { nr: octet(0xf1), eutra: octet(0xf2), nb_iot: octet(0xf3) })
}

pub fn recommended() -> RecommendedForPaging {
    RecommendedForPaging {
        cells: vec![RecommendedCell { cgi: Cgi::Nr(NR_CGI), seconds_stayed: Some(4095) }],
        nodes: vec![PagingTarget::Node(GNB), PagingTarget::Tai(TAI)],
    }
}

pub fn ce_assistance() -> Option<CePagingAssistance> {
    Some(CePagingAssistance::new(EUTRA_CGI, OCTETS))
}

pub fn paging_assistance() -> PagingAssistance {
    let attempt = PagingAttempt { count: 2, intended: 3, next_area_scope: Some(NextPagingAreaScope::Changed) };
    PagingAssistance { recommended_cells: recommended().cells, attempt: Some(attempt), ce: ce_assistance() }
}

pub fn session(transfer: Bytes) -> Vec<SessionTransfer> {
    vec![SessionTransfer::new(SESSION, transfer)]
}
