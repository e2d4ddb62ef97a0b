//! A Set of real processes on loopback, the fault scenarios that strike it or a deployment, and their reports.

pub mod lab;
pub mod report;
pub mod scenario;
