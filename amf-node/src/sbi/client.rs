//! One attempt at a procedure's request. Whether to try again is the procedure's stored decision.

use amfset_core::{Answer, CallError, Target};
use amfset_sbi::nrf::NoProducer;
use amfset_sbi_model::{ApiRoot, Request};
use tracing::debug;

use crate::amf::Amf;

pub async fn call(amf: &Amf, to: &Target, request: &Request) -> Result<Answer, CallError> {
    let query = match to {
        Target::At(root) => return attempt(amf, root.clone(), request).await,
        Target::Discover(query) => query,
    };
    let resolve = || async {
        amf.resolver.resolve(query).await.map(|producer| producer.root).map_err(|error| match error {
            NoProducer::NoneOffered(_) => CallError::NoSuchNf,
            NoProducer::NrfUnavailable(_) => CallError::Unreachable,
        })
    };
    let first = resolve().await?;
    let result = attempt(amf, first.clone(), request).await;
    if result != Err(CallError::Unreachable) {
        return result;
    }
    // What was certainly not processed may go to another instance (TS 29.500 5.2.8).
    match resolve().await {
        Ok(second) if second != first => attempt(amf, second, request).await,
        _ => result,
    }
}

async fn attempt(amf: &Amf, root: ApiRoot, request: &Request) -> Result<Answer, CallError> {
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
