//! A node's configuration file.

mod file;
mod lab;
mod security;
mod telemetry;
mod validate;

use std::{
    net::{IpAddr, Ipv4Addr, SocketAddr},
    path::PathBuf,
    time::Duration,
};

use amfset_core::Settings;
pub use amfset_edge::N2_PORT;
pub use amfset_reader::Error;
use amfset_sbi::nrf::StaticPeer;
use amfset_sbi_model::{ApiRoot, NfInstanceId, Scheme};
use amfset_sctp::Backend;
use amfset_types::Plmn;
use amfset_udsf::{EncryptionConfig, StoreConfig};
pub use file::{overridden, read};
pub use lab::LAB_PREFIX;
pub use security::{Admin, Token};
use serde::{Deserialize, Serialize};
pub use telemetry::{Log, LogFormat, LogLevel, Traces};

use crate::set::{DrainOptions, Epoch, Member, Name, Profile, Release, ServedGuami, State, Tnla};

pub const SBI_PORT: u16 = 7777;
pub const CLUSTER_PORT: u16 = 7000;
pub const ADMIN_PORT: u16 = 9090;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Config {
    /// Unique in the Set.
    pub name: Name,
    /// Where others reach this node, and where it listens unless a section says otherwise.
    #[serde(default = "no_address", skip_serializing_if = "IpAddr::is_unspecified")]
    pub address: IpAddr,
    /// What members and peer NFs dial in place of `address`, which is then free to change, or to be left out.
    pub hostname: Option<String>,
    /// Allows listeners off loopback that ask for no credentials.
    #[serde(default)]
    pub insecure: bool,
    /// An AMF has a store, and a front has `front`.
    pub store: Option<StoreConfig>,
    pub front: Option<Front>,
    /// Of all that an AMF puts in its store.
    pub encryption: Option<EncryptionConfig>,
    #[serde(default)]
    pub amf: Amf,
    #[serde(default)]
    pub network: Settings,
    #[serde(default)]
    pub n2: N2,
    #[serde(default)]
    pub sbi: Sbi,
    #[serde(default)]
    pub cluster: Cluster,
    #[serde(default)]
    pub admin: Admin,
    #[serde(default)]
    pub limits: Limits,
    /// For the drain that SIGTERM starts.
    #[serde(default)]
    pub drain: DrainOptions,
    #[serde(default)]
    pub log: Log,
    pub traces: Option<Traces>,
}

