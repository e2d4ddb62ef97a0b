//! The Set under test: a lab that the run starts, or a deployment.

use std::{
    collections::BTreeMap,
    net::{IpAddr, SocketAddr},
    path::Path,
    sync::Arc,
    time::Duration,
};

use amfset_node::{admin, config::Token};
use amfset_peers::peers::{Peers, PeersConfig, Slice, Subscriber};
use amfset_sbi::{Client, ClientOptions, HttpClient};
use amfset_sbi_model::{ApiRoot, Request};
use amfset_sctp::Backend;
use anyhow::{Context, ensure};
use parking_lot::Mutex;
use tokio::{
    net::TcpListener,
    time::{Instant, sleep},
};

use super::{
    Action, Cut, Deployment, LabSettings, Namespace, Scenario,
    deployment::{Node, Order},
    grey::Degree,
    namespace::Disk,
    throttle::Throttle,
};
use crate::lab::{Host, Impairment, Lab, Plan, Role, Signal, StandIns, Watch};

const POLL: Duration = Duration::from_millis(25);
const SERVING_PATIENCE: Duration = Duration::from_secs(60);
/// The checker needs no history, and a long one for each UE would fill the memory of a soak.
const HISTORY: usize = 4;

pub(super) struct Target {
    pub nodes: Vec<Node>,
    /// What the gNBs are configured with.
    pub n2: Vec<SocketAddr>,
    pub local: IpAddr,
    pub sctp: Backend,
    pub admin: admin::Client,
    http: Arc<dyn Client>,
    place: Place,
}

enum Place {
    Lab(Box<Own>),
    Deployment(Deployment, Option<StandIns>),
}

struct Own {
    /// Before the lab, whose directory can only go when they have.
    disks: BTreeMap<String, Disk>,
    lab: Lab,
    namespace: Option<Namespace>,
    cuts: Mutex<BTreeMap<String, Cut>>,
    throttle: Throttle,
}

impl Target {
    pub async fn start(
        scenario: &Scenario,
        binary: &Path,
        namespace: Option<Namespace>,
        watch: Watch,
    ) -> anyhow::Result<Self> {
        let subscribers = &scenario.subscribers;
        let slices = vec![Slice::new(subscribers.slice, &subscribers.dnn)];
        let subscriber = Subscriber { k: subscribers.k, opc: subscribers.opc, slices, ..Subscriber::default() };
        let plmns = vec![scenario.ran.plmn];
        let peers = PeersConfig { plmns, subscriber, history: HISTORY, seed: scenario.seed, ..PeersConfig::default() };
        match scenario.deployment.clone() {
            Some(deployment) => Self::join(deployment, peers, watch).await,
            None => {
                let LabSettings { nodes, store, front, sctp } = scenario.lab.clone().unwrap_or_default();
                let plan = Plan { nodes, store, front, sctp, peers, watch: Some(watch), ..Plan::new(binary) };
                Self::launch(plan, namespace, scenario).await
            }
        }
    }

    async fn launch(plan: Plan, namespace: Option<Namespace>, scenario: &Scenario) -> anyhow::Result<Self> {
        let mut own = Own {
            disks: BTreeMap::new(),
            lab: Lab::prepare(plan).await?,
            namespace,
            cuts: Mutex::default(),
            throttle: Throttle::default(),
        };
        for Host { name, .. } in own.lab.amfs().filter(|_| scenario.has(Action::FillDisk)) {
            let namespace = namespace.context("a disk can only be filled in a namespace")?;
            own.disks.insert(name.clone(), namespace.mount_disk(own.lab.dir().join(name))?);
        }
        if scenario.needs_older_release() {
            own.lab.omit_defaults()?;
        }
        own.lab.launch().await?;
        let lab = &own.lab;
        Ok(Self {
            nodes: lab
                .amfs()
                .map(|host| Node { name: host.name.clone(), n2: Some(host.n2()), admin: host.admin() })
                .collect(),
            n2: lab.n2_addresses(),
            local: lab.subnet().gnbs(),
            sctp: lab.plan().sctp,
            admin: lab.admin(),
            http: lab.http(),
            place: Place::Lab(Box::new(own)),
        })
    }

