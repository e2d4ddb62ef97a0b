//! Logs go to standard error, filtered by `RUST_LOG`.

use std::io::{self, IsTerminal};

use tracing_subscriber::EnvFilter;

/// openraft logs every failed attempt to reach a dead member.
const DEFAULT_FILTER: &str = "info,openraft=off,raft_log=warn";

/// A command that tells its own story `is_quiet`.
pub fn start(is_quiet: bool) {
    let default = if is_quiet { "error" } else { DEFAULT_FILTER };
    let filter = EnvFilter::try_from_default_env().unwrap_or_else(|_| EnvFilter::new(default));
    let logs = tracing_subscriber::fmt().with_env_filter(filter).with_target(false);
    // Records of the `log` crate are not taken in: through it dcsctp writes out every packet, keys included.
    let logs = logs.with_writer(io::stderr).with_ansi(io::stderr().is_terminal()).finish();
    let _ = tracing::subscriber::set_global_default(logs);
}
