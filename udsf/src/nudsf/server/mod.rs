//! Nudsf_DataRepository and Nudsf_Timer. All state is in the store, so any instance answers any request.

mod document;
mod expiry;
mod http;
mod notifier;
mod records;
mod search;
mod subscriptions;
mod timers;

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use amfset_sbi::{Client, Clock, Handler, async_trait};
use amfset_sbi_model::{
    ApiRoot,
    Method::{Delete, Get, Patch, Put},
    ProblemDetails, Request, Response, cause, decode_segment,
};
use tokio::sync::mpsc;
use tokio_util::task::AbortOnDropHandle;

use self::{document::Storage, notifier::Event};
use crate::{Error, Store};

const EVENT_QUEUE: usize = 1024;

/// The storages of each realm.
pub type Storages = BTreeMap<String, BTreeSet<String>>;

type Answer = Result<Response, ProblemDetails>;

pub struct Server {
    udsf: Arc<Udsf>,
    _tasks: [AbortOnDropHandle<()>; 2],
}

struct Udsf {
    /// This instance's name in the store's cluster.
    name: String,
    root: ApiRoot,
    storages: Storages,
    store: Arc<dyn Store>,
    client: Arc<dyn Client>,
    clock: Clock,
    events: mpsc::Sender<Event>,
}

impl Server {
    /// An instance that is reached at `root` and sends its notifications through `client`.
    pub fn new(
        name: &str,
        root: ApiRoot,
        storages: Storages,
        store: Arc<dyn Store>,
        client: Arc<dyn Client>,
        clock: Clock,
    ) -> Arc<Self> {
        let (events, queue) = mpsc::channel(EVENT_QUEUE);
        let udsf = Arc::new(Udsf { name: name.into(), root, storages, store, client, clock, events });
        let tasks = [tokio::spawn(notifier::run(udsf.clone(), queue)), tokio::spawn(expiry::run(udsf.clone()))];
        Arc::new(Self { udsf, _tasks: tasks.map(AbortOnDropHandle::new) })
    }
}

#[async_trait]
impl Handler for Server {
    async fn handle(&self, request: Request) -> Response {
        self.udsf.route(&request).await.unwrap_or_else(|problem| {
            tracing::debug!(method = %request.method, %problem, "Nudsf request refused");
            problem.into()
        })
    }
}

impl Udsf {
    async fn route(&self, request: &Request) -> Answer {
        let segments: Vec<_> = request.segments().into_iter().map(decode_segment).collect();
        let segments: Vec<&str> = segments.iter().map(|segment| &**segment).collect();
        let [service @ ("nudsf-dr" | "nudsf-timer"), "v1", realm, storage, resource @ ..] = &segments[..] else {
            return Err(ProblemDetails::no_such_path());
        };
        let storages = self.storages.get(*realm).ok_or_else(|| ProblemDetails::new(404, "REALM_NOT_FOUND"))?;
        if !storages.contains(*storage) {
            return Err(ProblemDetails::new(404, "STORAGE_NOT_FOUND"));
        }
        resource.iter().try_for_each(|id| document::check_id(id))?;
        let storage = &Storage::new(realm, storage);
        let only = |allowed| Ok(Response::method_not_allowed(allowed));
        match (*service == "nudsf-timer", resource, request.method) {
            (false, ["records"], Get) => self.search_records(storage, request).await,
            (false, ["records"], Delete) => self.delete_records(storage, request).await,
            (false, ["records", id], Get) => self.get_record(storage, id, request).await,
            (false, ["records", id], Put) => self.put_record(storage, id, request).await,
            (false, ["records", id], Delete) => self.delete_record(storage, id, request).await,
            (false, ["records", id, "meta"], Get) => self.get_meta(storage, id, request).await,
            (false, ["records", id, "meta"], Patch) => self.patch_meta(storage, id, request).await,
            (false, ["records", id, "blocks"], Get) => self.get_blocks(storage, id, request).await,
            (false, ["records", id, "blocks", block], Get) => self.get_block(storage, id, block, request).await,
            (false, ["records", id, "blocks", block], Put | Delete) => {
                self.set_block(storage, id, block, request).await
            }
            (false, ["subs-to-notify"], Get) => self.list_subscriptions(storage, request).await,
            (false, ["subs-to-notify", id], Get) => self.get_subscription(storage, id, request).await,
            (false, ["subs-to-notify", id], Put) => self.put_subscription(storage, id, request).await,
            (false, ["subs-to-notify", id], Patch) => self.patch_subscription(storage, id, request).await,
            (false, ["subs-to-notify", id], Delete) => self.delete_subscription(storage, id, request).await,
            (true, ["timers"], Get | Delete) => self.search_timers(storage, request).await,
            (true, ["timers", id], Get) => self.get_timer(storage, id).await,
            (true, ["timers", id], Put | Patch | Delete) => self.set_timer(storage, id, request).await,
            (false, ["records"], _) | (true, ["timers"], _) => only(&[Get, Delete]),
            (false, ["records", _] | ["records", _, "blocks", _], _) => only(&[Get, Put, Delete]),
            (false, ["records", _, "meta"], _) => only(&[Get, Patch]),
            (false, ["records", _, "blocks"] | ["subs-to-notify"], _) => only(&[Get]),
            (false, ["subs-to-notify", _], _) | (true, ["timers", _], _) => only(&[Get, Put, Patch, Delete]),
            _ => Err(ProblemDetails::no_such_path()),
        }
    }
}

impl From<Error> for ProblemDetails {
    fn from(error: Error) -> Self {
        match error {
            Error::Refused(_) => Self::new(400, cause::MANDATORY_IE_INCORRECT),
            Error::Conflict | Error::Fenced | Error::Unavailable(_) => Self::status(503),
        }
        .with_detail(error)
    }
}
