//! The lab network on loopback: each AMF, front, UDSF member and the NRF a process, and the stand-ins in this one.

mod defaults;
mod impairment;
mod plan;
mod process;
mod stand_ins;

use std::{
    collections::BTreeMap,
    fs, io,
    net::SocketAddr,
    path::{Path, PathBuf},
    process::ExitStatus,
    sync::Arc,
    time::Duration,
};

use amfset_node::{admin, config};
use amfset_peers::peers::{Peers, PeersConfig};
use amfset_sbi::{Client, ClientOptions, HttpClient};
use amfset_sbi_model::{ApiRoot, Request};
use amfset_udsf::nudsf::process::UdsfConfig;
use anyhow::{Context, anyhow, bail, ensure};
pub use impairment::Impairment;
pub use nix::sys::signal::Signal;
use parking_lot::Mutex;
pub use plan::{Host, Plan, Role, Store, Subnet};
use process::Process;
pub use process::{Usage, die_with, resident_bytes};
pub use stand_ins::{StandIns, Watch};
use tempfile::TempDir;
use tokio::{
    net::{TcpListener, TcpStream},
    time::{Instant, sleep},
};

const POLL: Duration = Duration::from_millis(20);
const START_PATIENCE: Duration = Duration::from_secs(60);
/// Longer than a node waits for the drain that SIGTERM starts.
const END_PATIENCE: Duration = Duration::from_secs(40);
const SUBNET_ATTEMPTS: usize = 8;
/// Says what the data in a lab's directory belongs to.
const LAYOUT_FILE: &str = "layout";

/// Dropping it kills its processes, and removes its directory if that is temporary.
pub struct Lab {
    plan: Plan,
    subnet: Subnet,
    dir: PathBuf,
    hosts: Vec<Host>,
    processes: Mutex<BTreeMap<String, Process>>,
    /// Where a process has another executable than the plan's.
    binaries: Mutex<BTreeMap<String, PathBuf>>,
    http: Arc<HttpClient>,
    stand_ins: Option<StandIns>,
    _claim: TcpListener,
    _temporary: Option<TempDir>,
}

impl Lab {
    /// Returns once every node serves.
    pub async fn start(plan: Plan) -> anyhow::Result<Self> {
        let mut lab = Self::prepare(plan).await?;
        lab.launch().await?;
        Ok(lab)
    }

    /// Claims the addresses and writes the configuration files, which the caller may edit before [`Self::launch`].
    pub async fn prepare(plan: Plan) -> anyhow::Result<Self> {
        let nodes = plan.store.node_count(plan.nodes)?;
        let (subnet, claim) = claim(plan.subnet).await?;
        let (dir, temporary) = match &plan.dir {
            Some(dir) => {
                let made = fs::create_dir_all(dir).and_then(|()| fs::canonicalize(dir));
                (made.with_context(|| format!("cannot use the directory {}", dir.display()))?, None)
            }
            None => {
                let dir = TempDir::with_prefix("amfset-lab-").context("cannot make a temporary directory")?;
                (dir.path().to_owned(), Some(dir))
            }
        };
        let hosts = plan.hosts(subnet, &dir)?;
        for address in hosts.iter().flat_map(Host::tcp_listeners) {
            bind(address, subnet).await?;
        }
        check_layout(&dir, &format!("--nodes {nodes} --store {} --subnet {subnet}", plan.store))?;
        hosts.iter().try_for_each(|host| write_config(&dir, host, &host.toml))?;
        let options = ClientOptions { timeout: Duration::from_secs(20), ..ClientOptions::default() };
        Ok(Self {
            plan,
            subnet,
            dir,
            hosts,
            processes: Mutex::default(),
            binaries: Mutex::default(),
            http: Arc::new(HttpClient::new(options)),
            stand_ins: None,
            _claim: claim,
            _temporary: temporary,
        })
    }

