//! The service-based interface: this AMF as producer and consumer, and its entry in the NRF.

mod consumer;
mod isolation;
mod nrf;
mod proxy;
mod server;
mod status_change;
mod subscriptions;

pub use consumer::Consumer;
pub use isolation::Isolation;
pub use nrf::{Nrf, SERVICES};
pub use server::{Producer, Server};
pub use status_change::StatusChange;
pub use subscriptions::Subscriptions;
