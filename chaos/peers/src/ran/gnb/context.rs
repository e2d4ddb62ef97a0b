//! A UE's context (TS 38.413 8.3.1 and 8.3.4) and its PDU session resources (8.2).

use std::net::SocketAddr;

use amfset_nas::SessionSet;
use amfset_ngap::{
    Cause, EncodeError, InitialContextSetupFailure, InitialContextSetupRequest, InitialContextSetupResponse,
    PduSessionResourceModifyRequest, PduSessionResourceModifyResponse, PduSessionResourceReleaseCommand,
    PduSessionResourceReleaseResponse, PduSessionResourceSetupRequest, PduSessionResourceSetupResponse, SessionToSetup,
    SessionTransfer, UeContextModificationFailure, UeContextModificationRequest, UeContextModificationResponse,
    UeRadioCapabilityInfoIndication,
    transfer::{
        AssociatedFlow, ModifyResponseTransfer, Qfi, ReleaseResponseTransfer, SetupRequestTransfer,
        SetupResponseTransfer, TunnelFlows, UnsuccessfulTransfer,
    },
};
use amfset_types::PduSessionId;
use bytes::Bytes;

use super::Connection;
use crate::ran::{ConnectionId, Event, state::State};

/// Every transfer that the node builds is in range.
pub(super) fn item(id: PduSessionId, transfer: Result<Bytes, EncodeError>) -> SessionTransfer {
    SessionTransfer::new(id, transfer.unwrap_or_default())
}

fn refusal(id: PduSessionId, cause: Cause) -> SessionTransfer {
    item(id, UnsuccessfulTransfer::new(cause).encode())
}

impl State {
    /// 8.3.1.
    pub(super) fn set_up_context(&mut self, id: ConnectionId, amf: SocketAddr, request: &InitialContextSetupRequest) {
        let Some(connection) = self.connections.get(&id) else { return };
        let (ue, is_first, key) = (connection.ue, connection.capabilities.is_none(), &request.security_key.0);
        let mut obstacle = self.out_of_reach(connection);
        let fingerprint = key.first_chunk().copied().map_or(0, u64::from_be_bytes);
        self.emit(Event::AccessKey { ue, connection: id, fingerprint });
        if obstacle.is_none() && is_first && !self.has_access_key(ue, key) {
            self.complain(format!("{} has another access key than its AMF", self.usim(ue).supi));
            obstacle = Some(Cause::FAILURE_IN_RADIO_INTERFACE_PROCEDURE);
        }
        if let Some(cause) = obstacle {
            request.nas_pdu.iter().for_each(|pdu| self.overhear(ue, pdu, amf));
            self.emit(Event::SetupRefused { ue, connection: id });
            let failed = request.sessions.iter().map(|session| refusal(session.id, cause)).collect();
            return self.reply(id, |amf, ran| InitialContextSetupFailure {
                failed,
                ..InitialContextSetupFailure::new(amf, ran, cause)
            });
        }
        self.connections.entry(id).and_modify(|connection| {
            (connection.guami, connection.capabilities) = (Some(request.guami), Some(request.security_capabilities));
        });
        let unknown = is_first && request.radio_capability.is_none();
        if let Some(capability) = self.config(ue).radio_capability.clone().filter(|_| unknown) {
            self.reply(id, |amf, ran| UeRadioCapabilityInfoIndication::new(amf, ran, capability));
        }
        let (sessions, failed) = self.set_up_sessions(id, &request.sessions);
        let response = |amf, ran| InitialContextSetupResponse::new(amf, ran);
        self.reply(id, |amf, ran| InitialContextSetupResponse {
            sessions,
            failed: failed.clone(),
            ..response(amf, ran)
        });
        self.relay_with_sessions(id, amf, request.nas_pdu.as_ref(), &request.sessions, &failed);
    }

    /// 8.2.1.
    pub(super) fn set_up_resources(
        &mut self,
        id: ConnectionId,
        amf: SocketAddr,
        request: &PduSessionResourceSetupRequest,
    ) {
        let (sessions, failed) = self.set_up_sessions(id, &request.sessions);
        self.reply(id, |amf, ran| PduSessionResourceSetupResponse {
            sessions,
            failed: failed.clone(),
            ..PduSessionResourceSetupResponse::new(amf, ran)
        });
        self.relay_with_sessions(id, amf, request.nas_pdu.as_ref(), &request.sessions, &failed);
    }

    /// A session's own NAS-PDU goes to the UE only if the session was set up.
    fn relay_with_sessions(
        &mut self,
        id: ConnectionId,
        amf: SocketAddr,
        pdu: Option<&Bytes>,
        sessions: &[SessionToSetup],
        failed: &[SessionTransfer],
    ) {
        let Some(&Connection { ue, .. }) = self.connections.get(&id) else { return };
        self.relay_downlink(id, amf, pdu);
        for session in sessions {
            if failed.iter().any(|item| item.id == session.id) {
                session.nas_pdu.iter().for_each(|pdu| self.overhear(ue, pdu, amf));
            } else {
                self.relay_downlink(id, amf, session.nas_pdu.as_ref());
            }
        }
    }

