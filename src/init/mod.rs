//! `amfset init`: the files and certificates of a Set.

mod authority;
mod folder;
mod free5gc;
mod import;
mod open5gs;
mod template;

use std::{
    collections::BTreeSet,
    net::{IpAddr, SocketAddr},
    path::{Path, PathBuf},
};

use amfset_chaos::lab::Subnet;
use amfset_node::config::{Config, Error};
use amfset_reader::Document;
use amfset_sbi::model::ApiRoot;
use amfset_types::{Plmn, Snssai, Tac};
use amfset_udsf::StoreConfig;
use serde_json::json;

use self::{
    authority::Authority,
    folder::{Folder, Secrecy},
    import::{Network, Served},
};
use crate::output::Output;

#[derive(clap::Args)]
pub struct Init {
    /// Where the files go. One that is there already is kept
    #[arg(long, default_value = "amfset")]
    dir: PathBuf,
    /// The address or the DNS name of each AMF [default: 127.0.2.1 and so on]
    #[arg(long, value_name = "HOST", value_delimiter = ',')]
    hosts: Vec<Host>,
    /// How many AMFs, on loopback
    #[arg(long, value_name = "N", default_value_t = 3, conflicts_with = "hosts", value_parser = clap::value_parser!(u8).range(1..=64))]
    nodes: u8,
    /// Also write an N2 front there [default with --from: at the old AMF's N2 address]
    #[arg(long, value_name = "HOST")]
    front: Option<Host>,
    /// With --from: the gNBs will connect to each AMF
    #[arg(long, conflicts_with = "front")]
    no_front: bool,
    /// Take over the settings of an Open5GS amf.yaml or a free5GC amfcfg.yaml
    #[arg(long, value_name = "FILE")]
    from: Option<PathBuf>,
    /// The core's NRF [default: the lab's]
    #[arg(long, value_name = "URI")]
    nrf: Option<ApiRoot>,
    /// Send every request through this SCP
    #[arg(long, value_name = "URI")]
    scp: Option<ApiRoot>,
    /// Who signs the certificates of a core that speaks https
    #[arg(long, value_name = "FILE")]
    sbi_ca: Option<PathBuf>,
    #[arg(long, value_name = "MCC-MNC", default_value_t = Plmn::TEST, conflicts_with = "from")]
    plmn: Plmn,
    #[arg(long, default_value = "1", value_delimiter = ',', conflicts_with = "from", value_parser = clap::value_parser!(u32).range(..1 << 24))]
    tac: Vec<u32>,
    /// raft, backup, redis://… or http://…
    #[arg(long, default_value = "raft")]
    store: Store,
    /// Give each AMF a data folder in this one [default: /var/lib/amfset/store, or on loopback beside the files]
    #[arg(long, value_name = "DIR")]
    data: Option<PathBuf>,
    /// Also write a certificate for each of these, such as the members of a UDSF
    #[arg(long, value_name = "HOST", value_delimiter = ',')]
    certify: Vec<Host>,
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
enum Host {
    Address(IpAddr),
    Name(String),
}

#[derive(Clone)]
enum Store {
    /// The name of its section.
    Embedded(&'static str),
    External(StoreConfig),
}

/// All that the files say.
struct Plan {
    amfs: Vec<(String, Host)>,
    front: Option<Host>,
    store: Store,
    /// Holds a folder for each AMF. Without it, each has a host to itself.
    data: Option<PathBuf>,
    network: Network,
}

impl std::str::FromStr for Host {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let text = text.trim().trim_matches(['[', ']']);
        let is_name = text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-.".contains(&byte))
            && text.rsplit('.').next().is_some_and(|last| last.starts_with(char::is_alphabetic));
        match text.parse::<IpAddr>() {
            Ok(address) if !address.is_unspecified() => Ok(Self::Address(address)),
            Err(_) if is_name => Ok(Self::Name(text.to_ascii_lowercase())),
            _ => Err("expected the IP address or the DNS name of one host, with no port"),
        }
    }
}

impl std::fmt::Display for Host {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Address(address) => address.fmt(f),
            Self::Name(name) => name.fmt(f),
        }
    }
}

impl Host {
    fn is_loopback(&self) -> bool {
        matches!(self, Self::Address(address) if address.is_loopback())
    }

    fn with_port(&self, port: u16) -> String {
        match self {
            Self::Address(address) => SocketAddr::new(*address, port).to_string(),
            Self::Name(name) => format!("{name}:{port}"),
        }
    }
}

impl std::str::FromStr for Store {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match ["raft", "backup"].into_iter().find(|name| *name == text) {
            Some(name) => Ok(Self::Embedded(name)),
            None if !text.contains("://") => Err("expected raft, backup, redis://… or http://…".into()),
            None => text.parse().map(Self::External).map_err(|error| error.to_string()),
        }
    }
}

