//! The service-based interface: HTTP/2 as client and server (TS 29.500), and the NRF's consumer side.
//!
//! Everything above the wire is written against [`Handler`] and [`Client`], so it runs unchanged on
//! [`serve`] and [`HttpClient`] or on the simulated [`memory::Network`].

mod client;
mod clock;
mod connection;
mod gathered;
mod http_client;
pub mod memory;
pub mod nrf;
pub mod oauth;
mod scp;
mod server;
pub mod tap;
mod tls;
mod wire;

pub use amfset_sbi_model as model;
use amfset_sbi_model::{Request, Response};
pub use async_trait::async_trait;
pub use client::{Client, Error, MAX_REDIRECTS, redirect_target};
pub use clock::Clock;
pub use http_client::{ClientOptions, HttpClient};
pub use scp::ViaScp;
pub use server::{Limits, serve};
pub use tls::{ClientTls, ServerTls, TlsConfig, TlsError};

/// Answers requests. A call runs to its end even if the client has gone, unless the server stops.
#[async_trait]
pub trait Handler: Send + Sync + 'static {
    async fn handle(&self, request: Request) -> Response;
}
