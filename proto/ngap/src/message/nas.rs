//! Paging (9.2.4) and the transport of NAS messages (9.2.5).

use amfset_types::{AmfUeNgapId, Plmn, RanUeNgapId, STmsi, Snssai, Tai};
use bytes::Bytes;

use crate::{
    ie::*,
    per::{Int, IntExt, Only, Ordinal},
};

messages! {
    /// 9.2.4.1.
    Paging {
        115 Ignore L s_tmsi: Option<STmsi> as Only,
        50 Ignore O paging_drx: Option<PagingDrx>,
        103 Ignore L tais: Vec<Tai> as Tais,
        /// 1 (the highest) to 8.
        52 Ignore O priority: Option<u8> as Ordinal<8>,
        118 Ignore O radio_capability_for_paging: Option<RadioCapabilityForPaging>,
        51 Ignore O non_3gpp_origin: bool,
        11 Ignore O assistance: Option<PagingAssistance>,
        203 Ignore O nb_iot_edrx: Option<NbIotEdrx>,
        202 Ignore O nb_iot_paging_drx: Option<NbIotPagingDrx>,
        223 Ignore O eutra_edrx: Option<EutraEdrx>,
        332 Ignore O nr_edrx: Option<NrEdrx>,
    }

    /// 9.2.5.1.
    InitialUeMessage {
        85 Reject M ran_ue_ngap_id: RanUeNgapId,
        38 Reject M nas_pdu: Bytes,
        121 Reject M location: UserLocation,
        90 Ignore M rrc_establishment_cause: RrcEstablishmentCause = RrcEstablishmentCause::NotAvailable,
        26 Reject O s_tmsi: Option<STmsi>,
        3 Ignore O amf_set_id: Option<u16> as AmfSetId,
        112 Ignore O ue_context_requested: bool,
        0 Reject O allowed_nssai: Vec<Snssai> as AllowedNssai,
        174 Ignore O selected_plmn: Option<Plmn>,
        201 Reject O iab_node: bool,
    }

    /// 9.2.5.2.
    DownlinkNasTransport {
        10 Reject M amf_ue_ngap_id: AmfUeNgapId,
        85 Reject M ran_ue_ngap_id: RanUeNgapId,
        48 Reject O old_amf: Option<String>,
        83 Ignore O ran_paging_priority: Option<u16> as Int<1, 256>,
        38 Reject M nas_pdu: Bytes,
        31 Ignore O rfsp_index: Option<u16> as IntExt<1, 256>,
        110 Ignore O ue_ambr: Option<Ambr>,
        0 Reject O allowed_nssai: Vec<Snssai> as AllowedNssai,
        117 Ignore O radio_capability: Option<Bytes>,
    }

    /// 9.2.5.3.
    UplinkNasTransport {
        10 Reject M amf_ue_ngap_id: AmfUeNgapId,
        85 Reject M ran_ue_ngap_id: RanUeNgapId,
        38 Reject M nas_pdu: Bytes,
        121 Ignore L location: Option<UserLocation>,
    }

    /// 9.2.5.4.
    NasNonDeliveryIndication {
        10 Reject M amf_ue_ngap_id: AmfUeNgapId,
        85 Reject M ran_ue_ngap_id: RanUeNgapId,
        38 Ignore M nas_pdu: Bytes = Bytes::new(),
        15 Ignore M cause: Cause = Cause::UNSPECIFIED,
    }

    /// 9.2.5.5.
    RerouteNasRequest {
        85 Reject M ran_ue_ngap_id: RanUeNgapId,
        10 Ignore O amf_ue_ngap_id: Option<AmfUeNgapId>,
        /// The encoded Initial UE Message.
        42 Reject M ngap_message: Bytes,
        3 Reject M amf_set_id: u16 as AmfSetId,
        0 Reject O allowed_nssai: Vec<Snssai> as AllowedNssai,
    }
}
