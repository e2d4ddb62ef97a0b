//! P8: secondary RAT usage reaches the SMF, unless every process that had it died before its commit.
//!
//! Neither a commit nor a death can be seen from outside, but a process that dies loses its associations. So every report
//! is owed, unless its association was lost before the AMF had answered a later message of that connection.

use std::{collections::BTreeMap, time::Duration};

use amfset_nas::SessionSet;
use amfset_ngap::{
    Cause, Message,
    transfer::{ReleaseResponseTransfer, SecondaryRatUsage, UsageReportTransfer},
};
use amfset_peers::ran::{ConnectionId, Direction, Event, GnbId, Observation, UeId};
use amfset_types::{PduSessionId, RanUeNgapId};
use tokio::time::Instant;

use crate::Excuse;

/// An association that outlives a report by this long, outages apart, has delivered it, and its AMF has had the time to commit.
const COMMITTED_BY: Duration = Duration::from_secs(30);

/// Those that the SMF has not had yet, by their uplink volume.
#[derive(Default)]
pub(super) struct Reports {
    missing: BTreeMap<(UeId, u64), Report>,
    ues: BTreeMap<u64, UeId>,
    /// The associations whose AMF another has reported as failed, and since when. It may be paused, and commit nothing.
    out_of_service: BTreeMap<u64, Instant>,
    /// The association of the last AMF Status Indication. An AMF that sends one about itself is at work.
    indicated_on: Option<u64>,
    /// Excused reports that are no longer waited for.
    forgotten: BTreeMap<Excuse, u64>,
    switching: BTreeMap<UeId, Switching>,
    outages: Outages,
}

/// The time in which a staged fault has left the Set no majority, so that nothing could be committed.
#[derive(Default)]
struct Outages {
    ended: Duration,
    since: Option<Instant>,
}

impl Outages {
    fn total(&self, now: Instant) -> Duration {
        self.ended + self.since.map(|since| now.saturating_duration_since(since)).unwrap_or_default()
    }
}

/// The target of an Xn handover that is not acknowledged.
struct Switching {
    gnb: GnbId,
    connection: ConnectionId,
    /// That of its request, if one has left.
    association: Option<u64>,
}

struct Report {
    sent: Instant,
    /// The total of the outages before that.
    outages: Duration,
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
    /// It may overtake its Path Switch Request, and then the Set must refuse it (TS 38.413 10.6).
    Early,
    /// A release request has gone the same way after it. A Command with another cause has only crossed that.
    Followed(Cause),
    Committed,
    Excused(Excuse),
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

    pub fn set_outage(&mut self, now: Instant, is_down: bool) {
        self.outages = Outages { ended: self.outages.total(now), since: is_down.then_some(now) };
    }

    /// `gone` are the UE's sessions that have no SM context to take a report.
    pub fn follow(&mut self, &Observation { at, event }: &Observation<'_>, gone: SessionSet, is_releasing: bool) {
        match event {
            Event::Opened { ue, gnb, connection, inherited: Some(_), .. } => {
                self.switching.insert(ue, Switching { gnb, connection, association: None });
            }
            Event::Camped { ue, connection: Some(id) }
                if self.switching.get(&ue).is_some_and(|it| it.connection != id) =>
            {
                self.switching.remove(&ue);
            }
            Event::Ngap { ue: Some(ue), gnb, direction: Direction::Uplink, association, message, .. } => {
                let mut switching = self.switching.get_mut(&ue).filter(|it| it.gnb == gnb);
                if let (Some(switching), Message::PathSwitchRequest(_)) = (&mut switching, message) {
                    switching.association = Some(association);
                }
                let standing = match switching {
                    Some(switching) if switching.association != Some(association) => Standing::Early,
                    _ if is_releasing => Standing::Late,
                    _ => Standing::Sent,
                };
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
            // The acknowledgement of an earlier handover may come again, to the node that the UE has left.
            Event::Ngap { ue: Some(ue), gnb, message: Message::PathSwitchRequestAcknowledge(_), .. }
                if self.switching.get(&ue).is_some_and(|it| it.gnb == gnb) =>
            {
                self.switching.remove(&ue);
            }
            Event::Ngap {
                direction: Direction::Downlink,
                message: message @ Message::ErrorIndication(_),
                association,
                ..
            } => {
                let way = (Standing::Early, association, message.ran_ue_ngap_id());
                let refused = self.missing.values_mut().filter(|it| (it.standing, it.association, it.ran_id) == way);
                refused.for_each(|report| report.standing = Standing::Excused(Excuse::UsageBeforePathSwitch));
            }
            Event::Ngap { message: Message::AmfStatusIndication(_), association, .. } => {
                self.indicated_on = Some(association);
            }
            Event::AssociationLost { association, .. } => self.lose(at, association),
            Event::Availability { association, available: false, .. } if self.indicated_on != Some(association) => {
                self.out_of_service.entry(association).or_insert(at);
            }
            Event::Availability { association, available: true, .. } => drop(self.out_of_service.remove(&association)),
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
        let (ran_id, outages) = (message.ran_ue_ngap_id(), self.outages.total(sent));
        if let Message::UeContextReleaseRequest(request) = message {
            let same_way = self.of(ue).filter(|it| (it.association, it.ran_id) == (association, ran_id));
            same_way
                .filter(|it| it.standing == Standing::Sent)
                .for_each(|it| it.standing = Standing::Followed(request.cause));
        }
        for (session, volume) in reports_in(message).into_iter().filter(|(session, _)| !gone.contains(*session)) {
            self.missing.insert((ue, volume), Report { sent, outages, session, association, ran_id, standing });
            self.ues.insert(volume, ue);
        }
    }

    fn lose(&mut self, now: Instant, association: u64) {
        let worked_until = self.out_of_service.remove(&association).unwrap_or(now);
        let outages = self.outages.total(now);
        let is_recent = |it: &Report| worked_until < it.sent + COMMITTED_BY + outages.saturating_sub(it.outages);
        self.missing.values_mut().filter(|it| it.association == association && is_recent(it)).for_each(Report::excuse);
        self.forget(|_, report| report.excused_by().is_some() && now > report.sent + 2 * COMMITTED_BY);
    }

    /// The reports that were excused, and have not come after all.
    pub fn excused(&self) -> impl Iterator<Item = (Excuse, u64)> {
        let waited_for = self.missing.values().filter_map(|report| Some((report.excused_by()?, 1)));
        self.forgotten.clone().into_iter().chain(waited_for)
    }

    fn forget(&mut self, ended: impl Fn(UeId, &Report) -> bool) {
        for ((_, volume), report) in self.missing.extract_if(.., |(ue, _), report| ended(*ue, report)) {
            self.ues.remove(&volume);
            report.excused_by().inspect(|excuse| *self.forgotten.entry(*excuse).or_default() += 1);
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
        self.missing.iter().filter(|(_, report)| report.excused_by().is_none()).map(|((ue, _), _)| *ue)
    }
}

impl Report {
    fn excused_by(&self) -> Option<Excuse> {
        if let Standing::Excused(excuse) = self.standing { Some(excuse) } else { None }
    }

    fn excuse(&mut self) {
        if !matches!(self.standing, Standing::Committed | Standing::Excused(_)) {
            self.standing = Standing::Excused(Excuse::UsageUncommitted);
        }
    }
}
