//! `chaos run` against a Set that it has not started.

use std::{fs, time::Duration};

use amfset_chaos::lab::{Host, Lab, Plan, Signal, Store};
use futures::future::try_join_all;
use tokio::time::sleep;

use crate::support::{BINARY, Ended, amfset, assert_interrupted, assert_kept};

/// The commands leave their orders in files and wait, so that every node stays a child of this test.
fn scenario(lab: &Lab, steps: &str) -> String {
    let (subnet, dir) = (lab.subnet(), lab.dir().display());
    let node = |it: &Host| format!("{{ name = '{}', n2 = '{}', admin = '{}' }},", it.name, it.n2(), it.admin());
    let command = |order| {
        let file = format!("{dir}/{{node}}.{order}");
        format!("{order} = 'touch {file}; while [ -e {file} ]; do sleep 0.01; done'\n")
    };
    format!(
        "ues = 24\nrate = 5\n[subscribers]\nfirst = 'imsi-001017000000001'\n\
         [deployment]\nlocal = '{}'\nstand_ins = {{ listen = '{}', nrf = 'http://{}' }}\nnode = [{}]\n\
         [deployment.commands]\n{}{steps}",
        subnet.gnbs(),
        subnet.stand_ins(),
        subnet.nrf(),
        lab.amfs().map(node).collect::<String>(),
        ["kill", "start"].map(command).concat(),
    )
}

async fn obey(lab: &Lab) -> ! {
    loop {
        for Host { name, .. } in lab.amfs() {
            let (kill, start) = (lab.dir().join(format!("{name}.kill")), lab.dir().join(format!("{name}.start")));
            if kill.exists() {
                lab.signal(name, Signal::SIGKILL);
                lab.ended(name).await.unwrap();
                fs::remove_file(kill).unwrap();
            } else if start.exists() {
                lab.spawn(name).unwrap();
                fs::remove_file(start).unwrap();
            }
        }
        sleep(Duration::from_millis(10)).await;
    }
}

async fn run(store: Store, steps: &str) -> (Lab, Ended) {
    let lab = Lab::prepare(Plan { store, ..Plan::new(BINARY) }).await.unwrap();
    lab.hosts().iter().for_each(|host| lab.spawn(&host.name).unwrap());
    try_join_all(lab.hosts().iter().map(|host| lab.serving(&host.name))).await.unwrap();
    let file = lab.dir().join("scenario.toml");
    fs::write(&file, scenario(&lab, steps)).unwrap();
    let arguments = ["chaos", "run", file.to_str().unwrap(), "--json"];
    let ended = tokio::select! {
        ended = amfset(&arguments) => ended,
        never = obey(&lab) => never,
    };
    (lab, ended)
}

#[tokio::test]
async fn a_deployment_is_struck_by_its_commands_and_left_whole() {
    let (lab, ended) = run(Store::Raft, "[[step]]\ndo = 'kill'\nnode = 'amf-2'\nduring = 'releases'").await;
    let report = ended.with(0).json();
    assert_kept(&report);
    assert_interrupted(&report);
    let status = lab.admin().status().await.unwrap();
    assert!(status.nodes.iter().all(|node| node.state.name() == "serving"), "{status:?}");
    assert_eq!(
        lab.admin().ues(None, 1).await.unwrap()[0].context.supi.as_ref().unwrap().as_str(),
        "imsi-001017000000001"
    );
}

#[tokio::test]
async fn a_command_that_strikes_nothing_fails_the_run() {
    let (_lab, ended) =
        run(Store::Raft, "pause = 'true'\nresume = 'true'\n[[step]]\ndo = 'pause'\nfor = '100ms'").await;
    let report = ended.with(1).json();
    assert!(report["violations"][0]["what"].as_str().unwrap().contains("pause left no evidence"), "{report:#}");
}

#[tokio::test]
async fn a_set_that_forgets_its_ues_fails_the_run() {
    let (_lab, ended) = run(Store::Memory, "[[step]]\ndo = 'kill'\nfor = '100ms'").await;
    let report = ended.with(1).json();
    assert_eq!((&report["passed"], &report["ues_lost"]), (&false.into(), &24.into()), "{report:#}");
    assert!(report["violations"].as_array().unwrap().iter().any(|violation| violation["promise"] == "P1"));
}
