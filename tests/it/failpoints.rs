//! The owner of a UE dies at each commit and each send of AN Release. Only a debug build can be told to.
#![cfg(debug_assertions)]

use std::time::Duration;

use amfset_chaos::{
    lab::{Host, Lab, Plan},
    peers::UpCnxState,
    ran::{Release, Ue, lab_supi},
};
use amfset_sbi::model::Request;
use serde_json::json;
use tokio::time::{sleep, timeout};

use crate::support::{BINARY, ran, soon, until};

/// Longer than the last commit of a procedure waits for another write to ride on.
const QUIET: Duration = Duration::from_millis(400);

async fn choose(lab: &Lab, is_leader: bool) -> &Host {
    let mut leader = None;
    until("a leader", async || {
        leader = lab.admin().status_with(false).await.ok().and_then(|status| status.store.leader);
        leader.is_some()
    })
    .await;
    lab.amfs().find(|host| (Some(&host.name) == leader.as_ref()) == is_leader).unwrap()
}

async fn user_plane_is(lab: &Lab, ue: &Ue, state: UpCnxState) {
    let (peers, supi) = (lab.peers().unwrap(), ue.supi());
    until("the SMF", async || peers.with_ue(&supi, |view| view.live_sessions().map(|it| it.up).eq([state]))).await;
}

/// Returns the points in their order.
async fn die_at_each_point(list_sessions: bool, is_leader: bool) -> Vec<String> {
    let lab = Lab::start(Plan::new(BINARY)).await.unwrap();
    let (ran, gnb, checker) = ran(lab.subnet().gnbs(), lab.n2_addresses(), lab.peers()).await;
    let (release, mut points) = (Release { list_sessions, usage: true, ..Release::default() }, Vec::new());
    for skip in 0.. {
        let (victim, ue) = (choose(&lab, is_leader).await, ran.add_ue(lab_supi(skip + 1), &gnb));
        ue.prefer(Some(victim.n2()));
        soon("an attach", ue.attach()).await.unwrap();
        ue.prefer(None);
        user_plane_is(&lab, &ue, UpCnxState::Activated).await;
        sleep(QUIET).await;
        assert_eq!(*lab.admin().ue(&ue.supi()).await.unwrap().owner, victim.name);

        let order = Request::post("/failpoint").with_json(&json!({ "ue": format!("ue-{}", ue.supi()), "skip": skip }));
        lab.http().call(&victim.admin(), order).await.unwrap().success().unwrap();
        drop(ue.release_with(release));
        let released = async {
            ue.idle().await;
            user_plane_is(&lab, &ue, UpCnxState::Deactivated).await;
        };
        let outlived = async {
            released.await;
            timeout(QUIET * 5, lab.ended(&victim.name)).await.is_err()
        };
        let has_outlived_every_point = tokio::select! {
            outlived = outlived => outlived,
            ended = lab.ended(&victim.name) => ended.map(|()| false).unwrap(),
        };
        if has_outlived_every_point {
            break;
        }
        let log = lab.log_tail(&victim.name);
        let point = log.rsplit_once("failpoint: ").unwrap_or_else(|| panic!("{log}")).1.trim().to_owned();

        // No AMF has acted on a request that was never committed, so it is for the gNB to ask again.
        if point == "Before Commit UeContextReleaseRequest" {
            soon("the takeover", gnb.until(|view| view.amfs.iter().any(|amf| !amf.available))).await;
            drop(ue.release_with(release));
        }
        soon(&format!("the end of the release, {point}"), ue.idle()).await;
        user_plane_is(&lab, &ue, UpCnxState::Deactivated).await;
        until("CM-IDLE", async || lab.admin().ue(&ue.supi()).await.is_ok_and(|it| json!(it)["cm_state"] == "IDLE"))
            .await;
        soon("a Service Request", ue.service_request()).await.unwrap();
        assert_eq!(ue.view().authentications, 1, "{point}");
        points.push(point);

        lab.spawn(&victim.name).unwrap();
        lab.serving(&victim.name).await.unwrap();
        soon("the return", gnb.until(|view| view.amfs.iter().all(|amf| amf.available))).await;
    }
    checker.settle(Duration::from_secs(30)).await;
    let verdict = checker.verdict();
    assert!(verdict.passed(), "{verdict}\n{points:#?}");
    ran.stop();
    points
}

async fn as_leader_and_as_follower(list_sessions: bool, steps: [&str; 4]) {
    let runs = tokio::join!(die_at_each_point(list_sessions, true), die_at_each_point(list_sessions, false));
    for points in <[_; 2]>::from(runs) {
        for moment in ["Before", "After"] {
            let place = |step| points.iter().position(|point| point.starts_with(&format!("{moment} {step}")));
            let places = steps.map(|step| place(step).unwrap_or_else(|| panic!("no {moment} {step} in {points:#?}")));
            assert!(places.is_sorted(), "{points:#?}");
        }
    }
}

const REQUEST: &str = "Commit UeContextReleaseRequest";
const COMMAND: &str = "Send UeContextReleaseCommand";
const COMPLETE: &str = "Commit UeContextReleaseComplete";
const DEACTIVATION: &str = "Send POST /nsmf-pdusession";

#[tokio::test]
async fn a_release_that_lists_its_sessions_ends_wherever_its_owner_dies() {
    as_leader_and_as_follower(true, [REQUEST, DEACTIVATION, COMMAND, COMPLETE]).await;
}

#[tokio::test]
async fn a_release_that_lists_none_ends_wherever_its_owner_dies() {
    as_leader_and_as_follower(false, [REQUEST, COMMAND, COMPLETE, DEACTIVATION]).await;
}
