//! The NGAP-PDU around a message, and the checks of TS 38.413 clause 10 on what arrives.

use std::{cell::RefCell, collections::BTreeSet};

use amfset_types::PduSessionId;
use bytes::Bytes;
use oxirush_ngap::ngap as asn;

use crate::{
    Cause, ConnectionIds, Criticality, CriticalityDiagnostics, DecodeError, EncodeError, Fault, IeDiagnostic,
    MAX_DIAGNOSTICS, Message, MessageKind, SessionTransfer, Sessions, TypeOfError, UeNgapIds,
    error::error_indication,
    per::{self, Codec, Findings, Input, Per, Result, read_field, unknown_value},
};

/// What a PDU says before its message.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Header {
    pub kind: MessageKind,
    pub procedure_code: u8,
    pub criticality: Criticality,
}

impl Header {
    fn read(input: &mut Input<'_>) -> Result<Self> {
        if input.bit()? {
            return Err(unknown_value());
        }
        Ok(Self { kind: Per::read(input)?, procedure_code: input.octet()?, criticality: Per::read(input)? })
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Decoded {
    pub message: Message,
    /// The IEs of criticality `notify` that were not comprehended (10.3.4.2). This goes in the
    /// `diagnostics` of the response, or else in [`Decoded::error_indication`].
    pub report: Option<CriticalityDiagnostics>,
}

impl Decoded {
    /// The report as a message of its own, for a receiver that sends no response or does not put it there.
    pub fn error_indication(&self) -> Option<Message> {
        let ies = self.report.as_ref()?.ies.clone();
        let cause = Cause::ABSTRACT_SYNTAX_ERROR_IGNORE_AND_NOTIFY;
        error_indication(Some(self.message.header()), self.message.connection_ids(), cause, ies)
    }
}

impl Message {
    pub fn encode(&self) -> std::result::Result<Bytes, EncodeError> {
        let header = self.header();
        let pdu = per::encode(|out| {
            out.bit(false);
            header.kind.write(out)?;
            out.octet(header.procedure_code);
            header.criticality.write(out)?;
            let start = out.begin_open_type();
            self.write_ies(out)?;
            out.end_open_type(start);
            Ok(())
        });
        pdu.map_err(|error| EncodeError::new(self.name(), &error))
    }

    /// Real peers pad their PDUs, reorder IEs and send wrong criticalities: all that is accepted.
    pub fn decode(pdu: &Bytes) -> std::result::Result<Decoded, DecodeError> {
        let findings = RefCell::default();
        let mut input = Input::new(pdu, &findings);
        let syntax = |error: per::Error| refuse(pdu, Fault::TransferSyntax(error.to_string()));
        let header = Header::read(&mut input).map_err(syntax)?;
        let body = input.open_type().map_err(syntax)?;
        let read = Self::reader(header).ok_or_else(|| refuse(pdu, Fault::UnknownProcedure(header.criticality)))?;
        let message = read(&mut input.within(body.as_slice()));

        let Findings { mut faulty, unmodelled, repeated } = findings.take();
        if !unmodelled.is_empty() {
            let unpadded = pdu.get(..input.position() / 8).unwrap_or(pdu);
            faulty.extend(not_in_the_standard(unpadded, unmodelled));
        }
        // The gravest first, so that the bound drops none that decides.
        faulty.sort_by_key(|ie| (ie.error != TypeOfError::Missing, ie.criticality));
        faulty.truncate(MAX_DIAGNOSTICS);
        if let Some(id) = repeated {
            return Err(refuse(pdu, Fault::FalselyConstructed { repeated_ie: id }));
        }
        if faulty.iter().any(|ie| ie.error == TypeOfError::Missing) {
            return Err(refuse(pdu, Fault::MissingIe(faulty)));
        }
        if faulty.iter().any(|ie| ie.criticality == Criticality::Reject) {
            return Err(refuse(pdu, Fault::NotComprehendedIe(faulty)));
        }
        let report = (!faulty.is_empty()).then(|| CriticalityDiagnostics { ies: faulty, ..Default::default() });
        Ok(Decoded { message: message.map_err(syntax)?, report })
    }
}

/// Drops the IEs that the standard defines for the message: those are comprehended.
#[cold]
fn not_in_the_standard(pdu: &[u8], mut ies: Vec<IeDiagnostic>) -> Vec<IeDiagnostic> {
    if let Ok(deviations) = asn::NGAP_PDU::decode_borrowed(pdu).and_then(|pdu| pdu.check_structure()) {
        let foreign = deviations.iter().filter(|found| found.type_of_error() == Some(asn::TypeOfError::not_understood));
        let foreign: BTreeSet<u16> = foreign.filter_map(|found| Some(found.ie()?.0)).collect();
        ies.retain(|ie| foreign.contains(&ie.id));
    }
    ies
}

#[cold]
fn refuse(pdu: &Bytes, fault: Fault) -> DecodeError {
    let mut error = DecodeError { fault, header: None, ids: ConnectionIds::default(), sessions: Vec::new() };
    // The walk ends where the PDU breaks; what it found until then is kept.
    let _ = per::decode(pdu, |input| salvage(input, &mut error));
    error
}

/// Collects what an answer needs from a PDU that may be cut anywhere.
fn salvage(input: &mut Input<'_>, error: &mut DecodeError) -> Result {
    error.header = Some(Header::read(input)?);
    input.length()?;
    input.bit()?;
    for _ in 0..input.size(0, 65535)? {
        read_field(input, |id, _, value| {
            match id {
                10 | 100 => error.ids.amf = error.ids.amf.or(Per::read(value).ok()),
                85 => error.ids.ran = error.ids.ran.or(Per::read(value).ok()),
                114 => error.ids = UeNgapIds::read(value).map_or(error.ids, Into::into),
                76 => error.sessions = session_ids(value),
                _ => {}
            }
            Ok(())
        })?;
    }
    Ok(())
}

fn session_ids(value: &mut Input<'_>) -> Vec<PduSessionId> {
    let sessions: Vec<SessionTransfer> = Sessions::read(value).unwrap_or_default();
    sessions.iter().map(|session| session.id).collect()
}
