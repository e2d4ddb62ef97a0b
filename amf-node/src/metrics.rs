//! What `/metrics` shows.

use std::sync::{Arc, atomic::AtomicU64};

use amfset_edge::{Interfaces, Load};
use amfset_set::{Detector, Membership, Release};
use amfset_udsf::Store;
use amfset_ues::Current;
use prometheus_client::{
    encoding::text::encode,
    metrics::{
        counter::Counter,
        family::Family,
        gauge::Gauge,
        histogram::{Histogram, exponential_buckets},
        info::Info,
    },
    registry::{Metric, Registry},
};

use crate::{admin::NodeState, drain::Removal};

type ByState = Family<[(&'static str, &'static str); 1], Gauge>;

/// Each part is handed the counters that it counts in. The gauges are set when they are read.
pub struct Metrics {
    registry: Registry,
    pub ues: amfset_ues::Metrics,
    pub takeover_seconds: Histogram,
    bad_ngap: Counter,
    pub refused: Counter,
    pub failed_calls: Counter,
    pub dropped_spans: Counter,
    contexts: ByState,
    members: ByState,
    feature_level: Gauge,
    wall_clock_offset: Gauge<f64, AtomicU64>,
    silence: Gauge<f64, AtomicU64>,
    ran_nodes: Gauge,
    backlog: Gauge,
    overloaded: Gauge,
    store_available: Gauge,
    store_leader: Gauge,
    ready: Gauge,
    drain_ues_left: Gauge,
}

fn seconds() -> Histogram {
    Histogram::new(exponential_buckets(0.000_25, 2.0, 17))
}

impl Default for Metrics {
    fn default() -> Self {
        fn add<M: Metric + Clone>(registry: &mut Registry, name: &str, help: &str, metric: M) -> M {
            registry.register(name, help, metric.clone());
            metric
        }
        let mut registry = Registry::with_prefix("amfset");
        let to = &mut registry;
        to.register("build", "The version of this member", Info::new([("version", Release::this().version)]));
        Self {
            ues: amfset_ues::Metrics::register(to, seconds),
            takeover_seconds: add(to, "takeover_seconds", "Resuming another epoch's unfinished work", seconds()),
            bad_ngap: add(to, "bad_ngap_messages", "NGAP messages that could not be decoded", Counter::default()),
            refused: add(to, "refused", "Connections and requests refused for overload", Counter::default()),
            failed_calls: add(to, "failed_sbi_calls", "Requests to peer NFs that got no answer", Counter::default()),
            dropped_spans: add(to, "dropped_spans", "Spans that no collector took", Counter::default()),
            contexts: add(to, "ues", "Contexts that this member holds in memory", Family::default()),
            members: add(to, "members", "The Set's AMFs, as this member sees them", Family::default()),
            feature_level: add(to, "feature_level", "The feature level that the whole Set has", Gauge::default()),
            wall_clock_offset: add(to, "wall_clock_offset_seconds", "Ahead of the members' median", Gauge::default()),
            silence: add(to, "silence_seconds", "How long a silent member is waited for now", Gauge::default()),
            ran_nodes: add(to, "ran_nodes", "RAN nodes with an association here", Gauge::default()),
            backlog: add(to, "backlog", "Events that are not committed yet", Gauge::default()),
            overloaded: add(to, "overloaded", "Whether new connections are refused", Gauge::default()),
            store_available: add(to, "store_available", "Whether this member holds its lease", Gauge::default()),
            store_leader: add(to, "store_leader", "Whether this member leads the store", Gauge::default()),
            ready: add(to, "ready", "Whether this member takes new UEs", Gauge::default()),
            drain_ues_left: add(to, "drain_ues_left", "UEs that the drain has yet to move", Gauge::default()),
            registry,
        }
    }
}

impl Metrics {
    pub fn edge(&self) -> amfset_edge::Counters {
        amfset_edge::Counters { bad_messages: self.bad_ngap.clone(), refused: self.refused.clone() }
    }
}

/// Where the gauges are read from.
pub struct Scrape {
    pub metrics: Arc<Metrics>,
    pub set: Arc<Membership>,
    pub detector: Arc<Detector>,
    pub current: Arc<Current>,
    pub interfaces: Arc<Interfaces>,
    pub load: Arc<Load>,
    pub store: Arc<dyn Store>,
    pub removal: Arc<dyn Removal>,
}

impl Scrape {
    /// In the OpenMetrics text format.
    pub fn render(&self, is_ready: bool) -> String {
        let metrics = &self.metrics;
        let set = |gauge: &Gauge, value: u64| gauge.set(value.try_into().unwrap_or(i64::MAX));
        let counts = self.current.table().map(|table| table.counts()).unwrap_or_default();
        let contexts = [
            ("registered", counts.registered),
            ("connected", counts.connected),
            ("unauthenticated", counts.unauthenticated),
        ];
        for (state, count) in contexts {
            set(&metrics.contexts.get_or_create(&[("state", state)]), count);
        }
        let view = self.set.view();
        for state in NodeState::ALL {
            let members = view.members.values().filter(|it| it.amf.is_some() && state == (&it.state).into());
            set(&metrics.members.get_or_create(&[("state", state.name())]), members.count() as u64);
        }
        set(&metrics.feature_level, view.feature_level().0.into());
        metrics.wall_clock_offset.set(self.detector.wall_clock_offset() as f64 / 1e3);
        metrics.silence.set(self.set.timing().silence.as_secs_f64());
        set(&metrics.ran_nodes, self.interfaces.count() as u64);
        set(&metrics.backlog, self.load.backlog().into());
        set(&metrics.overloaded, self.load.is_overloaded().into());
        set(&metrics.store_available, self.set.lease_held().is_some().into());
        set(&metrics.store_leader, (self.store.health().leader.as_deref() == Some(self.set.name())).into());
        set(&metrics.ready, is_ready.into());
        set(&metrics.drain_ues_left, self.removal.left());
        let mut text = String::new();
        // Writing to a string cannot fail.
        let _ = encode(&mut text, &metrics.registry);
        text
    }
}
