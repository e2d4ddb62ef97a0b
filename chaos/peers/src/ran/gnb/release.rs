//! The node's side of AN Release (TS 38.413 8.3.2 and 8.3.3), and secondary RAT usage (8.15.1).

use std::{net::SocketAddr, time::Duration};

use amfset_ngap::{
    Cause, CePagingAssistance, NtpSeconds, PagingTarget, RecommendedCell, RecommendedForPaging, ReleasedSession,
    SecondaryRatDataUsageReport, UeContextReleaseComplete, UeContextReleaseRequest,
    transfer::{
        ReleaseResponseTransfer, SecondaryRat, SecondaryRatUsage, SessionUsage, TimedVolume, UsageReportTransfer,
    },
};
use bytes::Bytes;
use tokio::time::Instant;

use super::{Connection, context::item};
use crate::ran::{
    ConnectionId, Ending, Event, Failure, Pending, Procedure,
    state::{State, Timer},
};

/// How long a request waits for its Command. An AMF need not answer one.
const PATIENCE: Duration = Duration::from_secs(30);

/// How a node asks for a release, and what it says when that is complete.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Release {
    pub cause: Cause,
    /// Name the sessions, so that the SMF hears of it before the Command.
    pub list_sessions: bool,
    /// Complete has secondary RAT usage for each session.
    pub usage: bool,
    /// Complete recommends this cell and node for paging.
    pub recommend: bool,
    /// Complete has paging assistance for coverage enhancement.
    pub ce: bool,
}

impl Default for Release {
    fn default() -> Self {
        Self::because(Cause::USER_INACTIVITY)
    }
}

impl Release {
    pub fn because(cause: Cause) -> Self {
        Self { cause, list_sessions: true, usage: false, recommend: false, ce: false }
    }
}

#[derive(Clone, Copy)]
pub(super) enum Releasing {
    Requested {
        release: Release,
        until: Instant,
    },
    /// Complete is due.
    Commanded(Release),
}

impl State {
    /// A release that somebody waits for. It replaces a request that is unanswered.
    pub fn start_release(&mut self, id: ConnectionId, release: Release) -> Pending {
        let Some(connection) = self.connections.get_mut(&id).filter(|it| it.amf_id.is_some()) else {
            return Pending::failed(Failure::WrongState);
        };
        if connection.handover.is_some() || matches!(connection.releasing, Some(Releasing::Commanded(_))) {
            return Pending::failed(Failure::Busy);
        }
        let ue = connection.ue;
        self.finish_at_node(id, Err(Failure::Stopped));
        let (running, pending) = self.begin(ue, Procedure::Release);
        self.connections.entry(id).and_modify(|connection| connection.running = Some(running));
        self.request_release(id, release, self.now + PATIENCE);
        pending
    }

    /// The UE is no longer on this connection, or cannot stay.
    pub fn give_up(&mut self, id: ConnectionId, cause: Cause) {
        let Some(connection) = self.connections.get_mut(&id) else { return };
        connection.handover = None;
        match connection.releasing {
            _ if connection.amf_id.is_none() => self.close(id, Ending::Forgotten),
            Some(Releasing::Commanded(_)) => {}
            _ => self.request_release(id, Release::because(cause), self.now + PATIENCE),
        }
    }

    pub(super) fn finish_at_node(&mut self, id: ConnectionId, result: Result<(), Failure>) {
        if let Some(connection) = self.connections.get_mut(&id)
            && let (ue, Some(running)) = (connection.ue, connection.running.take())
        {
            self.conclude(ue, running, result);
        }
    }

    fn request_release(&mut self, id: ConnectionId, release: Release, until: Instant) {
        let Some(connection) = self.connections.get_mut(&id) else { return };
        connection.releasing = Some(Releasing::Requested { release, until });
        connection.running.iter_mut().for_each(|running| running.attempts = running.attempts.saturating_add(1));
        let (ue, gnb) = (connection.ue, connection.gnb);
        let sessions = connection.sessions.iter().filter(|_| release.list_sessions).collect();
        self.reply(id, |amf, ran| UeContextReleaseRequest {
            sessions,
            ..UeContextReleaseRequest::new(amf, ran, release.cause)
        });
        let amf = self.connections.get(&id).and_then(|connection| self.binding(connection).map(|_| connection.amf));
        self.emit(Event::ReleaseRequested { ue, connection: id, amf });
        let left = until.duration_since(self.now);
        self.arm(Timer::Connection(id), self.node(gnb).config.repeat_release.map_or(left, |repeat| repeat.min(left)));
    }