    /// The answers for those that were set up, and for those that failed.
    fn set_up_sessions(
        &mut self,
        id: ConnectionId,
        items: &[SessionToSetup],
    ) -> (Vec<SessionTransfer>, Vec<SessionTransfer>) {
        let (mut done, mut failed) = (Vec::new(), Vec::new());
        for session in items {
            let flows = self.flows_in(&session.transfer);
            let Some(connection) = self.connections.get(&id) else { break };
            let is_repeat = connection.sessions.contains(session.id) && self.node(connection.gnb).config.refuse_repeats;
            let obstacle = (self.out_of_reach(connection))
                .or(is_repeat.then_some(Cause::MULTIPLE_PDU_SESSION_ID_INSTANCES))
                .or(flows.is_empty().then_some(Cause::SEMANTIC_ERROR));
            if let Some(cause) = obstacle {
                failed.push(refusal(session.id, cause));
                self.emit(Event::SetupRefused { ue: connection.ue, connection: id });
                continue;
            }
            let flows = flows.into_iter().map(AssociatedFlow::new).collect();
            let downlink = TunnelFlows::new(self.tunnel(connection, session.id), flows);
            done.push(item(session.id, SetupResponseTransfer::new(downlink).encode()));
            self.change_sessions(id, |sessions| sessions.insert(session.id));
        }
        (done, failed)
    }

    /// None, if the PDU Session Resource Setup Request Transfer cannot be read.
    pub(super) fn flows_in(&mut self, transfer: &Bytes) -> Vec<Qfi> {
        let request = SetupRequestTransfer::decode(transfer).inspect_err(|error| self.complain(error));
        request.iter().flat_map(|request| &request.flows).map(|flow| flow.qfi).collect()
    }

    pub(super) fn change_sessions(&mut self, id: ConnectionId, change: impl FnOnce(&mut SessionSet)) {
        let Some(connection) = self.connections.get_mut(&id) else { return };
        change(&mut connection.sessions);
        let event = Event::Tunnels { ue: connection.ue, connection: id, sessions: connection.sessions };
        self.emit(event);
    }

    /// 8.2.3.
    pub(super) fn modify_resources(
        &mut self,
        id: ConnectionId,
        amf: SocketAddr,
        request: &PduSessionResourceModifyRequest,
    ) {
        let Some(&Connection { sessions: active, .. }) = self.connections.get(&id) else { return };
        let (known, unknown): (Vec<_>, Vec<_>) = request.sessions.iter().partition(|it| active.contains(it.id));
        self.reply(id, |amf, ran| PduSessionResourceModifyResponse {
            sessions: known.iter().map(|it| item(it.id, ModifyResponseTransfer::default().encode())).collect(),
            failed: unknown.iter().map(|it| refusal(it.id, Cause::UNKNOWN_PDU_SESSION_ID)).collect(),
            ..PduSessionResourceModifyResponse::new(amf, ran)
        });
        known.iter().for_each(|session| self.relay_downlink(id, amf, session.nas_pdu.as_ref()));
    }

    /// 8.2.2.
    pub(super) fn release_resources(
        &mut self,
        id: ConnectionId,
        amf: SocketAddr,
        command: &PduSessionResourceReleaseCommand,
    ) {
        self.change_sessions(id, |sessions| command.sessions.iter().for_each(|session| sessions.remove(session.id)));
        let released = command.sessions.iter().map(|it| item(it.id, ReleaseResponseTransfer::default().encode()));
        self.reply(id, |amf, ran| PduSessionResourceReleaseResponse::new(amf, ran, released.collect::<Vec<_>>()));
        self.relay_downlink(id, amf, command.nas_pdu.as_ref());
    }

    /// 8.3.4.
    pub(super) fn modify_context(&mut self, id: ConnectionId, request: &UeContextModificationRequest) {
        let Some(connection) = self.connections.get_mut(&id) else { return };
        if self.gnbs[connection.gnb.0 as usize].config.duties.new_ids {
            connection.guami = request.new_guami.or(connection.guami);
            request.new_amf_ue_ngap_id.into_iter().for_each(|amf_id| self.identify(id, amf_id));
        } else if request.new_amf_ue_ngap_id.is_some() {
            // 10.3.4.2: the IE's criticality is `reject`.
            let cause = Cause::ABSTRACT_SYNTAX_ERROR_REJECT;
            return self.reply(id, |amf, ran| UeContextModificationFailure::new(amf, ran, cause));
        }
        self.reply(id, UeContextModificationResponse::new);
    }
}
