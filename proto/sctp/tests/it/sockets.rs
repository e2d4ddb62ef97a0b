//! What only the back ends with real sockets do.
#![allow(clippy::unwrap_used, clippy::expect_used)]

use std::{
    io::{BufRead, BufReader, ErrorKind},
    net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket},
    process::{Child, Command, Stdio},
    time::Duration,
};

use amfset_sctp::{Association, Backend, Closed, NGAP_PORT, Settings, Transport};

use crate::support::{associate, bounded, exchange, host, listen, message, on_kernel_sctp, send};

/// Never times out within a test, so that any other end is the peer's doing.
fn patient() -> Settings {
    Settings { connect_timeout: Duration::from_secs(60), retries: 1000, ..Settings::default() }
}

fn transport(backend: Backend) -> Transport {
    Transport::new(backend, patient()).unwrap()
}

const SERVE: &str = "AMFSET_SCTP_TEST_SERVE";

/// An echo server in a process of its own: the calling test again, which must begin with [`serve_if_asked`].
struct Server(Child);

impl Server {
    fn start(address: SocketAddr) -> Self {
        let mut child = Command::new(std::env::current_exe().unwrap())
            .args(["--include-ignored", "--nocapture", "--exact", std::thread::current().name().unwrap()])
            .env(SERVE, address.to_string())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        assert!(BufReader::new(child.stdout.as_mut().unwrap()).lines().any(|line| line.unwrap().ends_with("ready")));
        Self(child)
    }

    fn signal(&self, signal: &str) {
        assert!(
            Command::new("sh").args(["-c", &format!("kill -{signal} {}", self.0.id())]).status().unwrap().success()
        );
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        _ = self.0.kill();
        _ = self.0.wait();
    }
}

async fn serve_if_asked(backend: Backend) {
    if let Ok(address) = std::env::var(SERVE) {
        let mut listener = transport(backend).listen(address.parse().unwrap()).await.unwrap();
        println!("ready");
        let mut association = listener.accept().await.unwrap();
        while let Ok(message) = association.receiver.recv().await {
            send(&association, message).await;
        }
        std::process::exit(0);
    }
}

async fn echo(client: &mut Association) {
    send(client, message(1, 1, 30)).await;
    assert_eq!(client.receiver.recv().await, Ok(message(1, 1, 30)));
}

async fn a_stopped_peer_is_kept_and_a_killed_one_is_noticed(backend: Backend, reason: Closed) {
    serve_if_asked(backend).await;
    let address = SocketAddr::new(host(), NGAP_PORT);
    let server = Server::start(address);
    let mut client = transport(backend).connect(host(), address).await.unwrap();
    echo(&mut client).await;

    server.signal("STOP");
    for n in 0..1000 {
        send(&client, message(2, n, 100)).await;
    }
    tokio::time::sleep(Duration::from_secs(3)).await;
    server.signal("CONT");
    for n in 0..1000 {
        assert_eq!(client.receiver.recv().await, Ok(message(2, n, 100)));
    }

    drop(server);
    assert_eq!(client.receiver.recv().await, Err(reason));
    let _restarted = Server::start(address);
    echo(&mut transport(backend).connect(host(), address).await.unwrap()).await;
}

#[tokio::test]
async fn udp_peer_process() {
    bounded(a_stopped_peer_is_kept_and_a_killed_one_is_noticed(Backend::Udp, Closed::Unreachable)).await;
}

#[tokio::test]
#[ignore = "needs root and a kernel without SCTP"]
async fn raw_peer_process() {
    bounded(a_stopped_peer_is_kept_and_a_killed_one_is_noticed(Backend::Raw, Closed::Unreachable)).await;
}

#[tokio::test]
#[ignore = "needs kernel SCTP, or ../shared and user-mode-linux"]
async fn kernel_peer_process() {
    if on_kernel_sctp() {
        bounded(a_stopped_peer_is_kept_and_a_killed_one_is_noticed(Backend::Kernel, Closed::Shutdown)).await;
    }
}

/// The server listens on a wildcard address and has fewer streams and a lower size limit than the client.
async fn unequal_ends(backend: Backend, any: IpAddr, target: IpAddr) {
    let udp_port = UdpSocket::bind((any, 0)).unwrap().local_addr().unwrap().port();
    let settings = Settings { udp_port, ..patient() };
    let modest = Settings { streams: 3, max_message_size: 1000, ..settings.clone() };
    let mut listener = Transport::new(backend, modest).unwrap().listen(SocketAddr::new(any, 0)).await.unwrap();
    let target = SocketAddr::new(target, listener.local_addr().port());
    let mut client = Transport::new(backend, settings).unwrap().connect(any, target).await.unwrap();
    let mut server = listener.accept().await.unwrap();
    assert_eq!((client.outbound_streams, server.outbound_streams), (3, 3));
    exchange(&server, &mut client).await;
    send(&client, message(0, 0, 1001)).await;
    assert_eq!(server.receiver.recv().await, Err(Closed::Violation));
    assert_eq!(client.receiver.recv().await, Err(Closed::Aborted));
}

