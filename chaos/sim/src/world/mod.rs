//! A whole network in one process: production nodes on tokio's paused clock, with simulated SCTP, SBI, cluster network
//! and store, among test gNBs, test UEs and the stand-ins. It replays exactly from its seed.
//!
//! Nodes count from 1 and have the lab's names and addresses.

mod cluster;
mod disk;
mod log;
mod members;
mod raft;
mod store;
mod trap;
mod weather;

use std::{
    collections::BTreeMap,
    net::{IpAddr, SocketAddr},
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
    time::Duration,
};

use amfset_checker::{Checker, Verdict};
use amfset_node::{
    Node, Ports, admin,
    config::{ADMIN_PORT, Config, LAB_PREFIX, N2_PORT, SBI_PORT},
    set::DrainOptions,
};
use amfset_nrf::Nrf;
use amfset_peers::{
    peers::{Peers, PeersConfig, UpCnxState},
    ran::{Duties, Gnb, GnbConfig, GnbId, Ran, Ue, UeConfig, lab_supi},
};
use amfset_sbi_model::ApiRoot;
use anyhow::Context;
pub use disk::DiskTrouble;
pub use log::follow_log;
use members::Members;
use parking_lot::Mutex;
use tokio::time::{sleep, timeout};
pub use trap::{Stop, Trap};
pub use weather::{Cut, Trouble};

use crate::trace::Trace;

/// The N2 front's number.
pub const FRONT: u8 = 100;
const NRF: u8 = 200;
const TRACE_CAPACITY: usize = 20_000;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum StoreKind {
    /// One linearizable store that outlives every node, as a UDSF is.
    Memory,
    /// The deployment without UDSF.
    Backup,
    /// A member of the production Raft store in each node.
    Raft,
}

/// Changes what a node is started with. It gets the node's number.
pub type Rewire = Arc<dyn Fn(u8, &mut Ports) + Send + Sync>;

#[derive(Clone)]
pub struct WorldConfig {
    pub seed: u64,
    pub nodes: u8,
    /// The gNBs connect to a front and not to the nodes.
    pub front: bool,
    pub store: StoreKind,
    pub gnbs: u32,
    pub duties: Duties,
    pub peers: PeersConfig,
    pub sctp: amfset_sctp::Settings,
    pub sbi_timeout: Duration,
    /// For anything to start or to end, in simulated time.
    pub patience: Duration,
    /// The trace also has the nodes' commits, requests and logs.
    pub verbose: bool,
    /// How many milliseconds a node's wall clock is ahead.
    pub skews: BTreeMap<u8, i64>,
    /// Edits the configuration of each node and of the front.
    pub configure: Arc<dyn Fn(&mut Config) + Send + Sync>,
    pub rewire: Option<Rewire>,
}

impl Default for WorldConfig {
    fn default() -> Self {
        Self {
            seed: 0,
            nodes: 3,
            front: false,
            store: StoreKind::Memory,
            gnbs: 1,
            duties: Duties::ALL,
            peers: PeersConfig::default(),
            sctp: amfset_sctp::Settings::default(),
            sbi_timeout: Duration::from_secs(5),
            patience: Duration::from_secs(25),
            verbose: true,
            skews: BTreeMap::new(),
            configure: Arc::new(|_| {}),
            rewire: None,
        }
    }
}

pub struct World {
    pub ran: Ran,
    pub peers: Peers,
    pub checker: Checker,
    pub trace: Trace,
    pub sctp: amfset_sctp::memory::Network,
    pub sbi: amfset_sbi::memory::Network,
    members: Arc<Members>,
    subscribers: Mutex<u32>,
    operators: AtomicU64,
    _log: Option<tracing::subscriber::DefaultGuard>,
}

fn host(n: u8) -> IpAddr {
    let [a, b, c] = LAB_PREFIX;
    [a, b, c, n].into()
}

fn number(address: IpAddr) -> Option<u8> {
    let IpAddr::V4(address) = address else { return None };
    Some(address.octets()[3])
}

fn root(n: u8, port: u16) -> ApiRoot {
    ApiRoot::http((host(n), port).into())
}

