//! Timer values and DRX cycles.

use std::time::Duration;

use amfset_types::{stored_newtype, stored_struct};

use super::octet_ie;

/// Declares a timer of a unit code and five bits of value, given each code's seconds, finest first.
macro_rules! timer {
    ($(#[$doc:meta])* $type:ident, $units:expr) => {
        $(#[$doc])*
        #[derive(Debug, Clone, Copy, PartialEq, Eq)]
        pub struct $type(pub u8);

        impl $type {
            /// The shortest value that is at least `duration`, or else the longest there is.
            pub fn at_least(duration: Duration) -> Self {
                let seconds = duration.as_secs().saturating_add(u64::from(duration.subsec_nanos() > 0));
                let mut coded = 0;
                for (code, unit) in $units {
                    let value = seconds.div_ceil(unit);
                    coded = code << 5 | value.min(31) as u8;
                    if value <= 31 {
                        break;
                    }
                }
                Self(coded)
            }

            /// `None` if the timer is deactivated.
            pub fn duration(self) -> Option<Duration> {
                let (_, unit) = $units.into_iter().find(|(code, _)| *code == self.0 >> 5)?;
                Some(Duration::from_secs(unit * u64::from(self.0 & 0x1f)))
            }
        }

        octet_ie!($type, Self, |timer| timer.0);
        stored_newtype!($type);
    };
}

timer! {
    /// TS 24.008 10.5.7.4.
    GprsTimer2, [(0_u8, 2_u64), (1, 60), (2, 360)]
}

timer! {
    /// TS 24.008 10.5.7.4a.
    GprsTimer3, [(3_u8, 2_u64), (4, 30), (5, 60), (0, 600), (1, 3600), (2, 36_000), (6, 1_152_000)]
}

/// TS 24.008 10.5.5.32, as its two codes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct ExtendedDrx {
    pub paging_time_window: u8,
    pub value: u8,
}

impl ExtendedDrx {
    /// The cycle in NR, where each code doubles the one before, or in E-UTRA.
    pub fn cycle(self, nr: bool) -> Duration {
        const E_UTRA: [u64; 16] = [2, 4, 8, 16, 24, 32, 40, 48, 56, 64, 128, 256, 512, 1024, 2048, 4096];
        let value = self.value & 0xf;
        let steps = if nr { 1 << if value <= 12 { value } else { 0 } } else { E_UTRA[usize::from(value)] };
        Duration::from_millis(2560 * steps)
    }
}

octet_ie!(ExtendedDrx, |octet| Self { paging_time_window: octet >> 4, value: octet & 0xf }, |ie| {
    ie.paging_time_window << 4 | ie.value & 0xf
});
stored_struct!(ExtendedDrx { 1: paging_time_window, 2: value });