    /// Writes the configuration files again without their default values, so that an older release, which refuses the
    /// settings that it does not know, can read them.
    pub fn omit_defaults(&self) -> anyhow::Result<()> {
        self.hosts.iter().try_for_each(|host| {
            let text = match host.role {
                Role::Amf | Role::Front => defaults::omit::<config::Config>(&host.toml),
                Role::Udsf => defaults::omit::<UdsfConfig>(&host.toml),
                Role::Nrf => defaults::omit::<amfset_nrf::Config>(&host.toml),
            };
            write_config(&self.dir, host, &text?)
        })
    }

    pub async fn launch(&mut self) -> anyhow::Result<()> {
        self.start_all(|role| matches!(role, Role::Nrf | Role::Udsf)).await?;
        if self.plan.nrf.is_none() {
            let (root, nrf) = (ApiRoot::http(self.subnet.stand_ins()), Some(ApiRoot::http(self.subnet.nrf())));
            let config = PeersConfig { root, nrf, ..self.plan.peers.clone() };
            let listener = bind(self.subnet.stand_ins(), self.subnet).await?;
            self.stand_ins = Some(StandIns::start(config, listener, self.plan.watch.clone()).await?);
        }
        self.start_all(|role| matches!(role, Role::Amf | Role::Front)).await
    }

    async fn start_all(&self, chosen: impl Fn(Role) -> bool) -> anyhow::Result<()> {
        let hosts = || self.hosts.iter().filter(|host| chosen(host.role));
        hosts().try_for_each(|host| self.spawn(&host.name))?;
        futures::future::try_join_all(hosts().map(|host| self.serving(&host.name))).await.map(drop)
    }

    pub fn plan(&self) -> &Plan {
        &self.plan
    }

    pub fn subnet(&self) -> Subnet {
        self.subnet
    }

    pub fn dir(&self) -> &Path {
        &self.dir
    }

    pub fn hosts(&self) -> &[Host] {
        &self.hosts
    }

    pub fn host(&self, name: &str) -> anyhow::Result<&Host> {
        self.hosts.iter().find(|host| host.name == name).with_context(|| format!("the lab has no {name}"))
    }

    pub fn amfs(&self) -> impl Iterator<Item = &Host> {
        self.hosts.iter().filter(|host| host.role == Role::Amf)
    }

    /// What a gNB is configured with: the front if there is one, else every AMF.
    pub fn n2_addresses(&self) -> Vec<SocketAddr> {
        let role = if self.plan.front { Role::Front } else { Role::Amf };
        self.hosts.iter().filter(|host| host.role == role).map(Host::n2).collect()
    }

    /// The stand-ins, unless the lab has joined another core.
    pub fn peers(&self) -> Option<&Peers> {
        self.stand_ins.as_ref().map(|stand_ins| &stand_ins.peers)
    }

    pub fn http(&self) -> Arc<dyn Client> {
        self.http.clone()
    }

    pub fn admin(&self) -> admin::Client {
        admin::Client::new(self.http(), self.amfs().map(Host::admin).collect())
    }

    /// `None` while it does not run.
    pub fn pid(&self, name: &str) -> Option<u32> {
        self.processes.lock().get_mut(name)?.pid()
    }

    /// How its last process ended, if it has.
    pub fn exit_status(&self, name: &str) -> Option<ExitStatus> {
        self.processes.lock().get_mut(name)?.ended()
    }

    pub fn log_tail(&self, name: &str) -> String {
        self.processes.lock().get(name).map(Process::log_tail).unwrap_or_default()
    }

    pub fn usage(&self, name: &str) -> Usage {
        let resident_bytes = self.pid(name).and_then(resident_bytes).unwrap_or(0);
        Usage { resident_bytes, disk_bytes: process::disk_bytes(&self.dir.join(name)) }
    }

    /// The executable for the later starts of one process.
    pub fn use_binary(&self, name: &str, binary: &Path) {
        self.binaries.lock().insert(name.into(), binary.into());
    }

