//! The store as a front reaches it: through whichever member answers.

use std::{
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering},
    },
    time::Duration,
};

use amfset_types::{stored::Message, stored_enum};
use amfset_udsf::{Error, Fence, Filter, Health, Operator, Query, Record, RecordId, Store, Tag, Version, Write};
use async_trait::async_trait;
use futures::{StreamExt, stream::FuturesUnordered};
use tokio::time::timeout;

use crate::{
    Epoch, Peers,
    calls::{Envelope, Reply},
};

/// After this long a read is also sent to the next member, so that one that hangs does not cost the lease.
const HEDGE: Duration = Duration::from_millis(200);
const PATIENCE: Duration = Duration::from_secs(3);

/// What a front asks of a member's store.
#[derive(Debug, PartialEq)]
pub enum Request {
    Get(RecordId),
    Write(Write),
    Search { operator: Operator, tag: Tag, after: Option<RecordId>, limit: u32 },
}

stored_enum!(Request { 6: Get(id), 7: Write(write), 8: Search { 1: operator, 2: tag, 3: after, 4: limit } });

impl Request {
    /// The member's side of the call.
    pub async fn answer(self, store: &dyn Store) -> Result<Reply, Error> {
        Ok(match self {
            Self::Get(id) => Reply::Record(store.get(&id).await?),
            Self::Write(write) => Reply::Written(store.write(write).await?),
            Self::Search { operator, tag, after, limit } => {
                let query = Query { filter: Filter::Compare(operator, tag), after, limit: limit as usize };
                Reply::Found(store.search(&query).await?)
            }
        })
    }
}

pub struct RemoteStore {
    peers: Arc<dyn Peers>,
    members: Vec<String>,
    /// The one that answered last.
    preferred: AtomicUsize,
}

impl RemoteStore {
    /// `members` are cluster addresses.
    pub fn new(peers: Arc<dyn Peers>, members: Vec<String>) -> Self {
        Self { peers, members, preferred: 0.into() }
    }

    /// Asks up to `width` members, until one answers for the store.
    async fn ask(&self, request: Request, width: usize) -> Result<Reply, Error> {
        let request = Envelope::encode(Epoch(0), &request);
        let members = self.members.iter().enumerate().cycle().skip(self.preferred.load(Ordering::Relaxed));
        let (mut next, mut asked) = (members.take(width), FuturesUnordered::new());
        let answered = async {
            loop {
                if let Some((index, member)) = next.next() {
                    let answer = self.peers.call(member, request.clone());
                    asked.push(async move { (index, answer.await) });
                }
                let Ok(answer) = timeout(HEDGE, asked.next()).await else { continue };
                let (index, answer) = answer?;
                match answer.ok().and_then(|bytes| Reply::decode(&bytes).ok()) {
                    None | Some(Reply::StoreError(Error::Unavailable(_))) => {}
                    Some(reply) => {
                        self.preferred.store(index, Ordering::Relaxed);
                        return Some(reply);
                    }
                }
            }
        };
        match timeout(PATIENCE, answered).await {
            Ok(Some(Reply::StoreError(error))) => Err(error),
            Ok(Some(reply)) => Ok(reply),
            Ok(None) | Err(_) => Err(Error::Unavailable("no member answers".into())),
        }
    }
}

fn unexpected(reply: &Reply) -> Error {
    Error::Refused(if let Reply::Refused(reason) = reply { reason.clone() } else { "an unexpected answer".into() })
}

#[async_trait]
impl Store for RemoteStore {
    async fn get(&self, id: &str) -> Result<Option<Record>, Error> {
        match self.ask(Request::Get(id.into()), self.members.len()).await? {
            Reply::Record(record) => Ok(record),
            other => Err(unexpected(&other)),
        }
    }

    /// One member only: a second would report the first one's write as a conflict.
    async fn write(&self, write: Write) -> Result<Version, Error> {
        match self.ask(Request::Write(write), 1).await? {
            Reply::Written(version) => Ok(version),
            other => Err(unexpected(&other)),
        }
    }

    async fn search(&self, query: &Query) -> Result<Vec<RecordId>, Error> {
        let Query { filter: Filter::Compare(operator, tag), after, limit } = query.clone() else {
            return Err(Error::Refused("a front searches by one tag".into()));
        };
        let search = Request::Search { operator, tag, after, limit: limit.try_into().unwrap_or(u32::MAX) };
        match self.ask(search, self.members.len()).await? {
            Reply::Found(ids) => Ok(ids),
            other => Err(unexpected(&other)),
        }
    }

    async fn raise_fence(&self, _: &Fence) -> Result<(), Error> {
        Err(Error::Refused("a front takes over from nobody".into()))
    }

    fn health(&self) -> Health {
        Health { back_end: "members", ..Health::default() }
    }
}
