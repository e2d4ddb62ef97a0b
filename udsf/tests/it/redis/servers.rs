//! Redis servers, sentinels and clusters that a test starts, and that end with it.

use std::{
    collections::BTreeMap,
    fs,
    net::SocketAddr,
    process::{Child, Command, Stdio},
};

use amfset_udsf::{RedisConfig, RedisStore};
use redis::{Client, FromRedisValue, RedisResult, cmd};
use tempfile::TempDir;

use crate::cluster::{eventually, own_address, own_port};

pub struct Servers {
    dir: TempDir,
    /// With the arguments that each was started with.
    running: BTreeMap<SocketAddr, (Child, Vec<String>)>,
    pub url: String,
}

pub async fn ask<T: FromRedisValue>(server: SocketAddr, command: &str) -> RedisResult<T> {
    let mut connection = Client::open(format!("redis://{server}"))?.get_multiplexed_async_connection().await?;
    let words: Vec<_> = command.split(' ').collect();
    cmd(words[0]).arg(&words[1..]).query_async(&mut connection).await
}

async fn until(server: SocketAddr, command: &str, holds: impl Fn(&str) -> bool) {
    eventually(async || match ask::<String>(server, command).await {
        Ok(answer) if holds(&answer) => Ok(()),
        other => Err(other),
    })
    .await;
}

fn list(addresses: &[SocketAddr]) -> String {
    addresses.iter().map(SocketAddr::to_string).collect::<Vec<_>>().join(",")
}

impl Servers {
    pub fn new() -> Self {
        Self { dir: TempDir::new().unwrap(), running: BTreeMap::new(), url: String::new() }
    }

    pub fn config(&self) -> RedisConfig {
        self.url.parse().unwrap()
    }

    pub async fn store(&self) -> RedisStore {
        RedisStore::open(self.config()).await.unwrap()
    }

    /// `settings` are lines of its configuration file.
    pub async fn start(&mut self, program: &str, settings: &str) -> SocketAddr {
        let address = SocketAddr::new(own_address(0), own_port());
        let (ip, port, dir) = (address.ip(), address.port(), self.dir.path().join(address.port().to_string()));
        let common = format!("bind {ip}\nbind-source-addr {ip}\nport {port}\nprotected-mode no\ndir {}", dir.display());
        fs::create_dir(&dir).unwrap();
        fs::write(dir.join("redis.conf"), format!("{common}\n{settings}\n")).unwrap();
        self.spawn(address, vec![program.into(), dir.join("redis.conf").display().to_string()]).await;
        address
    }

    async fn spawn(&mut self, address: SocketAddr, arguments: Vec<String>) {
        let child = Command::new(&arguments[0]).args(&arguments[1..]).stdout(Stdio::null()).spawn().unwrap();
        self.running.insert(address, (child, arguments));
        eventually(async || tokio::net::TcpStream::connect(address).await).await;
    }

    pub async fn server(&mut self, settings: &str) -> SocketAddr {
        self.start("redis-server", &format!("save \"\"\nrepl-diskless-sync-delay 0\n{settings}")).await
    }

    pub fn kill(&mut self, address: SocketAddr) -> Vec<String> {
        let (mut child, arguments) = self.running.remove(&address).unwrap();
        child.kill().and_then(|()| child.wait()).unwrap();
        arguments
    }

    pub async fn restart(&mut self, address: SocketAddr) {
        let arguments = self.kill(address);
        self.spawn(address, arguments).await;
    }

    pub async fn single(settings: &str) -> (Self, SocketAddr) {
        let mut servers = Self::new();
        let server = servers.server(settings).await;
        servers.url = format!("redis://{server}");
        (servers, server)
    }

    /// A primary, which is returned first, two replicas and three sentinels.
    pub async fn sentinel() -> (Self, [SocketAddr; 3]) {
        let mut servers = Self::new();
        let primary = servers.server("").await;
        let at = format!("{} {}", primary.ip(), primary.port());
        let replicas =
            [servers.server(&format!("replicaof {at}")).await, servers.server(&format!("replicaof {at}")).await];
        until(primary, "INFO replication", |info| info.matches("state=online").count() == 2).await;
        let timers = "sentinel down-after-milliseconds amf 2000\nsentinel failover-timeout amf 3000";
        let mut sentinels = Vec::new();
        for _ in 0..3 {
            sentinels.push(servers.start("redis-sentinel", &format!("sentinel monitor amf {at} 2\n{timers}")).await);
        }
        for sentinel in &sentinels {
            until(*sentinel, "INFO sentinel", |info| info.contains("slaves=2,sentinels=3")).await;
        }
        servers.url = format!("redis://{}?sentinel=amf", list(&sentinels));
        (servers, [primary, replicas[0], replicas[1]])
    }

    /// Three primaries, which are returned, with two replicas each.
    pub async fn cluster() -> (Self, Vec<SocketAddr>) {
        let (mut servers, mut nodes) = (Self::new(), Vec::new());
        for _ in 0..9 {
            nodes.push(servers.server("cluster-enabled yes\ncluster-node-timeout 2000").await);
        }
        let mut create = Command::new("redis-cli");
        create.args(["--cluster", "create"]).args(nodes.iter().map(SocketAddr::to_string));
        let output = create.args(["--cluster-replicas", "2", "--cluster-yes"]).output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stdout));
        for node in &nodes {
            until(*node, "CLUSTER INFO", |info| info.contains("cluster_state:ok")).await;
        }
        servers.url = format!("redis://{}?cluster", list(&nodes));
        nodes.truncate(3);
        for primary in &nodes {
            until(*primary, "INFO replication", |info| info.matches("state=online").count() == 2).await;
        }
        (servers, nodes)
    }
}

impl Drop for Servers {
    fn drop(&mut self) {
        for address in Vec::from_iter(self.running.keys().copied()) {
            self.kill(address);
        }
    }
}
