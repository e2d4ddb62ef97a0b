//! One attempt at a procedure's request. Whether to try again is the procedure's stored decision.

use std::sync::Arc;

use amfset_core::{Answer, CallError, Target};
use amfset_sbi::{
    Client,
    nrf::{NoProducer, Resolver},
};
use amfset_sbi_model::{ApiRoot, Request, nrf::Discovery};
use amfset_set::{Epoch, Membership};
use async_trait::async_trait;
use prometheus_client::metrics::counter::Counter;
use tracing::debug;

use super::Isolation;

pub struct Consumer {
    pub set: Arc<Membership>,
    pub client: Arc<dyn Client>,
    pub resolver: Resolver,
    pub isolation: Arc<Isolation>,
    pub failed_calls: Counter,
}

#[async_trait]
impl amfset_ues::Sbi for Consumer {
    async fn call(&self, epoch: Epoch, to: &Target, request: &Request) -> Result<Answer, CallError> {
        let result = match to {
            Target::At(root) => self.attempt(epoch, root.clone(), request).await,
            Target::Discover(query) => Box::pin(self.discover_and_call(epoch, query, request)).await,
        };
        if matches!(result, Err(CallError::NoAnswer | CallError::Unreachable)) {
            self.isolation.suspected.notify_one();
        }
        result
    }
}

impl Consumer {
    async fn discover_and_call(&self, epoch: Epoch, query: &Discovery, request: &Request) -> Result<Answer, CallError> {
        let resolve = || async {
            self.resolver.resolve(query).await.map(|producer| producer.root).map_err(|error| match error {
                NoProducer::NoneOffered(_) => CallError::NoSuchNf,
                NoProducer::NrfUnavailable(_) => CallError::Unreachable,
            })
        };
        let first = resolve().await?;
        let result = self.attempt(epoch, first.clone(), request).await;
        if result != Err(CallError::Unreachable) {
            return result;
        }
        // What was certainly not processed may go to another instance (TS 29.500 5.2.8).
        match resolve().await {
            Ok(second) if second != first => self.attempt(epoch, second, request).await,
            _ => result,
        }
    }

    async fn attempt(&self, epoch: Epoch, root: ApiRoot, request: &Request) -> Result<Answer, CallError> {
        // The node may have been paused since it read the outbox, or during discovery.
        self.set.leased(epoch).await;
        match self.client.call(&root, request.clone()).await {
            Ok(response) => Ok(Answer { from: Some(root), response }),
            Err(error) => {
                debug!(peer = %root, path = request.resource(), "{error}");
                self.resolver.report_failure(&root);
                self.failed_calls.inc();
                Err(if error.may_have_been_processed() { CallError::NoAnswer } else { CallError::Unreachable })
            }
        }
    }
}
