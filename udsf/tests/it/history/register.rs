//! What one record must behave like.

use serde::{Deserialize, Serialize};

/// Each write has a value of its own, and tags its record with that value's parity.
pub type Value = u64;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Call {
    pub began: i64,
    pub ended: i64,
    pub op: Op,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum Op {
    Get(Option<Value>),
    /// Whether a search for even values found the record.
    Search(bool),
    Write {
        expects: Expects,
        value: Option<Value>,
        outcome: Outcome,
    },
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Expects {
    Anything,
    Only(Option<Value>),
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Outcome {
    Done,
    Conflict,
    /// Such a call never ends, so it may be put after all others.
    Unknown,
}

impl Op {
    /// The record after the call, if the call could have had its result on this one.
    pub fn step(&self, record: Option<Value>) -> Option<Option<Value>> {
        match *self {
            Op::Get(value) => (record == value).then_some(record),
            Op::Search(found) => (record.is_some_and(|value| value % 2 == 0) == found).then_some(record),
            Op::Write { expects: Expects::Only(expected), outcome, .. } if expected != record => {
                (outcome != Outcome::Done).then_some(record)
            }
            Op::Write { value, outcome, .. } => (outcome != Outcome::Conflict).then_some(value),
        }
    }
}
