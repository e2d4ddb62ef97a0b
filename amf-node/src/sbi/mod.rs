//! The service-based interface: this AMF as producer and consumer, and its entry in the NRF.

pub(crate) mod client;
pub(crate) mod nrf;
pub(crate) mod proxy;
pub(crate) mod server;
pub(crate) mod status_change;
pub(crate) mod subscriptions;
