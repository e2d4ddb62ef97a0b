//! Raft members, each on a thread and runtime of its own, that can be killed, paused and cut off.

use std::{
    collections::BTreeSet,
    net::{IpAddr, Ipv4Addr, SocketAddr},
    sync::{
        Arc,
        atomic::{AtomicU16, Ordering},
    },
    thread,
    time::Duration,
};

use amfset_cluster::{TlsConfig, Transport};
use amfset_udsf::{Error, RaftConfig, RaftStore, Store, raft::Member};
use tempfile::TempDir;
use tokio::{
    io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt},
    net::{TcpListener, TcpStream},
    runtime,
    sync::{oneshot, watch},
    time::{Instant, sleep},
};

const PATIENCE: Duration = Duration::from_secs(60);

/// A loopback address that no other copy of these tests uses.
pub fn own_address(host: usize) -> IpAddr {
    let [_, _, high, low] = std::process::id().to_be_bytes();
    Ipv4Addr::new(127, 128 | high, low, host as u8 + 1).into()
}

/// Below the ephemeral ports.
pub fn own_port() -> u16 {
    static NEXT: AtomicU16 = AtomicU16::new(12_000);
    NEXT.fetch_add(1, Ordering::Relaxed)
}

/// Tries until the attempt succeeds.
pub async fn eventually<T, E: std::fmt::Debug>(mut attempt: impl AsyncFnMut() -> Result<T, E>) -> T {
    let deadline = Instant::now() + PATIENCE;
    loop {
        match attempt().await {
            Ok(value) => return value,
            Err(error) => assert!(Instant::now() < deadline, "gave up: {error:?}"),
        }
        sleep(Duration::from_millis(20)).await;
    }
}

struct Process {
    store: Arc<RaftStore>,
    runtime: runtime::Handle,
    kill: oneshot::Sender<()>,
    thread: thread::JoinHandle<()>,
}

pub struct Cluster {
    pub configs: Vec<RaftConfig>,
    pub tls: Option<TlsConfig>,
    pub dir: TempDir,
    port: u16,
    processes: Vec<Option<Process>>,
    /// Nothing passes to or from these addresses.
    cut_off: watch::Sender<BTreeSet<IpAddr>>,
}

impl Cluster {
    /// Has room for two members beside the founders. None runs yet.
    pub fn new(founders: usize) -> Self {
        let (dir, port, processes) = (TempDir::new().unwrap(), own_port(), (0..founders + 2).map(|_| None).collect());
        let mut cluster = Self { configs: Vec::new(), tls: None, dir, port, processes, cut_off: Default::default() };
        let members: Vec<_> = (0..founders).map(|n| cluster.member(n)).collect();
        for name in (0..founders + 2).map(|n| format!("m{n}")) {
            let config = RaftConfig::new(&name, cluster.dir.path().join(&name), "test", members.clone());
            cluster.configs.push(RaftConfig { compact_after: 1 << 16, ..config });
        }
        cluster
    }

    pub async fn start(founders: usize) -> Self {
        let mut cluster = Self::new(founders);
        for n in 0..founders {
            cluster.run(n).await;
        }
        cluster.settle(founders).await;
        cluster
    }

    pub fn member(&self, n: usize) -> Member {
        Member { name: format!("m{n}"), address: SocketAddr::new(own_address(n), self.port).to_string() }
    }

    pub fn store(&self, n: usize) -> Arc<RaftStore> {
        self.processes[n].as_ref().unwrap().store.clone()
    }

    pub fn client(&self) -> RaftStore {
        let transport = Transport::new(None, self.tls.as_ref()).unwrap();
        RaftStore::connect("test", &Vec::from_iter((0..self.configs.len()).map(|n| self.member(n))), transport).unwrap()
    }

    /// Waits until there are just so many members, all voting and well, and returns the leader.
    pub async fn settle(&self, count: usize) -> usize {
        let client = self.client();
        eventually(async || match client.members().await {
            Ok(all) if all.len() == count && all.iter().all(|member| member.voter && member.trouble.is_none()) => {
                // A leader that has removed itself still answers for a moment.
                let leader = all.iter().find(|member| member.leader).map(|member| member.name[1..].parse().unwrap());
                leader.ok_or(Ok(all))
            }
            other => Err(other),
        })
        .await
    }

    pub async fn run(&mut self, n: usize) {
        self.try_run(n).await.unwrap();
    }

