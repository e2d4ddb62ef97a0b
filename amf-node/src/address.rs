//! The address of a node that is given only its host name.

use std::{
    io,
    net::{IpAddr, UdpSocket},
    time::Duration,
};

use tokio::{
    net::lookup_host,
    time::{Instant, sleep},
};
use tracing::{info, warn};

use crate::config::Config;

/// A new pod's name takes some time to reach the DNS.
const PATIENCE: Duration = Duration::from_secs(60);
const PERIOD: Duration = Duration::from_secs(1);

fn is_ours(address: IpAddr) -> bool {
    UdpSocket::bind((address, 0)).is_ok()
}

/// Many hosts map their own name to a loopback address, at which no peer finds them.
async fn look_up(name: &str) -> io::Result<IpAddr> {
    let is_usable = |address: &IpAddr| is_ours(*address) && (!address.is_loopback() || name == "localhost");
    let found = lookup_host((name, 0)).await?.map(|found| found.ip()).find(is_usable);
    found.ok_or_else(|| io::Error::other("it has no address at which others reach this host"))
}

/// Fills in `address`, if it is not given.
pub async fn resolve(config: &mut Config) -> io::Result<()> {
    let Some(name) = config.hostname.as_deref().filter(|_| config.address.is_unspecified()) else { return Ok(()) };
    let began = Instant::now();
    let mut found = look_up(name).await.inspect_err(|error| warn!("waiting for the DNS to know {name}: {error}"));
    while found.is_err() && began.elapsed() < PATIENCE {
        sleep(PERIOD).await;
        found = look_up(name).await;
    }
    config.address =
        found.map_err(|error| io::Error::other(format!("cannot resolve {name}, so give `address` too: {error}")))?;
    info!(address = %config.address, "resolved {name}");
    Ok(())
}

/// Returns if the host loses the address that the node listens on, and its name has another.
pub async fn moved(name: Option<&str>, address: IpAddr) -> io::Error {
    let Some(name) = name else { return std::future::pending().await };
    loop {
        sleep(PERIOD).await;
        if !is_ours(address)
            && let Ok(new) = look_up(name).await
            && new != address
        {
            return io::Error::other(format!("{name} has moved from {address} to {new}; start the node again"));
        }
    }
}
