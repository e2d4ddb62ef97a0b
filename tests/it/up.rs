//! `up`, and the operator's commands against it.

use std::{net::IpAddr, path::Path};

use amfset_chaos::{
    lab::{Lab, Plan, Subnet},
    ran::lab_supi,
};
use amfset_sbi::{
    Client, HttpClient,
    model::{ApiRoot, Request},
};
use serde_json::{Value, json};
use tempfile::TempDir;
use tokio::{io::BufReader, process::Child};

use crate::support::{BINARY, amfset, command, is_running, pid, ran, read_until, signal, soon, until};

async fn free_subnet() -> Subnet {
    Lab::prepare(Plan::new(BINARY)).await.unwrap().subnet()
}

async fn up(dir: &Path, subnet: Subnet) -> Child {
    let mut lab = command(&["up", "--dir", dir.to_str().unwrap(), "--subnet", &subnet.to_string()]).spawn().unwrap();
    read_until(&mut BufReader::new(lab.stdout.as_mut().unwrap()), "\nready").await;
    lab
}

async fn operate(subnet: Subnet, arguments: &[&str]) -> Value {
    amfset(&[arguments, &["--json", "--admin", &admin(subnet)]].concat()).await.with(0).json()
}

fn amfs(subnet: Subnet) -> [IpAddr; 3] {
    [1, 2, 3].map(|n| subnet.host(n))
}

fn admin(subnet: Subnet) -> String {
    amfs(subnet).map(|address| format!("http://{address}:9090")).join(",")
}

async fn nodes(subnet: Subnet, key: &str) -> Vec<Value> {
    operate(subnet, &["status"]).await["nodes"].as_array().unwrap().iter().map(|node| node[key].clone()).collect()
}

async fn pids(subnet: Subnet) -> Vec<u64> {
    nodes(subnet, "pid").await.iter().map(|pid| pid.as_u64().unwrap()).collect()
}

#[tokio::test]
async fn a_lab_is_operated_and_keeps_its_ues_through_the_death_of_every_process() {
    let (dir, subnet) = (TempDir::new().unwrap(), free_subnet().await);
    let mut lab = up(dir.path(), subnet).await;
    assert_eq!(nodes(subnet, "state").await, ["serving"; 3]);
    let second = amfset(&["up", "--subnet", &subnet.to_string()]).await.with(1);
    assert!(second.stderr.contains("is taken"), "{}", second.stderr);

    let (ran, gnb, _) = ran(subnet.gnbs(), amfs(subnet).map(|address| (address, 38412).into()).into(), None).await;
    let ues: Vec<_> = (1..=12).map(|n| ran.add_ue(lab_supi(n), &gnb)).collect();
    for ue in &ues {
        soon("an attach", ue.attach()).await.unwrap();
    }
    let supi = lab_supi(1).to_string();
    let shown = operate(subnet, &["ue", "show", &supi]).await;
    assert_eq!([&shown["supi"], &shown["rm_state"], &shown["cm_state"]], [&supi, "REGISTERED", "CONNECTED"]);
    amfset(&["ue", "show", &lab_supi(99).to_string(), "--admin", &admin(subnet)]).await.with(1);

    let (http, stand_ins) = (HttpClient::new(Default::default()), ApiRoot::http(subnet.stand_ins()));
    let user_plane = async || {
        let view = http.call(&stand_ins, Request::get(format!("/lab/ues/{supi}"))).await.unwrap();
        view.json::<Value>().unwrap()["sessions"][0]["upCnxState"].clone()
    };
    until("the activation", async || user_plane().await == "ACTIVATED").await;
    operate(subnet, &["ue", "release", &supi]).await;
    until("the deactivation", async || user_plane().await == "DEACTIVATED").await;
    until("CM-IDLE", async || operate(subnet, &["ue", "show", &supi]).await["cm_state"] == "IDLE").await;

    // A killed node stays dead, and its file brings it back.
    let first = pids(subnet).await;
    signal("KILL", first[1]).await;
    until("the takeover", async || nodes(subnet, "state").await == ["serving", "failed", "serving"]).await;
    let mut by_hand = command(&["node", "--config", dir.path().join("amf-2.toml").to_str().unwrap()]).spawn().unwrap();
    until("the return", async || nodes(subnet, "state").await == ["serving"; 3]).await;

    by_hand.kill().await.unwrap();
    lab.kill().await.unwrap();
    until("the end of the lab's children", async || !first.iter().any(|pid| is_running(*pid))).await;
    let other_shape = ["up", "--nodes", "5", "--dir", dir.path().to_str().unwrap(), "--subnet", &subnet.to_string()];
    assert!(amfset(&other_shape).await.with(2).stderr.contains("--nodes 3"));

    let mut lab = up(dir.path(), subnet).await;
    let listed = operate(subnet, &["ue", "list"]).await;
    let states: Vec<_> = listed.as_array().unwrap().iter().map(|ue| json!([ue["supi"], ue["rm_state"]])).collect();
    assert_eq!(states, ues.iter().map(|ue| json!([ue.supi(), "REGISTERED"])).collect::<Vec<_>>());

    let last = pids(subnet).await;
    signal("TERM", pid(&lab)).await;
    assert!(soon("the end of the lab", lab.wait()).await.unwrap().success());
    assert!(!last.into_iter().any(is_running));
    amfset(&["status", "--admin", &admin(subnet)]).await.with(1);
    ran.stop();
}
