//! Information elements (TS 24.501 9.11).

mod area;
mod cause;
mod flags;
mod identity;
mod security;
mod session;
mod timer;

pub use area::RejectedSnssai;
use bytes::Bytes;
pub use cause::Cause;
pub use flags::*;
pub use identity::{IdentityType, MobileIdentity};
pub use security::{AdditionalSecurityInformation, Algorithms, Ciphering, Integrity, Ksi, SecurityCapability};
pub use session::{Dnn, PayloadType, RequestType, SessionSet};
pub use timer::{ExtendedDrx, GprsTimer2, GprsTimer3};

use crate::codec::Ie;

impl Ie for Bytes {
    fn read(octets: &[u8]) -> Option<Self> {
        Some(Self::copy_from_slice(octets))
    }

    fn write(&self, out: &mut Vec<u8>) {
        out.extend_from_slice(self);
    }
}

impl<const N: usize> Ie for [u8; N] {
    fn read(octets: &[u8]) -> Option<Self> {
        octets.try_into().ok()
    }

    fn write(&self, out: &mut Vec<u8>) {
        out.extend_from_slice(self);
    }
}

/// Implements an IE that lies in its first octet.
macro_rules! octet_ie {
    ($type:ty, $read:expr, $write:expr) => {
        impl $crate::codec::Ie for $type {
            fn read(octets: &[u8]) -> Option<Self> {
                let read: fn(u8) -> Self = $read;
                octets.first().copied().map(read)
            }

            fn write(&self, out: &mut Vec<u8>) {
                let write: fn(Self) -> u8 = $write;
                out.push(write(*self));
            }
        }
    };
}
use octet_ie;

/// Declares an IE of up to one octet whose values have names, any of which may arrive.
macro_rules! code_ie {
    ($(#[$doc:meta])* $type:ident & $mask:literal { $($name:ident = $value:literal,)* }) => {
        $(#[$doc])*
        #[derive(Debug, Clone, Copy, PartialEq, Eq)]
        pub struct $type(pub u8);

        impl $type {
            $(pub const $name: Self = Self($value);)*
        }

        $crate::ie::octet_ie!($type, |octet| Self(std::ops::BitAnd::bitand(octet, $mask)), |code| code.0);
        amfset_types::stored_newtype!($type);
    };
}
use code_ie;

octet_ie!(u8, |octet| octet, |octet| octet);
octet_ie!(bool, |octet| octet & 7 == 1, u8::from);
