//! This process's member of the Raft group, and its answers to requests.

use std::{
    collections::BTreeMap,
    fmt::Display,
    io,
    sync::{Arc, atomic::Ordering::Relaxed},
    time::Duration,
};

use bytes::Bytes;
use futures::{TryStreamExt, stream::BoxStream};
use openraft::{
    ReadPolicy,
    async_runtime::{WatchReceiver, WatchSender},
    errors::{ClientWriteError, LinearizableReadError, RaftError},
    raft::VoteResponse,
};
use tokio::{
    sync::{Mutex, Notify},
    task::coop::consume_budget,
    time::timeout,
};
use tokio_util::sync::CancellationToken;

use super::{
    Member, RaftConfig, directory, election,
    link::Links,
    log::{Closer, Log},
    machine::{Current, Machine},
    message::{Answer, Failure, Greeting, Read, Request},
    network::Network,
    recovery::era,
    rounds::Rounds,
    snapshot,
    timer::{self, Timer},
    types::{NodeId, Raft, Types, Vote},
    watch,
};
use crate::{
    Error,
    codec::{Encode, take},
    frames::at,
    host::{self, unblock},
    lane::LONGEST_CALL,
};

/// The reads of a batch that are left after this many octets of results are asked again.
const RESULTS_SIZE: usize = 2 << 20;
const STOP_PATIENCE: Duration = Duration::from_secs(30);

pub struct Replica {
    pub config: RaftConfig,
    pub id: NodeId,
    pub raft: Raft,
    pub links: Arc<Links>,
    pub leader: watch::Sender<Option<Member>>,
    pub timer: Timer,
    /// It is about to be stopped, and should not lead.
    pub aside: watch::Sender<bool>,
    /// Held during a change of membership.
    pub changing: Mutex<()>,
    pub stop: CancellationToken,
    stopped: CancellationToken,
    state: Current,
    rounds: Rounds,
}

impl Replica {
    pub async fn start(config: RaftConfig, links: Arc<Links>, stop: CancellationToken) -> Result<Arc<Self>, Error> {
        let refused = |error: &dyn Display| Error::Refused(format!("cannot open the store: {error}"));
        let settings = config.openraft().validate().map_err(|error| refused(&error))?;
        let opening = config.clone();
        let (id, log, closer, machine) = unblock(move || open(&opening)).await.map_err(|error| refused(&error))?;
        links.term.store(log.vote().map_or(0, |vote| vote.leader_id.term), Relaxed);
        let (state, wants_snapshot) = (machine.current.clone(), machine.wants_snapshot.clone());
        // Boxed, or its future takes a caller's past the compiler's limit on nesting.
        let raft = Box::pin(Raft::new(id, settings.into(), Network(links.clone()), log, machine)).await;
        let raft = raft.map_err(|error| refused(&error))?;
        let (rounds, run_rounds) = Rounds::new(raft.clone());
        let replica = Arc::new(Self {
            timer: Timer::new(config.election_timeout),
            config,
            id,
            raft,
            links,
            leader: watch::Sender::default(),
            aside: watch::Sender::default(),
            changing: Mutex::default(),
            stop,
            stopped: CancellationToken::new(),
            state,
            rounds,
        });
        host::spawn(replica.clone().supervise(closer));
        replica.spawn(run_rounds);
        replica.spawn(replica.clone().compact(wants_snapshot));
        replica.spawn(election::watch_leader(replica.clone()));
        replica.spawn(timer::run(replica.clone()));
        replica.spawn(election::keep_aside(replica.clone()));
        Ok(replica)
    }

