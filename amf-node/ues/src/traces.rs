//! One trace for each AN release.
//!
//! The IDs of the trace and of its root span are a digest of the connection that is released. So whichever member
//! holds the context arrives at the same ones, and nothing is stored for tracing.

use std::{borrow::Cow, time::SystemTime};

use amfset_core::{Answer, CallError, Effect, EffectId, Event, Finished, UeContext, UeKey};
use amfset_ngap::Message;
use amfset_sbi_model::Service;
use amfset_types::AmfUeNgapId;
use opentelemetry::{
    InstrumentationScope, KeyValue,
    trace::{SpanContext, SpanId, SpanKind, Status, TraceFlags, TraceId},
};
use opentelemetry_sdk::trace::SpanData;
use prometheus_client::metrics::counter::Counter;
use ring::digest::{SHA256, digest};
use tokio::sync::mpsc;

/// Spans that wait for the collector. Further ones are dropped and counted.
const QUEUE: usize = 16_384;

pub struct Tracer {
    spans: mpsc::Sender<SpanData>,
    dropped: Counter,
    sample: f64,
    with_supi: bool,
}

#[derive(Clone, Copy)]
struct Trace {
    id: TraceId,
    root: SpanId,
}

/// A turn of a UE, from its load to its commit.
pub struct Turn<'a> {
    tracer: &'a Tracer,
    began: SystemTime,
    releases: Vec<AmfUeNgapId>,
}

/// One attempt at an SBI call of a release.
pub struct Call(SpanData);

impl Tracer {
    /// Traces the share `sample` of the releases. The receiver is for the exporter.
    pub fn new(sample: f64, with_supi: bool, dropped: Counter) -> (Self, mpsc::Receiver<SpanData>) {
        let (spans, queue) = mpsc::channel(QUEUE);
        (Self { spans, dropped, sample, with_supi }, queue)
    }

    /// `None` if the release is not in the sample. The context's age tells this Set's connection from another's.
    fn trace(&self, ue: &UeContext, connection: AmfUeNgapId) -> Option<Trace> {
        let hash = digest(&SHA256, [ue.created().0.to_be_bytes(), connection.0.to_be_bytes()].as_flattened());
        let (id, rest) = hash.as_ref().split_first_chunk()?;
        let (root, rest) = rest.split_first_chunk()?;
        let lot = f64::from(u32::from_be_bytes(*rest.first_chunk()?)) / (f64::from(u32::MAX) + 1.0);
        (lot < self.sample).then(|| Trace { id: TraceId::from_bytes(*id), root: SpanId::from_bytes(*root) })
    }

    fn emit(&self, mut span: SpanData) {
        span.end_time = SystemTime::now();
        if self.spans.try_send(span).is_err() {
            self.dropped.inc();
        }
    }

    pub(crate) fn turn(&self) -> Turn<'_> {
        Turn { tracer: self, began: SystemTime::now(), releases: Vec::new() }
    }

    /// If the call is a release's, this begins its span and gives it a `traceparent` header.
    pub(crate) fn call(&self, ue: &UeContext, id: EffectId, effect: &mut Effect) -> Option<Box<Call>> {
        let trace = self.trace(ue, ue.release_of(id)?)?;
        let mut span = trace.child(effect_name(effect), SystemTime::now());
        span.span_kind = SpanKind::Client;
        if let Effect::Call { request, .. } = effect {
            let parent = format!("00-{}-{}-01", trace.id, span.span_context.span_id());
            *request = request.clone().with_header("traceparent", parent);
        }
        Some(Box::new(Call(span)))
    }

    pub(crate) fn answered(&self, Call(mut span): Call, result: &Result<Answer, CallError>) {
        let status = result.as_ref().map(|answer| answer.response.status);
        span.attributes.extend(status.map(|status| KeyValue::new("http.response.status_code", i64::from(status))));
        match status {
            Ok(..400) => {}
            Ok(status) => span.status = Status::error(status.to_string()),
            Err(error) => span.status = Status::error(format!("{error:?}")),
        }
        self.emit(span);
    }
}

