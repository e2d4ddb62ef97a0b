//! The lab network: node `amf-N` on 127.0.2.N, the front on .100 and the NRF on .200.

use std::net::IpAddr;

use amfset_sbi_model::ApiRoot;
use amfset_udsf::{RaftConfig, StoreConfig, raft};

use super::{CLUSTER_PORT, Config, Front, SBI_PORT};
use crate::set::ServedGuami;

pub const LAB_PREFIX: [u8; 3] = [127, 0, 2];

fn host([a, b, c]: [u8; 3], n: u8) -> IpAddr {
    [a, b, c, n].into()
}

fn cluster_address(prefix: [u8; 3], n: u8) -> String {
    format!("{}:{CLUSTER_PORT}", host(prefix, n))
}

impl Config {
    /// Node `n` of `nodes`, counted from 1, on embedded Raft in a directory of its name.
    pub fn lab(n: u8, nodes: u8) -> Self {
        Self::lab_at(LAB_PREFIX, n, nodes)
    }

    /// The same on other addresses, so that several labs can share a host.
    pub fn lab_at(prefix: [u8; 3], n: u8, nodes: u8) -> Self {
        let name = |n| format!("amf-{n}");
        let members = (1..=nodes).map(|n| raft::Member { name: name(n), address: cluster_address(prefix, n) });
        let mut config = Self::new(&name(n), host(prefix, n));
        config.store = Some(StoreConfig::Raft(RaftConfig::new(name(n), name(n), "lab", members.collect())));
        config.amf.guamis = vec![ServedGuami { pointer: n, failure_backup: None, removal_backup: None }];
        config.sbi.nrf = Some(ApiRoot::http((host(prefix, 200), SBI_PORT).into()));
        config
    }

    pub fn lab_front_at(prefix: [u8; 3], nodes: u8) -> Self {
        let members = (1..=nodes).map(|n| cluster_address(prefix, n)).collect();
        Self { front: Some(Front { members }), ..Self::new("front", host(prefix, 100)) }
    }
}