fn no_address() -> IpAddr {
    Ipv4Addr::UNSPECIFIED.into()
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Front {
    /// Cluster addresses of AMFs, through which the front reads the store and finds the others.
    pub members: Vec<String>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Amf {
    /// The AMF Name. By default the node's name in the PLMN's domain (TS 23.003 28.3.2.5).
    pub name: Option<String>,
    pub region: u8,
    pub set: u16,
    /// Relative AMF Capacity.
    pub capacity: u8,
    /// The MME Group IDs of an EPC in the same PLMN, which no GUAMI may map to (TS 23.501 5.21.2.1).
    pub mme_groups: Vec<u16>,
    /// New 5G-GUTIs come from the first.
    pub guamis: Vec<ServedGuami>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct N2 {
    pub listen: Option<SocketAddr>,
    /// The node listens with each.
    pub sctp: Vec<Backend>,
    /// Further addresses of each association, on the kernel's SCTP.
    pub multihoming: Vec<IpAddr>,
    /// Connections a second that are released when a RAN node is lost.
    pub local_release_rate: u32,
    pub transport: amfset_sctp::Settings,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Sbi {
    pub listen: Option<SocketAddr>,
    /// How peers reach this node, if not at its address.
    pub api_root: Option<ApiRoot>,
    pub nrf: Option<ApiRoot>,
    /// Send every request through this SCP. With no `nrf` and no `peers`, it also chooses the NRF.
    pub scp: Option<ApiRoot>,
    /// Answer 307 for another member's UE. By default the request is forwarded, which works with any peer.
    pub redirect: bool,
    pub tls: Option<amfset_sbi::TlsConfig>,
    /// Get an access token from the NRF for each service that this node calls.
    pub request_tokens: bool,
    /// The NRF's public keys, in PEM. With any, each request needs an access token.
    pub token_keys: Vec<PathBuf>,
    /// Producers for when there is no NRF, or it offers none.
    pub peers: Vec<StaticPeer>,
    pub limits: amfset_sbi::Limits,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Cluster {
    pub listen: Option<SocketAddr>,
    /// The host and port that the other members dial, if not the node's address.
    pub advertise: Option<String>,
    #[serde(with = "humantime_serde")]
    pub heartbeat: Duration,
    /// A member that is silent for this long is given up. It is also the term of the lease.
    #[serde(with = "humantime_serde")]
    pub silence: Duration,
    pub tls: Option<amfset_cluster::TlsConfig>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Limits {
    /// Uncommitted events at which new connections are refused.
    pub backlog: u32,
    /// Connections whose UE is not authenticated yet.
    pub unauthenticated: u32,
}

impl Default for Amf {
    fn default() -> Self {
        Self { name: None, region: 2, set: 1, capacity: 100, mme_groups: Vec::new(), guamis: Vec::new() }
    }
}

impl Default for N2 {
    fn default() -> Self {
        Self {
            listen: None,
            sctp: vec![Backend::Auto],
            multihoming: Vec::new(),
            local_release_rate: 2000,
            transport: Default::default(),
        }
    }
}

impl Default for Cluster {
    fn default() -> Self {
        let (heartbeat, silence) = (Duration::from_millis(100), Duration::from_secs(1));
        Self { listen: None, advertise: None, heartbeat, silence, tls: None }
    }
}

impl Default for Limits {
    fn default() -> Self {
        Self { backlog: 4096, unauthenticated: 16_384 }
    }
}

impl Config {
    /// Everything else at its default.
    pub fn new(name: &str, address: IpAddr) -> Self {
        let (amf, network, n2, sbi, cluster, admin, limits, drain, log) = Default::default();
        let name = name.into();
        Self {
            name,
            address,
            hostname: None,
            insecure: false,
            store: None,
            front: None,
            encryption: None,
            amf,
            network,
            n2,
            sbi,
            cluster,
            admin,
            limits,
            drain,
            log,
            traces: None,
        }
    }

    /// With what follows from other settings spelled out.
    pub fn effective(&self) -> Self {
        let mut all = self.clone();
        let known = |address: SocketAddr| (!self.address.is_unspecified()).then_some(address);
        all.amf.name = Some(self.amf_name());
        all.n2.listen = self.n2.listen.or(known(self.n2_listen()));
        all.sbi.listen = self.sbi.listen.or(known(self.sbi_listen()));
        all.sbi.api_root = Some(self.api_root());
        all.cluster.listen = self.cluster.listen.or(known(self.cluster_listen()));
        all.cluster.advertise = Some(self.cluster_address());
        all.admin.listen = self.admin.listen.or(known(self.admin_listen()));
        all
    }

    fn listen(&self, given: Option<SocketAddr>, port: u16) -> SocketAddr {
        given.unwrap_or((self.address, port).into())
    }

    /// Where a listener is reached from outside.
    fn reach(&self, listen: SocketAddr) -> SocketAddr {
        if listen.ip().is_unspecified() { (self.address, listen.port()).into() } else { listen }
    }

    /// The host and port that others dial.
    fn authority(&self, given: Option<SocketAddr>, port: u16) -> String {
        let listen = self.listen(given, port);
        match &self.hostname {
            Some(name) if listen.ip() == self.address || listen.ip().is_unspecified() => {
                format!("{name}:{}", listen.port())
            }
            _ => self.reach(listen).to_string(),
        }
    }

    fn root(&self, has_tls: bool, given: Option<SocketAddr>, port: u16) -> ApiRoot {
        let scheme = if has_tls { Scheme::Https } else { Scheme::Http };
        let by_name = format!("{}://{}", scheme.as_str(), self.authority(given, port)).parse();
        by_name.unwrap_or_else(|_| ApiRoot::new(scheme, self.reach(self.listen(given, port))))
    }

    pub fn n2_listen(&self) -> SocketAddr {
        self.listen(self.n2.listen, N2_PORT)
    }

    pub fn n2_address(&self) -> SocketAddr {
        self.reach(self.n2_listen())
    }

    pub fn sbi_listen(&self) -> SocketAddr {
        self.listen(self.sbi.listen, SBI_PORT)
    }

    pub fn api_root(&self) -> ApiRoot {
        self.sbi.api_root.clone().unwrap_or_else(|| self.root(self.serves_tls(), self.sbi.listen, SBI_PORT))
    }

    /// Where requests for the NRF are addressed.
    pub(crate) fn nrf(&self) -> Option<&ApiRoot> {
        self.sbi.nrf.as_ref().or(self.sbi.scp.as_ref().filter(|_| self.sbi.peers.is_empty()))
    }

    pub(crate) fn serves_tls(&self) -> bool {
        self.sbi.tls.as_ref().is_some_and(|tls| tls.certificate.is_some())
    }

    pub fn cluster_listen(&self) -> SocketAddr {
        self.listen(self.cluster.listen, CLUSTER_PORT)
    }

    pub fn cluster_address(&self) -> String {
        self.cluster.advertise.clone().unwrap_or_else(|| self.authority(self.cluster.listen, CLUSTER_PORT))
    }

    pub fn admin_listen(&self) -> SocketAddr {
        self.listen(self.admin.listen, ADMIN_PORT)
    }

    pub fn admin_root(&self) -> ApiRoot {
        self.root(self.admin.tls.is_some(), self.admin.listen, ADMIN_PORT)
    }

    pub fn amf_name(&self) -> String {
        let plmn = self.network.plmns.first().map_or(Plmn::TEST, |served| served.plmn);
        let default = || format!("{}.amf.5gc.{}.3gppnetwork.org", self.name, plmn.domain_labels());
        self.amf.name.clone().unwrap_or_else(default)
    }

    pub fn instance_id(&self) -> NfInstanceId {
        NfInstanceId::from_name(&self.amf_name())
    }

    pub(crate) fn is_raft_member(&self) -> bool {
        matches!(&self.store, Some(StoreConfig::Raft(raft)) if raft.members.iter().any(|it| it.name == raft.name))
    }

    /// What this node enters in the `set` record.
    pub(crate) fn member(&self, boot: u64) -> Member {
        let profile = || Profile {
            instance: self.instance_id(),
            api_root: self.api_root(),
            region: self.amf.region,
            set: self.amf.set,
            guamis: self.amf.guamis.clone(),
            capacity: self.amf.capacity,
            plmns: self.network.plmns.iter().map(|served| (served.plmn, served.slices.clone())).collect(),
            unknown: Default::default(),
        };
        let member = Member {
            name: self.name.clone(),
            boot,
            pid: std::process::id(),
            joined: Epoch::default(),
            epoch: Epoch::default(),
            state: State::Serving,
            cluster: self.cluster_address(),
            amf_name: self.amf_name(),
            tnlas: vec![Tnla::new(self.n2_address())],
            amf: self.front.is_none().then(profile),
            unknown: Default::default(),
        };
        member.with_release(&Release::this())
    }
}
