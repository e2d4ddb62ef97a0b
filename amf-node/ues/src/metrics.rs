//! What the turns count and time.

use std::{borrow::Cow, time::Duration};

use amfset_core::Finished;
use amfset_ngap::Cause;
use prometheus_client::{
    metrics::{counter::Counter, family::Family, histogram::Histogram},
    registry::Registry,
};

type Ended = [(&'static str, Cow<'static, str>); 3];
type ByProcedure = Family<[(&'static str, &'static str); 1], Histogram, fn() -> Histogram>;

#[derive(Clone)]
pub struct Metrics {
    procedures: Family<Ended, Counter>,
    procedure_seconds: ByProcedure,
    commit_seconds: Histogram,
}

fn ended(procedure: &'static str, outcome: &'static str, cause: Option<Cause>) -> Ended {
    let cause = cause.map(|cause| cause.to_string()).unwrap_or_default();
    [("procedure", procedure.into()), ("outcome", outcome.into()), ("cause", cause.into())]
}

impl Metrics {
    /// `seconds` makes a histogram with the buckets that all durations share.
    pub fn register(registry: &mut Registry, seconds: fn() -> Histogram) -> Self {
        let (procedures, procedure_seconds) = (Family::default(), ByProcedure::new_with_constructor(seconds));
        let metrics = Self { procedures, procedure_seconds, commit_seconds: seconds() };
        // A family with no series is not listed at all.
        drop(metrics.procedures.get_or_create(&ended("an_release", "success", Some(Cause::USER_INACTIVITY))));
        drop(metrics.procedure_seconds.get_or_create(&[("procedure", "an_release")]));
        let Self { procedures, procedure_seconds, commit_seconds } = metrics.clone();
        registry.register("procedures", "Procedures that have ended", procedures);
        registry.register("procedure_seconds", "From a procedure's start to its end", procedure_seconds);
        registry.register("commit_seconds", "Writes of a UE context", commit_seconds);
        metrics
    }

    pub(crate) fn finished(&self, &Finished { procedure, outcome, took, release }: &Finished) {
        self.procedures.get_or_create(&ended(procedure, outcome, release.map(|(_, cause)| cause))).inc();
        self.procedure_seconds.get_or_create(&[("procedure", procedure)]).observe(took.as_secs_f64());
    }

    pub(crate) fn committed(&self, took: Duration) {
        self.commit_seconds.observe(took.as_secs_f64());
    }
}