    pub async fn try_run(&mut self, n: usize) -> Result<(), Error> {
        let (config, address) = (self.configs[n].clone(), SocketAddr::new(own_address(n), self.port));
        let (transport, cut_off) =
            (Transport::new(Some(address.ip()), self.tls.as_ref()).unwrap(), self.cut_off.subscribe());
        let ((opened, store), (kill, killed)) = (oneshot::channel(), oneshot::channel());
        let runtime = runtime::Builder::new_current_thread().enable_all().build().unwrap();
        let handle = runtime.handle().clone();
        let process = async move {
            let store = match RaftStore::open(config, transport.clone()).await {
                Ok(store) => Arc::new(store),
                Err(error) => return drop(opened.send(Err(error))),
            };
            let inner = TcpListener::bind((address.ip(), 0)).await.unwrap();
            tokio::spawn(relay(TcpListener::bind(address).await.unwrap(), inner.local_addr().unwrap(), cut_off));
            let routes = store.routes();
            tokio::spawn(async move { transport.serve(inner, routes).await });
            drop(opened.send(Ok(store.clone())));
            let _ = killed.await;
        };
        let thread = thread::spawn(move || runtime.block_on(process));
        let store = store.await.unwrap()?;
        self.processes[n] = Some(Process { store, runtime: handle, kill, thread });
        Ok(())
    }

    /// Drops the member's runtime with all its tasks and sockets.
    pub async fn kill(&mut self, n: usize) {
        let Process { kill, thread, .. } = self.processes[n].take().unwrap();
        drop(kill);
        tokio::task::spawn_blocking(|| thread.join().unwrap()).await.unwrap();
        eventually(async || std::fs::File::open(&self.configs[n].dir).unwrap().try_lock()).await;
    }

    /// The task shares the member's fate.
    pub fn spawn(&self, n: usize, task: impl Future<Output = ()> + Send + 'static) {
        self.processes[n].as_ref().unwrap().runtime.spawn(task);
    }

    /// Stops the member's thread until the result is dropped.
    pub fn pause(&self, n: usize) -> impl Drop + use<> {
        struct Resume(std::sync::mpsc::Sender<()>);
        impl Drop for Resume {
            fn drop(&mut self) {
                let _ = self.0.send(());
            }
        }
        let (resume, resumed) = std::sync::mpsc::channel();
        self.processes[n].as_ref().unwrap().runtime.spawn(async move { resumed.recv() });
        Resume(resume)
    }

    /// Parts these members from all others, and from nobody else.
    pub fn cut_off(&self, members: &[usize]) {
        self.cut_off.send_replace(members.iter().map(|n| own_address(*n)).collect());
    }

    pub fn wipe(&self, n: usize) {
        std::fs::remove_dir_all(&self.configs[n].dir).unwrap();
    }

    pub async fn leader_seen_by(&self, n: usize) -> usize {
        eventually(async || self.store(n).health().leader.ok_or("no leader")).await[1..].parse().unwrap()
    }
}

async fn relay(listener: TcpListener, inner: SocketAddr, cut_off: watch::Receiver<BTreeSet<IpAddr>>) {
    while let Ok((mut outer, peer)) = listener.accept().await {
        let cut_off = cut_off.clone();
        tokio::spawn(async move {
            let mut inner = TcpStream::connect(inner).await?;
            let ends = [peer.ip(), outer.local_addr()?.ip()];
            outer.set_nodelay(true).and(inner.set_nodelay(true))?;
            let ((from_outer, to_outer), (from_inner, to_inner)) = (outer.split(), inner.split());
            tokio::select! {
                end = pipe(from_outer, to_inner, ends, cut_off.clone()) => end,
                end = pipe(from_inner, to_outer, ends, cut_off) => end,
            }
        });
    }
}

async fn pipe(
    mut from: impl AsyncRead + Unpin,
    mut to: impl AsyncWrite + Unpin,
    [a, b]: [IpAddr; 2],
    mut cut_off: watch::Receiver<BTreeSet<IpAddr>>,
) -> std::io::Result<()> {
    let mut buffer = vec![0; 1 << 16];
    loop {
        let read = from.read(&mut buffer).await;
        let _ = cut_off.wait_for(|cut_off| cut_off.contains(&a) == cut_off.contains(&b)).await;
        match read? {
            0 => return Ok(()),
            length => to.write_all(&buffer[..length]).await?,
        }
    }
}
