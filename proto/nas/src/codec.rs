//! The bridge to `oxirush-nas`, which frames the IEs and applies the syntax rules of TS 24.501 clause 7.

use bytes::Bytes;
use oxirush_nas::nas_5gs::{self as wire, NasError};

use crate::Cause;

/// Why a message cannot be processed.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum DecodeError {
    /// 7.2.1.
    #[error("the NAS message ends inside its header")]
    TooShort,
    /// TS 24.007 11.2.3.1.1A, or a security header type that is reserved or out of place.
    #[error("the NAS message has another protocol's header")]
    BadHeader,
    /// 7.4.
    #[error("NAS message type {0:#04x} is unknown or not implemented")]
    UnknownType(u8),
    /// 7.5.1.
    #[error("NAS message type {message_type:#04x} has invalid mandatory information: {reason}")]
    InvalidMandatory { message_type: u8, reason: String },
}

impl DecodeError {
    /// The cause for 5GMM STATUS or a reject; `None` if the message is to be ignored.
    pub fn cause(&self) -> Option<Cause> {
        match self {
            Self::TooShort | Self::BadHeader => None,
            Self::UnknownType(_) => Some(Cause::MESSAGE_TYPE_NOT_IMPLEMENTED),
            Self::InvalidMandatory { .. } => Some(Cause::INVALID_MANDATORY_INFORMATION),
        }
    }

    pub(crate) fn from_wire(error: NasError, message_type: u8) -> Self {
        match error {
            NasError::MessageTooShort => Self::TooShort,
            NasError::UnknownProtocolDiscriminator(_) | NasError::ReservedSecurityHeaderType(_) => Self::BadHeader,
            NasError::UnknownMessageType(_) | NasError::UnknownSessionMessageType { .. } => {
                Self::UnknownType(message_type)
            }
            other => Self::InvalidMandatory { message_type, reason: other.to_string() },
        }
    }
}

/// An IE is too long or too short for its place.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct EncodeError(String);

pub(crate) fn encode(message: wire::Nas5gsMessage) -> Result<Bytes, EncodeError> {
    message.encode().map(Bytes::from).map_err(|error| EncodeError(error.to_string()))
}

/// The value part of an IE.
pub(crate) trait Ie: Sized {
    fn read(octets: &[u8]) -> Option<Self>;
    fn write(&self, out: &mut Vec<u8>);
}

/// An IE as `oxirush-nas` holds it.
pub(crate) trait Framed {
    fn value<T: Ie>(&self) -> Option<T>;
    fn frame(octets: Vec<u8>) -> Self;
}

pub(crate) fn frame<F: Framed>(value: &impl Ie) -> F {
    let mut octets = Vec::new();
    value.write(&mut octets);
    F::frame(octets)
}

macro_rules! framed {
    ($($($name:ident)*: $read:expr, $write:expr;)*) => {$($(
        impl Framed for wire::$name {
            fn value<T: Ie>(&self) -> Option<T> {
                T::read(AsRef::<[u8]>::as_ref(&$read(&self.value)))
            }

            fn frame(octets: Vec<u8>) -> Self {
                Self::new($write(octets))
            }
        }
    )*)*};
}

fn octet(octets: Vec<u8>) -> u8 {
    octets.first().copied().unwrap_or_default()
}

