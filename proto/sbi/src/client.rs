//! Calling another NF.

use amfset_sbi_model::{ApiRoot, Request, Response, Scheme, Service};
use async_trait::async_trait;

pub const MAX_REDIRECTS: usize = 3;

/// A call that got no answer. An answer with an error status is a [`Response`].
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    #[error("the peer cannot be reached: {0}")]
    Unreachable(String),
    #[error("too many calls to the peer are under way")]
    Busy,
    #[error("the request cannot be sent: {0}")]
    Unsendable(String),
    #[error("the peer's redirects lead nowhere")]
    BadRedirect,
    #[error("the peer did not answer in time")]
    Timeout,
    #[error("the exchange broke off: {0}")]
    Broken(String),
}

impl Error {
    /// If not, even a POST is safe to repeat (TS 29.500 5.2.8).
    pub fn may_have_been_processed(&self) -> bool {
        matches!(self, Self::Timeout | Self::Broken(_))
    }
}

/// Every call ends within the client's time-out, for each hop.
#[async_trait]
pub trait Client: Send + Sync + 'static {
    /// Follows up to [`MAX_REDIRECTS`] answers of 307 or 308.
    async fn call(&self, to: &ApiRoot, request: Request) -> Result<Response, Error>;

    /// Returns a redirect like any other answer. A client that follows redirects overrides this.
    async fn call_without_redirects(&self, to: &ApiRoot, request: &Request) -> Result<Response, Error> {
        self.call(to, request.clone()).await
    }
}

pub(crate) async fn follow_redirects(
    client: &impl Client,
    to: &ApiRoot,
    mut request: Request,
) -> Result<Response, Error> {
    let mut to = to.clone();
    for _ in 0..=MAX_REDIRECTS {
        let response = client.call_without_redirects(&to, &request).await?;
        if !matches!(response.status, 307 | 308) {
            return Ok(response);
        }
        (to, request.path) = redirect_target(&to, &response).ok_or(Error::BadRedirect)?;
    }
    Err(Error::BadRedirect)
}

/// The root and path that a redirect from `from` names. It may not lead out of TLS.
pub fn redirect_target(from: &ApiRoot, response: &Response) -> Option<(ApiRoot, String)> {
    let location = match response.location()? {
        path if path.starts_with('/') => format!("{}://{}{path}", from.scheme().as_str(), from.authority()),
        uri => uri.to_owned(),
    };
    let (root, path) = match location.split('/').skip(3).find_map(|segment| segment.parse::<Service>().ok()) {
        Some(service) => ApiRoot::split_at_service(&location, service).ok()?,
        None => ApiRoot::split(&location).ok()?,
    };
    (from.scheme() == Scheme::Http || root.scheme() == Scheme::Https).then_some((root, path))
}
