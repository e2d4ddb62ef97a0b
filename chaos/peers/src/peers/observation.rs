//! What happens at the SMF, as it happens.

use std::fmt;

use amfset_ngap::{
    Cause,
    transfer::{GtpTunnel, SecondaryRatUsage},
};
use amfset_types::{PduSessionId, Supi};
use parking_lot::Mutex;

use super::Peers;

#[derive(Debug)]
pub struct SmfEvent<'a> {
    pub supi: &'a Supi,
    pub session: PduSessionId,
    pub change: SmfChange,
}

#[derive(Debug, Clone, PartialEq)]
pub enum SmfChange {
    /// A new SM context, in place of any other with this session ID.
    Created,
    /// An AMF's update has changed the AN tunnel.
    Tunnel {
        before: Option<GtpTunnel>,
        after: Option<GtpTunnel>,
        cause: Option<Cause>,
    },
    Usage(SecondaryRatUsage),
    /// An AMF has had the session released.
    Released,
    /// The SMF or the UE has decided to release the session.
    Withdrawn,
}

impl fmt::Display for SmfChange {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Created => f.write_str("created"),
            Self::Tunnel { after: Some(tunnel), .. } => write!(f, "tunnel {:x} set", tunnel.teid),
            Self::Tunnel { before, cause, .. } => {
                write!(f, "tunnel {:x} removed", before.map_or(0, |tunnel| tunnel.teid))?;
                cause.map_or(Ok(()), |cause| write!(f, ", {cause}"))
            }
            Self::Usage(_) => f.write_str("usage reported"),
            Self::Released => f.write_str("released by the AMF"),
            Self::Withdrawn => f.write_str("withdrawn"),
        }
    }
}

type Observer = Box<dyn FnMut(&SmfEvent<'_>) + Send>;

#[derive(Default)]
pub(super) struct Observers(Mutex<Vec<Observer>>);

impl Peers {
    /// `observer` runs under the stand-ins' lock, so it must not call back.
    pub fn observe(&self, observer: impl FnMut(&SmfEvent<'_>) + Send + 'static) {
        self.0.observers.0.lock().push(Box::new(observer));
    }

    pub(super) fn emit(&self, supi: &Supi, session: PduSessionId, change: SmfChange) {
        let event = SmfEvent { supi, session, change };
        self.0.observers.0.lock().iter_mut().for_each(|observer| observer(&event));
    }
}