framed! {
    NasControlPlaneServiceType NasDeRegistrationType NasFGmmCause NasFGsIdentityType NasFGsRegistrationType
    NasFGsmCause NasKeySetIdentifier NasPduSessionIdentity2 NasSecurityAlgorithms NasServiceType:
        |value: &u8| [*value], octet;

    NasConfigurationUpdateIndication NasControlPlaneOnlyIndication NasImeisvRequest NasMicoIndication
    NasPayloadContainerType NasPduSessionType NasReleaseAssistanceIndication NasRequestType NasSscMode:
        |value: &u8| [value & 0xf], octet;

    NasIntegrityProtectionMaximumDataRate:
        |value: &u16| value.to_be_bytes(), |octets: Vec<u8>| octets.try_into().map_or(0, u16::from_be_bytes);

    NasAbba NasAdditional5gSecurityInformation NasAllowedPduSessionStatus NasAuthenticationFailureParameter
    NasAuthenticationParameterAutn NasAuthenticationParameterRand NasAuthenticationResponseParameter
    NasCiotSmallDataContainer NasDnn NasEapMessage NasExtendedDrxParameters NasFGmmCapability NasFGsDrxParameters
    NasFGsMobileIdentity NasFGsNetworkFeatureSupport NasFGsRegistrationResult NasFGsTrackingAreaIdentity
    NasFGsTrackingAreaIdentityList NasFGsUpdateType NasGprsTimer2 NasGprsTimer3 NasMessageContainer NasNssai
    NasPayloadContainer NasPduAddress NasPduSessionReactivationResult NasPduSessionReactivationResultErrorCause
    NasPduSessionStatus NasQosRules NasRejectedNssai NasSNssai NasSessionAmbr NasT3512Value NasUeSecurityCapability
    NasUplinkDataStatus:
        std::convert::identity, std::convert::identity;
}

/// Declares messages, each field as `name: Type = its name in oxirush-nas`, and an enum of them all. A mandatory IE that
/// cannot be read fails the message; an optional one counts as absent (7.7.1).
macro_rules! messages {
    ($(#[$enum_doc:meta])* $enum:ident = $wire_enum:ident; $(
        $(#[$doc:meta])*
        $name:ident = $variant:ident($wire:ident) {
            $($(#[$field_doc:meta])* $field:ident: $type:ty = $wire_field:ident,)*
        } optional {
            $($(#[$option_doc:meta])* $option:ident: $option_type:ty = $wire_option:ident,)*
        }
    )*) => {
        $(#[$enum_doc])*
        #[derive(Debug, Clone, PartialEq, Eq)]
        pub enum $enum {
            $($name($name),)*
        }

        $(
            $(#[$doc])*
            #[derive(Debug, Clone, PartialEq, Eq)]
            pub struct $name {
                $($(#[$field_doc])* pub $field: $type,)*
                $($(#[$option_doc])* pub $option: Option<$option_type>,)*
            }

            impl $name {
                /// The message with its mandatory IEs alone.
                #[allow(clippy::new_without_default)]
                pub fn new($($field: $type),*) -> Self {
                    Self { $($field,)* $($option: None,)* }
                }
            }

            impl From<$name> for $enum {
                fn from(message: $name) -> Self {
                    Self::$name(message)
                }
            }
        )*

        impl $enum {
            pub fn name(&self) -> &'static str {
                match self {
                    $(Self::$name(_) => stringify!($name),)*
                }
            }

            fn from_wire(message: &wire::$wire_enum, message_type: u8) -> Result<Self, $crate::DecodeError> {
                use $crate::codec::Framed;
                let invalid = |ie: &str| $crate::DecodeError::InvalidMandatory { message_type, reason: ie.to_owned() };
                match message {
                    $(wire::$wire_enum::$variant(_message) => Ok(Self::$name($name {
                        $($field: _message.$wire_field.value().ok_or_else(|| invalid(stringify!($wire_field)))?,)*
                        $($option: _message.$wire_option.as_ref().and_then(Framed::value),)*
                    })),)*
                    _ => Err($crate::DecodeError::UnknownType(message_type)),
                }
            }

            fn to_wire(&self) -> wire::$wire_enum {
                match self {$(
                    Self::$name(_message) => {
                        let mut _framed = wire::$wire::new($($crate::codec::frame(&_message.$field)),*);
                        $(_framed.$wire_option = _message.$option.as_ref().map($crate::codec::frame);)*
                        _framed.into()
                    }
                )*}
            }
        }
    };
}
pub(crate) use messages;
