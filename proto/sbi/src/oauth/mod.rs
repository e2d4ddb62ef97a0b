//! OAuth 2.0 with the NRF as authorisation server (TS 33.501 13.4.1, TS 29.510 5.4).

mod client;
mod guard;
mod token;

pub use client::WithTokens;
pub use guard::RequireToken;
pub use token::{Audience, Claims, KeyError, SigningKey, VerifyingKey};

/// Where an NRF hands out tokens.
pub const TOKEN_PATH: &str = "/oauth2/token";
