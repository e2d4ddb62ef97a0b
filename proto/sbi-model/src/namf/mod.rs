//! The AMF's services for one UE (TS 29.518).

mod communication;
mod context;
mod event_exposure;

pub use communication::*;
pub use context::*;
pub use event_exposure::*;
