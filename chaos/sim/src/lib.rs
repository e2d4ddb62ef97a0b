//! The production nodes on a simulated clock, network and store: `world` for a test to direct, and `sim` for seeded stories.

pub mod sim;
pub mod trace;
pub mod world;
