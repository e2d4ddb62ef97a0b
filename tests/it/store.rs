//! `amfset store` on a Set with UEs, judged by what the gNB and the UEs see.

use std::{fs, path::Path, process::Stdio, time::Duration};

use amfset_chaos::{
    checker::{Checker, Promise},
    lab::{Lab, Plan, Signal, Store},
    ran::{Gnb, Ran, Ue, lab_supi},
};
use amfset_types::PduSessionId;
use futures::future::join_all;
use serde_json::Value;
use tokio::{net::TcpStream, process::Command};

use crate::support::{BINARY, Ended, amfset, ran, soon, until};

const NODES: [&str; 3] = ["amf-1", "amf-2", "amf-3"];
const SETTLE: Duration = Duration::from_secs(30);

struct Set {
    lab: Lab,
    ran: Ran,
    gnb: Gnb,
    checker: Checker,
}

impl Set {
    async fn start(store: Store) -> Self {
        let mut lab = Lab::prepare(Plan { store, ..Plan::new(BINARY) }).await.unwrap();
        for key in ["old.key", "new.key"] {
            amfset(&["store", "new-key", &path(&lab, key)]).await.with(0);
        }
        NODES.iter().for_each(|node| use_keys(&lab, node, &["old.key", "new.key"]));
        lab.launch().await.unwrap();
        let (ran, gnb, checker) = ran(lab.subnet().gnbs(), lab.n2_addresses(), lab.peers()).await;
        Self { lab, ran, gnb, checker }
    }

    /// Runs `amfset store` with the file of amf-1.
    async fn store(&self, arguments: &[&str]) -> Ended {
        amfset(&[&["store", "--json", "--config", &path(&self.lab, "amf-1.toml")], arguments].concat()).await
    }

    /// Returns them idle.
    async fn attach(&self, count: usize) -> Vec<Ue> {
        let first = self.ran.ues().len();
        let ues: Vec<_> = (first..first + count).map(|n| self.ran.add_ue(lab_supi(n as u32), &self.gnb)).collect();
        let attach = async |ue: &Ue| ue.attach().await.and(ue.release().await).unwrap();
        soon("the UEs to attach", join_all(ues.iter().map(attach))).await;
        self.checker.settle(SETTLE).await;
        ues
    }

    async fn cycle(&self, ues: &[Ue]) {
        let cycle = async |ue: &Ue| {
            ue.service_request().await.unwrap();
            ue.release().await.unwrap();
            ue.idle().await;
        };
        soon("the UEs to be served", join_all(ues.iter().map(cycle))).await;
    }

    async fn kill(&self, nodes: &[&str]) {
        nodes.iter().for_each(|node| self.lab.signal(node, Signal::SIGKILL));
        for node in nodes {
            self.lab.ended(node).await.unwrap();
            self.gnb.abort(self.lab.host(node).unwrap().n2());
        }
    }

    fn wipe(&self, nodes: &[&str]) {
        nodes.iter().for_each(|node| fs::remove_dir_all(self.lab.dir().join(node)).unwrap());
    }

    async fn start_again(&self, nodes: &[&str]) {
        nodes.iter().for_each(|node| self.lab.spawn(node).unwrap());
        for node in nodes {
            self.lab.serving(node).await.unwrap();
        }
        soon("NG Setup", self.gnb.ready()).await;
    }

    async fn until_members(&self, count: usize) {
        let is_well = |member: &Value| member["voter"] == true && member["trouble"].is_null();
        until("the members", async || {
            let listed = self.store(&["members"]).await.json();
            listed["members"].as_array().is_some_and(|all| all.len() == count && all.iter().all(is_well))
        })
        .await;
    }

    fn broken(&self, promise: Promise) -> u64 {
        self.checker.verdict().broken[promise as usize]
    }

    /// Each has been served with its session, on new keys.
    fn assert_distrusted(&self, ues: &[Ue]) {
        assert!(ues.iter().map(Ue::view).all(|ue| ue.authentications == 2 && ue.sessions.contains(PduSessionId(1))));
        assert_eq!(
            [Promise::P4, Promise::P6].map(|promise| self.broken(promise)),
            [0, 0],
            "{}",
            self.checker.verdict()
        );
    }
}

fn path(lab: &Lab, name: &str) -> String {
    lab.dir().join(name).display().to_string()
}

fn use_keys(lab: &Lab, node: &str, keys: &[&str]) {
    let (file, keys) = (lab.dir().join(format!("{node}.toml")), Vec::from_iter(keys.iter().map(|key| path(lab, key))));
    let text = fs::read_to_string(&file).unwrap();
    let rest = text.split("[encryption]").next().unwrap();
    fs::write(&file, format!("{rest}[encryption]\nkey_files = {keys:?}\n")).unwrap();
}

fn copy_directory(from: &Path, to: &Path) {
    fs::create_dir(to).unwrap();
    for file in fs::read_dir(from).unwrap().map(Result::unwrap) {
        fs::copy(file.path(), to.join(file.file_name())).unwrap();
    }
}

