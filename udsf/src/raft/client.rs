//! Brings batches of calls to whoever leads.
//!
//! Reads and writes each have a lane. A batch of writes has a serial number, by which the state
//! machine knows a repeat: it can be sent again after any failure.

use std::{collections::BTreeSet, iter, sync::Arc, time::Duration};

use bytes::Bytes;
use futures::{StreamExt, stream::FuturesUnordered};
use openraft::async_runtime::{WatchReceiver, WatchSender};
use parking_lot::Mutex;
use tokio::time::{Instant, sleep, timeout};
use tokio_util::sync::CancellationToken;

use super::{
    Member, MemberStatus,
    link::Links,
    machine::{BatchHead, Outcome},
    membership::CATCH_UP,
    message::{Answer, Failure, Request},
    replica::Replica,
    watch,
};
use crate::{
    Error,
    codec::{Encode, take},
    host,
    lane::{self, CALL_TIMEOUT, LONGEST_CALL, Lane, Queue},
};

/// After this long without an answer, the other members are asked who leads. The attempt itself goes on.
const DOUBT: Duration = Duration::from_secs(1);
const RETRY_PAUSE: Duration = Duration::from_millis(10);

pub struct Client {
    reads: Queue<Vec<u8>, Bytes>,
    writes: Queue<Vec<u8>, u64>,
    route: Route,
}

impl Client {
    pub fn start(links: Arc<Links>, replica: Option<Arc<Replica>>, stop: &CancellationToken) -> Self {
        let news = replica.as_ref().map(|replica| replica.leader.clone()).unwrap_or_default().subscribe();
        let route = Route { links, replica, news, target: None, turn: 0, last: Arc::new(Mutex::new(Err(no_answer()))) };
        let ((reads, read_queue), (writes, write_queue)) = (lane::new(), lane::new());
        host::spawn(stop.clone().run_until_cancelled_owned(read_lane(read_queue, route.clone())));
        host::spawn(stop.clone().run_until_cancelled_owned(write_lane(write_queue, route.clone())));
        Self { reads, writes, route }
    }

    pub async fn read(&self, read: Vec<u8>) -> Result<Bytes, Error> {
        self.reads.call(read).await.unwrap_or_else(|| Err(self.route.trouble()))
    }

    pub async fn write(&self, command: Vec<u8>) -> Result<u64, Error> {
        self.writes.call(command).await.unwrap_or_else(|| Err(self.route.trouble()))
    }

    pub async fn members(&self) -> Result<Vec<MemberStatus>, Error> {
        Ok(take(&mut &*self.ask(&Request::Members, CALL_TIMEOUT).await?)?)
    }

    /// Changes the membership. Each change is safe to repeat.
    pub async fn change(&self, request: &Request) -> Result<(), Error> {
        self.ask(request, CATCH_UP + CALL_TIMEOUT).await.map(drop)
    }

    pub fn leader(&self) -> Option<String> {
        let known = self.route.news.borrow_watched().as_ref().map(|leader| leader.name.clone());
        let is_member = self.route.replica.as_ref().is_some_and(|replica| replica.is_member());
        if is_member { known } else { self.route.last.lock().clone().ok() }
    }

    async fn ask(&self, request: &Request, patience: Duration) -> Result<Bytes, Error> {
        let (mut route, deadline) = (self.route.clone(), Instant::now() + CALL_TIMEOUT);
        loop {
            // An empty read finds the leader without spending all that patience on a hung member.
            if route.attempt(&Request::Read(Bytes::new()), CALL_TIMEOUT).await.is_ok()
                && let outcome @ (Ok(_) | Err(Error::Refused(_))) = route.attempt(request, patience).await
            {
                return outcome;
            }
            if Instant::now() > deadline {
                return Err(route.trouble());
            }
        }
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
            leader = ask_around(&self.links, self.replica.as_deref(), &target) => {
                self.target = Some(leader);
                return Err(no_answer());
            }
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
        let known = self.news.borrow_watched().clone();
        let step = if known.is_some() { 2 } else { 1 };
        let mut members = members(&self.links, self.replica.as_deref());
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

/// There is at least one, and some are listed twice.
fn members(links: &Links, replica: Option<&Replica>) -> Vec<Member> {
    links.seeds.iter().cloned().chain(replica.into_iter().flat_map(|replica| replica.members().into_values())).collect()
}

/// Returns when another member says that `target` does not lead. A process that is cut off from the leader, or is no
/// member, hears of a new one in no other way.
async fn ask_around(links: &Links, replica: Option<&Replica>, target: &Member) -> Member {
    let mut pause = DOUBT;
    loop {
        sleep(pause).await;
        let others: BTreeSet<_> = members(links, replica).into_iter().filter(|it| it.name != target.name).collect();
        let ask = |member: Member| async move {
            match timeout(DOUBT, send(links, replica, &member, &Request::Read(Bytes::new()))).await {
                Ok(Ok(_)) => Some(member),
                Ok(Err(Failure::NotLeader(leader))) => leader.filter(|leader| leader.name != target.name),
                Ok(Err(Failure::Store(_))) | Err(_) => None,
            }
        };
        let mut answers: FuturesUnordered<_> = others.into_iter().map(ask).collect();
        while let Some(answer) = answers.next().await {
            if let Some(leader) = answer {
                return leader;
            }
        }
        pause = DOUBT / 4;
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

fn encode<R>(lane: &Lane<Vec<u8>, R>, mut head: Vec<u8>) -> Bytes {
    head.reserve_exact(lane.calls().map(Vec::len).sum());
    lane.calls().for_each(|call| head.extend_from_slice(call));
    head.into()
}

async fn read_lane(mut lane: Lane<Vec<u8>, Bytes>, mut route: Route) {
    while lane.fill().await {
        if let Ok(answer) = route.attempt(&Request::Read(encode(&lane, Vec::new())), LONGEST_CALL).await {
            let mut results = &*answer;
            lane.answer(iter::from_fn(|| take(&mut results).ok()).map(|result| Ok(answer.slice_ref(result))));
        }
    }
}

async fn write_lane(mut lane: Lane<Vec<u8>, u64>, mut route: Route) {
    let mut head = BatchHead { client: host::random(), serial: 0, repeat: false };
    while lane.fill().await {
        (head.serial, head.repeat) = (head.serial + 1, false);
        while lane.is_awaited() {
            if let Ok(answer) = route.attempt(&Request::Write(encode(&lane, head.encoded())), LONGEST_CALL).await {
                let mut outcomes = &*answer;
                lane.answer(iter::from_fn(|| take::<Outcome>(&mut outcomes).ok()));
                lane.fail(&Error::Unavailable("the write's outcome is not known".into()), |_| true);
            }
            head.repeat = true;
        }
    }
}
