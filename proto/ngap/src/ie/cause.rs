//! Cause (9.3.1.2).

use std::fmt;

use amfset_types::stored_struct;

use crate::per::{Input, Per, Result, Writer, narrow, unknown_value};

enumerations! {
    /// `as u8` gives the group of TS 29.571 5.4.4.12.
    CauseGroup { RadioNetwork, Transport, Nas, Protocol, Misc }
}

impl CauseGroup {
    /// How many values come before the group's extension marker.
    fn root_values(self) -> u64 {
        match self {
            Self::RadioNetwork => 45,
            Self::Transport => 2,
            Self::Nas => 4,
            Self::Protocol => 7,
            Self::Misc => 6,
        }
    }
}

/// A group and a position in it, so that a later release's value passes through unchanged.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Cause {
    pub group: CauseGroup,
    pub value: u8,
}

stored_struct!(Cause { 1: group, 2: value });

macro_rules! causes {
    ($($group:ident { $($value:literal $name:ident,)* })*) => {
        impl Cause {
            $($(pub const $name: Self = Self { group: CauseGroup::$group, value: $value };)*)*

            fn name(self) -> Option<&'static str> {
                match self {
                    $($(Self::$name => Some(stringify!($name)),)*)*
                    _ => None,
                }
            }
        }
    };
}

causes! {
    RadioNetwork {
        0 UNSPECIFIED,
        1 TXNRELOCOVERALL_EXPIRY,
        2 SUCCESSFUL_HANDOVER,
        3 RELEASE_DUE_TO_NGRAN_GENERATED_REASON,
        4 RELEASE_DUE_TO_5GC_GENERATED_REASON,
        5 HANDOVER_CANCELLED,
        6 PARTIAL_HANDOVER,
        7 HO_FAILURE_IN_TARGET,
        8 HO_TARGET_NOT_ALLOWED,
        9 TNGRELOCOVERALL_EXPIRY,
        10 TNGRELOCPREP_EXPIRY,
        11 CELL_NOT_AVAILABLE,
        12 UNKNOWN_TARGET_ID,
        13 NO_RADIO_RESOURCES_AVAILABLE_IN_TARGET_CELL,
        14 UNKNOWN_LOCAL_UE_NGAP_ID,
        15 INCONSISTENT_REMOTE_UE_NGAP_ID,
        16 HANDOVER_DESIRABLE_FOR_RADIO_REASON,
        17 TIME_CRITICAL_HANDOVER,
        18 RESOURCE_OPTIMISATION_HANDOVER,
        19 REDUCE_LOAD_IN_SERVING_CELL,
        20 USER_INACTIVITY,
        21 RADIO_CONNECTION_WITH_UE_LOST,
        22 RADIO_RESOURCES_NOT_AVAILABLE,
        23 INVALID_QOS_COMBINATION,
        24 FAILURE_IN_RADIO_INTERFACE_PROCEDURE,
        25 INTERACTION_WITH_OTHER_PROCEDURE,
        26 UNKNOWN_PDU_SESSION_ID,
        27 UNKNOWN_QOS_FLOW_ID,
        28 MULTIPLE_PDU_SESSION_ID_INSTANCES,
        29 MULTIPLE_QOS_FLOW_ID_INSTANCES,
        30 ALGORITHMS_NOT_SUPPORTED,
        31 NG_INTRA_SYSTEM_HANDOVER_TRIGGERED,
        32 NG_INTER_SYSTEM_HANDOVER_TRIGGERED,
        33 XN_HANDOVER_TRIGGERED,
        34 NOT_SUPPORTED_5QI_VALUE,
        35 UE_CONTEXT_TRANSFER,
        36 IMS_VOICE_FALLBACK_TRIGGERED,
        37 UP_INTEGRITY_PROTECTION_NOT_POSSIBLE,
        38 UP_CONFIDENTIALITY_PROTECTION_NOT_POSSIBLE,
        39 SLICE_NOT_SUPPORTED,
        40 UE_IN_RRC_INACTIVE_STATE_NOT_REACHABLE,
        41 REDIRECTION,
        42 RESOURCES_NOT_AVAILABLE_FOR_THE_SLICE,
        43 UE_MAX_INTEGRITY_PROTECTED_DATA_RATE_REASON,
        44 RELEASE_DUE_TO_CN_DETECTED_MOBILITY,
        45 N26_INTERFACE_NOT_AVAILABLE,
        46 RELEASE_DUE_TO_PRE_EMPTION,
    }
    Transport {
        0 TRANSPORT_RESOURCE_UNAVAILABLE,
        1 TRANSPORT_UNSPECIFIED,
    }
    Nas {
        0 NORMAL_RELEASE,
        1 AUTHENTICATION_FAILURE,
        2 DEREGISTER,
        3 NAS_UNSPECIFIED,
        4 UE_NOT_IN_PLMN_SERVING_AREA,
        5 MOBILE_IAB_NOT_AUTHORIZED,
        6 IAB_NOT_AUTHORIZED,
    }
    Protocol {
        0 TRANSFER_SYNTAX_ERROR,
        1 ABSTRACT_SYNTAX_ERROR_REJECT,
        2 ABSTRACT_SYNTAX_ERROR_IGNORE_AND_NOTIFY,
        3 MESSAGE_NOT_COMPATIBLE_WITH_RECEIVER_STATE,
        4 SEMANTIC_ERROR,
        5 FALSELY_CONSTRUCTED_MESSAGE,
        6 PROTOCOL_UNSPECIFIED,
    }
    Misc {
        0 CONTROL_PROCESSING_OVERLOAD,
        1 NOT_ENOUGH_USER_PLANE_PROCESSING_RESOURCES,
        2 HARDWARE_FAILURE,
        3 OM_INTERVENTION,
        4 UNKNOWN_PLMN_OR_SNPN,
        5 MISC_UNSPECIFIED,
    }
}

/// `user-inactivity`, or `RadioNetwork-99` for a value without a name.
impl fmt::Display for Cause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.name() {
            Some(name) => f.write_str(&name.to_ascii_lowercase().replace('_', "-")),
            None => write!(f, "{:?}-{}", self.group, self.value),
        }
    }
}

impl fmt::Debug for Cause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// The five groups and `choice-Extensions`.
const ALTERNATIVES: u64 = 6;

impl Per for Cause {
    fn read(input: &mut Input<'_>) -> Result<Self> {
        let group = CauseGroup::from_index(input.choice(ALTERNATIVES, 0, false)?).ok_or_else(unknown_value)?;
        Ok(Self { group, value: narrow(input.enumeration(group.root_values())?)? })
    }

    fn write(&self, out: &mut Writer<'_>) -> Result {
        out.index(self.group as u64, ALTERNATIVES, false);
        out.index(self.value.into(), self.group.root_values(), true);
        Ok(())
    }
}
