//! What a simulated network cannot reach: the stored format, worn-out keys, narrow races and a recording of real peers. The procedures
//! themselves are tested in `chaos/tests/it/procedures`, with the runtime around them.

mod any_order;
mod bench;
mod capture;
mod format;
mod keys;
mod races;
mod script;
