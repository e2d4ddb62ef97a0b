//! The load. Half the UEs are connected and half idle, and each cycle releases one and brings another back.

use std::{collections::VecDeque, sync::Arc, time::Duration};

use amfset_peers::ran::{
    Duties, Event, Failure, Gnb, GnbConfig, Observation, Procedure, Ran, Ue, UeConfig, UeId, UeTimers, lab_supi,
};
use anyhow::{Context, anyhow, ensure};
use futures::{FutureExt, StreamExt, TryStreamExt, future::join_all, stream};
use parking_lot::Mutex;
use tokio::time::{Instant, sleep, sleep_until, timeout};

use super::{Settings, subject::Subject};

/// Procedures that are under way at once while UEs are attached or brought into position.
const WIDTH: usize = 256;
/// With more UEs than this, four times as many are. Larger batches shorten the wait.
const MANY: usize = 100_000;
const ATTEMPTS: u32 = 5;
const NG_SETUP_PATIENCE: Duration = Duration::from_secs(30);
/// Longer than the gNB waits for a Command.
const PATIENCE: Duration = Duration::from_secs(40);
const NAS_GUARD: Duration = Duration::from_secs(10);
const RETRY: Duration = Duration::from_millis(200);
const POLL: Duration = Duration::from_millis(10);
/// For load that its caller ends.
pub const ENDLESS: Duration = Duration::from_secs(86_400);

pub struct Generator {
    ran: Ran,
    pub gnbs: Vec<Gnb>,
    books: Arc<Mutex<Books>>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Move {
    Release,
    Connect,
}

#[derive(Default)]
struct Books {
    connected: VecDeque<UeId>,
    idle: VecDeque<UeId>,
    /// After a failure, until it is known which of the two they are.
    strays: Vec<UeId>,
    /// By UE: when the procedure that it is in should have started.
    intended: Vec<Option<Instant>>,
    open: usize,
    tally: Tally,
}

/// What became of one stretch of load.
#[derive(Default)]
pub struct Tally {
    /// From the intended start to UE Context Release Command.
    pub releases: Vec<Duration>,
    /// From the intended start to Service Accept.
    pub service_requests: Vec<Duration>,
    /// From the intended start of a cycle to the real one.
    pub lags: Vec<Duration>,
    /// Refused, unanswered, or never sent because every UE was waiting for an answer.
    pub failed: u64,
    pub n2_messages: u64,
}

impl Tally {
    pub fn cycles(&self) -> usize {
        self.releases.len().min(self.service_requests.len())
    }
}

impl Generator {
    /// The caller attaches its observers to `ran` first.
    pub async fn start(ran: Ran, subject: &Subject, settings: &Settings) -> anyhow::Result<Self> {
        let intended = vec![None; settings.ues as usize];
        let books = Arc::new(Mutex::new(Books { intended, ..Books::default() }));
        let observer = books.clone();
        ran.observe(move |seen| {
            if matches!(seen.event, Event::Ngap { .. } | Event::Finished { .. } | Event::SessionEnded { .. }) {
                observer.lock().note(seen);
            }
        });
        let duties = if settings.target.is_some() || settings.plan.front { Duties::PLAIN } else { Duties::ALL };
        let config = |n| GnbConfig::new(1 + u32::from(n), subject.gnb_address(n), subject.n2.clone());
        let gnbs = (0..settings.gnbs).map(|n| ran.add_gnb(GnbConfig { duties, ..config(n) })).collect();
        let generator = Self { ran, gnbs, books };
        let ready = timeout(NG_SETUP_PATIENCE, join_all(generator.gnbs.iter().map(Gnb::ready))).await;
        ready.ok().with_context(|| format!("NG Setup does not succeed with each of {:?}", subject.n2))?;

        // One attempt, so that a refusal counts as one and the offered load stays what was asked for.
        let timers = UeTimers { t3510: NAS_GUARD, t3517: NAS_GUARD, t3580: NAS_GUARD, ..UeTimers::default() };
        let config = Arc::new(UeConfig { attempts: 1, periodic: false, timers, ..UeConfig::default() });
        for (n, gnb) in (1..=settings.ues).zip(generator.gnbs.iter().cycle()) {
            generator.ran.add_ue_with(lab_supi(n), gnb, config.clone());
        }
        Ok(generator)
    }