    pub fn connection_timer_expired(&mut self, id: ConnectionId) {
        let Some(connection) = self.connections.get_mut(&id) else { return };
        let (ue, gnb) = (connection.ue, connection.gnb);
        match connection.releasing {
            Some(Releasing::Commanded(release)) => self.complete(id, release),
            Some(Releasing::Requested { release, until }) if self.now < until => {
                self.request_release(id, release, until)
            }
            Some(Releasing::Requested { .. }) => {
                connection.releasing = None;
                self.emit(Event::ReleaseAbandoned { ue, connection: id });
                self.finish_at_node(id, Err(Failure::TimedOut));
                // A context without its UE is of no use to anybody.
                if self.station(ue).connection != Some(id) {
                    self.reset_part(gnb, &[id]);
                }
            }
            None => self.handover_timed_out(id),
        }
    }

    pub(super) fn release_commanded(&mut self, id: ConnectionId, amf: SocketAddr, cause: Cause) {
        let Some(connection) = self.connections.get_mut(&id) else { return };
        let release = match connection.releasing {
            Some(Releasing::Requested { release, .. }) => release,
            _ => Release::because(cause),
        };
        let succeeded = connection.handover.take().is_none() || cause == Cause::SUCCESSFUL_HANDOVER;
        connection.releasing = Some(Releasing::Commanded(release));
        let (ue, gnb) = (connection.ue, connection.gnb);
        self.emit(Event::ReleaseCommanded { ue, connection: id, amf, cause });
        self.finish_at_node(id, if succeeded { Ok(()) } else { Err(Failure::Refused(cause)) });
        self.disconnected(ue, id, Failure::ConnectionLost);
        match self.node(gnb).config.complete_delay {
            Duration::ZERO => self.complete(id, release),
            delay => self.arm(Timer::Connection(id), delay),
        }
    }

    fn complete(&mut self, id: ConnectionId, release: Release) {
        let Some(&Connection { gnb, sessions, .. }) = self.connections.get(&id) else { return };
        let released = |id| {
            let transfer = release.usage.then(|| ReleaseResponseTransfer { usage: Some(self.usage()) }.encode());
            ReleasedSession { id, transfer: transfer.and_then(Result::ok) }
        };
        let sessions = sessions.iter().map(released).collect();
        let node = self.node(gnb);
        let location = node.location();
        let recommended_for_paging = location.cell().filter(|_| release.recommend).map(|cell| {
            RecommendedForPaging::new(vec![RecommendedCell::new(cell)], vec![PagingTarget::Node(node.config.node)])
        });
        let ce_paging_assistance =
            release.ce.then(|| CePagingAssistance::new(node.eutra_cgi(), Bytes::from_static(&[0])));
        self.reply(id, |amf, ran| UeContextReleaseComplete {
            location: Some(location),
            recommended_for_paging,
            sessions,
            ce_paging_assistance,
            ..UeContextReleaseComplete::new(amf, ran)
        });
        self.close(id, Ending::Completed);
    }

    pub fn report_usage(&mut self, id: ConnectionId) {
        let Some(&Connection { sessions, .. }) = self.connections.get(&id).filter(|it| !it.sessions.is_empty()) else {
            return;
        };
        let report = |session| item(session, UsageReportTransfer { usage: Some(self.usage()) }.encode());
        let sessions: Vec<_> = sessions.iter().map(report).collect();
        self.reply(id, |amf, ran| SecondaryRatDataUsageReport::new(amf, ran, sessions));
    }

    /// No two have the same uplink volume, so each can be followed to the SMF.
    fn usage(&mut self) -> SecondaryRatUsage {
        const START: u32 = 4_000_000_000;
        let volume = TimedVolume::new(NtpSeconds(START), NtpSeconds(START + 60), self.number(), 1_000_000);
        SecondaryRatUsage { session: Some(SessionUsage::new(SecondaryRat::Nr, vec![volume])), flows: Vec::new() }
    }
}