impl Trace {
    fn span(self, id: SpanId, parent: SpanId, name: impl Into<Cow<'static, str>>, began: SystemTime) -> SpanData {
        SpanData {
            span_context: SpanContext::new(self.id, id, TraceFlags::SAMPLED, false, Default::default()),
            parent_span_id: parent,
            parent_span_is_remote: false,
            span_kind: SpanKind::Internal,
            name: name.into(),
            start_time: began,
            end_time: began,
            attributes: Vec::new(),
            dropped_attributes_count: 0,
            events: Default::default(),
            links: Default::default(),
            status: Status::Unset,
            instrumentation_scope: InstrumentationScope::builder("amfset").build(),
        }
    }

    fn child(self, name: String, began: SystemTime) -> SpanData {
        self.span(SpanId::from_bytes(rand::random()), self.root, name, began)
    }
}

impl Turn<'_> {
    pub fn loaded(mut self, ue: &UeContext) -> Self {
        self.releases.extend(ue.releases());
        self
    }

    /// A span for each release that the turn has had to do with, and the root of each that it has ended.
    pub fn committed<'a>(mut self, ue: &UeContext, events: impl Iterator<Item = &'a Event>, finished: &[Finished]) {
        let ended = || finished.iter().filter_map(|finished| Some((finished.release?, finished)));
        self.releases.extend(ue.releases().chain(ended().map(|((connection, _), _)| connection)));
        self.releases.sort_unstable();
        self.releases.dedup();
        let tracer = self.tracer;
        let traces: Vec<_> = self.releases.iter().filter_map(|connection| tracer.trace(ue, *connection)).collect();
        if traces.is_empty() {
            return;
        }
        let name = events.map(event_name).collect::<Vec<_>>().join(", ");
        let outbox = ue.effects().map(|(_, effect)| effect_name(effect)).collect::<Vec<_>>().join(", ");
        for trace in traces {
            let mut span = trace.child(if name.is_empty() { "Drain".into() } else { name.clone() }, self.began);
            span.attributes.push(KeyValue::new("amfset.outbox", outbox.clone()));
            tracer.emit(span);
        }
        for ((connection, cause), Finished { procedure, outcome, took, .. }) in ended() {
            let Some(trace) = tracer.trace(ue, connection) else { continue };
            let began = self.began.checked_sub(*took).unwrap_or(self.began);
            let mut span = trace.span(trace.root, SpanId::INVALID, *procedure, began);
            span.attributes.extend([
                KeyValue::new("amfset.outcome", *outcome),
                KeyValue::new("amfset.cause", cause.to_string()),
                KeyValue::new("amfset.amf_ue_ngap_id", connection.0.cast_signed()),
            ]);
            if let (UeKey::Supi(supi), true) = (ue.key(), tracer.with_supi) {
                span.attributes.push(KeyValue::new("amfset.supi", supi.to_string()));
            }
            tracer.emit(span);
        }
    }
}

/// Names have no path and no content, where a SUPI or a key could be.
fn event_name(event: &Event) -> &'static str {
    match event {
        Event::Uplink(uplink) => uplink.message.name(),
        Event::Request(_) => "SBI request",
        Event::Answer { .. } => "SBI answer",
        Event::Resumed { .. } => "Takeover",
        Event::Wake => "Timer",
        Event::Reset(_) | Event::ResetAt { .. } => "NGReset",
        Event::Order { .. } => "Operator",
        Event::Transfer(_) => "Authenticated",
        Event::Rebind { .. } | Event::ReleaseBinding => "Drain",
    }
}

fn effect_name(effect: &Effect) -> String {
    match effect {
        Effect::Downlink { pdu, .. } | Effect::Page { pdu, .. } => {
            Message::decode(pdu).map_or("NGAP", |decoded| decoded.message.name()).into()
        }
        Effect::Call { request, .. } => {
            format!("{} {}", request.method, Service::of_path(&request.path).map_or("callback", Service::name))
        }
        Effect::Transfer { .. } => "Transfer".into(),
    }
}