    /// Registers each UE and gives it a session, as fast as the AMF allows or at a rate.
    pub async fn attach(&self, rate: Option<u32>, mut progress: impl FnMut(usize)) -> anyhow::Result<()> {
        let began = Instant::now();
        let attach = async |ue: Ue| {
            if let Some(rate) = rate {
                sleep_until(began + Duration::from_secs(ue.id().0.into()) / rate).await;
            }
            insist(&ue, "attach", async || ue.attach().await).await
        };
        let mut attached = stream::iter(self.ran.ues()).map(attach).buffer_unordered(self.width()).enumerate();
        while let Some((count, result)) = attached.next().await {
            result?;
            progress(count + 1);
        }
        Ok(())
    }

    /// Makes these UEs idle or connected, without measuring.
    pub async fn bring(&self, ues: &[Ue], to: Move) -> anyhow::Result<()> {
        let bring = async |ue: &Ue| match (to, ue.view().connection) {
            (Move::Release, Some(_)) => ue.release().await,
            (Move::Connect, None) => ue.service_request().await,
            _ => Ok(()),
        };
        let what = if to == Move::Release { "be released" } else { "make a Service Request" };
        let moves = stream::iter(ues).map(async |ue| insist(ue, what, async || bring(ue).await).await);
        moves.buffer_unordered(self.width()).try_collect().await
    }

    fn width(&self) -> usize {
        if self.books.lock().intended.len() > MANY { 4 * WIDTH } else { WIDTH }
    }

    pub async fn release_all(&self) -> anyhow::Result<()> {
        let ues = self.ran.ues();
        self.bring(&ues, Move::Release).await?;
        self.give_back(&ues);
        Ok(())
    }

    /// Takes UEs out of the load: those that the move applies to.
    pub fn borrow(&self, count: usize, fit_for: Move) -> Vec<Ue> {
        let ids: Vec<_> = {
            let mut books = self.books.lock();
            let queue = books.queue(fit_for);
            queue.drain(..count.min(queue.len())).collect()
        };
        ids.into_iter().map(|id| self.ran.ue(id)).collect()
    }

    pub fn ue(&self, id: UeId) -> Ue {
        self.ran.ue(id)
    }

    pub fn give_back(&self, ues: &[Ue]) {
        self.books.lock().strays.extend(ues.iter().map(Ue::id));
    }

    /// Waits for what is under way, and then has half the UEs connected.
    pub async fn balance(&self) -> anyhow::Result<()> {
        self.finish().await?;
        self.sort_strays();
        let (connected, idle) = {
            let books = self.books.lock();
            (books.connected.len(), books.idle.len())
        };
        let to = if connected > idle { Move::Release } else { Move::Connect };
        let surplus = self.borrow(connected.abs_diff(idle) / 2, to);
        self.bring(&surplus, to).await?;
        self.give_back(&surplus);
        Ok(())
    }

    /// Starts cycles at even intervals, whether or not earlier ones have ended. Returns how many ended in that time.
    pub async fn offer(&self, rate: u32, duration: Duration) -> usize {
        self.sort_strays();
        self.books.lock().tally = Tally::default();
        let began = Instant::now();
        let starts = (0..).map(|n| Duration::from_secs(n) / rate).take_while(|offset| *offset < duration);
        for (n, intended) in starts.map(|offset| began + offset).enumerate() {
            if intended > Instant::now() {
                sleep_until(intended).await;
                self.sort_strays();
            } else if n % WIDTH == 0 {
                // A generator that is behind must still read the answers.
                tokio::task::yield_now().await;
                self.sort_strays();
            }
            self.books.lock().tally.lags.push(intended.elapsed());
            self.begin(Move::Release, intended);
            self.begin(Move::Connect, intended);
        }
        let end = began + duration;
        sleep_until(end).await;
        // A generator that has overrun its time has not offered this rate.
        let share = duration.div_duration_f64(began.elapsed());
        (self.books.lock().tally.cycles() as f64 * share).round() as usize
    }

