//! The state that all of a node's tasks share.

use std::sync::Arc;

use amfset_core::{Identity, UeKey};
use amfset_sbi::nrf::Resolver;
use amfset_sbi_model::NfType;
use amfset_udsf::Store;
use parking_lot::{Mutex, RwLock};
use rand::{Rng, RngCore, SeedableRng, rngs::StdRng};

use crate::{
    Action, Clock, Moment, Point, Ports, Probe, Tasks,
    cluster::{Handled, Peers},
    config::Config,
    metrics::Metrics,
    n2::{downlink::Relayed, interfaces::Interfaces, registry::Registry},
    overload::Load,
    sbi::{nrf, subscriptions::Subscriptions},
    set::{Epoch, Membership, Reason, View, detector::Detector, drain},
    traces::Tracer,
    ue::{Table, identifiers::Identifiers},
    watched::Watched,
};

pub struct Amf {
    pub config: Config,
    pub store: Arc<dyn Store>,
    pub sctp: Vec<amfset_sctp::Transport>,
    pub sbi: Arc<dyn amfset_sbi::Client>,
    pub peers: Arc<dyn Peers>,
    pub clock: Clock,
    pub tasks: Tasks,
    probe: Option<Arc<dyn Probe>>,
    random: Mutex<StdRng>,

    pub set: Membership,
    pub detector: Detector,
    pub drain: drain::Progress,
    pub ran: Registry,
    pub n2: Interfaces,
    pub relayed: Relayed,
    pub handled: Handled,
    pub resolver: Resolver,
    pub nrf: nrf::Entry,
    pub subscriptions: Subscriptions,
    pub identifiers: Identifiers,
    pub load: Load,
    pub metrics: Metrics,
    pub tracer: Option<Tracer>,
    /// Set once the node has all that it needs to take signalling.
    pub has_started: Watched<bool>,
    role: RwLock<Role>,
}

/// What the view of the Set makes of this process.
#[derive(Default)]
struct Role {
    revision: Epoch,
    identity: Option<Arc<Identity>>,
    table: Option<Arc<Table>>,
}

impl Amf {
    pub fn new(config: Config, ports: Ports) -> Arc<Self> {
        let Ports { store, sctp, sbi, peers, clock, seed, tasks, probe } = ports;
        let mut random = StdRng::seed_from_u64(seed);
        let (nrf, metrics) = (config.nrf().cloned(), Metrics::default());
        Arc::new(Self {
            set: Membership::new(store.clone(), clock, config.name.clone(), random.random(), config.cluster.silence),
            resolver: Resolver::new(sbi.clone(), nrf, NfType::Amf, config.sbi.peers.clone(), random.random()),
            load: Load::new(config.limits.backlog),
            detector: Detector::default(),
            drain: drain::Progress::default(),
            ran: Registry::default(),
            n2: Interfaces::default(),
            relayed: Relayed::default(),
            handled: Handled::default(),
            nrf: nrf::Entry::default(),
            subscriptions: Subscriptions::default(),
            identifiers: Identifiers::default(),
            tracer: Tracer::new(&config, metrics.dropped_spans.clone()),
            metrics,
            has_started: Watched::default(),
            role: RwLock::default(),
            random: Mutex::new(random),
            config,
            store,
            sctp,
            sbi,
            peers,
            clock,
            tasks,
            probe,
        })
    }

    pub async fn started(&self) {
        self.has_started.until(|started| *started).await;
    }

    /// The contexts are with the backup AMFs (TS 23.501 5.21.2.2.2), so peers must be told who those are.
    pub fn is_without_udsf(&self) -> bool {
        self.store.health().back_end == "backup"
    }

    /// When this process entered the Set, if it is in it.
    pub fn joined(&self) -> Option<Epoch> {
        self.set.me(&self.set.view()).map(|me| me.joined)
    }

    /// The UEs of the present epoch. A front or a drained member has none.
    pub fn table(&self) -> Option<Arc<Table>> {
        self.role.read().table.clone()
    }

    pub fn identity(&self) -> Option<Arc<Identity>> {
        self.role.read().identity.clone()
    }

    /// Follows the view: a table for each epoch, which ends with it.
    pub async fn play_role(self: Arc<Self>) {
        loop {
            let played = self.role.read().revision;
            let view = self.set.until(|view| view.revision != played).await;
            let epoch = self.set.me(&view).filter(|me| me.owns_ues()).map(|me| me.epoch);
            let mut role = self.role.write();
            if let Some(ended) = role.table.take_if(|table| Some(table.epoch) != epoch) {
                ended.close();
            }
            let table = role.table.take().or_else(|| epoch.map(|epoch| Table::open(&self, epoch)));
            *role = Role { revision: view.revision, identity: self.identity_in(&view).map(Arc::new), table };
        }
    }

    fn identity_in(&self, view: &View) -> Option<Identity> {
        let me = self.set.me(view)?;
        let (profile, guamis) = (me.amf.as_ref()?, view.guamis(me, Reason::Failure));
        let &(first, backup) = guamis.first()?;
        Some(Identity {
            name: me.amf_name.clone(),
            nf_instance_id: profile.instance.to_string(),
            api_root: profile.api_root.clone(),
            amf_id: first.amf_id,
            served: guamis.iter().map(|(guami, _)| *guami).collect(),
            backup: backup.filter(|_| self.is_without_udsf()).map(|backup| backup.amf_name.clone()),
        })
    }

    /// The store has refused `epoch`. The `set` record agrees, unless it has lost a write.
    pub fn fenced(self: &Arc<Self>, epoch: Epoch) {
        let Some(table) = self.role.write().table.take_if(|table| table.epoch == epoch) else { return };
        table.close();
        let amf = self.clone();
        self.tasks.spawn(async move {
            let end = |view: &mut View| view.owner(epoch).map(|member| member.joined).map(|joined| view.remove(joined));
            while amf.set.update(end).await.is_err() {
                tokio::time::sleep(amf.config.cluster.heartbeat).await;
            }
        });
    }

    pub fn random<const N: usize>(&self) -> [u8; N] {
        let mut octets = [0; N];
        self.random.lock().fill_bytes(&mut octets);
        octets
    }

    pub async fn probe(&self, ue: &UeKey, action: Action, moment: Moment, what: impl Fn() -> String) {
        if let Some(probe) = &self.probe {
            probe.at(Point { ue: ue.clone(), action, moment, what: what() }).await;
        }
    }
}
