#![allow(clippy::expect_used, clippy::unwrap_used, clippy::panic)]

mod capture;
mod messages;
mod security;

fn octets(text: &str) -> bytes::Bytes {
    hex::decode(text).expect("hex").into()
}

fn array<const N: usize>(text: &str) -> [u8; N] {
    octets(text)[..].try_into().expect("the array's length")
}
