//! The nodes' processes, and the faults that strike them.

use std::{
    collections::BTreeMap,
    sync::{
        Arc, Weak,
        atomic::{AtomicI64, Ordering::Relaxed},
    },
    time::Duration,
};

use amfset_node::{
    Clock, Node, Ports, Tasks,
    cluster::RemoteStore,
    config::{ADMIN_PORT, Config, LAB_PREFIX, SBI_PORT},
};
use amfset_sctp::memory::Crash;
use amfset_types::Timestamp;
use amfset_udsf::{
    MemoryStore, Store, StoreConfig,
    backup::{BackupStore, UE_RECORDS, sim::SimNetwork},
};
use anyhow::Context;
use parking_lot::Mutex;
use tokio::time::sleep;

use super::{
    Cut, DiskTrouble, FRONT, Stop, StoreKind, Trouble, WorldConfig,
    cluster::{Endpoint, Services, node_at},
    host,
    raft::Group,
    root,
    store::Path,
    trap::{Snare, Tripwire},
    weather::Weather,
};
use crate::trace::Trace;

/// The wall clock at the start of every world: 2030-01-01.
const BEGINNING: Timestamp = Timestamp(1_893_456_000_000);

thread_local! {
    /// By how much each host's clock has been stepped. A [`Clock`] is `Copy`, so it can only refer to what lives for ever.
    static CLOCK_STEPS: &'static [AtomicI64; 256] = Box::leak(Box::new([const { AtomicI64::new(0) }; 256]));
}

pub(super) struct Members {
    pub config: WorldConfig,
    pub trace: Trace,
    pub store: Arc<dyn Store>,
    pub snares: Mutex<Vec<Weak<Snare>>>,
    sctp: amfset_sctp::memory::Network,
    sbi: amfset_sbi::memory::Network,
    replication: Arc<SimNetwork>,
    raft: Option<Arc<Group>>,
    services: Services,
    pub weather: Arc<Weather>,
    clock: Clock,
    processes: Mutex<BTreeMap<u8, (Node, Tasks)>>,
}

fn name(n: u8) -> String {
    if n == FRONT { "front".into() } else { format!("amf-{n}") }
}

impl Members {
    pub fn new(
        config: WorldConfig,
        sctp: amfset_sctp::memory::Network,
        sbi: amfset_sbi::memory::Network,
        trace: Trace,
    ) -> std::io::Result<Arc<Self>> {
        CLOCK_STEPS.with(|steps| steps.iter().for_each(|step| step.store(0, Relaxed)));
        let weather = Arc::new(Weather::new(config.seed));
        let paths = weather.clone();
        let reaches =
            move |from: &str, to: &str| node_at(from).zip(node_at(to)).is_some_and(|(a, b)| paths.reaches(a, b));
        let replication = SimNetwork::new(config.seed, reaches);
        let (snares, services, processes) = Default::default();
        let (store, clock) = (Arc::new(MemoryStore::new()), Clock::simulated(BEGINNING));
        let raft = (config.store == StoreKind::Raft).then(|| Group::new(weather.clone())).transpose()?;
        Ok(Arc::new(Self {
            config,
            trace,
            store,
            snares,
            sctp,
            sbi,
            replication,
            raft,
            services,
            weather,
            clock,
            processes,
        }))
    }

    pub fn clock(&self, n: u8) -> Clock {
        let skew = self.config.skews.get(&n).copied();
        Clock::simulated(Timestamp(self.clock.now().0.saturating_add_signed(skew.unwrap_or_default())))
            .with_error(CLOCK_STEPS.with(|steps| &steps[usize::from(n)]))
    }

    pub fn step_clock(&self, n: u8, ms: i64) {
        self.trace.note(None, format!("the clock of {} is {ms} ms ahead", name(n)));
        CLOCK_STEPS.with(|steps| steps[usize::from(n)].store(ms, Relaxed));
    }

    pub fn set_disk_trouble(&self, n: u8, trouble: DiskTrouble) {
        self.trace.note(None, format!("{} has {trouble:?}", name(n)));
        self.raft.iter().for_each(|raft| raft.disk(n).lock().trouble = trouble);
    }

    /// For as long as it is polled, the process runs an eighth of the time, and stops for up to `stall` at once.
    pub async fn starve(&self, n: u8, stall: Duration) {
        self.trace.note(None, format!("starve {} for up to {stall:?} at a time", name(n)));
        let Some((_, tasks)) = self.processes.lock().get(&n).cloned() else { return };
        loop {
            tasks.pause();
            sleep(stall.mul_f64((self.weather.random() % 1000) as f64 / 1000.0)).await;
            tasks.resume();
            sleep(stall / 14).await;
        }
    }

    pub fn node(&self, n: u8) -> Option<Node> {
        self.processes.lock().get(&n).map(|(node, _)| node.clone())
    }

    fn node_config(&self, n: u8) -> Config {
        let nodes = self.config.nodes;
        let mut config =
            if n == FRONT { Config::lab_front_at(LAB_PREFIX, nodes) } else { Config::lab(n, nodes.max(n)) };
        config.store = match (config.store.take(), self.config.store) {
            (Some(StoreConfig::Raft(group)), StoreKind::Backup) => Some(StoreConfig::Backup(group)),
            (other, _) => other,
        };
        (self.config.configure)(&mut config);
        config
    }