#[tokio::test]
async fn a_backup_that_is_restored_twice_reuses_no_count_and_no_identifier() {
    let set = Set::start(Store::Raft).await;
    let (ues, file) = (set.attach(6).await, path(&set.lab, "backup"));
    assert!(set.store(&["backup", &file]).await.with(0).json()["records"].as_u64() > Some(6));
    assert!(!String::from_utf8_lossy(&fs::read(&file).unwrap()).contains("internet"), "a context is readable");
    assert!(set.store(&["restore", &file]).await.with(1).stderr.contains("another process"));
    set.cycle(&ues).await;
    // The 5G-GUTIs of these UEs are lost with each restore, and the checker sees it if another UE gets one.
    set.attach(6).await;
    for served in ues.chunks(3) {
        set.kill(&NODES).await;
        set.wipe(&NODES);
        set.store(&["restore", &file]).await.with(0);
        set.start_again(&NODES).await;
        set.attach(6).await;
        set.cycle(served).await;
        set.assert_distrusted(served);
    }
}

/// Without the recovery, the same old data breaks P4. So it is the stale mark that keeps it.
#[tokio::test]
async fn an_old_copy_of_one_member_serves_safely_only_after_a_recovery() {
    let set = Set::start(Store::Raft).await;
    let (ues, dir) = (set.attach(6).await, set.lab.dir());
    let copy = |node: &str| dir.join(format!("{node}.copy"));
    set.cycle(&ues).await;
    set.kill(&NODES).await;
    NODES.iter().for_each(|node| copy_directory(&dir.join(node), &copy(node)));
    set.start_again(&NODES).await;
    set.cycle(&ues).await;

    set.kill(&NODES).await;
    set.wipe(&NODES);
    copy_directory(&copy("amf-1"), &dir.join("amf-1"));
    assert!(set.store(&["recover"]).await.with(1).stderr.contains("--force"));
    set.store(&["recover", "--force"]).await.with(0);
    set.start_again(&NODES).await;
    set.until_members(3).await;
    set.cycle(&ues[..3]).await;
    set.assert_distrusted(&ues[..3]);

    set.kill(&NODES).await;
    set.wipe(&NODES);
    NODES.iter().for_each(|node| copy_directory(&copy(node), &dir.join(node)));
    set.start_again(&NODES).await;
    drop(ues[3].deregister());
    until("a COUNT to be used again", async || set.broken(Promise::P4) > 0).await;
}

#[tokio::test]
async fn the_key_and_a_member_are_replaced_and_no_ue_notices() {
    let set = Set::start(Store::Raft).await;
    let ues = set.attach(6).await;
    // Only the command gets the new order: a node that has both keys can read what it writes.
    use_keys(&set.lab, "amf-1", &["new.key", "old.key"]);
    set.store(&["rekey"]).await.with(0);
    set.cycle(&ues).await;

    set.kill(&["amf-3"]).await;
    set.store(&["members", "remove", "amf-3"]).await.with(0);
    assert!(set.store(&["members", "remove", "amf-3"]).await.with(1).stderr.contains("not a member"));
    set.wipe(&["amf-3"]);
    set.start_again(&["amf-3"]).await;
    set.store(&["members", "add", "amf-3", &format!("{}:7000", set.lab.subnet().host(3))]).await.with(0);
    set.until_members(3).await;

    set.kill(&NODES).await;
    NODES.iter().for_each(|node| use_keys(&set.lab, node, &["new.key", "old.key"]));
    set.start_again(&NODES).await;
    assert!(set.store(&["rekey"]).await.with(0).json()["records"].as_u64() >= Some(6));
    set.kill(&NODES).await;
    NODES.iter().for_each(|node| use_keys(&set.lab, node, &["new.key"]));
    set.start_again(&NODES).await;
    set.cycle(&ues).await;
    assert!(set.checker.verdict().passed(), "{}", set.checker.verdict());
}

#[tokio::test]
async fn a_set_without_udsf_is_backed_up_and_measured_but_not_restored_to() {
    let set = Set::start(Store::Backup).await;
    let (ues, file) = (set.attach(6).await, path(&set.lab, "backup"));
    let figures = set.store(&["bench", "--records", "50", "--rate", "100", "--duration", "200ms"]).await.with(0).json();
    assert_eq!((&figures["writes"], &figures["failures"]), (&20.into(), &0.into()));
    set.store(&["backup", &file]).await.with(0);
    let saved = String::from_utf8_lossy(&fs::read(&file).unwrap()).into_owned();
    assert!(ues.iter().all(|ue| saved.contains(&format!("ue-{}", ue.supi()))) && !saved.contains("bench-"));
    assert!(set.store(&["restore", &file]).await.with(1).stderr.contains("restore to another"));
}

/// The owner has the UEs in memory, but cannot know that no takeover was among the lost writes.
#[tokio::test]
#[ignore = "needs redis"]
async fn writes_that_redis_has_lost_cost_an_authentication_and_no_count() {
    let host = Lab::prepare(Plan::new(BINARY)).await.unwrap();
    let ip = host.subnet().host(1).to_string();
    let start = async || {
        let mut server = Command::new("redis-server");
        server.args(["--bind", &ip, "--protected-mode", "no", "--save", ""]).current_dir(host.dir());
        let server = server.stdout(Stdio::null()).kill_on_drop(true).spawn().unwrap();
        until("Redis", async || TcpStream::connect((&*ip, 6379)).await.is_ok()).await;
        server
    };
    let mut redis = start().await;
    let set = Set::start(Store::External(format!("redis://{ip}"))).await;
    let ues = set.attach(6).await;
    assert!(Command::new("redis-cli").args(["-h", &ip, "save"]).output().await.unwrap().status.success());
    set.cycle(&ues).await;
    set.checker.settle(SETTLE).await;
    redis.kill().await.unwrap();
    let _redis = start().await;
    set.attach(6).await;
    set.cycle(&ues).await;
    set.assert_distrusted(&ues);
}
