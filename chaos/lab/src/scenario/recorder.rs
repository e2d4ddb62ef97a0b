//! What the report shows, gathered from what the gNBs and the SMF see. The checker judges; this only measures.

use std::{
    collections::BTreeMap,
    fs::File,
    io::BufWriter,
    net::SocketAddr,
    path::Path,
    sync::Arc,
    time::{Duration, SystemTime},
};

use amfset_checker::{OpenRelease, ReleaseEnded};
use amfset_peers::ran::{Direction, Event, Failure, Observation, Procedure, Ue, UeId};
use amfset_sbi_model::{Request, header::USER_AGENT};
use amfset_sctp::pcap;
use amfset_types::Supi;
use anyhow::Context;
use parking_lot::{Mutex, MutexGuard};
use tokio::{sync::Notify, time::Instant};

use super::series::Series;
use crate::report::{Arrow, GNB, Ladder, Procedures, SMF};

/// Of NGAP. The capture ends there.
const CAPTURE_OCTETS: usize = 64 << 20;
const MOST_ARROWS: usize = 24;

#[derive(Clone)]
pub struct Recorder(Arc<(Mutex<Records>, Notify)>);

pub struct Records {
    origin: Instant,
    /// The origin since the Unix epoch, so that the capture lines up with the nodes' logs.
    epoch: Duration,
    capture: Option<pcap::Writer<BufWriter<File>>>,
    captured: usize,
    /// The AMFs by N2 address and by User-Agent.
    pub names: BTreeMap<String, String>,
    pub ues: BTreeMap<Supi, UeId>,
    pub series: Series,
    pub procedures: Procedures,
    pub associations_lost: u64,
    victims: Vec<String>,
    /// With the instant of the fault, until they end.
    interrupted: BTreeMap<UeId, (OpenRelease, Instant)>,
    pub recoveries: Vec<Duration>,
    followed: BTreeMap<UeId, Followed>,
}

/// One release, message by message.
struct Followed {
    supi: Supi,
    /// The procedures that the UE has started since. The first is the release.
    started: u32,
    arrows: Vec<Arrow>,
    fault: Option<(Instant, Vec<String>)>,
}

impl Recorder {
    pub fn new(capture: Option<&Path>) -> anyhow::Result<Self> {
        let open = |path: &Path| {
            let writer = File::create(path).and_then(|file| pcap::Writer::new(BufWriter::new(file)));
            writer.with_context(|| format!("cannot write {}", path.display()))
        };
        let (names, ues, series, procedures, victims, interrupted, recoveries, followed) = Default::default();
        let records = Records {
            origin: Instant::now(),
            epoch: SystemTime::now().duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default(),
            capture: capture.map(open).transpose()?,
            captured: 0,
            names,
            ues,
            series,
            procedures,
            associations_lost: 0,
            victims,
            interrupted,
            recoveries,
            followed,
        };
        Ok(Self(Arc::new((Mutex::new(records), Notify::new()))))
    }

    pub fn lock(&self) -> MutexGuard<'_, Records> {
        self.0.0.lock()
    }

    /// Seconds since the run began.
    pub fn now(&self) -> f64 {
        self.lock().origin.elapsed().as_secs_f64()
    }

    /// Returns when another AMF next acts on an interrupted release.
    pub async fn takeover(&self) {
        self.0.1.notified().await;
    }

    pub fn on_ran(&self, seen: &Observation<'_>) {
        let records = &mut *self.lock();
        match seen.event {
            Event::Ngap { ue, direction, local, amf, stream, pdu, message, .. } => {
                let is_uplink = direction == Direction::Uplink;
                records.capture(seen.at, if is_uplink { (local, amf) } else { (amf, local) }, stream, pdu);
                if let Some(ue) = ue.filter(|ue| records.cares_for(*ue)) {
                    let name = records.name(&amf.to_string());
                    let (from, to) = if is_uplink { (GNB, name.as_str()) } else { (name.as_str(), GNB) };
                    self.arrow(records, ue, from, to, message.name().into());
                }
            }
            Event::AssociationLost { .. } => records.associations_lost += 1,
            Event::Started { ue, .. } => records.followed.get_mut(&ue).into_iter().for_each(|it| it.started += 1),
            // The gNB asks again, so the first request had died unread, and no release was interrupted.
            Event::ReleaseRequested { ue, .. } if records.interrupted.get(&ue).is_some_and(|(it, _)| !it.acted_on) => {
                records.interrupted.remove(&ue);
            }
            Event::Finished { procedure, began, attempts, result, .. } => {
                records.finished(procedure, began, seen.at, attempts, result);
            }
            _ => {}
        }
    }

    pub fn on_sbi(&self, request: &Request) {
        let ["nsmf-pdusession", _, "sm-contexts", context, "modify"] = request.segments()[..] else { return };
        let records = &mut *self.lock();
        let supi = context.split_once('-').and_then(|(_, supi)| supi.parse::<Supi>().ok());
        let Some(ue) = supi.and_then(|supi| records.ues.get(&supi).copied()).filter(|ue| records.cares_for(*ue)) else {
            return;
        };
        let body = String::from_utf8_lossy(&request.body.bytes);
        let notes = [
            ("DEACTIVATED", "deactivate"),
            ("PDU_RES_SETUP_RSP", "tunnel"),
            ("SECONDARY_RAT_USAGE", "usage"),
            ("servingNfId", "new AMF"),
        ];
        let notes: Vec<_> = notes.into_iter().filter(|(text, _)| body.contains(text)).map(|(_, note)| note).collect();
        let label = if notes.is_empty() { String::new() } else { format!(" ({})", notes.join(", ")) };
        let amf = records.name(request.header(USER_AGENT).unwrap_or_default());
        self.arrow(records, ue, &amf, SMF, format!("UpdateSMContext{label}"));
    }

    fn arrow(&self, records: &mut Records, ue: UeId, from: &str, to: &str, message: String) {
        let is_survivor = records.names.values().any(|name| name == from && !records.victims.contains(name));
        if is_survivor && records.interrupted.contains_key(&ue) {
            self.0.1.notify_waiters();
        }
        let at_ms = records.origin.elapsed().as_secs_f64() * 1e3;
        if let Some(followed) = records.followed.get_mut(&ue).filter(|it| it.started == 1) {
            followed.arrows.push(Arrow { at_ms, from: from.into(), to: to.into(), message });
            followed.arrows.truncate(MOST_ARROWS);
        }
    }

    pub fn on_release(&self, release: &ReleaseEnded) {
        let records = &mut *self.lock();
        if let Some((_, fault)) = records.interrupted.remove(&release.ue).filter(|(it, _)| it.began == release.began) {
            records.recoveries.push(release.ended.saturating_duration_since(fault));
        }
    }
}

