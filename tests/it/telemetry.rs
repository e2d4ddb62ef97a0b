//! Traces, logs and metrics of real processes.

use std::{
    collections::BTreeSet,
    fs,
    sync::{Arc, Mutex},
};

use amfset_chaos::{
    lab::{Lab, Plan, Signal},
    ran::{Rule, lab_supi},
};
use amfset_node::config::SBI_PORT;
use amfset_sbi::{
    async_trait,
    model::{ApiRoot, Request},
};
use opentelemetry_proto::tonic::{
    collector::trace::v1::{
        ExportTraceServiceRequest, ExportTraceServiceResponse,
        trace_service_server::{TraceService, TraceServiceServer},
    },
    common::v1::{KeyValue, any_value::Value},
    trace::v1::Span,
};
use tonic::transport::{Server, server::TcpIncoming};

use crate::{
    secured::{be_patient, configure, file},
    support::{BINARY, ran, soon, until},
};

/// Each span, with the node that sent it.
#[derive(Clone, Default)]
struct Collector(Arc<Mutex<Vec<(String, Span)>>>);

fn attribute(attributes: &[KeyValue], key: &str) -> Option<String> {
    let value = attributes.iter().find(|it| it.key == key)?.value.clone()?.value?;
    if let Value::StringValue(text) = value { Some(text) } else { None }
}

#[async_trait]
impl TraceService for Collector {
    async fn export(
        &self,
        request: tonic::Request<ExportTraceServiceRequest>,
    ) -> Result<tonic::Response<ExportTraceServiceResponse>, tonic::Status> {
        for batch in request.into_inner().resource_spans {
            let node = attribute(&batch.resource.unwrap().attributes, "service.instance.id").unwrap();
            let spans = batch.scope_spans.into_iter().flat_map(|scope| scope.spans);
            self.0.lock().unwrap().extend(spans.map(|span| (node.clone(), span)));
        }
        Ok(ExportTraceServiceResponse::default().into())
    }
}

impl Collector {
    fn start(lab: &Lab) -> Self {
        let (collector, incoming) = (Self::default(), TcpIncoming::bind((lab.subnet().gnbs(), 0).into()).unwrap());
        be_patient(lab);
        configure(lab, "amf", &format!("traces.otlp = 'http://{}'", incoming.local_addr().unwrap()));
        tokio::spawn(Server::builder().serve_with_incoming(TraceServiceServer::new(collector.clone()), incoming));
        collector
    }

    async fn until_named(&self, name: &str, count: usize) -> Vec<(String, Span)> {
        let spans = || self.0.lock().unwrap().clone();
        until(name, async || spans().iter().filter(|(_, span)| span.name.contains(name)).count() >= count).await;
        spans()
    }
}

#[tokio::test]
async fn a_release_that_a_second_node_finishes_is_one_trace() {
    let mut lab = Lab::prepare(Plan::new(BINARY)).await.unwrap();
    let collector = Collector::start(&lab);
    configure(&lab, "amf", "network.timers.release = '1m'");
    lab.launch().await.unwrap();
    let (ran, gnb, _) = ran(lab.subnet().gnbs(), lab.n2_addresses(), lab.peers()).await;
    let ue = ran.add_ue(lab_supi(1), &gnb);
    soon("an attach", ue.attach()).await.unwrap();

    let lost = gnb.intercept(Rule::downlink("UeContextReleaseCommand").times(1).drop());
    let release = ue.release();
    soon("the Command", lost.struck()).await;
    let (victim, _) = collector.until_named("POST nsmf-pdusession", 1).await.remove(0);
    lab.signal(&victim, Signal::SIGKILL);
    soon("the release", release).await.unwrap();

    let spans = collector.until_named("an_release", 1).await;
    let (roots, children): (Vec<_>, Vec<_>) = spans.iter().partition(|(_, span)| span.parent_span_id.is_empty());
    let [(finisher, root)] = roots[..] else { panic!("{roots:#?}") };
    assert_ne!(*finisher, victim);
    assert_eq!(attribute(&root.attributes, "amfset.supi"), Some(ue.supi().to_string()));
    assert_eq!(attribute(&root.attributes, "amfset.cause").as_deref(), Some("user-inactivity"));
    assert!(children.iter().all(|(_, span)| (&span.trace_id, &span.parent_span_id) == (&root.trace_id, &root.span_id)));
    let did = |node: &str, name: &str| children.iter().any(|(by, span)| by == node && span.name.contains(name));
    assert!(did(&victim, "UeContextReleaseRequest") && did(finisher, "UeContextReleaseComplete"), "{children:#?}");
    assert!(children.iter().any(|(_, span)| span.name.contains("Takeover")), "{children:#?}");

    soon("a Service Request", ue.service_request()).await.unwrap();
    soon("another release", ue.release()).await.unwrap();
    let spans = collector.until_named("an_release", 2).await;
    assert_eq!(spans.iter().map(|(_, span)| &span.trace_id).collect::<BTreeSet<_>>().len(), 2);
}

/// Keys are printed as hex or as lists of numbers.
fn has_key(text: &str) -> bool {
    let is_list = |run: &str| run.matches(", ").count() >= 15;
    text.split(|c: char| !c.is_ascii_hexdigit()).any(|run| run.len() >= 32)
        || text.split(|c: char| !c.is_ascii_digit() && !", ".contains(c)).any(is_list)
}

#[tokio::test]
async fn the_most_detailed_json_log_has_no_supi_and_no_key() {
    let mut lab = Lab::prepare(Plan { nodes: Some(1), ..Plan::new(BINARY) }).await.unwrap();
    let collector = Collector::start(&lab);
    configure(&lab, "amf", "log = { format = 'json', level = 'trace', mask_supi = true }");
    lab.launch().await.unwrap();
    let (ran, gnb, _) = ran(lab.subnet().gnbs(), lab.n2_addresses(), lab.peers()).await;
    let (ue, node) = (ran.add_ue(lab_supi(1), &gnb), lab.host("amf-1").unwrap());
    soon("an attach", ue.attach()).await.unwrap();
    let wrong = Request::post(format!("/namf-comm/v1/ue-contexts/{}/n1-n2-messages", ue.supi()));
    let answer = lab.http().call(&ApiRoot::http((node.address, SBI_PORT).into()), wrong).await.unwrap();
    assert!(!answer.is_success());
    soon("a release", ue.release()).await.unwrap();

    let spans = collector.until_named("an_release", 1).await;
    let spans = format!("{:?}", spans.iter().map(|(_, span)| (&span.name, &span.attributes)).collect::<Vec<_>>());
    let log = fs::read_to_string(file(&lab, "amf-1.log")).unwrap();
    for line in log.lines().filter(|line| !line.starts_with("ready")) {
        assert!(
            serde_json::from_str::<serde_json::Value>(line).is_ok_and(|event| event["level"].is_string()),
            "{line}"
        );
    }
    assert!(log.contains("imsi-masked-"), "{log}");
    assert!(![&log, &spans].iter().any(|text| text.contains("0000000001") || has_key(text)), "{log}\n{spans}");
    let shown = serde_json::to_string(&lab.admin().ue(&ue.supi()).await.unwrap()).unwrap();
    assert!(!has_key(&shown) && has_key(&format!("{:?}", [7; 16])), "{shown}");

    let metrics = lab.http().call(&node.admin(), Request::get("/metrics")).await.unwrap().body.bytes;
    let counted = r#"amfset_procedures_total{procedure="an_release",outcome="success",cause="user-inactivity"} 1"#;
    assert!(String::from_utf8_lossy(&metrics).contains(counted), "{metrics:?}");
}