impl World {
    /// Returns when every node serves and every gNB has set up NG. It needs a runtime with one thread and a paused clock.
    pub async fn start(config: WorldConfig) -> anyhow::Result<Self> {
        let sctp = amfset_sctp::memory::Network::with_settings(config.seed, config.sctp.clone());
        sctp.set_latency(Duration::from_millis(1), Duration::from_millis(1));
        let sbi = amfset_sbi::memory::Network::new(config.seed);
        let ran = Ran::new(sctp.transport(), config.seed);
        let trace = Trace::attach(&ran, TRACE_CAPACITY);
        let _log = config.verbose.then(|| {
            sbi.tap(log::requests(trace.clone()));
            let trace = trace.clone();
            follow_log(move |event| trace.inside(log::line(event)))
        });
        sbi.set_timeout(config.sbi_timeout);
        let members = Members::new(config.clone(), sctp.clone(), sbi.clone(), trace.clone())?;
        let at = root(NRF, SBI_PORT);
        sbi.bind(&at, Nrf::new(at.clone(), &amfset_nrf::Config::default(), sbi.client(&at), members.clock(NRF))?);
        let peers = Peers::simulated(PeersConfig { seed: config.seed, ..config.peers }, &sbi);
        trace.follow(&peers);
        let checker = Checker::attach(&ran, Some(&peers));
        let (subscribers, operators) = Default::default();
        let world = Self { ran, peers, checker, trace, sctp, sbi, members, subscribers, operators, _log };
        anyhow::ensure!(world.peers.registered(config.patience).await, "the stand-ins do not register");
        let mut nodes = Vec::new();
        for n in world.members() {
            nodes.push(world.members.start(n).await?);
        }
        let ready = async {
            for node in &nodes {
                node.ready().await;
                node.view_when(|view| view.present().count() == nodes.len()).await;
            }
            for id in 1..=config.gnbs {
                world.add_gnb(world.gnb_config(id)).await;
            }
        };
        timeout(config.patience, ready).await.context("the Set does not come up")?;
        Ok(world)
    }

    /// Counted from 0, in the order in which they were added.
    pub fn gnb(&self, index: u32) -> Gnb {
        self.ran.gnb(GnbId(index))
    }

    /// A gNB on a host of its own, which knows every node or else the front.
    pub fn gnb_config(&self, id: u32) -> GnbConfig {
        let WorldConfig { nodes, front, duties, .. } = self.members.config;
        let amfs = if front { vec![self.n2(FRONT)] } else { (1..=nodes).map(|n| self.n2(n)).collect() };
        let [.., high, low] = id.to_be_bytes();
        GnbConfig { duties, ..GnbConfig::new(id, [127, 3, high, low].into(), amfs) }
    }

    /// Returns when all its AMFs have answered, or one has had its time.
    pub async fn add_gnb(&self, config: GnbConfig) -> Gnb {
        let gnb = self.ran.add_gnb(config);
        timeout(self.patience(), gnb.ready()).await.ok();
        gnb
    }

    /// A new subscriber under the first gNB, switched off.
    pub fn ue(&self) -> Ue {
        self.ue_with(&self.gnb(0), UeConfig::default())
    }

    pub fn ue_with(&self, gnb: &Gnb, config: UeConfig) -> Ue {
        let mut subscribers = self.subscribers.lock();
        *subscribers += 1;
        self.ran.add_ue_with(lab_supi(*subscribers), gnb, Arc::new(config))
    }

    /// A new UE that is registered and connected, with session 1 active at the SMF.
    pub async fn attached(&self) -> anyhow::Result<Ue> {
        let ue = self.ue();
        ue.attach().await.with_context(|| self.trace.to_string())?;
        self.activated(&ue).await?;
        Ok(ue)
    }

    /// Returns when the SMF has a tunnel for each of the UE's sessions.
    pub async fn activated(&self, ue: &Ue) -> anyhow::Result<()> {
        let supi = ue.supi();
        let wait = async {
            while self.peers.with_ue(&supi, |view| view.live_sessions().any(|it| it.up != UpCnxState::Activated)) {
                sleep(Duration::from_millis(5)).await;
            }
        };
        timeout(self.patience(), wait).await.with_context(|| format!("a session is not activated\n{}", self.trace))
    }

    pub fn patience(&self) -> Duration {
        self.members.config.patience
    }

    /// The numbers of the configured nodes and of the front.
    pub fn members(&self) -> Vec<u8> {
        (1..=self.members.config.nodes).chain(self.members.config.front.then_some(FRONT)).collect()
    }

    pub fn n2(&self, n: u8) -> SocketAddr {
        (host(n), N2_PORT).into()
    }

    pub fn api_root(&self, n: u8) -> ApiRoot {
        root(n, SBI_PORT)
    }

    /// The node or front that the UE's connection is bound to.
    pub fn serving(&self, ue: &Ue) -> Option<u8> {
        number(ue.view().connection?.amf?.ip())
    }

    /// `None` while it is dead.
    pub fn node(&self, n: u8) -> Option<Node> {
        self.members.node(n)
    }

    /// The admin API of one node.
    pub fn admin(&self, n: u8) -> admin::Client {
        self.operator(vec![root(n, ADMIN_PORT)])
    }

