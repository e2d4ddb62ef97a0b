//! Xn and N2 handover (TS 38.413 8.4) between two nodes of one test network.

use amfset_ngap::{
    Cause, HandoverCancel, HandoverCommand, HandoverFailure, HandoverNotify, HandoverRequest,
    HandoverRequestAcknowledge, HandoverRequired, HandoverType, Message, PathSwitchRequest, RanNodeInTa, TargetId,
    UplinkRanStatusTransfer,
    transfer::{
        AdmittedFlow, HandoverRequestAcknowledgeTransfer, HandoverRequiredTransfer, PathSwitchRequestTransfer, Qfi,
    },
};
use bytes::Bytes;

use super::{Connection, context::item, node::TnlaId};
use crate::ran::{
    ConnectionId, Ending, Failure, GnbId, Pending, Procedure,
    state::{State, Timer},
};

/// A RAN Status Transfer Transparent Container for DRB 1, with both COUNTs at zero.
const STATUS: Bytes = Bytes::from_static(&[0; 12]);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Handover {
    /// The source of an N2 handover, before and after Handover Command.
    Preparing,
    Executed,
    Cancelling,
    /// The target of an N2 handover, which waits for the UE.
    Prepared,
    /// The two ends of an Xn handover, until Path Switch is answered.
    XnSource,
    Switching {
        source: ConnectionId,
    },
}

impl Handover {
    pub fn cause(self) -> Cause {
        match self {
            Self::XnSource | Self::Switching { .. } => Cause::XN_HANDOVER_TRIGGERED,
            _ => Cause::NG_INTRA_SYSTEM_HANDOVER_TRIGGERED,
        }
    }
}

/// The transparent containers name the sender's connection.
fn container(id: ConnectionId) -> Bytes {
    Bytes::copy_from_slice(&id.0.to_be_bytes())
}

impl State {
    pub(super) fn named_in(&self, container: &Bytes) -> Option<&Connection> {
        self.connections.get(&ConnectionId(u64::from_be_bytes(container[..].try_into().ok()?)))
    }

    fn movable(&self, id: ConnectionId, target: GnbId) -> Result<&Connection, Failure> {
        match self.connections.get(&id).filter(|it| !it.sessions.is_empty() && it.gnb != target) {
            Some(connection) if connection.is_busy() => Err(Failure::Busy),
            found => found.ok_or(Failure::WrongState),
        }
    }

    fn enter(&mut self, id: ConnectionId, handover: Option<Handover>) {
        let Some(connection) = self.connections.get_mut(&id) else { return };
        connection.handover = handover;
        let gnb = connection.gnb;
        match handover {
            None | Some(Handover::Prepared) => self.disarm(Timer::Connection(id)),
            Some(_) => self.arm(Timer::Connection(id), self.node(gnb).config.handover_guard),
        }
    }

    fn start_at_node(
        &mut self,
        id: ConnectionId,
        procedure: Procedure,
        handover: Handover,
    ) -> Result<Pending, Failure> {
        let (running, pending) = self.begin(self.connections.get(&id).ok_or(Failure::WrongState)?.ue, procedure);
        self.connections.entry(id).and_modify(|connection| connection.running = Some(running));
        self.enter(id, Some(handover));
        Ok(pending)
    }

    /// 8.4.4. The UE has moved before the AMF hears of it.
    pub fn xn_handover(&mut self, source: ConnectionId, gnb: GnbId) -> Result<Pending, Failure> {
        let &Connection { ue, amf_id, guami, capabilities, sessions, .. } = self.movable(source, gnb)?;
        let amf_id = amf_id.ok_or(Failure::WrongState)?;
        let id = self.create(ue, gnb, Some(amf_id));
        self.connections.entry(id).and_modify(|target| (target.guami, target.capabilities) = (guami, capabilities));
        self.change_sessions(id, |moved| *moved = sessions);
        let pending = self.start_at_node(id, Procedure::XnHandover, Handover::Switching { source });
        self.enter(source, Some(Handover::XnSource));
        self.move_to(ue, id);
        let target = self.connections.get(&id).ok_or(Failure::WrongState)?;
        let switched = |session| PathSwitchRequestTransfer::new(self.tunnel(target, session), vec![Qfi(1)]).encode();
        let sessions = sessions.iter().map(|session| item(session, switched(session))).collect();
        self.send(id, PathSwitchRequest::new(target.ran_id, amf_id, self.node(gnb).location(), capabilities, sessions));
        pending
    }

    /// 8.4.1.
    pub fn n2_handover(&mut self, id: ConnectionId, gnb: GnbId) -> Result<Pending, Failure> {
        let required = |session| item(session, HandoverRequiredTransfer::default().encode());
        let sessions = self.movable(id, gnb)?.sessions.iter().map(required).collect();
        let target = TargetId::RanNode(RanNodeInTa::new(self.node(gnb).config.node, self.node(gnb).tai()));
        let pending = self.start_at_node(id, Procedure::N2Handover, Handover::Preparing);
        let (kind, cause) = (HandoverType::Intra5gs, Cause::HANDOVER_DESIRABLE_FOR_RADIO_REASON);
        self.reply(id, |amf, ran| HandoverRequired::new(amf, ran, kind, cause, target, sessions, container(id)));
        pending
    }

