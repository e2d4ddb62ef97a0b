//! The gRPC side of a member.

use std::sync::Arc;

use amfset_cluster::store::{
    Frame,
    store_server::{Store, StoreServer},
};
use async_trait::async_trait;
use futures::{StreamExt, TryStreamExt, stream::BoxStream};
use tokio::{sync::Semaphore, time::timeout};
use tonic::{Request, Response, Status, Streaming, metadata::MetadataMap, service::Routes};

use super::{
    link::{CLUSTER_KEY, ERA_KEY, FORMAT_KEY},
    message::{Answer, Failure, LONGEST_MESSAGE},
    network::SNAPSHOT_PATIENCE,
    replica::Replica,
};
use crate::{codec::Encode, frames::FORMAT};

/// Calls in progress on one stream.
const CONCURRENT_CALLS: usize = 256;

struct Service {
    replica: Arc<Replica>,
    /// A snapshot is a second table in memory, so one is received at a time.
    receiving: Semaphore,
}

pub fn routes(replica: Arc<Replica>) -> Routes {
    let service = Service { replica, receiving: Semaphore::new(1) };
    Routes::new(StoreServer::new(service).max_decoding_message_size(LONGEST_MESSAGE))
}

impl Service {
    fn admit(&self, metadata: &MetadataMap) -> Result<(), Status> {
        let cluster = &self.replica.config.cluster;
        if metadata.get_bin(CLUSTER_KEY).and_then(|name| name.to_bytes().ok()).is_none_or(|name| name != *cluster) {
            return Err(Status::failed_precondition(format!("it belongs to another cluster, `{cluster}`")));
        }
        let number = |key| metadata.get(key).and_then(|number| number.to_str().ok()?.parse::<u64>().ok());
        if number(FORMAT_KEY).is_none_or(|format| format > FORMAT.into()) {
            return Err(Status::failed_precondition(format!(
                "it is an older release, which reads up to format {FORMAT}"
            )));
        }
        if number(ERA_KEY).is_some_and(|era| self.replica.gives_way_to(era)) {
            return Err(Status::failed_precondition("its data is from before a recovery: empty its data directory"));
        }
        Ok(())
    }

    async fn install(&self, pieces: Streaming<Frame>) -> Answer {
        let _turn = self.receiving.try_acquire().map_err(|_| Failure::unavailable("another snapshot is coming in"))?;
        let pieces = futures::stream::try_unfold(pieces, |mut pieces| async move {
            let piece = timeout(SNAPSHOT_PATIENCE, pieces.message()).await?.map_err(std::io::Error::other)?;
            Ok(piece.map(|piece| (piece.body, pieces)))
        });
        self.replica.install(pieces.boxed()).await
    }
}

#[async_trait]
impl Store for Service {
    type ExchangeStream = BoxStream<'static, Result<Frame, Status>>;

    async fn exchange(&self, request: Request<Streaming<Frame>>) -> Result<Response<Self::ExchangeStream>, Status> {
        self.admit(request.metadata())?;
        let (replica, stop) = (self.replica.clone(), self.replica.stop.clone());
        if stop.is_cancelled() {
            return Err(Status::unavailable("its store has stopped"));
        }
        let calls = request.into_inner().map_ok(move |Frame { id, body }| {
            let replica = replica.clone();
            async move { Ok(Frame { id, body: replica.handle_encoded(&body).await.encoded().into() }) }
        });
        Ok(Response::new(calls.try_buffer_unordered(CONCURRENT_CALLS).take_until(stop.cancelled_owned()).boxed()))
    }

    async fn install_snapshot(&self, request: Request<Streaming<Frame>>) -> Result<Response<Frame>, Status> {
        self.admit(request.metadata())?;
        Ok(Response::new(Frame { id: 0, body: self.install(request.into_inner()).await.encoded().into() }))
    }
}
