//! Indirect communication without delegated discovery (TS 29.500 6.10.2).

use std::sync::Arc;

use amfset_sbi_model::{ApiRoot, Request, Response, header};
use async_trait::async_trait;

use crate::{Client, Error, client::follow_redirects};

/// Sends every request to an SCP, and names its target in a header.
pub struct ViaScp {
    inner: Arc<dyn Client>,
    scp: ApiRoot,
}

impl ViaScp {
    pub fn new(inner: Arc<dyn Client>, scp: ApiRoot) -> Self {
        Self { inner, scp }
    }
}

#[async_trait]
impl Client for ViaScp {
    async fn call(&self, to: &ApiRoot, request: Request) -> Result<Response, Error> {
        follow_redirects(self, to, request).await
    }

    async fn call_without_redirects(&self, to: &ApiRoot, request: &Request) -> Result<Response, Error> {
        let request = request.clone().with_header(header::TARGET_API_ROOT, to.to_string());
        self.inner.call_without_redirects(&self.scp, &request).await
    }
}
