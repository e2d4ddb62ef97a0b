//! P8: secondary RAT usage that an AMF has committed reaches the SMF.
//!
//! A commit cannot be seen from outside. So every report is owed, unless the AMF that got it was lost or given up before
//! it had answered a later message of that connection.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

use amfset_nas::SessionSet;
use amfset_ngap::{
    Cause, Message,
    transfer::{ReleaseResponseTransfer, SecondaryRatUsage, UsageReportTransfer},
};
use amfset_peers::ran::{Direction, Ending, Event, Observation, UeId};
use amfset_types::{PduSessionId, RanUeNgapId};
use tokio::time::Instant;

/// An association that outlives a report by this long has delivered it, and its AMF has had the time to commit.
const COMMITTED_BY: Duration = Duration::from_secs(30);

/// Those that the SMF has not had yet, by their uplink volume.
#[derive(Default)]
pub(super) struct Reports {
    missing: BTreeMap<(UeId, u64), Report>,
    ues: BTreeMap<u64, UeId>,
    /// The associations whose AMF is out of service.
    doubted: BTreeSet<u64>,
}

struct Report {
    sent: Instant,
    session: PduSessionId,
    association: u64,
    ran_id: Option<RanUeNgapId>,
    standing: Standing,
}

#[derive(Clone, Copy, PartialEq)]
enum Standing {
    Sent,
    /// Its connection's release had begun, so a Command answers no later message.
    Late,
    /// A release request has gone the same way after it. A Command with another cause has only crossed that.
    Followed(Cause),
    Committed,
    Excused,
}

fn volume(usage: &SecondaryRatUsage) -> Option<u64> {
    Some(usage.session.as_ref()?.volumes.first()?.uplink_octets)
}

fn reports_in(message: &Message) -> Vec<(PduSessionId, u64)> {
    match message {
        Message::SecondaryRatDataUsageReport(report) => {
            let read = |octets| volume(&UsageReportTransfer::decode(octets).ok()?.usage?);
            report.sessions.iter().filter_map(|item| Some((item.id, read(&item.transfer)?))).collect()
        }
        Message::UeContextReleaseComplete(complete) => {
            let read = |octets| volume(&ReleaseResponseTransfer::decode(octets).ok()?.usage?);
            complete.sessions.iter().filter_map(|item| Some((item.id, read(item.transfer.as_ref()?)?))).collect()
        }
        _ => Vec::new(),
    }
}

impl Reports {
    fn of(&mut self, ue: UeId) -> impl Iterator<Item = &mut Report> {
        self.missing.range_mut((ue, 0)..=(ue, u64::MAX)).map(|(_, report)| report)
    }

    /// `gone` are the UE's sessions that have no SM context to take a report.
    pub fn follow(&mut self, &Observation { at, event }: &Observation<'_>, gone: SessionSet, is_releasing: bool) {
        match event {
            Event::Ngap { ue: Some(ue), direction: Direction::Uplink, association, message, .. } => {
                let standing = if is_releasing { Standing::Late } else { Standing::Sent };
                self.sent(at, ue, association, message, gone, standing);
            }
            Event::Ngap {
                ue: Some(ue),
                message: message @ Message::UeContextReleaseCommand(command),
                association,
                ..
            } => {
                let same_way =
                    |it: &&mut Report| (it.association, it.ran_id) == (association, message.ran_ue_ngap_id());
                let followed =
                    self.of(ue).filter(same_way).filter(|it| it.standing == Standing::Followed(command.cause));
                followed.for_each(|report| report.standing = Standing::Committed);
            }
            // The Set has ended the connection without the message, which then comes too late.
            Event::Ngap { ue: Some(ue), message: Message::ErrorIndication(_), .. } | Event::Stray { ue } => {
                self.of(ue).for_each(Report::excuse);
            }
            // NG Reset goes on a stream of its own, or to another AMF, and may overtake the report.
            Event::Closed { ue, ending: Ending::Reset, .. } => self.of(ue).for_each(Report::excuse),
            Event::AssociationLost { association, .. } => {
                self.doubt(at, association);
                self.doubted.remove(&association);
            }
            Event::Availability { association, available: false, .. } => self.doubt(at, association),
            Event::Availability { association, available: true, .. } => drop(self.doubted.remove(&association)),
            _ => {}
        }
    }

    fn sent(
        &mut self,
        sent: Instant,
        ue: UeId,
        association: u64,
        message: &Message,
        gone: SessionSet,
        standing: Standing,
    ) {
        let ran_id = message.ran_ue_ngap_id();
        if let Message::UeContextReleaseRequest(request) = message {
            let same_way = self.of(ue).filter(|it| (it.association, it.ran_id) == (association, ran_id));
            same_way
                .filter(|it| it.standing == Standing::Sent)
                .for_each(|it| it.standing = Standing::Followed(request.cause));
        }
        let standing = if self.doubted.contains(&association) { Standing::Excused } else { standing };
        for (session, volume) in reports_in(message).into_iter().filter(|(session, _)| !gone.contains(*session)) {
            self.missing.insert((ue, volume), Report { sent, session, association, ran_id, standing });
            self.ues.insert(volume, ue);
        }
    }

    fn doubt(&mut self, now: Instant, association: u64) {
        self.doubted.insert(association);
        let is_recent = |report: &Report| now < report.sent + COMMITTED_BY;
        self.missing.values_mut().filter(|it| it.association == association && is_recent(it)).for_each(Report::excuse);
        self.forget(|_, report| report.standing == Standing::Excused && !is_recent(report));
    }

    fn forget(&mut self, ended: impl Fn(UeId, &Report) -> bool) {
        for ((_, volume), _) in self.missing.extract_if(.., |(ue, _), report| ended(*ue, report)) {
            self.ues.remove(&volume);
        }
    }

    pub fn insist(&mut self, ue: UeId) {
        self.of(ue).for_each(|report| report.standing = Standing::Committed);
    }

    pub fn delivered(&mut self, usage: &SecondaryRatUsage) {
        if let Some((volume, ue)) = volume(usage).and_then(|volume| self.ues.remove_entry(&volume)) {
            self.missing.remove(&(ue, volume));
        }
    }

    /// No SM context is left to take its reports.
    pub fn session_gone(&mut self, ue: UeId, session: PduSessionId) {
        if self.of(ue).next().is_some() {
            self.forget(|its, report| its == ue && report.session == session);
        }
    }

    pub fn missing(&self) -> impl Iterator<Item = UeId> {
        self.missing.iter().filter(|(_, report)| report.standing != Standing::Excused).map(|((ue, _), _)| *ue)
    }
}

impl Report {
    fn excuse(&mut self) {
        if self.standing != Standing::Committed {
            self.standing = Standing::Excused;
        }
    }
}
