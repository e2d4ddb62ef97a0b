//! Test gNB and UE, stand-in peers, fault scenarios and the checker of the promises.

pub mod bench;
pub mod checker;
pub mod lab;
pub mod openapi;
pub mod peers;
pub mod ran;
pub mod report;
pub mod scenario;
pub mod sim;
pub mod trace;
pub mod world;
