//! The production nodes in a simulated world.

#![allow(clippy::unwrap_used, clippy::expect_used, reason = "the helpers of tests")]

mod found;
mod grey;
mod late;
mod procedures;
mod set;
mod world;
