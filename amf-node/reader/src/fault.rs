//! What is wrong with a value, in the operator's words instead of Rust's.

use std::fmt::Display;

use serde::de::{self, Expected, Unexpected};

use crate::{Cursor, Error};

/// Below this a suggestion is more often wrong than right.
const LEAST_LIKENESS: f64 = 0.8;

#[derive(Debug, thiserror::Error)]
pub enum Fault {
    #[error(transparent)]
    Placed(#[from] Error),
    #[error("{0}")]
    Unplaced(String),
    /// The value is not what this describes.
    #[error("expected {0}")]
    Mismatch(String),
}

impl Fault {
    /// The innermost value that a fault passes through is its place.
    pub(crate) fn into_error(self, at: &Cursor<'_>) -> Error {
        match self {
            Self::Placed(error) => error,
            Self::Unplaced(problem) => at.error(problem),
            Self::Mismatch(expected) => at.error(format_args!("expected {expected}, not {}", at.value.shown())),
        }
    }
}

impl de::Error for Fault {
    fn custom<T: Display>(message: T) -> Self {
        Self::Unplaced(match message.to_string() {
            message if message == "invalid IP address syntax" => return mismatch("an IP address"),
            message if message == "invalid socket address syntax" => {
                return mismatch(r#"an IP address and a port, such as "192.0.2.1:7000" or "[2001:db8::1]:7000""#);
            }
            message => message,
        })
    }

    fn invalid_type(_: Unexpected<'_>, expected: &dyn Expected) -> Self {
        match &*expected.to_string() {
            "a duration" => mismatch(r#"a duration with its unit, such as "250ms", "30s" or "1h 30m""#),
            expected => mismatch(expected),
        }
    }

    fn invalid_value(unexpected: Unexpected<'_>, expected: &dyn Expected) -> Self {
        Self::invalid_type(unexpected, expected)
    }

    fn missing_field(field: &'static str) -> Self {
        Self::Unplaced(format!("`{field}` is missing"))
    }
}

pub fn mismatch(expected: impl Into<String>) -> Fault {
    Fault::Mismatch(expected.into())
}

/// The most alike of `known`, or else all of them.
pub fn suggest(typed: &str, known: &[&str]) -> String {
    let typed = typed.chars().take(64).collect::<String>().to_lowercase().replace('-', "_");
    let likeness = |name: &str| match strsim::osa_distance(&typed, &name.to_lowercase()) {
        0 => 1.0,
        1 => 0.99,
        _ => strsim::jaro(&typed, &name.to_lowercase()),
    };
    let best = known.iter().map(|name| (likeness(name), name)).max_by(|a, b| a.0.total_cmp(&b.0));
    match best.filter(|(likeness, _)| *likeness >= LEAST_LIKENESS) {
        Some((_, name)) => format!("did you mean `{name}`?"),
        None => format!("expected {}", choice(known)),
    }
}

pub fn choice(known: &[&str]) -> String {
    match known {
        [first @ .., last] if !first.is_empty() => format!("`{}` or `{last}`", first.join("`, `")),
        _ => format!("`{}`", known.concat()),
    }
}
