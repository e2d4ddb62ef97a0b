//! Fault scenarios on real processes: load from the test gNBs, steps that strike the Set, and the checker's verdict.

mod burst;
mod catalogue;
mod deployment;
mod director;
mod evidence;
mod file;
mod fleet;
mod grey;
mod namespace;
mod random;
mod recorder;
mod run;
mod series;
mod step;
mod target;
mod throttle;
mod upgrade;

pub use catalogue::all;
pub use deployment::Deployment;
pub use file::{LabSettings, Mix, Scenario};
pub use namespace::Namespace;
pub use run::{Options, run, run_from};
pub use step::{Action, Choice, Cut, During, Step};
