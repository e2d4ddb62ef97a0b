//! Reads a JSON list of histories, and prints for each whether it is linearizable.

#[path = "../it/history/register.rs"]
mod register;

use porcupine_rs::{Model, Operation, check_operations};
use register::{Call, Op, Value};

#[derive(Clone)]
struct Register;

impl Model for Register {
    type State = Option<Value>;
    type Op = Op;
    type Metadata = ();

    fn init() -> Self::State {
        None
    }

    fn step(state: &Self::State, op: &Op) -> (bool, Self::State) {
        op.step(*state).map_or((false, *state), |next| (true, next))
    }
}

fn is_linearizable(calls: Vec<Call>) -> bool {
    let operation = |Call { began, ended, op }| Operation {
        client_id: None,
        call_time: began,
        return_time: ended,
        op,
        metadata: None,
    };
    check_operations::<Register>(&Vec::from_iter(calls.into_iter().map(operation)))
}

fn main() -> serde_json::Result<()> {
    let histories: Vec<Vec<Call>> = serde_json::from_reader(std::io::stdin().lock())?;
    serde_json::to_writer(std::io::stdout(), &Vec::from_iter(histories.into_iter().map(is_linearizable)))
}