impl Records {
    fn cares_for(&self, ue: UeId) -> bool {
        self.interrupted.contains_key(&ue) || self.followed.get(&ue).is_some_and(|it| it.started == 1)
    }

    /// What is no AMF of the Set is a front.
    fn name(&self, key: &str) -> String {
        self.names.get(key).cloned().unwrap_or_else(|| "front".into())
    }

    fn capture(&mut self, at: Instant, (from, to): (SocketAddr, SocketAddr), stream: u16, pdu: &[u8]) {
        let Some(writer) = self.capture.as_mut().filter(|_| self.captured < CAPTURE_OCTETS) else { return };
        self.captured += pdu.len();
        if let Err(error) = writer.write(self.epoch + (at - self.origin), from, to, stream, pdu) {
            tracing::warn!("the capture ends here: {error}");
            self.captured = CAPTURE_OCTETS;
        }
    }

    /// Returns whether it has every message of the run.
    pub fn end_capture(&mut self) -> std::io::Result<bool> {
        self.capture.take().map(pcap::Writer::finish).transpose()?;
        Ok(self.captured < CAPTURE_OCTETS)
    }

    fn finished(
        &mut self,
        procedure: Procedure,
        began: Instant,
        at: Instant,
        attempts: u8,
        result: Result<(), Failure>,
    ) {
        match result {
            // The UE sent nothing.
            Err(Failure::Busy | Failure::WrongState | Failure::Stopped) => return,
            Err(failure) => {
                self.procedures.failed += 1;
                *self.procedures.failures.entry(format!("{procedure:?}: {failure}")).or_default() += 1;
            }
            Ok(()) => {
                self.procedures.finished += 1;
                self.procedures.retried += u64::from(attempts > 1);
            }
        }
        self.series.add(at - self.origin, result.ok().map(|()| at - began));
    }

    /// Keeps the messages of these UEs' next releases, unless a fault has met some that were kept.
    pub fn follow(&mut self, ues: &[Ue]) {
        if self.followed.values().all(|followed| followed.fault.is_none()) {
            let new = |ue: &Ue| (ue.id(), Followed { supi: ue.supi(), started: 0, arrows: Vec::new(), fault: None });
            self.followed = ues.iter().map(new).collect();
        }
    }

    pub fn struck(&mut self, at: Instant, victims: &[String], releases: Vec<OpenRelease>) {
        self.victims = victims.to_vec();
        for release in releases {
            if let Some(followed) = self.followed.get_mut(&release.ue).filter(|it| it.started == 1) {
                followed.fault.get_or_insert_with(|| (at, victims.to_vec()));
            }
            // A release that a second fault meets is still counted from the first.
            if self.interrupted.get(&release.ue).is_none_or(|(earlier, _)| earlier.began != release.began) {
                self.interrupted.insert(release.ue, (release, at));
            }
        }
    }

    /// Those that have ended, and those that an AMF had acted on and that have not.
    pub fn releases_interrupted(&self) -> usize {
        self.recoveries.len() + self.interrupted.values().filter(|(release, _)| release.acted_on).count()
    }

    /// Of the interrupted releases, one that shows most: both AMFs at work, and many messages.
    pub fn ladder(&self) -> Option<Ladder> {
        let ladders = self.followed.values().filter_map(|Followed { supi, arrows, fault, .. }| {
            let (at, victims) = fault.clone()?;
            let fault_ms = (at - self.origin).as_secs_f64() * 1e3;
            let since_fault = |arrow: &Arrow| Arrow { at_ms: arrow.at_ms - fault_ms, ..arrow.clone() };
            Some(Ladder { ue: supi.to_string(), victims, arrows: arrows.iter().map(since_fault).collect() })
        });
        ladders.max_by_key(|ladder| (ladder.lanes().len().min(4), ladder.arrows.len()))
    }
}