    async fn join(deployment: Deployment, peers: PeersConfig, watch: Watch) -> anyhow::Result<Self> {
        let mut stand_ins = None;
        if let Some(settings) = &deployment.stand_ins {
            let listen = settings.listen;
            let listener = TcpListener::bind(listen).await.with_context(|| format!("cannot listen on {listen}"))?;
            let config = PeersConfig { root: ApiRoot::http(listen), nrf: settings.nrf.clone(), ..peers };
            stand_ins = Some(StandIns::start(config, listener, Some(watch)).await?);
        }
        let options = ClientOptions { timeout: Duration::from_secs(20), ..ClientOptions::default() };
        let http: Arc<dyn Client> = Arc::new(HttpClient::new(options));
        let (nodes, fronts) = (deployment.nodes.clone(), deployment.fronts.clone());
        let target = Self {
            n2: if fronts.is_empty() { nodes.iter().filter_map(|node| node.n2).collect() } else { fronts },
            local: deployment.local,
            sctp: deployment.sctp,
            admin: admin::Client::new(http.clone(), nodes.iter().map(|node| node.admin.clone()).collect())
                .with_token(Token::from_environment()),
            nodes,
            http,
            place: Place::Deployment(deployment, stand_ins),
        };
        let status = target.admin.status_with(false).await.context("cannot ask the deployment for its status")?;
        for Node { name, .. } in &target.nodes {
            ensure!(status.node(name).is_some(), "the deployment has no node {name}");
            target.serving(name).await?;
        }
        Ok(target)
    }

    pub fn lab(&self) -> Option<&Lab> {
        match &self.place {
            Place::Lab(own) => Some(&own.lab),
            Place::Deployment(..) => None,
        }
    }

    pub fn peers(&self) -> Option<&Peers> {
        match &self.place {
            Place::Lab(own) => own.lab.peers(),
            Place::Deployment(_, stand_ins) => stand_ins.as_ref().map(|stand_ins| &stand_ins.peers),
        }
    }

    pub fn can(&self, action: Action) -> bool {
        match &self.place {
            Place::Lab(own) => match action {
                Action::Partition => own.namespace.is_some(),
                Action::SlowDisk => own.lab.plan().store.is_embedded(),
                _ => true,
            },
            Place::Deployment(deployment, _) => deployment.allows(&super::Step::new(action)).is_ok(),
        }
    }

    /// Carries an order out on all the nodes at once.
    pub async fn order(&self, order: Order, nodes: &[String], cut: Option<Cut>) -> anyhow::Result<()> {
        let each = nodes.iter().map(async |node| match &self.place {
            Place::Lab(own) => own.carry_out(order, node, cut).await,
            Place::Deployment(deployment, _) => deployment.carry_out(order, node, cut).await,
        });
        futures::future::join_all(each).await.into_iter().collect()
    }

    pub async fn impair(&self, order: Order, node: &str, degree: Degree) -> anyhow::Result<()> {
        match (&self.place, degree) {
            (Place::Deployment(deployment, _), _) => deployment.impair(order, node, degree).await?,
            (Place::Lab(own), Degree::Percent(percent)) => own.throttle.set(&own.lab, node, Some(percent)),
            (Place::Lab(own), Degree::SyncDelay(delay)) => own.lab.impair(node, Impairment::SlowDisk(delay)).await?,
            (Place::Lab(own), Degree::Ahead(ms)) => own.lab.impair(node, Impairment::ClockAhead(ms)).await?,
        }
        Ok(())
    }

    /// Keeps a lab's slow nodes slow, for as long as it is polled.
    pub async fn throttle(&self, seed: u64) {
        let Place::Lab(own) = &self.place else { return std::future::pending().await };
        own.throttle.run(&own.lab, seed).await;
    }

    /// The admin API of one node.
    pub fn admin_of(&self, name: &str) -> Option<admin::Client> {
        let node = self.nodes.iter().find(|node| node.name == name)?;
        Some(admin::Client::new(self.http.clone(), vec![node.admin.clone()]).with_token(Token::from_environment()))
    }

