// Clippy exempts test functions, but not the helpers that they share.
#![allow(clippy::unwrap_used, clippy::panic)]

mod bad_input;
mod clause_10;
mod pycrate;
mod round_trip;
mod samples;
mod traffic;
mod values;
