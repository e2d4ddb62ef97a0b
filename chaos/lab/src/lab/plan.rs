//! What a lab consists of, and the configuration file of each of its processes.

use std::{
    fmt,
    net::{IpAddr, Ipv4Addr, SocketAddr},
    path::{Path, PathBuf},
    str::FromStr,
};

use amfset_node::config::{ADMIN_PORT, CLUSTER_PORT, Config, Error, LAB_PREFIX, N2_PORT, SBI_PORT};
use amfset_peers::peers::PeersConfig;
use amfset_sbi_model::ApiRoot;
use amfset_sctp::Backend;
use amfset_udsf::{NudsfConfig, RaftConfig, StoreConfig, nudsf::process::UdsfConfig, raft::Member};
use serde::{Deserialize, Serialize};

use super::Watch;

/// An AMF Pointer has six bits.
const MOST_NODES: u8 = 63;
const FRONT: u8 = 100;
const NRF: u8 = 200;
const STAND_INS: u8 = 201;
const UDSF: [u8; 3] = [211, 212, 213];

/// A /24 of the loopback network.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Subnet([u8; 3]);

impl Subnet {
    pub const LAB: Self = Self(LAB_PREFIX);

    /// Away from the low addresses that people and other cores use.
    pub(super) fn random() -> Self {
        Self([127, rand::random_range(64..128), rand::random()])
    }

    pub fn host(self, n: u8) -> IpAddr {
        let [a, b, c] = self.0;
        [a, b, c, n].into()
    }

    /// Where the test gNBs connect from.
    pub fn gnbs(self) -> IpAddr {
        self.host(150)
    }

    pub fn nrf(self) -> SocketAddr {
        (self.host(NRF), SBI_PORT).into()
    }

    pub fn stand_ins(self) -> SocketAddr {
        (self.host(STAND_INS), SBI_PORT).into()
    }
}

impl FromStr for Subnet {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.strip_suffix("/24").unwrap_or(text).parse().map(|address: Ipv4Addr| address.octets()) {
            Ok([127, b, c, 0]) => Ok(Self([127, b, c])),
            _ => Err("expected a /24 of the loopback network, such as 127.0.3.0/24".into()),
        }
    }
}

impl fmt::Display for Subnet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/24", self.host(0))
    }
}

#[derive(Debug, Clone, Default, PartialEq, Eq, Deserialize)]
#[serde(try_from = "String")]
pub enum Store {
    #[default]
    Raft,
    /// Three stand-alone members, which the lab starts.
    Udsf,
    Backup,
    Memory,
    /// The URL of Redis or of a Nudsf server.
    External(String),
}

impl Store {
    /// Whether the AMFs are the members of a Raft group.
    pub fn is_embedded(&self) -> bool {
        matches!(self, Self::Raft | Self::Backup)
    }

    /// How many AMFs a lab on it has.
    pub fn node_count(&self, wanted: Option<u8>) -> Result<u8, Error> {
        match (wanted, self) {
            (None | Some(1), Self::Memory) => Ok(1),
            (Some(_), Self::Memory) => Err(Error("nodes cannot share the store `memory`, so it takes one".into())),
            (None, _) => Ok(3),
            (Some(nodes @ 1..=MOST_NODES), _) => Ok(nodes),
            (Some(_), _) => Err(Error(format!("a lab has 1 to {MOST_NODES} nodes"))),
        }
    }
}

impl FromStr for Store {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let named = [Self::Raft, Self::Udsf, Self::Backup, Self::Memory].into_iter().find(|it| it.to_string() == text);
        match named {
            Some(store) => Ok(store),
            None if text.contains("://") => {
                text.parse::<StoreConfig>().map(|_| Self::External(text.into())).map_err(|error| error.to_string())
            }
            None => Err("expected raft, udsf, backup, memory, redis://… or http://…".into()),
        }
    }
}

impl TryFrom<String> for Store {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

impl fmt::Display for Store {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Raft => "raft",
            Self::Udsf => "udsf",
            Self::Backup => "backup",
            Self::Memory => "memory",
            Self::External(url) => url,
        })
    }
}

#[derive(Clone)]
pub struct Plan {
    /// The `amfset` executable.
    pub binary: PathBuf,
    /// For configuration, data and logs. By default a temporary directory.
    pub dir: Option<PathBuf>,
    /// By default any that is free.
    pub subnet: Option<Subnet>,
    /// By default three, or one on `memory`.
    pub nodes: Option<u8>,
    pub store: Store,
    pub sctp: Backend,
    pub front: bool,
    /// Another core's NRF, in place of the NRF stub and the stand-ins.
    pub nrf: Option<ApiRoot>,
    /// For the stand-ins, but for their addresses.
    pub peers: PeersConfig,
    pub watch: Option<Watch>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Role {
    Nrf,
    Udsf,
    Amf,
    Front,
}

impl Role {
    pub(super) fn command(self) -> &'static str {
        match self {
            Self::Nrf => "nrf",
            Self::Udsf => "udsf",
            Self::Amf => "node",
            Self::Front => "front",
        }
    }
}

