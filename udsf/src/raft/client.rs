//! Gathers calls into batches, and brings each batch to whoever leads.
//!
//! Reads and writes each have a lane with one batch in flight, so batches grow with the load. A
//! batch of writes has a serial number, by which the state machine knows a repeat: it can be sent
//! again after any failure.

use std::{collections::VecDeque, sync::Arc, time::Duration};

use bytes::Bytes;
use parking_lot::Mutex;
use tokio::{
    sync::{mpsc, oneshot, watch},
    time::{Instant, sleep, sleep_until, timeout},
};
use tokio_util::sync::CancellationToken;

use super::{
    Member, MemberStatus,
    link::Links,
    machine::{BatchHead, Outcome},
    membership::CATCH_UP,
    message::{Answer, Failure, Request},
    replica::Replica,
};
use crate::{
    Error,
    codec::{Encode, take},
};

/// The bound on every read and write.
pub const CALL_TIMEOUT: Duration = Duration::from_secs(5);
/// After this long without an answer, another member is asked.
const ATTEMPT_TIMEOUT: Duration = Duration::from_secs(1);
const RETRY_PAUSE: Duration = Duration::from_millis(10);
const QUEUE: usize = 16_384;
const BATCH_CALLS: usize = 1024;
const BATCH_SIZE: usize = 512 << 10;
/// Under load, batches of writes start at least this far apart: an entry costs as much as dozens of writes.
const BATCH_INTERVAL: Duration = Duration::from_millis(2);

struct Call<T> {
    encoded: Vec<u8>,
    reply: oneshot::Sender<Result<T, Error>>,
}

#[derive(Clone)]
pub struct Client {
    reads: mpsc::Sender<Call<Bytes>>,
    writes: mpsc::Sender<Call<u64>>,
    route: Route,
}

impl Client {
    pub fn start(links: Arc<Links>, replica: Option<Arc<Replica>>, stop: &CancellationToken) -> Self {
        let news = replica.as_ref().map_or_else(|| watch::channel(None).1, |replica| replica.leader.subscribe());
        let route = Route { links, replica, news, target: None, turn: 0, last: Arc::new(Mutex::new(Err(no_answer()))) };
        let ((reads, read_queue), (writes, write_queue)) = (mpsc::channel(QUEUE), mpsc::channel(QUEUE));
        tokio::spawn(stop.clone().run_until_cancelled_owned(read_lane(Lane::new(read_queue), route.clone())));
        tokio::spawn(stop.clone().run_until_cancelled_owned(write_lane(Lane::new(write_queue), route.clone())));
        Self { reads, writes, route }
    }

    pub async fn read(&self, read: Vec<u8>) -> Result<Bytes, Error> {
        self.submit(&self.reads, read).await
    }

    pub async fn write(&self, command: Vec<u8>) -> Result<u64, Error> {
        self.submit(&self.writes, command).await
    }

    pub async fn members(&self) -> Result<Vec<MemberStatus>, Error> {
        Ok(take(&mut &*self.ask(&Request::Members, 2 * ATTEMPT_TIMEOUT).await?)?)
    }

    /// Changes the membership. Each change is safe to repeat.
    pub async fn change(&self, request: &Request) -> Result<(), Error> {
        self.ask(request, CATCH_UP + CALL_TIMEOUT).await.map(drop)
    }

    pub fn leader(&self) -> Option<String> {
        let known = self.route.news.borrow().as_ref().map(|leader| leader.name.clone());
        let is_member = self.route.replica.as_ref().is_some_and(|replica| replica.is_member());
        if is_member { known } else { self.route.last.lock().clone().ok() }
    }

    async fn ask(&self, request: &Request, patience: Duration) -> Result<Bytes, Error> {
        let (mut route, deadline) = (self.route.clone(), Instant::now() + CALL_TIMEOUT);
        loop {
            // An empty read finds the leader without spending all that patience on a hung member.
            if route.attempt(&Request::Read(Bytes::new()), ATTEMPT_TIMEOUT).await.is_ok()
                && let outcome @ (Ok(_) | Err(Error::Refused(_))) = route.attempt(request, patience).await
            {
                return outcome;
            }
            if Instant::now() > deadline {
                return Err(route.trouble());
            }
        }
    }

    async fn submit<T>(&self, lane: &mpsc::Sender<Call<T>>, encoded: Vec<u8>) -> Result<T, Error> {
        let (reply, outcome) = oneshot::channel();
        let call = async {
            lane.send(Call { encoded, reply }).await.ok()?;
            outcome.await.ok()
        };
        timeout(CALL_TIMEOUT, call).await.ok().flatten().unwrap_or_else(|| Err(self.route.trouble()))
    }
}

fn no_answer() -> Error {
    Error::Unavailable("the leader has not answered in time".into())
}

/// The search for the leader.
#[derive(Clone)]
struct Route {
    links: Arc<Links>,
    replica: Option<Arc<Replica>>,
    /// The leader that this process's member follows.
    news: watch::Receiver<Option<Member>>,
    target: Option<Member>,
    turn: usize,
    /// The leader that answered the last attempt, or why none did.
    last: Arc<Mutex<Result<String, Error>>>,
}

