//! The start and the end of whatever a UE or its gNB is asked to do.

use std::{
    pin::Pin,
    task::{Context, Poll},
};

use amfset_nas as nas;
use amfset_ngap as ngap;
use serde::Serialize;
use tokio::{sync::oneshot, time::Instant};

use super::{Event, UeId, state::State};

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Procedure {
    /// The initial one.
    Registration,
    RegistrationUpdate,
    Deregistration,
    ServiceRequest,
    SessionEstablishment,
    SessionModification,
    SessionRelease,
    DataTransfer,
    /// From UE Context Release Request to Command.
    Release,
    XnHandover,
    N2Handover,
    HandoverCancel,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum Failure {
    #[error("another procedure is running")]
    Busy,
    #[error("the UE is in no state for this")]
    WrongState,
    #[error("the gNB has no AMF")]
    NoAmf,
    #[error("access is barred for overload")]
    Barred,
    #[error("rejected with 5GMM cause #{}", .0.0)]
    Rejected(nas::Cause),
    #[error("rejected with 5GSM cause #{0}")]
    SessionRejected(u8),
    #[error("authentication was rejected")]
    AuthenticationRejected,
    #[error("refused with cause {0}")]
    Refused(ngap::Cause),
    #[error("the connection was lost")]
    ConnectionLost,
    #[error("no answer came")]
    TimedOut,
    #[error("it was stopped")]
    Stopped,
}

/// The outcome of a procedure, which runs whether or not this is awaited.
pub struct Pending(oneshot::Receiver<Result<(), Failure>>);

impl Pending {
    pub(super) fn failed(failure: Failure) -> Self {
        let (done, outcome) = oneshot::channel();
        done.send(Err(failure)).ok();
        Self(outcome)
    }
}

impl Future for Pending {
    type Output = Result<(), Failure>;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        Pin::new(&mut self.0).poll(context).map(|outcome| outcome.unwrap_or(Err(Failure::Stopped)))
    }
}

pub(super) struct Running {
    pub procedure: Procedure,
    pub began: Instant,
    pub attempts: u8,
    done: oneshot::Sender<Result<(), Failure>>,
}

impl State {
    pub fn begin(&mut self, ue: UeId, procedure: Procedure) -> (Running, Pending) {
        self.emit(Event::Started { ue, procedure });
        let (done, outcome) = oneshot::channel();
        (Running { procedure, began: self.now, attempts: 0, done }, Pending(outcome))
    }

    pub fn conclude(&mut self, ue: UeId, running: Running, result: Result<(), Failure>) {
        let Running { procedure, began, attempts, done } = running;
        self.emit(Event::Finished { ue, procedure, began, attempts: attempts.max(1), result });
        done.send(result).ok();
    }
}
