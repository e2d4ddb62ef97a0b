//! What the product's own parsers must do with any input, for the seeded tests here and for the fuzz targets.
//!
//! Each function panics if its property does not hold, and says whether the input was accepted.
#![allow(clippy::unwrap_used, reason = "a panic is how a property fails")]

mod configuration;
mod filter;
mod multipart;
#[cfg(test)]
mod seeded;
mod stored;

pub use self::{
    configuration::configuration,
    filter::filter,
    multipart::multipart,
    stored::{backup, context},
};

fn block_on<T>(future: impl Future<Output = T>) -> T {
    thread_local!(static RUNTIME: tokio::runtime::Runtime = tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap());
    RUNTIME.with(|runtime| runtime.block_on(future))
}

fn file(contents: &[u8]) -> tempfile::NamedTempFile {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, contents).unwrap();
    file
}
