//! The binary, end to end. Every lab takes a loopback subnet of its own, so the tests run side by side.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod cli;
mod deployment;
mod failpoints;
mod redis;
mod scenarios;
mod support;
mod up;
