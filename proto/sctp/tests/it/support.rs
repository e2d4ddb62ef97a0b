//! What the tests share.
#![allow(clippy::unwrap_used, clippy::expect_used)]

use std::{
    net::{IpAddr, SocketAddr},
    path::Path,
    process::Command,
    sync::atomic::{AtomicU8, Ordering},
    time::Duration,
};

use amfset_sctp::{Association, Listener, Message, NGAP_PORT, Transport};
use bytes::Bytes;

/// A loopback address that no other test has, in this process or another.
pub fn host() -> IpAddr {
    static NEXT: AtomicU8 = AtomicU8::new(1);
    let [.., high, low] = std::process::id().to_be_bytes();
    IpAddr::from([127, high | 0x80, low, NEXT.fetch_add(1, Ordering::Relaxed)])
}

pub async fn listen(transport: &Transport) -> Listener {
    transport.listen(SocketAddr::new(host(), NGAP_PORT)).await.unwrap()
}

/// The client's end and the server's.
pub async fn associate(transport: &Transport, listener: &mut Listener) -> (Association, Association) {
    (transport.connect(host(), listener.local_addr()).await.unwrap(), listener.accept().await.unwrap())
}

/// A message that differs from its neighbours in every part.
pub fn message(stream: u16, number: usize, length: usize) -> Message {
    let pattern = (number as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15).to_be_bytes();
    Message { stream, payload: (0..length).map(|at| pattern[at % 8] ^ (at / 251) as u8).collect::<Bytes>() }
}

pub async fn send(association: &Association, message: Message) {
    association.sender.send(message.stream, message.payload).await.unwrap();
}

pub async fn exchange(from: &Association, to: &mut Association) {
    send(from, message(1, 7, 40)).await;
    assert_eq!(to.receiver.recv().await, Ok(message(1, 7, 40)));
}

pub async fn bounded(test: impl Future<Output = ()>) {
    tokio::time::timeout(Duration::from_secs(120), test).await.expect("the test hangs");
}

/// Whether the kernel has SCTP. If not, runs the calling test again under one that has, and checks that it passed.
pub fn on_kernel_sctp() -> bool {
    if Path::new("/proc/net/sctp").exists() {
        return true;
    }
    let thread = std::thread::current();
    let output = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/../../../shared/tools/with-kernel-sctp"))
        .env("GUEST_MEM", "512M")
        .arg(std::env::current_exe().unwrap())
        .args(["--include-ignored", "--exact", thread.name().unwrap()])
        .output()
        .expect("needs ../shared/tools/with-kernel-sctp");
    let text = String::from_utf8_lossy(&output.stdout) + String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success() && text.contains("1 passed"), "{text}");
    false
}