    /// Starts a process that is not running, and does not wait for it.
    pub fn spawn(&self, name: &str) -> anyhow::Result<()> {
        ensure!(self.pid(name).is_none(), "{name} is running already");
        let binary = self.binaries.lock().get(name).unwrap_or(&self.plan.binary).clone();
        let process = Process::spawn(&binary, &self.dir, self.host(name)?)?;
        self.processes.lock().insert(name.into(), process);
        Ok(())
    }

    pub fn signal(&self, name: &str, signal: Signal) {
        if let Some(process) = self.processes.lock().get_mut(name) {
            process.signal(signal);
        }
    }

    /// Waits until the process serves.
    pub async fn serving(&self, name: &str) -> anyhow::Result<()> {
        let (host, began) = (self.host(name)?, Instant::now());
        while !self.answers(host).await {
            if let Some(status) = self.exit_status(name) {
                bail!("{name} has ended with {status}:\n{}", self.log_tail(name));
            }
            ensure!(began.elapsed() < START_PATIENCE, "{name} does not serve:\n{}", self.log_tail(name));
            sleep(POLL).await;
        }
        Ok(())
    }

    /// Waits until the process has ended.
    pub async fn ended(&self, name: &str) -> anyhow::Result<()> {
        let began = Instant::now();
        while self.pid(name).is_some() {
            ensure!(began.elapsed() < END_PATIENCE, "{name} does not end:\n{}", self.log_tail(name));
            sleep(POLL / 4).await;
        }
        Ok(())
    }

    async fn answers(&self, host: &Host) -> bool {
        match host.role {
            Role::Amf | Role::Front => {
                let answer = self.http.call(&host.admin(), Request::get("/readyz")).await;
                answer.is_ok_and(|response| response.success().is_ok())
            }
            Role::Nrf | Role::Udsf => TcpStream::connect((host.address, config::SBI_PORT)).await.is_ok(),
        }
    }
}

impl Drop for Lab {
    /// All at once, so that none begins to take over from another.
    fn drop(&mut self) {
        self.processes.get_mut().values_mut().for_each(|process| process.signal(Signal::SIGKILL));
    }
}

fn write_config(dir: &Path, host: &Host, text: &str) -> anyhow::Result<()> {
    let file = dir.join(format!("{}.toml", host.name));
    fs::write(&file, text).with_context(|| format!("cannot write {}", file.display()))
}

/// A lab listens on the last address of its subnet for as long as it runs, and so keeps other labs out.
async fn claim(wanted: Option<Subnet>) -> anyhow::Result<(Subnet, TcpListener)> {
    let mut attempts = 1;
    loop {
        let subnet = wanted.unwrap_or_else(Subnet::random);
        match bind((subnet.host(254), config::CLUSTER_PORT).into(), subnet).await {
            Err(_) if wanted.is_none() && attempts < SUBNET_ATTEMPTS => attempts += 1,
            bound => return Ok((subnet, bound?)),
        }
    }
}

async fn bind(address: SocketAddr, subnet: Subnet) -> anyhow::Result<TcpListener> {
    TcpListener::bind(address).await.map_err(|error| match error.kind() {
        io::ErrorKind::AddrInUse => anyhow!(
            "{address} is taken: another lab, one of its nodes or another program is using {subnet}. \
             Stop it, or move this lab with --subnet"
        ),
        _ => anyhow!("cannot listen on {address}: {error}. The lab needs all of {subnet} on loopback"),
    })
}

/// A store's data names its members and their addresses, so it is of no use to a lab of another shape.
fn check_layout(dir: &Path, layout: &str) -> anyhow::Result<()> {
    let file = dir.join(LAYOUT_FILE);
    match fs::read_to_string(&file) {
        Ok(earlier) if earlier.trim() != layout => {
            let (dir, earlier) = (dir.display(), earlier.trim());
            Err(config::Error(format!("{dir} belongs to a lab with {earlier}: give the same, or another --dir")).into())
        }
        _ => fs::write(&file, layout).with_context(|| format!("cannot write {}", file.display())),
    }
}