    /// Of the load that is being offered.
    pub fn releases_ended(&self) -> usize {
        self.books.lock().tally.releases.len()
    }

    /// Waits for the procedures that are under way.
    pub async fn finish(&self) -> anyhow::Result<Tally> {
        let began = Instant::now();
        while self.books.lock().open > 0 {
            ensure!(began.elapsed() < PATIENCE, "the AMF has stopped answering");
            sleep(POLL).await;
        }
        Ok(std::mem::take(&mut self.books.lock().tally))
    }

    fn begin(&self, kind: Move, intended: Instant) {
        let Some(id) = self.books.lock().open(kind, intended) else { return };
        let ue = self.ran.ue(id);
        let pending = if kind == Move::Release { ue.release() } else { ue.service_request() };
        // What the UE refuses to start, it does not report as finished.
        if let Some(Err(_)) = pending.now_or_never() {
            self.books.lock().close(id, None);
        }
    }

    fn sort_strays(&self) {
        let strays = std::mem::take(&mut self.books.lock().strays);
        for id in strays {
            let view = self.ran.ue(id).view();
            let mut books = self.books.lock();
            match view.connection {
                _ if view.busy => books.strays.push(id),
                Some(_) => books.connected.push_back(id),
                None => books.idle.push_back(id),
            }
        }
    }
}

impl Drop for Generator {
    fn drop(&mut self) {
        self.ran.stop();
    }
}

async fn insist(ue: &Ue, what: &str, action: impl AsyncFn() -> Result<(), Failure>) -> anyhow::Result<()> {
    let mut attempts = 1;
    loop {
        match action().await {
            Err(_) if attempts < ATTEMPTS => sleep(RETRY * attempts.pow(2)).await,
            result => return result.map_err(|failure| anyhow!("{} cannot {what}: {failure}", ue.supi())),
        }
        attempts += 1;
    }
}

impl Books {
    fn queue(&mut self, fit_for: Move) -> &mut VecDeque<UeId> {
        if fit_for == Move::Release { &mut self.connected } else { &mut self.idle }
    }

    fn open(&mut self, kind: Move, intended: Instant) -> Option<UeId> {
        let Some(id) = self.queue(kind).pop_front() else {
            self.tally.failed += 1;
            return None;
        };
        self.intended[id.0 as usize] = Some(intended);
        self.open += 1;
        Some(id)
    }

    fn note(&mut self, seen: &Observation<'_>) {
        match seen.event {
            Event::Finished { ue, procedure, result, .. } => self.close(ue, result.ok().map(|()| (procedure, seen.at))),
            // The load ends no session, and a cycle without one is less work.
            Event::SessionEnded { .. } => self.tally.failed += 1,
            _ => self.tally.n2_messages += 1,
        }
    }

    fn close(&mut self, id: UeId, success: Option<(Procedure, Instant)>) {
        let Some(intended) = self.intended[id.0 as usize].take() else { return };
        self.open -= 1;
        match success {
            Some((Procedure::Release, at)) => {
                self.tally.releases.push(at - intended);
                self.idle.push_back(id);
            }
            Some((Procedure::ServiceRequest, at)) => {
                self.tally.service_requests.push(at - intended);
                self.connected.push_back(id);
            }
            _ => {
                self.tally.failed += 1;
                self.strays.push(id);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use amfset_types::PduSessionId;

    use super::*;

    #[test]
    fn a_cycle_that_loses_its_session_has_failed() {
        let (ue, at) = (UeId(0), Instant::now());
        let mut books = Books { intended: vec![None], idle: [ue].into(), ..Books::default() };
        books.open(Move::Connect, at);
        books.note(&Observation { at, event: Event::SessionEnded { ue, session: PduSessionId(1), ordered: false } });
        assert_eq!(books.tally.failed, 1);
    }
}
