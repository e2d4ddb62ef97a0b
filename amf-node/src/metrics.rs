//! What `/metrics` shows.

use std::{borrow::Cow, time::Duration};

use amfset_core::Finished;
use amfset_ngap::Cause;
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

use crate::amf::Amf;

type Labels<const N: usize> = [(&'static str, &'static str); N];
type Ended = [(&'static str, Cow<'static, str>); 3];

pub struct Metrics {
    registry: Registry,
    procedures: Family<Ended, Counter>,
    procedure_seconds: Family<Labels<1>, Histogram, fn() -> Histogram>,
    commit_seconds: Histogram,
    takeover_seconds: Histogram,
    pub bad_ngap: Counter,
    pub refused: Counter,
    pub failed_calls: Counter,
    pub dropped_spans: Counter,
    ues: Family<Labels<1>, Gauge>,
    members: Family<Labels<1>, Gauge>,
    ran_nodes: Gauge,
    backlog: Gauge,
    overloaded: Gauge,
    store_available: Gauge,
    store_leader: Gauge,
    ready: Gauge,
    drain_ues_left: Gauge,
}

fn ended(procedure: &'static str, outcome: &'static str, cause: Option<Cause>) -> Ended {
    let cause = cause.map(|cause| cause.to_string()).unwrap_or_default();
    [("procedure", procedure.into()), ("outcome", outcome.into()), ("cause", cause.into())]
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
        let by_procedure = Family::new_with_constructor(seconds as fn() -> Histogram);
        let procedures = Family::<_, Counter>::default();
        // A family with no series is not listed at all.
        drop(procedures.get_or_create(&ended("an_release", "success", Some(Cause::USER_INACTIVITY))));
        drop(by_procedure.get_or_create(&[("procedure", "an_release")]));
        to.register("build", "The version of this member", Info::new([("version", env!("CARGO_PKG_VERSION"))]));
        Self {
            procedures: add(to, "procedures", "Procedures that have ended", procedures),
            procedure_seconds: add(to, "procedure_seconds", "From a procedure's start to its end", by_procedure),
            commit_seconds: add(to, "commit_seconds", "Writes of a UE context", seconds()),
            takeover_seconds: add(to, "takeover_seconds", "Resuming another epoch's unfinished work", seconds()),
            bad_ngap: add(to, "bad_ngap_messages", "NGAP messages that could not be decoded", Counter::default()),
            refused: add(to, "refused", "Connections and requests refused for overload", Counter::default()),
            failed_calls: add(to, "failed_sbi_calls", "Requests to peer NFs that got no answer", Counter::default()),
            dropped_spans: add(to, "dropped_spans", "Spans that no collector took", Counter::default()),
            ues: add(to, "ues", "Contexts that this member holds in memory", Family::default()),
            members: add(to, "members", "The Set's AMFs, as this member sees them", Family::default()),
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
    pub fn finished(&self, &Finished { procedure, outcome, took, release }: &Finished) {
        self.procedures.get_or_create(&ended(procedure, outcome, release.map(|(_, cause)| cause))).inc();
        self.procedure_seconds.get_or_create(&[("procedure", procedure)]).observe(took.as_secs_f64());
    }

    pub fn committed(&self, took: Duration) {
        self.commit_seconds.observe(took.as_secs_f64());
    }

    pub fn took_over(&self, took: Duration) {
        self.takeover_seconds.observe(took.as_secs_f64());
    }
}

/// In the OpenMetrics text format.
pub fn render(amf: &Amf) -> String {
    let metrics = &amf.metrics;
    let set = |gauge: &Gauge, value: u64| gauge.set(value.try_into().unwrap_or(i64::MAX));
    let counts = amf.table().map(|table| table.counts()).unwrap_or_default();
    let ues = [
        ("registered", counts.registered),
        ("connected", counts.connected),
        ("unauthenticated", counts.unauthenticated),
    ];
    for (state, count) in ues {
        set(&metrics.ues.get_or_create(&[("state", state)]), count);
    }
    let view = amf.set.view();
    for state in crate::admin::NodeState::ALL {
        let members = view.members.values().filter(|member| member.amf.is_some() && state == (&member.state).into());
        set(&metrics.members.get_or_create(&[("state", state.name())]), members.count() as u64);
    }
    set(&metrics.ran_nodes, amf.n2.by_node.lock().len() as u64);
    set(&metrics.backlog, amf.load.backlog().into());
    set(&metrics.overloaded, amf.load.is_overloaded().into());
    set(&metrics.store_available, amf.set.lease_held().is_some().into());
    set(&metrics.store_leader, (amf.store.health().leader.as_deref() == Some(&amf.config.name)).into());
    set(&metrics.ready, crate::admin::readiness(amf).is_ok().into());
    set(&metrics.drain_ues_left, amf.drain.left());
    let mut text = String::new();
    // Writing to a string cannot fail.
    let _ = encode(&mut text, &metrics.registry);
    text
}
