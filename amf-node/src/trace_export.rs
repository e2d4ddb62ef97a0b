//! Sends spans to a collector, by OTLP over gRPC.

use std::{fmt::Display, time::Duration};

use opentelemetry::KeyValue;
use opentelemetry_otlp::{SpanExporter, WithTonicConfig};
use opentelemetry_sdk::{
    Resource,
    trace::{SpanData, SpanExporter as _},
};
use prometheus_client::metrics::counter::Counter;
use tokio::{
    sync::mpsc,
    time::{sleep, timeout},
};
use tonic::transport::{Certificate, ClientTlsConfig, Endpoint};
use tracing::{info, warn};

use crate::config::{Config, Error};

const BATCH: usize = 512;
/// Short, because the spans that a node has not sent die with it.
const GATHER: Duration = Duration::from_millis(20);
const AFTER_FAILURE: Duration = Duration::from_secs(1);
const PATIENCE: Duration = Duration::from_secs(5);

/// The spans that a node makes, and the count of those that no collector took.
pub struct Spans {
    pub queue: mpsc::Receiver<SpanData>,
    pub dropped: Counter,
}

pub struct Exporter(SpanExporter);

impl Exporter {
    /// It connects at its first export.
    pub fn new(config: &Config) -> Result<Option<Self>, Error> {
        let Some(traces) = &config.traces else { return Ok(None) };
        let unusable = |error: &dyn Display| Error(format!("`traces`: {error}"));
        let mut endpoint = Endpoint::from_shared(traces.otlp.to_string()).map_err(|error| unusable(&error))?;
        if let Some(ca) = &traces.ca {
            let ca = Certificate::from_pem(amfset_reader::read_text(ca)?);
            let tls = ClientTlsConfig::new().ca_certificate(ca).domain_name(traces.otlp.host());
            endpoint = endpoint.tls_config(tls).map_err(|error| unusable(&error))?;
        }
        let builder = SpanExporter::builder().with_tonic().with_channel(endpoint.connect_lazy());
        let mut exporter = builder.build().map_err(|error| unusable(&error))?;
        let resource = Resource::builder_empty().with_service_name("amfset").with_attributes([
            KeyValue::new("service.instance.id", config.name.to_string()),
            KeyValue::new("service.version", env!("CARGO_PKG_VERSION")),
        ]);
        exporter.set_resource(&resource.build());
        Ok(Some(Self(exporter)))
    }

    pub fn start(self, Spans { mut queue, dropped }: Spans) {
        tokio::spawn(async move {
            let (mut batch, mut was_failing) = (Vec::new(), false);
            while let count @ 1.. = queue.recv_many(&mut batch, BATCH).await {
                let failure = match timeout(PATIENCE, self.0.export(std::mem::take(&mut batch))).await {
                    Ok(result) => result.err().map(|error| error.to_string()),
                    Err(_) => Some("the collector does not answer".into()),
                };
                match (&failure, std::mem::replace(&mut was_failing, failure.is_some())) {
                    (Some(failure), false) => warn!("traces are being dropped: {failure}"),
                    (None, true) => info!("the collector takes traces again"),
                    _ => {}
                }
                if was_failing {
                    dropped.inc_by(count as u64);
                    sleep(AFTER_FAILURE).await;
                } else if count < BATCH {
                    sleep(GATHER).await;
                }
            }
        });
    }
}
