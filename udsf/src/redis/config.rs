//! Where Redis is, and how the data is laid out in it.

use std::{fs, path::PathBuf, str::FromStr};

use redis::{ConnectionAddr, ConnectionInfo, IntoConnectionInfo, io::tcp::TcpSettings};
use serde::{Deserialize, Serialize};

use crate::Error;

const MOST_SHARDS: u16 = 1024;

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct RedisConfig {
    /// `host:port` of the server, of the sentinels, or of some nodes of the cluster.
    pub addresses: Vec<String>,
    /// The name that the sentinels know the primary by.
    pub sentinel: Option<String>,
    #[serde(default)]
    pub cluster: bool,
    /// How many replicas must have a write before it counts: by default none for a single server, else one.
    pub replicas: Option<u16>,
    /// Each shard is in one slot. By default 32 in a cluster, else one. It cannot change later.
    pub shards: Option<u16>,
    /// Starts every key, so that several Sets can share a server.
    #[serde(default = "prefix")]
    pub prefix: String,
    pub user: Option<String>,
    /// For the servers, and for sentinels that ask for it.
    pub password_file: Option<PathBuf>,
}

fn prefix() -> String {
    "amfset".into()
}

fn refused(reason: impl std::fmt::Display) -> Error {
    Error::Refused(format!("Redis: {reason}"))
}

impl RedisConfig {
    pub fn check(&self) -> Result<(), Error> {
        self.addresses.iter().try_for_each(|address| parse_address(address).map(drop))?;
        let problem = match (self.addresses.len(), self.sentinel.is_some(), self.cluster) {
            (0, ..) => "`addresses` is empty",
            (_, true, true) => "`sentinel` and `cluster` exclude each other",
            (2.., false, false) => "several `addresses` need `sentinel` or `cluster`",
            _ if !(1..=MOST_SHARDS).contains(&self.shards()) => "`shards` must be from 1 to 1024",
            _ if self.prefix.contains(['{', '}']) => "`prefix` cannot have braces",
            _ => return Ok(()),
        };
        Err(refused(problem))
    }

    pub(super) fn shards(&self) -> u16 {
        self.shards.unwrap_or(if self.cluster { 32 } else { 1 })
    }

    pub(super) fn replicas(&self) -> u16 {
        self.replicas.unwrap_or(u16::from(self.cluster || self.sentinel.is_some()))
    }

    pub(super) fn password(&self) -> Result<Option<String>, Error> {
        let read = |path: &PathBuf| {
            fs::read_to_string(path).map_err(|error| refused(format_args!("{}: {error}", path.display())))
        };
        Ok(self.password_file.as_ref().map(read).transpose()?.map(|password| password.trim_end().to_owned()))
    }
}

pub fn parse_address(address: &str) -> Result<ConnectionInfo, Error> {
    let parts =
        address.rsplit_once(':').and_then(|(host, port)| Some((host.trim_matches(['[', ']']), port.parse().ok()?)));
    let parts = parts.filter(|(host, _)| !host.is_empty());
    let (host, port) = parts.ok_or_else(|| refused(format_args!("`{address}` is not a host and port")))?;
    let info = ConnectionAddr::Tcp(host.to_owned(), port).into_connection_info().map_err(refused)?;
    Ok(info.set_tcp_settings(TcpSettings::default().set_nodelay(true)))
}

/// `redis://host:port`, `redis://a:port,b:port?sentinel=NAME` or `redis://a:port,b:port?cluster`. The
/// query also takes `replicas`, `shards` and `prefix`.
impl FromStr for RedisConfig {
    type Err = Error;

    fn from_str(url: &str) -> Result<Self, Error> {
        let rest = url.strip_prefix("redis://").ok_or_else(|| refused("the URL must start with redis://"))?;
        let (hosts, query) = rest.split_once('?').unwrap_or((rest, ""));
        let hosts = hosts.trim_end_matches("/0").trim_end_matches('/');
        if hosts.contains(['@', '/']) {
            return Err(refused("the URL takes no credentials and no database: use `password_file` and `prefix`"));
        }
        let with_port =
            |host: &str| if host.ends_with(']') || !host.contains(':') { format!("{host}:6379") } else { host.into() };
        let (addresses, prefix) = (hosts.split(',').map(with_port).collect(), prefix());
        let (sentinel, replicas, shards, user, password_file) = Default::default();
        let mut config = Self { addresses, sentinel, cluster: false, replicas, shards, prefix, user, password_file };
        for pair in query.split('&').filter(|pair| !pair.is_empty()) {
            let number =
                |text: &str| text.parse().map(Some).map_err(|_| refused(format_args!("`{pair}` needs a number")));
            match pair.split_once('=').unwrap_or((pair, "")) {
                ("cluster", "" | "true") => config.cluster = true,
                ("sentinel", name) => config.sentinel = Some(name.into()),
                ("prefix", prefix) => config.prefix = prefix.into(),
                ("replicas", count) => config.replicas = number(count)?,
                ("shards", count) => config.shards = number(count)?,
                _ => return Err(refused(format_args!("`{pair}` is not an option"))),
            }
        }
        config.check().map(|()| config)
    }
}
