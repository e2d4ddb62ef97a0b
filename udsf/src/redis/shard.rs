//! One shard: three keys in one slot, and a task that sends it batches of calls.

use std::{sync::Arc, time::Duration};

use parking_lot::Mutex;
use redis::{FromRedisValue, RedisError, Value, from_redis_value, pipe};
use tokio::time::{Instant, sleep};
use tokio_util::task::AbortOnDropHandle;

use super::primary::{Primary, Servers};
use crate::{
    Error,
    frames::FORMAT,
    lane::{self, Lane, Queue, Weighed},
    limits,
};

const SLOTS: u32 = 16_384;
const RETRY_PAUSE: Duration = Duration::from_millis(50);
const REPLICA_PATIENCE: Duration = Duration::from_secs(1);
/// How often a server's settings are checked again.
const INSPECT_INTERVAL: Duration = Duration::from_secs(5);

/// A function of `batch.lua` and its arguments.
pub struct Call {
    pub arguments: Vec<Vec<u8>>,
    /// It may be sent again when it is not known to have run.
    pub repeatable: bool,
}

impl Weighed for Call {
    fn size(&self) -> usize {
        self.arguments.iter().map(Vec::len).sum()
    }
}

pub struct Shard {
    queue: Queue<Call, Value>,
    /// The primary that answered the last batch, or why none did.
    pub last: Arc<Mutex<Result<String, Error>>>,
    _task: AbortOnDropHandle<()>,
}

impl Shard {
    pub fn start(servers: Arc<Servers>, number: u16) -> Self {
        // A hash tag in the shard's own share of the slots, so that the shards spread evenly.
        let in_share =
            |tag: &String| u32::from(slot(tag)) * u32::from(servers.config.shards()) / SLOTS == u32::from(number);
        let tag = (0u32..).map(|n| n.to_string()).find(in_share).unwrap_or_default();
        let keys = ["meta", "records", "index"].map(|key| format!("{}:{{{tag}}}:{key}", servers.config.prefix));
        let ((queue, lane), last) = (lane::new(), Arc::new(Mutex::new(Err(no_answer()))));
        let sender = Sender { servers, slot: slot(&tag), keys, primary: None, attempt: 0, inspected: Instant::now() };
        Self { queue, last: last.clone(), _task: AbortOnDropHandle::new(tokio::spawn(sender.run(lane, last))) }
    }

    pub async fn call<T: FromRedisValue>(&self, call: Call) -> Result<T, Error> {
        let value = self
            .queue
            .call(call)
            .await
            .unwrap_or_else(|| Err(self.last.lock().clone().err().unwrap_or_else(no_answer)))?;
        from_redis_value(value).map_err(|error| Error::Refused(format!("Redis holds unreadable data: {error}")))
    }
}

fn slot(tag: &str) -> u16 {
    crc16::State::<crc16::XMODEM>::calculate(tag.as_bytes()) % SLOTS as u16
}

fn no_answer() -> Error {
    Error::Unavailable("Redis has not answered in time".into())
}

struct Sender {
    servers: Arc<Servers>,
    slot: u16,
    keys: [String; 3],
    primary: Option<Primary>,
    attempt: usize,
    inspected: Instant,
}

enum Failure {
    NotRun(Error),
    InDoubt(Error),
}

impl Sender {
    async fn run(mut self, mut lane: Lane<Call, Value>, last: Arc<Mutex<Result<String, Error>>>) {
        while lane.fill().await {
            let (error, in_doubt) = match self.send(&lane).await {
                Ok(replies) => {
                    lane.answer(replies.into_iter().map(Ok));
                    *last.lock() = self.primary.as_ref().map(|primary| primary.address.clone()).ok_or_else(no_answer);
                    continue;
                }
                Err(Failure::NotRun(error)) => (error, false),
                Err(Failure::InDoubt(error)) => (error, true),
            };
            if std::mem::replace(&mut *last.lock(), Err(error.clone())).is_ok() {
                tracing::warn!(%error, slot = self.slot, "a shard of the store is out of reach");
            }
            lane.fail(&error, |call| matches!(error, Error::Refused(_)) || (in_doubt && !call.repeatable));
            self.attempt = self.attempt.wrapping_add(1);
            sleep(RETRY_PAUSE).await;
        }
    }

    /// Keeps the connection only if all went well.
    async fn send(&mut self, lane: &Lane<Call, Value>) -> Result<Vec<Value>, Failure> {
        let config = &self.servers.config;
        let mut primary = match self.primary.take() {
            Some(primary) => primary,
            None => self.servers.primary(self.slot, self.attempt).await.map_err(Failure::NotRun)?,
        };
        if self.inspected.elapsed() > INSPECT_INTERVAL {
            self.inspected = Instant::now();
            primary.inspect(config.cluster).await.map_err(Failure::NotRun)?;
        }
        let mut batch = pipe();
        batch.ignore_errors().cmd("EVALSHA").arg(&primary.script).arg(self.keys.len()).arg(&self.keys);
        batch.arg(format!("format {FORMAT} in {} shards", config.shards())).arg(&primary.run_id);
        batch.arg(limits::BLOCKS).arg(limits::RECORD_SIZE);
        for call in lane.calls() {
            batch.arg(&call.arguments);
        }
        if config.replicas() > 0 {
            batch.cmd("WAIT").arg(config.replicas()).arg(REPLICA_PATIENCE.as_millis() as u64);
        }
        let answers: Vec<Value> =
            batch.query_async(&mut primary.connection).await.map_err(|error| Failure::InDoubt(error.into()))?;
        let mut answers = answers.into_iter();
        let replies = match answers.next() {
            Some(Value::Array(replies)) if replies.len() == lane.calls().len() => replies,
            Some(Value::ServerError(error)) => return Err(rejection(error.into())),
            _ => return Err(Failure::InDoubt(Error::Unavailable("Redis gave an unexpected answer".into()))),
        };
        if answers.any(|replicas| !matches!(replicas, Value::Int(count) if count >= config.replicas().into())) {
            let reason =
                format!("fewer than {} replicas follow the Redis server at {}", config.replicas(), primary.address);
            return Err(Failure::InDoubt(Error::Unavailable(reason)));
        }
        self.primary = Some(primary);
        Ok(replies)
    }
}

fn rejection(error: RedisError) -> Failure {
    match error.code() {
        // These come before the script's first write.
        Some(
            "MOVED" | "ASK" | "TRYAGAIN" | "CLUSTERDOWN" | "READONLY" | "LOADING" | "NOSCRIPT" | "NOREPLICAS" | "BUSY"
            | "OOM" | "MISCONF",
        ) => Failure::NotRun(error.into()),
        _ => Failure::InDoubt(error.into()),
    }
}
