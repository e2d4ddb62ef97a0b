use amfset_sbi::nrf::suspend;
use amfset_sbi_model::{
    Body, cause, media,
    nrf::{AmfInfo, NfStatus, NotificationData, NotificationEvent, SubscrCond, SubscriptionData},
};
use amfset_types::{AmfId, Guami, Plmn};
use serde_json::json;
use tokio::time::sleep;

use crate::*;

fn guami(pointer: u8) -> Guami {
    Guami { plmn: Plmn::TEST, amf_id: AmfId { region: 2, set: 1, pointer } }
}

fn amf(pointer: u8, on_failure: &[Guami], on_removal: &[Guami]) -> NfProfile {
    let (backup_info_amf_failure, backup_info_amf_removal) = (on_failure.into(), on_removal.into());
    let info = AmfInfo { backup_info_amf_failure, backup_info_amf_removal, ..AmfInfo::new(guami(pointer)) };
    NfProfile { amf_info: Some(info), ..profile(&format!("amf-{pointer}"), Service::NamfComm) }
}

#[tokio::test(start_paused = true)]
async fn a_guami_leads_to_its_amf_or_to_the_right_backup() {
    let lab = Lab::new(&Config::default());
    let first = lab.register(amf(1, &[], &[])).await;
    let _others = [lab.register(amf(2, &[guami(1)], &[])).await, lab.register(amf(3, &[], &[guami(1)])).await];
    let query = Discovery { guami: Some(guami(1)), ..Discovery::new(Service::NamfComm) };
    sleep(MINUTE).await;
    assert_eq!(lab.find(&query).await, ["amf-1"]);

    suspend(&*lab.client, &root("nrf"), &NfInstanceId::from_name("amf-1")).await.unwrap();
    assert_eq!(lab.find(&query).await, ["amf-2"]);
    sleep(MINUTE).await;
    assert_eq!(lab.find(&query).await, ["amf-1"], "a heartbeat ends a false alarm");

    first.deregister();
    assert!(first.settle(MINUTE).await);
    assert_eq!(lab.find(&query).await, ["amf-3"]);
    first.register();
    assert!(first.settle(MINUTE).await);
    assert_eq!(lab.find(&query).await, ["amf-1"]);

    drop(first);
    sleep(MINUTE).await;
    assert_eq!(lab.find(&query).await, ["amf-2"]);
    let set = |set| Discovery { amf_set: Some(set), amf_region: Some(2), ..Discovery::new(Service::NamfComm) };
    assert_eq!((lab.find(&set(1)).await.len(), lab.find(&set(2)).await.len()), (2, 0));
}

#[tokio::test(start_paused = true)]
async fn a_registration_outlives_a_restart_of_the_nrf() {
    let lab = Lab::new(&Config::default());
    let registration = lab.register(amf(1, &[], &[])).await;
    lab.network.crash(&root("nrf"));
    sleep(MINUTE).await;
    lab.start_nrf(&Config::default());
    sleep(MINUTE).await;
    assert_eq!(lab.find(&Discovery::new(Service::NamfComm)).await, ["amf-1"]);

    lab.network.crash(&root("nrf"));
    registration.update(|profile| profile.fqdn = Some("renamed".into()));
    assert!(!registration.settle(MINUTE).await);
    lab.start_nrf(&Config::default());
    assert!(registration.settle(MINUTE).await);
    assert_eq!(lab.find(&Discovery::new(Service::NamfComm)).await, ["renamed"]);
}

#[tokio::test(start_paused = true)]
async fn a_subscriber_hears_of_its_nfs_in_order() {
    let (lab, inbox) = (Lab::new(&Config::default()), Arc::new(Inbox::default()));
    lab.network.bind(&root("consumer"), inbox.clone());
    let subscription = SubscriptionData {
        nf_status_notification_uri: root("consumer").uri("/status"),
        subscr_cond: Some(SubscrCond { guami_list: vec![guami(1)], ..SubscrCond::default() }),
        ..SubscriptionData::default()
    };
    let created = lab.call(Request::post("/nnrf-nfm/v1/subscriptions").with_json(&subscription)).await;
    let (first, _second) = (lab.register(amf(1, &[], &[])).await, lab.register(amf(2, &[], &[])).await);
    sleep(MINUTE).await;
    first.set_status(NfStatus::Undiscoverable);
    first.settle(MINUTE).await;
    first.deregister();
    sleep(MINUTE).await;
    let (_, path) = ApiRoot::split(created.location().unwrap()).unwrap();
    assert_eq!(lab.call(Request::delete(path)).await.status, 204);
    first.register();
    sleep(MINUTE).await;

    let heard = inbox.0.lock().iter().map(|request| request.json().unwrap()).collect::<Vec<NotificationData>>();
    let heard: Vec<_> = heard.into_iter().map(|it| (it.event, it.nf_profile.map(|it| it.nf_status))).collect();
    let expected = [
        (NotificationEvent::NfRegistered, Some(NfStatus::Registered)),
        (NotificationEvent::NfProfileChanged, Some(NfStatus::Undiscoverable)),
        (NotificationEvent::NfDeregistered, None),
    ];
    assert_eq!(heard, expected);
}

#[tokio::test(start_paused = true)]
async fn bad_requests_are_refused_and_change_nothing() {
    let lab = Lab::new(&Config::default());
    let _registration = lab.register(amf(1, &[], &[])).await;
    let path = format!("/nnrf-nfm/v1/nf-instances/{}", NfInstanceId::from_name("amf-1"));
    let patch = |patch| Request::patch(&path).with_body(Body::json_as(media::JSON_PATCH, &patch));
    let doubling = (0..64).map(|n| json!({ "op": "copy", "from": "", "path": format!("/x{n}") })).collect();
    let before = lab.call(Request::get(&path)).await;
    for (request, status, cause) in [
        (Request::put(&path).with_json(&json!({})), 400, Some(cause::MANDATORY_IE_MISSING)),
        (Request::put(&path).with_json(&amf(2, &[], &[])), 400, Some(cause::MANDATORY_IE_INCORRECT)),
        (patch(json!([{ "op": "remove", "path": "/nfType" }])), 400, Some(cause::MANDATORY_IE_MISSING)),
        (patch(json!([{ "op": "remove", "path": "/nothing" }])), 409, None),
        (patch(doubling), 413, None),
        (Request::patch(&path).with_json(&json!([])), 415, None),
        (Request::post(&path), 405, None),
        (Request::get("/nnrf-disc/v1/nf-instances"), 400, Some(cause::MANDATORY_QUERY_PARAM_MISSING)),
        (Request::get("/nnrf-disc/v2/nf-instances"), 404, Some(cause::RESOURCE_URI_STRUCTURE_NOT_FOUND)),
    ] {
        let problem = lab.call(request).await.problem();
        assert_eq!((problem.status, problem.cause.as_deref()), (status, cause), "{problem}");
    }
    assert_eq!(lab.call(Request::get(&path)).await, before);
}
