//! The items of the lists of PDU sessions. Their N2 SM transfers stay encoded.

use amfset_types::{PduSessionId, Snssai, stored_struct};
use bytes::Bytes;

use crate::per::List;

pub(crate) type Sessions = List<256>;

sequences! {
    /// The item of most lists. The list decides which transfer it holds.
    SessionTransfer {
        M id: PduSessionId,
        M transfer: Bytes,
    }

    SessionToSetup {
        M id: PduSessionId,
        O nas_pdu: Option<Bytes>,
        M snssai: Snssai,
        M transfer: Bytes,
    }

    SessionToModify {
        M id: PduSessionId,
        O nas_pdu: Option<Bytes>,
        M transfer: Bytes,
        + 148 Reject snssai: Option<Snssai>,
    }

    SessionToHandOver {
        M id: PduSessionId,
        M snssai: Snssai,
        M transfer: Bytes,
    }

    /// An item of UE Context Release Complete.
    ReleasedSession {
        M id: PduSessionId,
        + 145 Ignore
        /// A PDU Session Resource Release Response Transfer, which has the secondary RAT usage.
        transfer: Option<Bytes>,
    }
}

stored_struct!(SessionTransfer { 1: id, 2: transfer });
stored_struct!(SessionToSetup { 1: id, 2: nas_pdu, 3: snssai, 4: transfer });
stored_struct!(SessionToModify { 1: id, 2: nas_pdu, 3: transfer, 4: snssai });
stored_struct!(SessionToHandOver { 1: id, 2: snssai, 3: transfer });
stored_struct!(ReleasedSession { 1: id, 2: transfer });