#[tokio::test]
async fn udp_unequal_ends() {
    bounded(unequal_ends(Backend::Udp, Ipv4Addr::UNSPECIFIED.into(), host())).await;
}

#[tokio::test]
#[ignore = "needs IPv6, root and a kernel without SCTP"]
async fn ipv6_unequal_ends() {
    for backend in [Backend::Udp, Backend::Raw] {
        bounded(unequal_ends(backend, Ipv6Addr::UNSPECIFIED.into(), Ipv6Addr::LOCALHOST.into())).await;
    }
}

#[tokio::test]
#[ignore = "needs kernel SCTP, or ../shared and user-mode-linux"]
async fn kernel_unequal_ends() {
    if on_kernel_sctp() {
        assert_eq!(transport(Backend::Auto).backend(), Backend::Kernel);
        assert_eq!(Transport::new(Backend::Raw, patient()).unwrap_err().kind(), ErrorKind::Unsupported);
        bounded(unequal_ends(Backend::Kernel, Ipv4Addr::UNSPECIFIED.into(), Ipv4Addr::LOCALHOST.into())).await;
    }
}

/// The rule is for an address that no other test has.
#[tokio::test]
#[ignore = "needs root, iproute2 and kernel SCTP, or ../shared and user-mode-linux"]
async fn kernel_association_outlives_its_first_path() {
    if !on_kernel_sctp() {
        return;
    }
    let ip = |words: String| assert!(Command::new("ip").args(words.split(' ')).status().unwrap().success(), "{words}");
    let transport = Transport::new(Backend::Kernel, Settings { retries: 4, ..Settings::default() }).unwrap();
    for is_multihomed in [true, false] {
        let (first, others) = (host(), Vec::from_iter(is_multihomed.then(host)));
        let mut listener = transport.listen_multihomed(SocketAddr::new(first, 0), &others).await.unwrap();
        let (mut client, mut server) = associate(&transport, &mut listener).await;
        exchange(&client, &mut server).await;
        // A path is used once a heartbeat has confirmed it.
        tokio::time::sleep(Duration::from_secs(2)).await;
        ip(format!("route replace blackhole {first} table local"));
        send(&client, message(1, 1, 40)).await;
        let received = tokio::time::timeout(Duration::from_secs(5), server.receiver.recv()).await;
        assert_eq!(received == Ok(Ok(message(1, 1, 40))), is_multihomed, "{received:?}");
        if is_multihomed {
            bounded(exchange(&server, &mut client)).await;
        }
        ip(format!("route del blackhole {first} table local"));
    }
}

#[tokio::test]
async fn only_the_kernel_is_multihomed() {
    let refusal = transport(Backend::Udp).listen_multihomed(SocketAddr::new(host(), 0), &[host()]).await.unwrap_err();
    assert_eq!(refusal.kind(), ErrorKind::Unsupported);
}

#[tokio::test]
async fn auto_reaches_auto_whatever_the_privileges() {
    let auto = || transport(Backend::Auto);
    assert_ne!(auto().backend(), Backend::Auto);
    let unprivileged = || if auto().backend() == Backend::Kernel { auto() } else { transport(Backend::Udp) };
    for (client, server) in [(auto(), auto()), (auto(), unprivileged()), (unprivileged(), auto())] {
        bounded(async {
            let (client, mut server) = associate(&client, &mut listen(&server).await).await;
            exchange(&client, &mut server).await;
        })
        .await;
    }
}

#[tokio::test]
async fn connect_gives_up_on_a_silent_host() {
    let settings = Settings { connect_timeout: Duration::from_millis(200), ..Settings::default() };
    let silent = UdpSocket::bind((host(), settings.udp_port)).unwrap();
    let remote = SocketAddr::new(silent.local_addr().unwrap().ip(), NGAP_PORT);
    let error = Transport::new(Backend::Udp, settings).unwrap().connect(host(), remote).await.unwrap_err();
    assert_eq!(error.kind(), ErrorKind::TimedOut);
}

#[test]
fn a_setting_out_of_range_is_named() {
    let error = Transport::new(Backend::Udp, Settings { rto_max: Duration::from_millis(20), ..patient() }).unwrap_err();
    assert_eq!(error.to_string(), "SCTP rto_max must be from rto_min to 10m");
    assert!("tcp".parse::<Backend>().unwrap_err().contains("auto, kernel, raw or udp"));
}