    /// The admin API of whichever node answers.
    pub fn any_admin(&self) -> admin::Client {
        self.operator((1..=self.members.config.nodes).map(|n| root(n, ADMIN_PORT)).collect())
    }

    fn operator(&self, roots: Vec<ApiRoot>) -> admin::Client {
        let first_order = self.operators.fetch_add(1, Ordering::Relaxed) << 32;
        admin::Client::new(self.sbi.client(&root(u8::MAX, ADMIN_PORT)), roots).with_first_order(first_order)
    }

    /// The store itself, with no network in between. It has UE records only with [`StoreKind::Memory`].
    pub fn store(&self) -> Arc<dyn amfset_udsf::Store> {
        self.members.store.clone()
    }

    /// SIGKILL: the host lives, and resets the node's connections.
    pub fn kill(&self, n: u8) {
        self.members.stop(n, Stop::Kill);
    }

    /// The host dies too, so nobody hears anything.
    pub fn crash(&self, n: u8) {
        self.members.stop(n, Stop::Crash);
    }

    /// SIGSTOP.
    pub fn pause(&self, n: u8) {
        self.members.stop(n, Stop::Pause);
    }

    pub fn stop(&self, n: u8, how: Stop) {
        self.members.stop(n, how);
    }

    pub fn resume(&self, n: u8) {
        self.members.resume(n);
    }

    /// The node gets the CPU only now and then, until the future is dropped and the node is resumed.
    pub fn starve(&self, n: u8, stall: Duration) -> impl Future<Output = ()> + Send + use<> {
        let members = self.members.clone();
        async move { members.starve(n, stall).await }
    }

    /// From now on the host's wall clock is so many milliseconds ahead.
    pub fn step_clock(&self, n: u8, ms: i64) {
        self.members.step_clock(n, ms);
    }

    /// Only a member of [`StoreKind::Raft`] has a disk.
    pub fn set_disk_trouble(&self, n: u8, trouble: DiskTrouble) {
        self.members.set_disk_trouble(n, trouble);
    }

    /// P9: a new UE asks to be registered until it is, or has asked for longer than `patience`.
    pub async fn demand_service(&self, patience: Duration) {
        self.checker.expect_service(Some(patience));
        let ue = self.ue();
        let ask = async {
            while ue.register().await.is_err() {
                sleep(Duration::from_millis(1)).await;
            }
        };
        timeout(patience * 11 / 10, ask).await.ok();
        self.checker.expect_service(None);
    }

    /// Starts a new process, in place of any other, and returns when it takes signalling. A number past the
    /// configured ones adds a node.
    pub async fn restart(&self, n: u8) -> anyhow::Result<()> {
        let node = self.members.start(n).await?;
        timeout(self.patience(), node.ready()).await.with_context(|| format!("node {n} does not come up"))
    }

    pub fn partition(&self, n: u8, cut: Cut) {
        self.members.partition(n, cut);
    }

    pub fn heal(&self, n: u8) {
        self.members.heal(n);
    }

    /// How badly the cluster network and the way to the store behave from now on.
    pub fn set_trouble(&self, trouble: Trouble) {
        self.members.set_trouble(trouble);
    }

    pub fn trouble(&self) -> Trouble {
        self.members.weather.trouble()
    }

    /// Returns when the node may be stopped.
    pub async fn drain(&self, n: u8, options: DrainOptions) -> anyhow::Result<()> {
        self.trace.note(None, format!("drain amf-{n}"));
        let drained = timeout(self.patience(), self.any_admin().drain(&format!("amf-{n}"), options)).await;
        Ok(drained.context("the drain does not end")?.map(drop)?)
    }

    pub async fn undrain(&self, n: u8) -> anyhow::Result<()> {
        self.trace.note(None, format!("undrain amf-{n}"));
        Ok(self.any_admin().undrain(&format!("amf-{n}")).await?)
    }

    /// Waits for everything to end, has each registered UE make a Service Request, and waits again.
    pub async fn settle(&self) -> Verdict {
        self.checker.settle(self.patience()).await;
        self.checker.probe(64).await;
        // What a probe sets off at the peers comes after its accept.
        sleep(Duration::from_millis(50)).await;
        self.checker.settle(self.patience()).await;
        self.checker.verdict()
    }

    /// [`Self::settle`] for a test, which fails with the violations and the message sequence.
    pub async fn assert_kept(&self) {
        let verdict = self.settle().await;
        assert!(verdict.passed(), "{}\n{verdict}", self.trace);
    }
}

/// The networks and what is bound to them hold each other.
impl Drop for World {
    fn drop(&mut self) {
        self.ran.stop();
        self.members.dissolve();
        self.sbi.crash(self.peers.root());
        self.sbi.crash(&root(NRF, SBI_PORT));
    }
}
