//! The parts of a UE's context that the RAN is given or reports.

use std::fmt;

use amfset_types::{Tai, stored_newtype, stored_struct};
use oxirush_ngap::ngap as asn;

use crate::{
    PagingDrx,
    per::{Bits, BitsExt, Input, IntExt, Item, List, Only, Per, Result, Writer},
};

pub(crate) type BitRate = IntExt<0, 4_000_000_000_000>;
pub(crate) type AllowedNssai = List<8, Item>;
pub(crate) type Tais = List<16, Item>;

enumerations! {
    RrcEstablishmentCause {
        Emergency, HighPriorityAccess, MtAccess, MoSignalling, MoData, MoVoiceCall, MoVideoCall, MoSms,
        MpsPriorityAccess, McsPriorityAccess; ... NotAvailable, MoExceptionData
    }
    RrcState { Inactive, Connected; ... }
    RrcInactiveReportRequest { SubsequentStateTransitions, SingleRrcConnectedState, Cancel; ... }
}

sequences! {
    /// The aggregate maximum bit rate of a UE or a PDU session, in bit/s.
    #[derive(Copy)]
    Ambr {
        M downlink: u64 as BitRate,
        M uplink: u64 as BitRate,
    }

    /// 9.3.1.86. The highest bit is algorithm 1: unlike in NAS, the null algorithm has none.
    #[derive(Copy)]
    UeSecurityCapabilities {
        M nr_encryption: u16 as BitsExt<16>,
        M nr_integrity: u16 as BitsExt<16>,
        M eutra_encryption: u16 as BitsExt<16>,
        M eutra_integrity: u16 as BitsExt<16>,
    }

    #[derive(Copy)]
    SecurityContext {
        M next_hop_chaining_count: u8 as Bits<3>,
        M next_hop: SecurityKey,
    }

    /// Core Network Assistance Information for RRC INACTIVE (9.3.1.15).
    CoreNetworkAssistance {
        /// 5G-S-TMSI mod 1024 (TS 38.304 7.1).
        M ue_identity_index: u16 as Only<Bits<10>>,
        O ue_specific_drx: Option<PagingDrx>,
        /// As GPRS Timer 3 (TS 24.008 10.5.7.4a).
        M periodic_registration_timer: u8 as Bits<8>,
        O mico_mode: bool,
        M tais: Vec<Tai> as Tais => [asn::ExpectedUEBehaviour],
    }
}

/// KgNB, its like for other accesses, or NH. `Debug` hides it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct SecurityKey(pub [u8; 32]);

impl fmt::Debug for SecurityKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("SecurityKey(..)")
    }
}

impl Per for SecurityKey {
    fn read(input: &mut Input<'_>) -> Result<Self> {
        input.octet_array().map(Self)
    }

    fn write(&self, out: &mut Writer<'_>) -> Result {
        out.octet_array(&self.0);
        Ok(())
    }
}

stored_newtype!(SecurityKey);
stored_struct!(Ambr { 1: downlink, 2: uplink });
stored_struct!(UeSecurityCapabilities { 1: nr_encryption, 2: nr_integrity, 3: eutra_encryption, 4: eutra_integrity });
stored_struct!(SecurityContext { 1: next_hop_chaining_count, 2: next_hop });
