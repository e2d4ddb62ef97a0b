//! The IEs that are a few bits.

use amfset_types::AccessType;

use super::{code_ie, octet_ie};
use crate::codec::Ie;

fn bit(octet: u8, number: u8) -> bool {
    octet >> (number - 1) & 1 == 1
}

fn flag(set: bool, number: u8) -> u8 {
    u8::from(set) << (number - 1)
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum RegistrationKind {
    Initial = 1,
    Mobility = 2,
    Periodic = 3,
    Emergency = 4,
}

/// 9.11.3.7.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct RegistrationType {
    pub kind: RegistrationKind,
    pub follow_on: bool,
}

octet_ie!(
    RegistrationType,
    |octet| {
        let kind = match octet & 7 {
            2 | 6 => RegistrationKind::Mobility,
            3 => RegistrationKind::Periodic,
            4 => RegistrationKind::Emergency,
            _ => RegistrationKind::Initial,
        };
        Self { kind, follow_on: bit(octet, 4) }
    },
    |ie| ie.kind as u8 | flag(ie.follow_on, 4)
);

code_ie! {
    /// One access or both, in a registration result (9.11.3.6) or a deregistration type.
    Accesses & 3 {
        THREE_GPP = 1,
        NON_3GPP = 2,
        BOTH = 3,
    }
}

impl Accesses {
    pub fn contains(self, access: AccessType) -> bool {
        self.0 & Self::from(access).0 != 0
    }
}

impl From<AccessType> for Accesses {
    fn from(access: AccessType) -> Self {
        match access {
            AccessType::ThreeGpp => Self::THREE_GPP,
            AccessType::Non3Gpp => Self::NON_3GPP,
        }
    }
}

/// 9.11.3.20.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct DeregistrationType {
    pub switch_off: bool,
    pub reregistration_required: bool,
    pub accesses: Accesses,
}

octet_ie!(
    DeregistrationType,
    |octet| Self { switch_off: bit(octet, 4), reregistration_required: bit(octet, 3), accesses: Accesses(octet & 3) },
    |ie| flag(ie.switch_off, 4) | flag(ie.reregistration_required, 3) | ie.accesses.0
);

code_ie! {
    /// 9.11.3.50.
    ServiceType & 0xf {
        SIGNALLING = 0,
        DATA = 1,
        MOBILE_TERMINATED = 2,
        EMERGENCY = 3,
        EMERGENCY_FALLBACK = 4,
        HIGH_PRIORITY = 5,
        ELEVATED_SIGNALLING = 6,
    }
}

code_ie! {
    /// 9.11.3.18D.
    ControlPlaneServiceType & 7 {
        MOBILE_ORIGINATING = 0,
        MOBILE_TERMINATING = 1,
        EMERGENCY = 2,
        EMERGENCY_FALLBACK = 3,
    }
}

/// Declares an IE whose first octet has these flags, each with its bit number.
macro_rules! flags_ie {
    ($(#[$doc:meta])* $type:ident { $($(#[$flag_doc:meta])* $name:ident: $number:literal,)* }) => {
        $(#[$doc])*
        #[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
        pub struct $type {
            $($(#[$flag_doc])* pub $name: bool,)*
        }

        octet_ie!($type, |octet| Self { $($name: bit(octet, $number)),* }, |ie| $(flag(ie.$name, $number))|*);
    };
}

flags_ie! {
    /// 9.11.3.1.
    MmCapability {
        s1_mode: 1,
        control_plane_ciot: 5,
        service_gap_control: 8,
    }
}

flags_ie! {
    /// 9.11.3.31.
    Mico {
        all_plmn_registration_area: 1,
        strictly_periodic: 2,
    }
}

flags_ie! {
    /// 9.11.3.9A.
    UpdateType {
        sms_requested: 1,
        /// The stored radio capability is out of date.
        radio_capability_update: 2,
    }
}

flags_ie! {
    /// 9.11.3.18.
    ConfigurationUpdateIndication {
        acknowledgement_requested: 1,
        registration_requested: 2,
    }
}

/// 9.11.3.5.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct NetworkFeatures {
    pub ims_voice: bool,
    pub control_plane_ciot: bool,
}

impl Ie for NetworkFeatures {
    fn read(octets: &[u8]) -> Option<Self> {
        let second = octets.get(1).copied().unwrap_or_default();
        Some(Self { ims_voice: bit(*octets.first()?, 1), control_plane_ciot: bit(second, 5) })
    }

    fn write(&self, out: &mut Vec<u8>) {
        out.extend([flag(self.ims_voice, 1), flag(self.control_plane_ciot, 5)]);
    }
}
