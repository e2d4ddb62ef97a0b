//! N2: the associations of this process, and what the Set knows of each RAN node.

pub(crate) mod announce;
mod association;
pub(crate) mod downlink;
pub(crate) mod interfaces;
pub(crate) mod listener;
mod management;
pub(crate) mod ran_node;
pub(crate) mod registry;
pub(crate) mod upkeep;
mod uplink;