    /// 8.4.5.
    pub fn cancel_handover(&mut self, id: ConnectionId, cause: Cause) -> Result<Pending, Failure> {
        self.connections.get(&id).filter(|it| it.handover == Some(Handover::Preparing)).ok_or(Failure::WrongState)?;
        let failure = if cause == Cause::TNGRELOCPREP_EXPIRY { Failure::TimedOut } else { Failure::Stopped };
        self.finish_at_node(id, Err(failure));
        let pending = self.start_at_node(id, Procedure::HandoverCancel, Handover::Cancelling);
        self.reply(id, |amf, ran| HandoverCancel::new(amf, ran, cause));
        pending
    }

    /// 8.4.2. A repeat gets the same answer.
    pub(super) fn handover_requested(&mut self, tnla: TnlaId, stream: u16, request: &HandoverRequest) {
        let (gnb, amf_id) = (tnla.gnb, request.amf_ue_ngap_id);
        let source = self.named_in(&request.source_to_target).filter(|it| it.handover == Some(Handover::Preparing));
        let id = match (self.node(gnb).by_amf_id.get(&amf_id), source.map(|source| source.ue)) {
            (Some(id), _) => *id,
            (None, Some(ue)) => {
                let id = self.create(ue, gnb, None);
                self.enter(id, Some(Handover::Prepared));
                id
            }
            (None, None) => {
                let failure = HandoverFailure::new(amf_id, Cause::HO_FAILURE_IN_TARGET);
                return self.transmit(tnla, stream, None, failure.into());
            }
        };
        self.identify(id, amf_id);
        self.connections.entry(id).and_modify(|target| {
            (target.stream, target.guami) = (stream, Some(request.guami));
            target.capabilities = Some(request.security_capabilities);
        });
        self.bind(id, tnla);
        let mut admitted = Vec::new();
        for session in &request.sessions {
            let flows = self.flows_in(&session.transfer).into_iter().map(AdmittedFlow::new).collect();
            let Some(target) = self.connections.get(&id) else { return };
            let transfer = HandoverRequestAcknowledgeTransfer::new(self.tunnel(target, session.id), flows);
            admitted.push(item(session.id, transfer.encode()));
            self.change_sessions(id, |sessions| sessions.insert(session.id));
        }
        self.reply(id, |amf, ran| HandoverRequestAcknowledge::new(amf, ran, admitted, container(id)));
    }

    pub(super) fn handover_message(&mut self, id: ConnectionId, message: &Message) {
        let Some(&Connection { handover: Some(handover), .. }) = self.connections.get(&id) else { return };
        let result = match (handover, message) {
            (Handover::Preparing, Message::HandoverCommand(command)) => return self.execute(id, command),
            (Handover::Preparing, Message::HandoverPreparationFailure(failure)) => Err(Failure::Refused(failure.cause)),
            (Handover::Cancelling, Message::HandoverCancelAcknowledge(_)) => Ok(()),
            (Handover::Switching { source }, Message::PathSwitchRequestAcknowledge(acknowledge)) => {
                self.change_sessions(id, |it| acknowledge.released.iter().for_each(|session| it.remove(session.id)));
                self.close(source, Ending::HandedOver);
                Ok(())
            }
            (Handover::Switching { source }, Message::PathSwitchRequestFailure(_)) => {
                return self.fail_switch(id, source, Failure::Refused(Cause::HO_FAILURE_IN_TARGET));
            }
            _ => return,
        };
        self.enter(id, None);
        self.finish_at_node(id, result);
    }

    /// 8.4.6 and 8.4.3.
    fn execute(&mut self, source: ConnectionId, command: &HandoverCommand) {
        let target = self.named_in(&command.target_to_source).filter(|it| it.handover == Some(Handover::Prepared));
        let Some(&Connection { id, ue, gnb, .. }) = target.filter(|it| self.station(it.ue).connection == Some(source))
        else {
            return drop(self.cancel_handover(source, Cause::HO_FAILURE_IN_TARGET));
        };
        self.reply(source, |amf, ran| UplinkRanStatusTransfer::new(amf, ran, STATUS));
        self.enter(source, Some(Handover::Executed));
        self.enter(id, None);
        self.change_sessions(id, |it| command.released.iter().for_each(|session| it.remove(session.id)));
        self.move_to(ue, id);
        let location = self.node(gnb).location();
        self.reply(id, |amf, ran| HandoverNotify::new(amf, ran, location));
    }

    /// Neither node knows which of them the AMF takes for the UE's, so both ask for a release.
    fn fail_switch(&mut self, target: ConnectionId, source: ConnectionId, failure: Failure) {
        self.finish_at_node(target, Err(failure));
        self.give_up(target, Cause::HO_FAILURE_IN_TARGET);
        self.give_up(source, Cause::TXNRELOCOVERALL_EXPIRY);
    }

    pub(super) fn handover_timed_out(&mut self, id: ConnectionId) {
        let Some(&Connection { handover: Some(handover), .. }) = self.connections.get(&id) else { return };
        match handover {
            Handover::Preparing => drop(self.cancel_handover(id, Cause::TNGRELOCPREP_EXPIRY)),
            Handover::Switching { source } => self.fail_switch(id, source, Failure::TimedOut),
            Handover::XnSource => self.give_up(id, Cause::TXNRELOCOVERALL_EXPIRY),
            Handover::Executed => {
                self.finish_at_node(id, Err(Failure::TimedOut));
                self.give_up(id, Cause::TNGRELOCOVERALL_EXPIRY);
            }
            Handover::Cancelling | Handover::Prepared => {
                self.enter(id, None);
                self.finish_at_node(id, Err(Failure::TimedOut));
            }
        }
    }
}
