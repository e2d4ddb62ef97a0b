//! What can be wrong with a message, and the answers of TS 38.413 clause 10.

use std::fmt;

use amfset_types::PduSessionId;

use crate::{
    AmfConfigurationUpdateFailure, Cause, ConnectionIds, Criticality, CriticalityDiagnostics, ErrorIndication,
    HandoverFailure, HandoverPreparationFailure, Header, IeDiagnostic, InitialContextSetupFailure, Message,
    MessageKind, NgSetupFailure, PathSwitchRequestFailure, RanConfigurationUpdateFailure, SessionTransfer,
    UeContextModificationFailure, per, transfer::CauseTransfer,
};

/// A value outside its ASN.1 type, such as an empty mandatory list or a name that is not printable.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("cannot encode {name}: {reason}")]
pub struct EncodeError {
    name: &'static str,
    reason: String,
}

impl EncodeError {
    pub(crate) fn new(name: &'static str, error: &per::Error) -> Self {
        Self { name, reason: error.to_string() }
    }
}

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum Fault {
    /// 10.2.
    #[error("transfer syntax error: {0}")]
    TransferSyntax(String),
    /// 10.3.4.1. A procedure that is defined but not supported counts as not comprehended.
    #[error("unknown or unsupported procedure of criticality {0:?}")]
    UnknownProcedure(Criticality),
    /// 10.3.5. The list also has any IEs that were not comprehended.
    #[error("a mandatory IE is missing (faulty IEs: {:?})", ids(.0))]
    MissingIe(Vec<IeDiagnostic>),
    /// 10.3.4.2.
    #[error("IEs {:?} are not comprehended", ids(.0))]
    NotComprehendedIe(Vec<IeDiagnostic>),
    /// 10.3.6.
    #[error("falsely constructed: IE {repeated_ie} is repeated")]
    FalselyConstructed { repeated_ie: u16 },
}

fn ids(ies: &[IeDiagnostic]) -> Vec<u16> {
    ies.iter().map(|ie| ie.id).collect()
}

/// A PDU that must not be acted on, with whatever could be read of it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct DecodeError {
    pub fault: Fault,
    pub header: Option<Header>,
    pub ids: ConnectionIds,
    /// Those of a Path Switch Request, which its failure has to list.
    pub(crate) sessions: Vec<PduSessionId>,
}

impl std::error::Error for DecodeError {}

impl fmt::Display for DecodeError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.header.map(|header| header.name().ok_or(header.procedure_code)) {
            Some(Ok(name)) => write!(f, "{name}: {}", self.fault),
            Some(Err(code)) => write!(f, "procedure {code}: {}", self.fault),
            None => self.fault.fmt(f),
        }
    }
}

impl DecodeError {
    /// What to send back. An abstract syntax error in a response has no answer: its procedure has failed.
    pub fn answer(&self) -> Option<Message> {
        let indicate = |cause, ies| error_indication(self.header, self.ids, cause, ies);
        let (cause, ies) = match &self.fault {
            Fault::TransferSyntax(_) => return indicate(Cause::TRANSFER_SYNTAX_ERROR, Vec::new()),
            Fault::UnknownProcedure(Criticality::Ignore) => return None,
            Fault::UnknownProcedure(Criticality::Reject) => {
                return indicate(Cause::ABSTRACT_SYNTAX_ERROR_REJECT, Vec::new());
            }
            Fault::UnknownProcedure(Criticality::Notify) => {
                return indicate(Cause::ABSTRACT_SYNTAX_ERROR_IGNORE_AND_NOTIFY, Vec::new());
            }
            Fault::MissingIe(ies) | Fault::NotComprehendedIe(ies) => (Cause::ABSTRACT_SYNTAX_ERROR_REJECT, ies.clone()),
            Fault::FalselyConstructed { .. } => (Cause::FALSELY_CONSTRUCTED_MESSAGE, Vec::new()),
        };
        let request = self.header.filter(|header| header.kind == MessageKind::Initiating)?;
        self.failure(request.procedure_code, cause, &ies).or_else(|| indicate(cause, ies))
    }

    /// The procedure's own failure message, if it has one and its mandatory IEs are known.
    fn failure(&self, procedure_code: u8, cause: Cause, ies: &[IeDiagnostic]) -> Option<Message> {
        let diagnostics = (!ies.is_empty()).then(|| CriticalityDiagnostics { ies: ies.to_vec(), ..Default::default() });
        let ConnectionIds { amf, ran } = self.ids;
        Some(match procedure_code {
            0 => AmfConfigurationUpdateFailure { cause, time_to_wait: None, diagnostics }.into(),
            12 => {
                HandoverPreparationFailure { diagnostics, ..HandoverPreparationFailure::new(amf?, ran?, cause) }.into()
            }
            13 => HandoverFailure { diagnostics, ..HandoverFailure::new(amf?, cause) }.into(),
            14 => {
                InitialContextSetupFailure { diagnostics, ..InitialContextSetupFailure::new(amf?, ran?, cause) }.into()
            }
            21 => NgSetupFailure { cause, time_to_wait: None, diagnostics }.into(),
            25 if !self.sessions.is_empty() => {
                let transfer = CauseTransfer { cause }.encode().ok()?;
                let released: Vec<_> =
                    self.sessions.iter().map(|id| SessionTransfer::new(*id, transfer.clone())).collect();
                PathSwitchRequestFailure { diagnostics, ..PathSwitchRequestFailure::new(amf?, ran?, released) }.into()
            }
            35 => RanConfigurationUpdateFailure { cause, time_to_wait: None, diagnostics }.into(),
            40 => UeContextModificationFailure { diagnostics, ..UeContextModificationFailure::new(amf?, ran?, cause) }
                .into(),
            _ => return None,
        })
    }
}

const ERROR_INDICATION: u8 = 9;

/// 10.5: an error in an Error Indication never causes another.
pub(crate) fn error_indication(
    header: Option<Header>,
    ids: ConnectionIds,
    cause: Cause,
    ies: Vec<IeDiagnostic>,
) -> Option<Message> {
    if header.is_some_and(|header| header.procedure_code == ERROR_INDICATION) {
        return None;
    }
    let diagnostics = header.map(|header| CriticalityDiagnostics {
        procedure_code: Some(header.procedure_code),
        triggering_message: Some(header.kind),
        procedure_criticality: Some(header.criticality),
        ies,
    });
    Some(ErrorIndication { diagnostics, ..ErrorIndication::about(ids, cause) }.into())
}
