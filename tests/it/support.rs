//! Running the binary, and driving a lab.

use std::{
    net::SocketAddr,
    process::{Output, Stdio},
    time::Duration,
};

use amfset_chaos::{
    checker::Checker,
    peers::Peers,
    ran::{Gnb, GnbConfig, Ran},
};
use amfset_sctp::{Backend, Transport};
use serde_json::Value;
use tokio::{
    io::{AsyncBufRead, AsyncBufReadExt},
    process::{Child, Command},
    time::{sleep, timeout},
};

pub const BINARY: &str = env!("CARGO_BIN_EXE_amfset");
/// Only a test that fails waits for so long.
const PATIENCE: Duration = Duration::from_secs(60);

pub fn command(arguments: &[&str]) -> Command {
    let mut command = Command::new(BINARY);
    command.args(arguments).stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped()).kill_on_drop(true);
    command
}

pub struct Ended {
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl From<Output> for Ended {
    fn from(output: Output) -> Self {
        let text = |octets| String::from_utf8(octets).unwrap();
        Self { code: output.status.code(), stdout: text(output.stdout), stderr: text(output.stderr) }
    }
}

impl Ended {
    #[track_caller]
    pub fn with(self, code: i32) -> Self {
        assert_eq!(self.code, Some(code), "{}\n{}", self.stderr, self.stdout);
        self
    }

    /// Standard output must be one document and nothing else.
    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.stdout).unwrap_or_else(|error| panic!("{error}: {}", self.stdout))
    }
}

pub async fn amfset(arguments: &[&str]) -> Ended {
    command(arguments).output().await.unwrap().into()
}

/// Runs a scenario that must pass, with few enough UEs for a debug build, and returns its report.
pub async fn passes(scenario: &str, options: &[&str]) -> Value {
    let arguments = [&["chaos", "run", scenario, "--json", "--ues", "24"], options].concat();
    let report = amfset(&arguments).await.with(0).json();
    assert_kept(&report);
    report
}

#[track_caller]
pub fn assert_kept(report: &Value) {
    assert_eq!(report["passed"], true, "{report:#}");
    assert_eq!(report["violations"], serde_json::json!([]));
    assert_eq!((&report["ues_lost"], &report["releases_unfinished"]), (&0.into(), &0.into()));
    assert!(report["promises"][0]["checks"].as_u64() >= report["ues"].as_u64(), "{report:#}");
}

#[track_caller]
pub fn assert_interrupted(report: &Value) {
    assert!(report["releases_interrupted"].as_u64() > Some(0), "{report:#}");
    let recovery = ["p50", "p99", "max"].map(|key| report["recovery_ms"][key].as_u64().unwrap());
    assert!(recovery.is_sorted() && recovery[2] > 0, "{report:#}");
}

pub async fn soon<T>(what: &str, future: impl IntoFuture<Output = T>) -> T {
    timeout(PATIENCE, future).await.unwrap_or_else(|_| panic!("waited in vain for {what}"))
}

pub async fn until(what: &str, mut holds: impl AsyncFnMut() -> bool) {
    soon(what, async {
        while !holds().await {
            sleep(Duration::from_millis(20)).await;
        }
    })
    .await;
}

/// Returns all that was read, the line with the text included.
pub async fn read_until(reader: &mut (impl AsyncBufRead + Unpin), text: &str) -> String {
    let mut read = String::new();
    while !read.contains(text) {
        assert_ne!(soon(text, reader.read_line(&mut read)).await.unwrap(), 0, "no `{text}` in {read}");
    }
    read
}

pub async fn signal(name: &str, pid: u64) {
    let sent = Command::new("sh").args(["-c", &format!("kill -{name} {pid}")]).status().await.unwrap();
    assert!(sent.success());
}

pub fn pid(child: &Child) -> u64 {
    child.id().unwrap().into()
}

/// A zombie does not count.
/// The first thread may be a zombie while another still holds the sockets.
pub fn is_running(pid: u64) -> bool {
    let mut threads = std::fs::read_dir(format!("/proc/{pid}/task")).into_iter().flatten().flatten();
    threads.any(|thread| std::fs::read_to_string(thread.path().join("stat")).is_ok_and(|stat| !stat.contains(") Z ")))
}

/// One gNB that has set up NG with every AMF, and the checker.
pub async fn ran(local: std::net::IpAddr, amfs: Vec<SocketAddr>, peers: Option<&Peers>) -> (Ran, Gnb, Checker) {
    let ran = Ran::new(Transport::new(Backend::Auto, Default::default()).unwrap(), 0);
    let checker = Checker::attach(&ran, peers);
    let gnb = ran.add_gnb(GnbConfig::new(1, local, amfs));
    soon("NG Setup", gnb.ready()).await;
    (ran, gnb, checker)
}
