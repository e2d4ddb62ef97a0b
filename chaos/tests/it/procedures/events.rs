//! Namf_EventExposure (TS 23.502 4.15.4.2; TS 29.518 5.3).

use super::*;

const ALL: [&str; 5] = [
    "CONNECTIVITY_STATE_REPORT",
    "REGISTRATION_STATE_REPORT",
    "REACHABILITY_REPORT",
    "LOCATION_REPORT",
    "LOSS_OF_CONNECTIVITY",
];

/// What each report about the UE says, for 3GPP access.
pub fn reported(net: &Net, ue: &Ue) -> Vec<String> {
    let members = [
        "/cmInfoList/0/cmState",
        "/rmInfoList/0/rmState",
        "/reachability",
        "/location/nrLocation/ncgi/nrCellId",
        "/lossOfConnectReason",
    ];
    let said = |json: Value| members.iter().find_map(|it| json.pointer(it)?.as_str().map(String::from)).unwrap();
    net.peers.event_reports(&ue.supi()).into_iter().map(|report| said(report.json)).collect()
}

fn subscription(ue: &Ue, event: Value, options: Value) -> Request {
    let subscription = json!({
        "eventList": [event],
        "eventNotifyUri": "http://127.0.2.201:7777/callback/events",
        "notifyCorrelationId": "stand-in",
        "nfId": "6f1b0c6e-0000-4000-8000-000000000250",
        "supi": ue.supi(),
        "options": options,
    });
    Request::post("/namf-evts/v1/subscriptions").with_json(&json!({ "subscription": subscription }))
}

#[tokio::test(start_paused = true)]
async fn the_connectivity_report_follows_the_end_of_the_release() {
    let net = Net::start().await;
    let ue = net.connected().await;
    net.peers.subscribe_events(&net.api_root(1), Some(&ue.supi()), &ALL).await.unwrap();
    let complete = net.intercept(&ue, Rule::uplink(COMPLETE));
    net.release(&ue).await;
    assert!(reported(&net, &ue).is_empty());
    drop(complete);
    moment().await;
    assert_eq!(reported(&net, &ue), ["IDLE"]);
}

#[tokio::test(start_paused = true)]
async fn each_kind_of_event_is_reported_although_the_member_that_took_the_subscription_is_dead() {
    let net = Net::configured(|config| {
        let timers = &mut config.network.timers;
        (timers.t3512, timers.reachable_margin, timers.implicit_deregistration) = (seconds(4), seconds(1), seconds(2));
    })
    .await;
    let ue = net.attach(net.ue_with(&net.gnb(0), UeConfig { periodic: false, ..UeConfig::default() })).await;
    let first = net.serving(&ue).unwrap();
    net.peers.subscribe_events(&net.api_root(first), Some(&ue.supi()), &ALL).await.unwrap();
    net.release(&ue).await;
    net.lose_member(Some(first)).await;
    ue.camp_on(&net.gnb(1));
    ue.service_request().await.unwrap();
    net.release(&ue).await;
    sleep(seconds(8)).await;
    let silence = ["UNREACHABLE", "MAX_DETECTION_TIME_EXPIRED", "DEREGISTERED", "DEREGISTERED"];
    assert_eq!(reported(&net, &ue), [&["IDLE", "CONNECTED", "000000021", "IDLE"], &silence[..]].concat());
}

#[tokio::test(start_paused = true)]
async fn a_subscription_for_any_ue_holds_at_every_member_until_it_is_deleted() {
    let net = Net::start().await;
    let path = net.peers.subscribe_events(&net.api_root(1), None, &["REGISTRATION_STATE_REPORT"]).await.unwrap();
    moment().await;
    for node in 1..=3 {
        let ue = net.ue();
        ue.prefer(Some(net.n2(node)));
        let ue = net.attach(ue).await;
        assert_eq!(reported(&net, &ue), ["REGISTERED"]);
    }
    assert_eq!(net.call(2, Request::delete(path)).await.status, 204);
    moment().await;
    assert!(reported(&net, &net.connected().await).is_empty());
}

#[tokio::test(start_paused = true)]
async fn a_subscription_reports_at_once_or_a_number_of_times_and_can_be_deleted() {
    let net = Net::start().await;
    let ue = net.connected().await;
    let at_once = json!({ "type": ALL[0], "immediateFlag": true });
    let answer = net.call(1, subscription(&ue, at_once, json!({ "trigger": "ONE_TIME" }))).await;
    assert_eq!(answer.json::<Value>().unwrap()["reportList"][0]["cmInfoList"][0]["cmState"], "CONNECTED");
    let twice = json!({ "trigger": "CONTINUOUS", "maxReports": 2 });
    assert_eq!(net.call(2, subscription(&ue, json!({ "type": ALL[0] }), twice)).await.status, 201);
    let path = net.peers.subscribe_events(&net.api_root(3), Some(&ue.supi()), &[ALL[1]]).await.unwrap();
    assert_eq!(net.call(1, Request::delete(&path)).await.status, 204);
    assert_eq!(net.call(2, Request::delete(&path)).await.status, 404);
    net.release(&ue).await;
    ue.service_request().await.unwrap();
    ue.deregister().await.unwrap();
    moment().await;
    assert_eq!(reported(&net, &ue), ["IDLE", "CONNECTED"]);
}