/// One process of the lab.
#[derive(Debug, Clone)]
pub struct Host {
    pub name: String,
    pub role: Role,
    pub address: IpAddr,
    pub(super) toml: String,
}

impl Host {
    fn new(name: &str, role: Role, address: IpAddr, config: &impl Serialize) -> Result<Self, Error> {
        let toml = toml::to_string(config).map_err(|error| Error(format!("{name}: {error}")))?;
        Ok(Self { name: name.into(), role, address, toml })
    }

    pub fn n2(&self) -> SocketAddr {
        (self.address, N2_PORT).into()
    }

    pub fn admin(&self) -> ApiRoot {
        ApiRoot::http((self.address, ADMIN_PORT).into())
    }

    pub(super) fn tcp_listeners(&self) -> impl Iterator<Item = SocketAddr> {
        let ports: &[u16] = match self.role {
            Role::Nrf => &[SBI_PORT],
            Role::Udsf => &[SBI_PORT, CLUSTER_PORT],
            Role::Amf => &[SBI_PORT, CLUSTER_PORT, ADMIN_PORT],
            Role::Front => &[CLUSTER_PORT, ADMIN_PORT],
        };
        ports.iter().map(|port| (self.address, *port).into())
    }
}

impl Plan {
    pub fn new(binary: impl Into<PathBuf>) -> Self {
        let (dir, subnet, nodes, store, sctp, front, nrf, peers, watch) = Default::default();
        Self { binary: binary.into(), dir, subnet, nodes, store, sctp, front, nrf, peers, watch }
    }

    /// In the order in which they start.
    pub(super) fn hosts(&self, subnet: Subnet, dir: &Path) -> Result<Vec<Host>, Error> {
        let (nodes, mut hosts) = (self.store.node_count(self.nodes)?, Vec::new());
        let nrf = self.nrf.clone().unwrap_or_else(|| ApiRoot::http(subnet.nrf()));
        if self.nrf.is_none() {
            let config = amfset_nrf::Config { listen: subnet.nrf(), ..Default::default() };
            hosts.push(Host::new("nrf", Role::Nrf, subnet.nrf().ip(), &config)?);
        }
        for n in (0..UDSF.len()).filter(|_| self.store == Store::Udsf) {
            let config = UdsfConfig { nrf: Some(nrf.clone()), ..udsf(subnet, dir, n) };
            hosts.push(Host::new(&config.raft.name, Role::Udsf, config.listen.ip(), &config)?);
        }
        let amfs = (1..=nodes).map(|n| Config::lab_at(subnet.0, n, nodes));
        for mut config in amfs.chain(self.front.then(|| Config::lab_front_at(subnet.0, nodes))) {
            config.n2.sctp = vec![self.sctp];
            if let Some(StoreConfig::Raft(raft)) = config.store {
                config.store = Some(self.store_config(subnet, RaftConfig { dir: dir.join(&*config.name), ..raft })?);
                config.sbi.nrf = Some(nrf.clone());
            }
            let role = if config.address == subnet.host(FRONT) { Role::Front } else { Role::Amf };
            hosts.push(Host::new(&config.name, role, config.address, &config)?);
        }
        Ok(hosts)
    }

    fn store_config(&self, subnet: Subnet, raft: RaftConfig) -> Result<StoreConfig, Error> {
        Ok(match &self.store {
            Store::Raft => StoreConfig::Raft(raft),
            Store::Backup => StoreConfig::Backup(raft),
            Store::Memory => StoreConfig::Memory,
            Store::Udsf => StoreConfig::Nudsf(NudsfConfig {
                api_roots: UDSF.map(|n| ApiRoot::http((subnet.host(n), SBI_PORT).into())).into(),
                realm: "lab".into(),
                storage: "amf".into(),
            }),
            Store::External(url) => url.parse().map_err(|error| Error(format!("{url}: {error}")))?,
        })
    }
}

fn udsf(subnet: Subnet, dir: &Path, index: usize) -> UdsfConfig {
    let name = |index: usize| format!("udsf-{}", index + 1);
    let at = |index: usize, port| SocketAddr::from((subnet.host(UDSF[index]), port));
    let members = (0..UDSF.len()).map(|n| Member { name: name(n), address: at(n, CLUSTER_PORT).to_string() });
    let raft = RaftConfig::new(name(index), dir.join(name(index)), "lab-udsf", members.collect());
    let storages = [("lab".into(), ["amf".into(), "scratch".into()].into())].into();
    UdsfConfig::new(at(index, SBI_PORT), at(index, CLUSTER_PORT), storages, raft)
}