impl Route {
    /// After a failure it has paused if need be, and the next attempt may follow at once.
    async fn attempt(&mut self, request: &Request, patience: Duration) -> Result<Bytes, Error> {
        let target = self.target.take().unwrap_or_else(|| self.guess());
        let answer = tokio::select! {
            biased;
            leader = other_leader(&mut self.news, &target) => {
                self.target = Some(leader);
                return Err(no_answer());
            }
            answer = timeout(patience, send(&self.links, self.replica.as_deref(), &target, request)) => answer,
        };
        let failure = match answer.unwrap_or_else(|_| Err(Failure::Store(no_answer()))) {
            Ok(answer) => {
                *self.last.lock() = Ok(target.name.clone());
                (self.target, self.turn) = (Some(target), 0);
                return Ok(answer);
            }
            Err(failure) => failure,
        };
        if let Failure::NotLeader(leader) = &failure {
            self.target = leader.clone();
        }
        let error = Error::from(failure);
        *self.last.lock() = Err(error.clone());
        tokio::select! {
            biased;
            leader = other_leader(&mut self.news, &target) => self.target = Some(leader),
            () = sleep(RETRY_PAUSE) => {}
        }
        Err(error)
    }

    /// Every other guess is the known leader, and the rest go round the members.
    fn guess(&mut self) -> Member {
        self.turn = self.turn.wrapping_add(1);
        let known = self.news.borrow().clone();
        let step = if known.is_some() { 2 } else { 1 };
        let mut members = self.links.seeds.clone();
        members.extend(self.replica.iter().flat_map(|replica| replica.members().into_values()));
        known.filter(|_| self.turn % 2 == 1).unwrap_or_else(|| members.swap_remove(self.turn / step % members.len()))
    }

    fn trouble(&self) -> Error {
        match self.last.lock().clone() {
            Err(Error::Refused(reason) | Error::Unavailable(reason)) => Error::Unavailable(reason),
            _ => no_answer(),
        }
    }
}

async fn send(links: &Links, replica: Option<&Replica>, target: &Member, request: &Request) -> Answer {
    match (replica.filter(|replica| replica.config.name == target.name), request) {
        (Some(replica), Request::Write(batch)) => replica.write(batch.clone()).await,
        (Some(replica), Request::Read(reads)) => replica.read(reads).await,
        _ => links.call(target, request).await,
    }
}

/// Waits for news of a leader that is not `target`.
async fn other_leader(news: &mut watch::Receiver<Option<Member>>, target: &Member) -> Member {
    while news.changed().await.is_ok() {
        if let Some(leader) = news.borrow_and_update().clone().filter(|leader| leader != target) {
            return leader;
        }
    }
    std::future::pending().await
}

struct Lane<T> {
    queue: mpsc::Receiver<Call<T>>,
    batch: VecDeque<Call<T>>,
}

impl<T> Lane<T> {
    fn new(queue: mpsc::Receiver<Call<T>>) -> Self {
        Self { queue, batch: VecDeque::new() }
    }

    /// Waits for a call, and adds those that are queued behind it.
    async fn fill(&mut self) -> Option<()> {
        self.batch.retain(|call| !call.reply.is_closed());
        while self.batch.is_empty() {
            self.batch.extend(Some(self.queue.recv().await?).filter(|call| !call.reply.is_closed()));
        }
        let mut size: usize = self.batch.iter().map(|call| call.encoded.len()).sum();
        while size < BATCH_SIZE
            && self.batch.len() < BATCH_CALLS
            && let Ok(call) = self.queue.try_recv()
        {
            if !call.reply.is_closed() {
                size += call.encoded.len();
                self.batch.push_back(call);
            }
        }
        Some(())
    }

    fn encode(&self, mut head: Vec<u8>) -> Bytes {
        head.reserve_exact(self.batch.iter().map(|call| call.encoded.len()).sum());
        self.batch.iter().for_each(|call| head.extend_from_slice(&call.encoded));
        head.into()
    }
}

async fn read_lane(mut lane: Lane<Bytes>, mut route: Route) {
    while lane.fill().await.is_some() {
        let Ok(answer) = route.attempt(&Request::Read(lane.encode(Vec::new())), ATTEMPT_TIMEOUT).await else {
            continue;
        };
        let mut results = &*answer;
        while let Ok(result) = take(&mut results)
            && let Some(call) = lane.batch.pop_front()
        {
            let _ = call.reply.send(Ok(answer.slice_ref(result)));
        }
    }
}

async fn write_lane(mut lane: Lane<u64>, mut route: Route) {
    let mut head = BatchHead { client: rand::random(), serial: 0, repeat: false };
    while lane.fill().await.is_some() {
        let (started, busy) = (Instant::now(), lane.batch.len() > 1);
        (head.serial, head.repeat) = (head.serial + 1, false);
        while lane.batch.iter().any(|call| !call.reply.is_closed()) {
            match route.attempt(&Request::Write(lane.encode(head.encoded())), ATTEMPT_TIMEOUT).await {
                Err(_) => head.repeat = true,
                Ok(answer) => {
                    let mut outcomes = &*answer;
                    for call in lane.batch.drain(..) {
                        let in_doubt = |_| Err(Error::Unavailable("the write's outcome is not known".into()));
                        let _ = call.reply.send(take::<Outcome>(&mut outcomes).unwrap_or_else(in_doubt));
                    }
                }
            }
        }
        if busy {
            sleep_until(started + BATCH_INTERVAL).await;
        }
    }
}
