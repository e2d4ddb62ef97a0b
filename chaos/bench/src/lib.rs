//! The benchmark: open-loop load from the test gNBs, and what it costs the processes that carry it.
//!
//! A cycle is one AN release and one Service Request of a UE with one PDU session.

mod generator;
mod meter;
mod plot;
mod profile;
mod recovery;
mod report;
mod run;
mod settings;
mod snapshots;
mod subject;
mod text;

pub use plot::plot;
pub use report::Report;
pub use run::run;
pub use settings::{Measure, Settings};