    pub async fn start(self: &Arc<Self>, n: u8) -> anyhow::Result<Node> {
        self.stop(n, Stop::Kill);
        self.trace.note(None, format!("start {}", name(n)));
        let (config, tasks) = (self.node_config(n), Tasks::new());
        let peers = Arc::new(Endpoint { node: n, services: self.services.clone(), weather: self.weather.clone() });
        let path = Arc::new(Path { node: n, store: self.store.clone(), weather: self.weather.clone() });
        let store: Arc<dyn Store> = match (&config.front, self.config.store) {
            (Some(front), _) => Arc::new(RemoteStore::new(peers.clone(), front.members.clone())),
            (None, StoreKind::Memory) => path,
            (None, StoreKind::Raft) => {
                let (group, own) =
                    self.raft.as_ref().zip(config.store.as_ref().and_then(StoreConfig::raft)).context("no Raft")?;
                group.start(n, own, &tasks).await?
            }
            (None, StoreKind::Backup) => {
                let address = config.cluster_address();
                let store = BackupStore::new(&config.name, UE_RECORDS, path, self.replication.endpoint(&address));
                tasks.spawn(store.run());
                tasks.spawn(self.replication.serve(&address, &store));
                Arc::new(store)
            }
        };
        let mut ports = Ports {
            store,
            sctp: vec![self.sctp.transport()],
            sbi: self.sbi.client(&root(n, SBI_PORT)),
            peers,
            clock: self.clock(n),
            seed: self.weather.random(),
            tasks: tasks.clone(),
            probe: Some(Arc::new(Tripwire { node: n, members: Arc::downgrade(self) })),
        };
        self.config.rewire.iter().for_each(|rewire| rewire(n, &mut ports));
        let node = Node::start(config, ports).await?;
        self.services.lock().insert(n, node.peer_service());
        self.sbi.bind(&root(n, ADMIN_PORT), node.admin());
        if n != FRONT {
            self.sbi.bind(&root(n, SBI_PORT), node.sbi());
        }
        self.processes.lock().insert(n, (node.clone(), tasks));
        let mut was_dark = false;
        self.weather.change(|weather| was_dark = weather.dark.remove(&n));
        if was_dark {
            self.sbi.heal(&root(n, SBI_PORT));
        }
        Ok(node)
    }

    pub fn stop(&self, n: u8, stop: Stop) {
        let Some((_, tasks)) = self.processes.lock().get(&n).cloned() else { return };
        let note = || self.trace.note(None, format!("{stop:?} {}", name(n)).to_lowercase());
        (stop != Stop::Not).then(note);
        match stop {
            Stop::Not => return,
            Stop::Pause => return tasks.pause(),
            Stop::Kill => self.sctp.crash(host(n), Crash::Abort),
            Stop::Crash => {
                self.sctp.crash(host(n), Crash::Silence);
                self.sbi.isolate(&root(n, SBI_PORT));
                self.weather.change(|weather| _ = weather.dark.insert(n));
                if let Some(Err(error)) = self.raft.as_ref().map(|raft| raft.disk(n).lock().tear(&self.weather)) {
                    self.trace.note(None, format!("the last write is not torn: {error}"));
                }
            }
        }
        tasks.kill();
        self.raft.iter().for_each(|raft| raft.stop(n));
        self.sbi.crash(&root(n, SBI_PORT));
        self.sbi.crash(&root(n, ADMIN_PORT));
        let _remains = (self.services.lock().remove(&n), self.processes.lock().remove(&n));
    }

    pub fn resume(&self, n: u8) {
        self.trace.note(None, format!("resume {}", name(n)));
        self.processes.lock().get(&n).into_iter().for_each(|(_, tasks)| tasks.resume());
    }

    pub fn partition(&self, n: u8, cut: Cut) {
        self.trace.note(None, format!("partition {} from {cut:?}", name(n)).to_lowercase());
        self.weather.change(|weather| {
            weather.mute.extend(matches!(cut, Cut::Members | Cut::Outbound | Cut::Cluster | Cut::All).then_some(n));
            weather.deaf.extend(matches!(cut, Cut::Members | Cut::Cluster | Cut::All).then_some(n));
            weather.storeless.extend(matches!(cut, Cut::Store | Cut::Cluster | Cut::All).then_some(n));
        });
        if matches!(cut, Cut::Ran | Cut::All) {
            self.sctp.isolate(host(n));
        }
        if matches!(cut, Cut::Sbi | Cut::All) {
            self.sbi.isolate(&root(n, SBI_PORT));
        }
    }

    pub fn heal(&self, n: u8) {
        self.trace.note(None, format!("heal {}", name(n)));
        self.weather.change(|weather| {
            for cut in [&mut weather.mute, &mut weather.deaf, &mut weather.storeless] {
                cut.remove(&n);
            }
        });
        self.sctp.rejoin(host(n));
        self.sbi.heal(&root(n, SBI_PORT));
    }

    pub fn set_trouble(&self, trouble: Trouble) {
        self.trace.note(None, format!("{trouble:?}"));
        self.weather.change(|weather| weather.trouble = trouble);
        self.replication.set_trouble(trouble.cluster);
    }

    pub fn dissolve(&self) {
        let running: Vec<_> = self.processes.lock().keys().copied().collect();
        running.into_iter().for_each(|n| self.stop(n, Stop::Kill));
    }
}
