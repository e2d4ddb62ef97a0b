//! One attempt at a procedure's request. Whether to try again is the procedure's stored decision.

use amfset_core::{Answer, CallError, Target};
use amfset_sbi::nrf::NoProducer;
use amfset_sbi_model::{ApiRoot, Request, nrf::Discovery};
use tracing::debug;

use crate::{amf::Amf, set::Epoch};

/// Nothing is sent once `epoch` has ended.
pub async fn call(amf: &Amf, epoch: Epoch, to: &Target, request: &Request) -> Result<Answer, CallError> {
    match to {
        Target::At(root) => attempt(amf, epoch, root.clone(), request).await,
        Target::Discover(query) => Box::pin(discover_and_call(amf, epoch, query, request)).await,
    }
}

async fn discover_and_call(amf: &Amf, epoch: Epoch, query: &Discovery, request: &Request) -> Result<Answer, CallError> {
    let resolve = || async {
        amf.resolver.resolve(query).await.map(|producer| producer.root).map_err(|error| match error {
            NoProducer::NoneOffered(_) => CallError::NoSuchNf,
            NoProducer::NrfUnavailable(_) => CallError::Unreachable,
        })
    };
    let first = resolve().await?;
    let result = attempt(amf, epoch, first.clone(), request).await;
    if result != Err(CallError::Unreachable) {
        return result;
    }
    // What was certainly not processed may go to another instance (TS 29.500 5.2.8).
    match resolve().await {
        Ok(second) if second != first => attempt(amf, epoch, second, request).await,
        _ => result,
    }
}

async fn attempt(amf: &Amf, epoch: Epoch, root: ApiRoot, request: &Request) -> Result<Answer, CallError> {
    // The node may have been paused since it read the outbox, or during discovery.
    amf.set.leased(epoch).await;
    match amf.sbi.call(&root, request.clone()).await {
        Ok(response) => Ok(Answer { from: Some(root), response }),
        Err(error) => {
            debug!(peer = %root, path = request.resource(), "{error}");
            amf.resolver.report_failure(&root);
            amf.metrics.failed_calls.inc();
            Err(if error.may_have_been_processed() { CallError::NoAnswer } else { CallError::Unreachable })
        }
    }
}
