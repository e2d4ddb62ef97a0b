//! openraft's calls to another member.

use std::{fmt, io::Read, sync::Arc, time::Duration};

use amfset_cluster::store::Frame;
use futures::{Stream, StreamExt, future::BoxFuture, stream::BoxStream};
use openraft::{
    RaftNetworkFactory, RaftNetworkV2,
    errors::{RPCError, ReplicationClosed, StreamingError, Unreachable},
    network::{RPCOption, stream_append_sequential},
    raft::{
        AppendEntriesRequest, AppendEntriesResponse, SnapshotResponse, StreamAppendResult, TransferLeaderRequest,
        TransferLeaderResponse, VoteRequest, VoteResponse,
    },
};
use tokio::time::{Instant, timeout, timeout_at};

use super::{
    Member,
    link::Links,
    message::Request,
    snapshot::{Contents, Snapshot},
    types::{NodeId, Types, Vote},
};
use crate::{
    Error,
    codec::{Decode, Encode, take},
    host::unblock,
    lane::LONGEST_CALL,
};

/// For each piece of a snapshot.
pub const SNAPSHOT_PATIENCE: Duration = Duration::from_secs(30);
const LONGEST_TRANSFER: Duration = Duration::from_secs(3600);
const SNAPSHOT_PIECE: u64 = 256 << 10;
/// How long news of a commit waits for entries to travel with. Followers serve no reads.
const COMMIT_DELAY: Duration = Duration::from_millis(20);

pub struct Network(pub Arc<Links>);

impl RaftNetworkFactory<Types> for Network {
    type Network = Peer;

    async fn new_client(&mut self, id: NodeId, member: &Member) -> Peer {
        Peer { links: self.0.clone(), id, member: member.clone() }
    }
}

pub struct Peer {
    links: Arc<Links>,
    id: NodeId,
    member: Member,
}

fn unreachable(reason: impl fmt::Display) -> Unreachable<Types> {
    Unreachable::from_string(reason)
}

impl Peer {
    async fn call<T: for<'a> Decode<'a>>(&self, request: Request) -> Result<T, RPCError<Types>> {
        let answer = timeout(LONGEST_CALL, self.links.call(&self.member, &request)).await.map_err(unreachable)?;
        let answer = answer.map_err(|failure| unreachable(Error::from(failure)))?;
        Ok(take(&mut &*answer).map_err(unreachable)?)
    }
}

impl RaftNetworkV2<Types> for Peer {
    type SnapshotData = Contents;

    async fn append_entries(
        &mut self,
        request: AppendEntriesRequest<Types>,
        _: RPCOption,
    ) -> Result<AppendEntriesResponse<Types>, RPCError<Types>> {
        self.call(Request::Append(self.id, request)).await
    }

    /// Leaves out a request without entries when the next one, which says all that it does, follows soon.
    fn stream_append<'s, S>(
        &'s mut self,
        requests: S,
        option: RPCOption,
    ) -> BoxFuture<'s, Result<BoxStream<'s, Result<StreamAppendResult<Types>, RPCError<Types>>>, RPCError<Types>>>
    where
        S: Stream<Item = AppendEntriesRequest<Types>> + Send + Unpin + 'static,
    {
        let merged = futures::stream::unfold(requests.fuse(), |mut requests| async move {
            let mut request = requests.next().await?;
            let deadline = Instant::now() + COMMIT_DELAY;
            while request.entries.is_empty()
                && let Ok(Some(next)) = timeout_at(deadline, requests.next()).await
            {
                request = next;
            }
            Some((request, requests))
        });
        stream_append_sequential(self, merged.boxed(), option)
    }

    async fn vote(
        &mut self,
        request: VoteRequest<Types>,
        _: RPCOption,
    ) -> Result<VoteResponse<Types>, RPCError<Types>> {
        self.call(Request::Vote(self.id, request)).await
    }

    async fn pre_vote(
        &mut self,
        request: VoteRequest<Types>,
        _: RPCOption,
    ) -> Result<VoteResponse<Types>, RPCError<Types>> {
        self.call(Request::PreVote(self.id, request)).await
    }

    async fn transfer_leader(
        &mut self,
        request: TransferLeaderRequest<Types>,
        _: RPCOption,
    ) -> Result<TransferLeaderResponse<Types>, RPCError<Types>> {
        self.call(Request::TransferLeader(self.id, request)).await.map(Ok)
    }

    async fn full_snapshot(
        &mut self,
        vote: Vote,
        snapshot: Snapshot,
        cancel: impl Future<Output = ReplicationClosed> + Send + 'static,
        _: RPCOption,
    ) -> Result<SnapshotResponse<Types>, StreamingError<Types>> {
        let Contents::Stored(file) = snapshot.snapshot else { return Err(unreachable("no snapshot is stored").into()) };
        // The receiver notices a file that a read error has cut short.
        let file = futures::stream::try_unfold(file, |file| {
            unblock(move || {
                let mut piece = Vec::new();
                (&file).take(SNAPSHOT_PIECE).read_to_end(&mut piece)?;
                Ok((!piece.is_empty()).then(|| (piece.into(), file)))
            })
        });
        let pieces = futures::stream::iter([(self.id, vote).encoded().into()])
            .chain(tokio_stream::StreamExt::map_while(file, Result::ok))
            .map(|body| Frame { id: 0, body });
        let answer = tokio::select! {
            biased;
            closed = cancel => return Err(closed.into()),
            answer = timeout(LONGEST_TRANSFER, self.links.send_snapshot(&self.member, pieces)) => answer,
        };
        let answer = answer.map_err(unreachable)?.map_err(|failure| unreachable(Error::from(failure)))?;
        Ok(SnapshotResponse::new(take(&mut &*answer).map_err(unreachable)?))
    }
}