    /// Waits until the node says that it is ready, and the Set has it as serving.
    pub async fn serving(&self, name: &str) -> anyhow::Result<()> {
        let (began, own) = (Instant::now(), self.admin_of(name).with_context(|| format!("there is no {name}"))?);
        loop {
            // The status is read from the store, so after it the node knows if it was given up.
            let _ = own.status_with(false).await;
            let Err(reason) = own.send(Request::get("/readyz")).await else { return Ok(()) };
            if let Some((lab, status)) = self.lab().and_then(|lab| Some((lab, lab.exit_status(name)?))) {
                anyhow::bail!("{name} has ended with {status}:\n{}", lab.log_tail(name));
            }
            ensure!(began.elapsed() < SERVING_PATIENCE, "{name} does not serve: {reason}");
            sleep(POLL).await;
        }
    }
}

impl Own {
    async fn carry_out(&self, order: Order, node: &str, cut: Option<Cut>) -> anyhow::Result<()> {
        let lab = &self.lab;
        let disk = || self.disks.get(node).with_context(|| format!("{node} has no disk of its own"));
        let is_fault =
            matches!(order, Order::Kill | Order::StopNrf | Order::Pause | Order::Partition | Order::FillDisk);
        ensure!(!is_fault || lab.pid(node).is_some(), "{node} does not run, so `{order}` would do nothing");
        match order {
            Order::Kill | Order::StopNrf => lab.signal(node, Signal::SIGKILL),
            Order::Pause => self.throttle.pause(lab, node),
            Order::Resume => self.throttle.resume(lab, node),
            Order::SpeedUp => self.throttle.set(lab, node, None),
            // These two have ended with the process.
            Order::SpeedUpDisk | Order::ResetClock if lab.pid(node).is_none() => {}
            Order::SpeedUpDisk => lab.impair(node, Impairment::SlowDisk(Duration::ZERO)).await?,
            Order::ResetClock => lab.impair(node, Impairment::ClockAhead(0)).await?,
            Order::Slow | Order::SlowDisk | Order::SetClock => anyhow::bail!("`{order}` needs a degree"),
            Order::Stop => {
                lab.signal(node, Signal::SIGTERM);
                lab.ended(node).await?;
                ensure!(lab.exit_status(node).is_some_and(|status| status.success()), "{node} did not stop cleanly");
            }
            Order::Start | Order::StartNrf => {
                lab.ended(node).await?;
                lab.spawn(node)?;
            }
            Order::Partition | Order::Heal => self.set_cut(node, cut.filter(|_| order == Order::Partition))?,
            Order::FillDisk => disk()?.fill().await?,
            Order::FreeDisk => {
                disk()?.free()?;
                // The node still serves, but its member of the store has stopped until the next start.
                lab.signal(node, Signal::SIGKILL);
                lab.ended(node).await?;
                lab.spawn(node)?;
            }
        }
        Ok(())
    }

    fn set_cut(&self, node: &str, cut: Option<Cut>) -> anyhow::Result<()> {
        let mut cuts = self.cuts.lock();
        match cut {
            Some(cut) => cuts.insert(node.into(), cut),
            None => cuts.remove(node),
        };
        let mut lost = Vec::new();
        for (node, cut) in cuts.iter() {
            let node = self.lab.host(node)?.address;
            for other in self.beyond(*cut).into_iter().filter(|other| *other != node) {
                lost.extend((*cut != Cut::PeersOutbound).then_some((other, node)));
                lost.extend((*cut != Cut::PeersInbound).then_some((node, other)));
            }
        }
        self.namespace.context("a partition needs a namespace")?.drop_packets(lost.into_iter())
    }

    fn beyond(&self, cut: Cut) -> Vec<IpAddr> {
        let (hosts, subnet) = (self.lab.hosts().iter(), self.lab.subnet());
        let address = |host: &Host| host.address;
        match cut {
            Cut::Peers | Cut::PeersInbound | Cut::PeersOutbound => {
                hosts.filter(|host| matches!(host.role, Role::Amf | Role::Udsf)).map(address).collect()
            }
            Cut::Gnbs => hosts.filter(|host| host.role == Role::Front).map(address).chain([subnet.gnbs()]).collect(),
            Cut::All => hosts.map(address).chain([subnet.gnbs(), subnet.stand_ins().ip()]).collect(),
        }
    }
}
