//! The binary, end to end. Every lab takes a loopback subnet of its own, so the tests run side by side.
#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod bench;
mod cli;
mod config;
mod deployment;
mod failpoints;
mod page;
mod redis;
mod runbook;
mod scenarios;
mod secured;
mod security;
mod store;
mod support;
mod telemetry;
mod up;
