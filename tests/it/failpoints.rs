//! The owner of a UE dies at each commit and each send of AN Release. Only a debug build can be told to.
#![cfg(debug_assertions)]

use std::{fs, time::Duration};

use amfset_chaos::{
    lab::{Host, Lab, Plan},
    peers::UpCnxState,
    ran::{Release, Ue, lab_supi},
};
use amfset_sbi::model::Request;
use serde_json::json;

use crate::support::{BINARY, ran, soon, until};

/// An action, what it is about, and how many like it come before.
type Step = (&'static str, &'static str, u32);

const REQUEST: Step = ("Commit", "UeContextReleaseRequest", 0);
const COMMAND: Step = ("Send", "UeContextReleaseCommand", 0);
const COMPLETE: Step = ("Commit", "UeContextReleaseComplete", 0);
const ANSWER: Step = ("Commit", "Answer", 0);

const fn update(nth: u32) -> Step {
    ("Send", "POST /nsmf-pdusession", nth)
}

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

async fn is_at_rest(lab: &Lab, ue: &Ue, cm_state: &str) -> bool {
    lab.admin().ue(&ue.supi()).await.is_ok_and(|it| it.context.cm_state == cm_state && !it.context.busy)
}

async fn die_at_each_point(list_sessions: bool, steps: &[Step], is_leader: bool) {
    let lab = Lab::start(Plan::new(BINARY)).await.unwrap();
    let (ran, gnb, checker) = ran(lab.subnet().gnbs(), lab.n2_addresses(), lab.peers()).await;
    let release = Release { list_sessions, usage: true, ..Release::default() };
    let points = steps.iter().flat_map(|step| [("Before", *step), ("After", *step)]);
    for (point, number) in points.zip(1..) {
        let (victim, ue) = (choose(&lab, is_leader).await, ran.add_ue(lab_supi(number), &gnb));
        ue.prefer(Some(victim.n2()));
        soon("an attach", ue.attach()).await.unwrap();
        ue.prefer(None);
        user_plane_is(&lab, &ue, UpCnxState::Activated).await;
        until("the end of the attach", async || is_at_rest(&lab, &ue, "CONNECTED").await).await;
        assert_eq!(*lab.admin().ue(&ue.supi()).await.unwrap().owner, victim.name);

        let (moment, (action, what, skip)) = point;
        let order = json!({ "ue": ue.supi(), "at": [format!("{moment} {action}"), what], "skip": skip });
        lab.http()
            .call(&victim.admin(), Request::post("/failpoint").with_json(&order))
            .await
            .unwrap()
            .success()
            .unwrap();
        drop(ue.release_with(release));
        lab.ended(&victim.name).await.unwrap_or_else(|error| panic!("{point:?}: {error}"));
        soon("the takeover", gnb.until(|view| view.amfs.iter().any(|amf| !amf.available))).await;
        // No AMF has acted on a request that was never committed, so it is for the gNB to ask again.
        if point == ("Before", REQUEST) {
            drop(ue.release_with(release));
        }
        soon(&format!("the end of the release, {point:?}"), ue.idle()).await;
        user_plane_is(&lab, &ue, UpCnxState::Deactivated).await;
        until("CM-IDLE", async || is_at_rest(&lab, &ue, "IDLE").await).await;
        soon("a Service Request", ue.service_request()).await.unwrap();
        assert_eq!(ue.view().authentications, 1, "{point:?}");

        lab.spawn(&victim.name).unwrap();
        lab.serving(&victim.name).await.unwrap();
        soon("the return", gnb.until(|view| view.amfs.iter().all(|amf| amf.available))).await;
    }
    checker.settle(Duration::from_secs(30)).await;
    let verdict = checker.verdict();
    assert!(verdict.passed(), "{verdict}");
    ran.stop();

    // The steps are all that a release has, but for the commit of a timer.
    for host in lab.amfs() {
        let log = fs::read_to_string(lab.dir().join(format!("{}.log", host.name))).unwrap();
        for point in log.lines().filter(|line| line.contains("failpoint: ") && !line.contains("Wake")) {
            assert!(steps.iter().any(|(action, what, _)| point.contains(action) && point.contains(what)), "{point}");
        }
    }
}

async fn as_leader_and_as_follower(list_sessions: bool, steps: &[Step]) {
    tokio::join!(die_at_each_point(list_sessions, steps, true), die_at_each_point(list_sessions, steps, false));
}

/// The first answer is provisional. The second update carries the usage that came with Complete.
#[tokio::test]
async fn a_release_that_lists_its_sessions_ends_wherever_its_owner_dies() {
    as_leader_and_as_follower(true, &[REQUEST, update(0), COMMAND, COMPLETE, update(1), ANSWER]).await;
}

#[tokio::test]
async fn a_release_that_lists_none_ends_wherever_its_owner_dies() {
    as_leader_and_as_follower(false, &[REQUEST, COMMAND, COMPLETE, update(0), ANSWER]).await;
}
