use amfset_sbi::nrf::{NoProducer, Resolver, StaticPeer};
use amfset_types::Snssai;
use serde_json::json;
use tokio::time::{Instant, sleep};

use crate::*;

fn smf(name: &str, dnn: &str, priority: u16, capacity: u16) -> NfProfile {
    let info = json!({ "sNssaiSmfInfoList": [{ "sNssai": { "sst": 1 }, "dnnSmfInfoList": [{ "dnn": dnn }] }] });
    let smf_info = serde_json::from_value(info).unwrap();
    NfProfile { smf_info, priority: Some(priority), capacity: Some(capacity), ..profile(name, Service::NsmfPduSession) }
}

fn query(sst: u8, dnn: &str) -> Discovery {
    Discovery {
        snssai: Some(Snssai { sst, sd: None }),
        dnn: Some(dnn.into()),
        ..Discovery::new(Service::NsmfPduSession)
    }
}

fn resolver(lab: &Lab, fallbacks: Vec<StaticPeer>) -> Resolver {
    Resolver::new(lab.client.clone(), Some(root("nrf")), NfType::Amf, fallbacks, 1)
}

#[tokio::test(start_paused = true)]
async fn selection_goes_by_slice_dnn_priority_capacity_and_health() {
    let lab = Lab::new(&Config::default());
    let profiles = [smf("big", "a", 1, 90), smf("small", "a", 1, 10), smf("spare", "a", 2, 1), smf("other", "b", 0, 1)];
    let _registrations = futures::future::join_all(profiles.map(|profile| lab.register(profile))).await;
    let resolver = resolver(&lab, Vec::new());
    let pick = async |query| resolver.resolve(&query).await.map(|producer| producer.root.host().to_owned());

    let for_ue = |n| Discovery { supi: format!("imsi-00101{n:010}").parse().ok(), ..query(1, "a") };
    let picks = futures::future::join_all((0..1000).map(|n| pick(for_ue(n)))).await;
    let share = |name| picks.iter().filter(|pick| pick.as_deref() == Ok(name)).count();
    assert!((850..950).contains(&share("big")) && share("big") + share("small") == 1000);
    assert_eq!(lab.count("/nnrf-disc"), 1);

    assert_eq!(pick(query(1, "B")).await.unwrap(), "other");
    for _ in 0..5 {
        assert_eq!(pick(query(2, "a")).await, Err(NoProducer::NoneOffered(Service::NsmfPduSession)));
    }
    assert_eq!(lab.count("/nnrf-disc"), 3);

    resolver.report_failure(&root("big"));
    resolver.report_failure(&root("small"));
    assert_eq!(pick(query(1, "a")).await.unwrap(), "spare");
    resolver.report_failure(&root("other"));
    assert_eq!(pick(query(1, "B")).await.unwrap(), "other", "the only one is tried again");
    sleep(MINUTE).await;
    assert_ne!(pick(query(1, "a")).await.unwrap(), "spare");
}

#[tokio::test(start_paused = true)]
async fn an_outage_of_the_nrf_stops_nothing() {
    let lab = Lab::new(&Config::default());
    let registration = lab.register(smf("smf", "a", 0, 1)).await;
    let fixed =
        StaticPeer { nf_type: NfType::Smf, api_root: root("fixed"), slices: Vec::new(), dnns: vec!["b".into()] };
    let resolver = resolver(&lab, vec![fixed]);
    let pick = async |dnn| resolver.resolve(&query(1, dnn)).await.map(|producer| producer.root);
    assert_eq!(pick("a").await, Ok(root("smf")));

    lab.network.isolate(&root("nrf"));
    for _ in 0..10 {
        sleep(MINUTE).await;
        let asked = Instant::now();
        assert_eq!((pick("a").await, asked.elapsed()), (Ok(root("smf")), Duration::ZERO));
    }
    assert_eq!(pick("b").await, Ok(root("fixed")));
    assert_eq!(pick("c").await, Err(NoProducer::NrfUnavailable(Service::NsmfPduSession)));

    lab.network.heal(&root("nrf"));
    registration.deregister();
    for _ in 0..3 {
        sleep(MINUTE).await;
        pick("a").await.ok();
    }
    assert_eq!(pick("a").await, Err(NoProducer::NoneOffered(Service::NsmfPduSession)));
}
