//! kill-mid-release on each form of Redis.

use std::{
    fs,
    net::{IpAddr, SocketAddr},
    process::Stdio,
};

use amfset_chaos::lab::{Lab, Plan};
use tokio::process::{Child, Command};

use crate::support::{BINARY, Ended, assert_interrupted, passes, pid, until};

/// Servers on the addresses of a lab that is never launched.
struct Redis {
    servers: Vec<Child>,
    lab: Lab,
}

async fn cli(address: SocketAddr, arguments: &[&str]) -> String {
    let mut cli = Command::new("redis-cli");
    cli.args(["-h", &address.ip().to_string(), "-p", &address.port().to_string()]).args(arguments);
    Ended::from(cli.output().await.unwrap()).stdout
}

async fn has_two_replicas(primary: SocketAddr) {
    until("the replicas", async || cli(primary, &["info"]).await.matches("state=online").count() == 2).await;
}

impl Redis {
    async fn new() -> Self {
        Self { servers: Vec::new(), lab: Lab::prepare(Plan::new(BINARY)).await.unwrap() }
    }

    async fn start(&mut self, program: &str, settings: &str) -> SocketAddr {
        let (ip, port): (IpAddr, _) = (self.lab.subnet().host(1), 6379 + self.servers.len() as u16);
        let dir = self.lab.dir().join(port.to_string());
        let common = format!("bind {ip}\nbind-source-addr {ip}\nport {port}\nprotected-mode no\ndir {}", dir.display());
        fs::create_dir(&dir).unwrap();
        fs::write(dir.join("redis.conf"), format!("{common}\n{settings}\n")).unwrap();
        let server = Command::new(program).arg(dir.join("redis.conf")).stdout(Stdio::null()).kill_on_drop(true).spawn();
        self.servers.push(server.unwrap());
        until(program, async || cli((ip, port).into(), &["ping"]).await.contains("PONG")).await;
        (ip, port).into()
    }

    async fn server(&mut self, settings: &str) -> SocketAddr {
        self.start("redis-server", &format!("save \"\"\nrepl-diskless-sync-delay 0\n{settings}")).await
    }

    /// The first server is a primary. A failover may lose a write, so a UE that changes its AMF afterwards is
    /// released and authenticated anew. The run still requires that each ends with its registration and session.
    async fn kill_with_primary(&self, url: &str) {
        let file = self.lab.dir().join("with-primary.toml");
        let step = format!("do = 'kill'\nduring = 'releases'\nwith = 'kill -KILL {}'", pid(&self.servers[0]));
        fs::write(&file, format!("rate = 0\nwaive = ['P1', 'P7']\n[[step]]\n{step}")).unwrap();
        assert_interrupted(&passes(file.to_str().unwrap(), &["--store", url]).await);
    }
}

#[tokio::test]
#[ignore = "needs redis"]
async fn on_a_single_server() {
    let mut redis = Redis::new().await;
    let url = format!("redis://{}", redis.server("").await);
    assert_interrupted(&passes("kill-mid-release", &["--store", &url]).await);
}

#[tokio::test]
#[ignore = "needs redis"]
async fn on_sentinel_with_the_primary_killed_too() {
    let mut redis = Redis::new().await;
    let primary = redis.server("").await;
    let at = format!("{} {}", primary.ip(), primary.port());
    for _ in 0..2 {
        redis.server(&format!("replicaof {at}")).await;
    }
    has_two_replicas(primary).await;
    let timers = "sentinel down-after-milliseconds amf 2000\nsentinel failover-timeout amf 3000";
    let sentinel = redis.start("redis-sentinel", &format!("sentinel monitor amf {at} 1\n{timers}")).await;
    until("the sentinel", async || cli(sentinel, &["info"]).await.contains("slaves=2")).await;
    redis.kill_with_primary(&format!("redis://{sentinel}?sentinel=amf")).await;
}

#[tokio::test]
#[ignore = "needs redis"]
async fn on_a_cluster_with_a_primary_killed_too() {
    let (mut redis, mut nodes) = (Redis::new().await, Vec::new());
    for _ in 0..9 {
        nodes.push(redis.server("cluster-enabled yes\ncluster-node-timeout 2000").await);
    }
    let names: Vec<_> = nodes.iter().map(SocketAddr::to_string).collect();
    let create = ["--cluster", "create"].into_iter().chain(names.iter().map(String::as_str));
    cli(nodes[0], &create.chain(["--cluster-replicas", "2", "--cluster-yes"]).collect::<Vec<_>>()).await;
    for (index, node) in nodes.into_iter().enumerate() {
        until("the cluster", async || cli(node, &["cluster", "info"]).await.contains("cluster_state:ok")).await;
        if index < 3 {
            has_two_replicas(node).await;
        }
    }
    redis.kill_with_primary(&format!("redis://{}?cluster", names.join(","))).await;
}