    pub fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        host::spawn(self.stop.clone().run_until_cancelled_owned(task));
    }

    pub async fn stopped(&self) {
        let _ = timeout(STOP_PATIENCE, self.stopped.cancelled()).await;
    }

    /// Publishes who leads, until the store is closed or Raft stops for a fault of the disk.
    async fn supervise(self: Arc<Self>, log: Closer) {
        let mut metrics = self.raft.server_metrics();
        loop {
            let leader = {
                let metrics = metrics.borrow_watched();
                self.links.term.fetch_max(metrics.vote.leader_id.term, Relaxed);
                metrics.current_leader.and_then(|id| metrics.membership_config.get_node(&id).cloned())
            };
            if *self.leader.borrow_watched() != leader {
                leader.iter().for_each(|leader| tracing::info!(leader = leader.name, "the store has a new leader"));
                self.leader.send_if_different(leader);
            }
            if !matches!(self.stop.run_until_cancelled(metrics.changed()).await, Some(Ok(()))) {
                break;
            }
        }
        if let Some(fault) = self.fault() {
            tracing::error!(%fault, "this member of the store has stopped, and calls go to the others");
            self.leader.send_if_different(None);
            self.stop.cancelled().await;
        }
        let _ = self.raft.shutdown().await;
        log.close().await;
        self.stopped.cancel();
    }

    async fn compact(self: Arc<Self>, wanted: Arc<Notify>) {
        loop {
            wanted.notified().await;
            let _ = self.raft.trigger().snapshot().await;
            // Requests from before the snapshot began are met by it.
            tokio::time::sleep(Duration::from_millis(100)).await;
            futures::FutureExt::now_or_never(wanted.notified());
        }
    }

    fn fault(&self) -> Option<String> {
        self.raft.metrics().borrow_watched().running_state.as_ref().err().map(ToString::to_string)
    }

    /// Voters and learners.
    pub fn members(&self) -> BTreeMap<NodeId, Member> {
        let membership = self.raft.server_metrics().borrow_watched().membership_config.clone();
        membership.nodes().map(|(id, member)| (*id, member.clone())).collect()
    }

    pub fn is_member(&self) -> bool {
        self.fault().is_none() && self.members().contains_key(&self.id)
    }

    /// Raft, if a call is meant for this data directory.
    pub fn addressed(&self, target: NodeId) -> Result<&Raft, Failure> {
        if target == self.id { Ok(&self.raft) } else { Err(Failure::refused("its data directory is another one")) }
    }

    /// Stops if the caller's cluster was recovered or restored without this member, which could else be part of a
    /// second one. Says whether that is so.
    pub fn gives_way_to(&self, callers_era: u64) -> bool {
        let own = self.links.term.load(Relaxed);
        let superseded = own > 0 && era(own) < callers_era;
        if superseded && self.fault().is_none() {
            let (dir, raft) = (self.config.dir.display(), self.raft.clone());
            tracing::error!(%dir, "the store was recovered without this data: empty the directory and start again");
            self.spawn(async move { drop(raft.shutdown().await) });
        }
        superseded
    }

    /// A request as it arrives from another member.
    pub async fn handle_encoded(&self, mut body: &[u8]) -> Answer {
        self.handle(take(&mut body)?).await
    }

    pub async fn handle(&self, request: Request) -> Answer {
        match request {
            Request::Hello => bounded(self.greeting()).await,
            Request::Append(target, request) => {
                let raft = self.addressed(target)?;
                // A deposed leader that does not know it yet must not hold an election up.
                if request.vote.leader_id.term >= self.links.term.load(Relaxed) {
                    self.timer.leader_heard();
                }
                bounded(raft.append_entries(request)).await
            }
            Request::Vote(target, request) => {
                let vote = self.addressed(target)?.vote(request);
                let restart = |answer: &VoteResponse<Types>| answer.vote_granted.then(|| self.timer.election_began());
                bounded(async { vote.await.inspect(|answer| _ = restart(answer)) }).await
            }
            Request::PreVote(..) if self.timer.trusts_leader() => Err(Failure::unavailable("it hears its leader")),
            Request::PreVote(target, request) => bounded(self.addressed(target)?.pre_vote(request)).await,
            Request::TransferLeader(target, request) => {
                let transfer = self.addressed(target)?.handle_transfer_leader(request);
                bounded(async { transfer.await.map_err(|fatal| fatal.to_string())?.map_err(|error| error.to_string()) })
                    .await
            }
            Request::Write(batch) => timeout(LONGEST_CALL, self.write(batch)).await.map_err(Failure::unavailable)?,
            Request::Read(reads) => timeout(LONGEST_CALL, self.read(&reads)).await.map_err(Failure::unavailable)?,
            Request::Members => Ok(Box::pin(self.statuses()).await?.encoded().into()),
            Request::Add(member) => Box::pin(self.add(member)).await,
            Request::Remove(name) => Box::pin(self.remove(&name)).await,
            Request::Rejoin(name) => Box::pin(self.rejoin(&name)).await,
        }
    }

    /// The first piece says whom the snapshot is for, and the sender's vote.
    pub async fn install(&self, mut pieces: BoxStream<'_, io::Result<Bytes>>) -> Answer {
        let first = pieces.try_next().await.map_err(Failure::unavailable)?.unwrap_or_default();
        let (target, vote): (NodeId, Vote) = take(&mut &*first)?;
        let raft = self.addressed(target)?;
        let snapshot = snapshot::receive(&self.config.dir, pieces).await.map_err(Failure::unavailable)?;
        Ok(raft.install_full_snapshot(vote, snapshot).await.map_err(Failure::unavailable)?.vote.encoded().into())
    }

    pub async fn greeting(&self) -> Result<Greeting, String> {
        let initialized = self.raft.is_initialized().await.map_err(|fatal| fatal.to_string())?;
        let (name, founders) = (self.config.name.clone(), self.links.seeds.clone());
        Ok(Greeting {
            name,
            id: self.id,
            initialized,
            aside: *self.aside.borrow_watched(),
            founders,
            applying: self.is_applying(),
        })
    }

    pub async fn write(&self, batch: Bytes) -> Answer {
        self.rounds.write(batch).await
    }

    pub async fn read(&self, mut reads: &[u8]) -> Answer {
        self.confirm_lead().await?;
        let (state, mut results) = (self.state.get(), Vec::new());
        while !reads.is_empty() && results.len() < RESULTS_SIZE {
            let result = match take(&mut reads)? {
                Read::Get(id) => state.lock().table.get(id).encoded(),
                Read::Search(query) => state.lock().table.search(&query).encoded(),
            };
            result.as_slice().encode(&mut results);
            consume_budget().await;
        }
        Ok(results.into())
    }

    /// Hears from a quorum, so that reads rest on no clock, and waits until all that is committed is applied.
    pub async fn confirm_lead(&self) -> Result<(), Failure> {
        match timeout(self.config.election_timeout / 2, self.raft.ensure_linearizable(ReadPolicy::ReadIndex)).await {
            Ok(Ok(_)) => Ok(()),
            Ok(Err(RaftError::APIError(LinearizableReadError::ForwardToLeader(to)))) => {
                Err(Failure::NotLeader(to.leader_node))
            }
            // A heartbeat is given less time than an entry, and busy followers may miss them all.
            Ok(Err(RaftError::APIError(_))) | Err(_) => Ok(self.raft.write_blank().await.map(drop)?),
            Ok(Err(RaftError::Fatal(fatal))) => Err(Failure::unavailable(fatal)),
        }
    }
}

fn open(config: &RaftConfig) -> io::Result<(NodeId, Log, Closer, Machine)> {
    let directory = directory::open(config)?;
    let machine = Machine::open(&config.dir, config.compact_after)?;
    let (log, closer) = Log::open(&config.dir, directory.lock, config.compact_after)?;
    if log.purged() > machine.current.get().lock().meta.last_log_id {
        return Err(at(&config.dir)(io::Error::other("the snapshot is missing, or older than the log")));
    }
    Ok((directory.id, log, closer, machine))
}

async fn bounded(call: impl Future<Output = Result<impl Encode, impl Display>>) -> Answer {
    let outcome = timeout(LONGEST_CALL, call).await.map_err(Failure::unavailable)?;
    Ok(outcome.map_err(Failure::unavailable)?.encoded().into())
}

impl From<RaftError<Types, ClientWriteError<Types>>> for Failure {
    fn from(error: RaftError<Types, ClientWriteError<Types>>) -> Self {
        match error {
            RaftError::APIError(ClientWriteError::ForwardToLeader(to)) => Self::NotLeader(to.leader_node),
            error => Self::unavailable(error),
        }
    }
}