impl Init {
    pub fn run(&self, output: Output) -> anyhow::Result<()> {
        let plan = self.plan()?;
        // Nothing is written unless every file would be valid.
        for (name, text) in plan.files("")? {
            Config::from_document(Document::parse_toml(Path::new(&name), text.as_bytes())?)?;
        }
        let mut folder = Folder::open(&self.dir)?;
        let authority = Authority::open(&mut folder)?;
        let front = plan.front.iter().map(|host| ("front".to_owned(), host.clone()));
        let others = self.certify.iter().map(|host| (host.to_string().replace(':', "-"), host.clone()));
        for (name, host) in plan.amfs.iter().cloned().chain(front).chain(others) {
            authority.certify(&mut folder, &name, &host)?;
        }
        for name in ["admin.token", "viewer.token", "store.key"] {
            folder.put(name, Secrecy::Secret, &format!("{}\n", hex::encode(rand::random::<[u8; 32]>())))?;
        }
        for (name, text) in plan.files(&authority.fingerprint())? {
            folder.put(&name, Secrecy::Public, &text)?;
        }
        let result = json!({
            "dir": self.dir, "written": folder.written, "kept": folder.kept, "not_carried_over": plan.network.notes,
        });
        output.result(&result, || self.describe(&plan, &folder))
    }

    fn plan(&self) -> Result<Plan, Error> {
        let slices = vec![Snssai { sst: 1, sd: None }];
        let served = Served { plmn: self.plmn, tacs: self.tac.iter().copied().map(Tac).collect(), slices };
        let mut network = match &self.from {
            Some(file) => import::read(file)?,
            None => Network { plmns: vec![served], ..Network::default() },
        };
        if self.nrf.is_some() || self.scp.is_some() {
            (network.nrf, network.scp) = (self.nrf.clone(), self.scp.clone());
        }
        if let Some(ca) = &self.sbi_ca {
            network.sbi_ca = Some(absolute(ca)?);
        }
        let loopback = (1..=self.nodes).map(|n| Host::Address(Subnet::LAB.host(n)));
        let hosts = if self.hosts.is_empty() { loopback.collect() } else { self.hosts.clone() };
        let is_local = hosts.iter().all(Host::is_loopback);
        let old_n2 = network.n2.first().map(|n2| Host::Address(n2.ip())).filter(|_| !self.no_front);
        let front = self.front.clone().or(old_n2);
        if network.nrf.is_none() && network.scp.is_none() && is_local && self.from.is_none() {
            network.nrf = Some(ApiRoot::http(Subnet::LAB.nrf()));
        }

        let all = || hosts.iter().chain(&front);
        let core_is_local = |root: &ApiRoot| root.host().parse().is_ok_and(|host: Host| host.is_loopback());
        let problem = match network.scp.as_ref().or(network.nrf.as_ref()) {
            None => "say where the core is, with --nrf or --scp",
            _ if hosts.len() > 64 => "a Set has at most 64 AMFs",
            _ if all().collect::<BTreeSet<_>>().len() < all().count() => {
                "each AMF and the front need an address or a name of their own: see --hosts, --front and --no-front"
            }
            _ if all().any(|host| host.is_loopback() != is_local) => {
                "some nodes would be on loopback, where the others cannot reach them: give both --hosts and --front"
            }
            Some(core) if core.host().parse::<IpAddr>().is_ok() && core_is_local(core) != is_local => {
                "either the AMFs or the core would be on loopback, but not both: see --hosts, --nrf and --scp"
            }
            Some(_) => {
                let data = self.data.as_deref().map(absolute).transpose()?.or(is_local.then(|| "data".into()));
                let amfs = hosts.into_iter().zip(1..).map(|(host, n)| (format!("amf-{n}"), host)).collect();
                return Ok(Plan { amfs, front, store: self.store.clone(), data, network });
            }
        };
        Err(Error(problem.into()))
    }

    fn describe(&self, plan: &Plan, folder: &Folder) -> String {
        let mut lines = Vec::new();
        for (what, files) in [("wrote", &folder.written), ("kept, as they were there already", &folder.kept)] {
            lines.extend((!files.is_empty()).then(|| format!("{what}: {}", files.join(" "))));
        }
        if !plan.network.notes.is_empty() {
            lines.push("\nNot carried over:".into());
            lines.extend(plan.network.notes.iter().map(|note| format!("  {note}")));
        }
        lines.push(
            "\nA node needs its own three files, ca.crt and the tokens, and an AMF also store.key. Start each:".into(),
        );
        let file = |name: &str| self.dir.join(format!("{name}.toml")).display().to_string();
        lines.extend(
            plan.amfs.iter().map(|(name, host)| format!("  amfset node --config {}   # on {host}", file(name))),
        );
        lines.extend(plan.front.iter().map(|host| format!("  amfset front --config {}  # on {host}", file("front"))));
        lines.push(format!("  amfset status --config {}", file("amf-1")));
        lines.join("\n")
    }
}

fn absolute(path: &Path) -> Result<PathBuf, Error> {
    std::path::absolute(path).map_err(|error| Error(format!("{}: {error}", path.display())))
}
