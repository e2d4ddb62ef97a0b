//! The consumer's side of the NRF (TS 29.510).

mod registration;
mod resolver;

use amfset_sbi_model::{
    ApiRoot, NfType, ProblemDetails,
    nrf::{Discovery, SearchResult},
};
pub(crate) use registration::enrol;
pub use registration::{Registration, ignores_backups, suspend};
pub use resolver::{NoProducer, Producer, Resolver, StaticPeer};

use crate::{Client, Error};

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum NrfError {
    #[error(transparent)]
    NoAnswer(#[from] Error),
    #[error("the NRF's answer: {0}")]
    Answer(#[from] ProblemDetails),
}

/// One query, with no cache.
pub async fn discover(
    client: &dyn Client,
    nrf: &ApiRoot,
    requester: NfType,
    query: &Discovery,
) -> Result<SearchResult, NrfError> {
    Ok(client.call(nrf, query.request(requester)).await?.success()?.json()?)
}
