//! Indirect communication without delegated discovery (TS 29.500 6.10.2).

use std::sync::Arc;

use amfset_sbi_model::{ApiRoot, NfType, Request, Response, Service, header};
use async_trait::async_trait;

use crate::{Client, Error, client::follow_redirects};

const DISCOVERY_TARGET_NF_TYPE: &str = "3gpp-sbi-discovery-target-nf-type";
const DISCOVERY_SERVICE_NAMES: &str = "3gpp-sbi-discovery-service-names";

/// Sends every request to an SCP, and names its target in a header. A request that is addressed to the SCP itself is for
/// an NRF of the SCP's choice (TS 29.500 6.10.3.2).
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
        let request = request.clone();
        let request = if *to == self.scp {
            let service = Service::of_path(&request.path).filter(|service| service.nf_type() == NfType::Nrf);
            let request = request.with_header(DISCOVERY_TARGET_NF_TYPE, NfType::Nrf.to_string());
            request.with_header(DISCOVERY_SERVICE_NAMES, service.map_or("nnrf-oauth2", Service::name))
        } else {
            request.with_header(header::TARGET_API_ROOT, to.to_string())
        };
        self.inner.call_without_redirects(&self.scp, &request).await
    }
}
