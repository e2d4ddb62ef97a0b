//! Criticality Diagnostics (9.3.1.3).

use crate::per::{Int, List};

/// `maxnoofErrors`.
pub(crate) const MAX_DIAGNOSTICS: usize = 256;

enumerations! {
    /// What a receiver does with a procedure or an IE that it does not comprehend (10.3.2).
    Criticality { Reject, Ignore, Notify }
    /// A message's part in its procedure.
    MessageKind { Initiating, Successful, Unsuccessful }
    TypeOfError { NotUnderstood, Missing; ... }
}

sequences! {
    /// The first three fields are for an Error Indication only.
    CriticalityDiagnostics {
        O procedure_code: Option<u8> as Int<0, 255>,
        O triggering_message: Option<MessageKind>,
        O procedure_criticality: Option<Criticality>,
        O ies: Vec<IeDiagnostic> as List<MAX_DIAGNOSTICS>,
    }

    #[derive(Copy)]
    IeDiagnostic {
        M criticality: Criticality,
        M id: u16 as Int<0, 65535>,
        M error: TypeOfError,
    }
}
