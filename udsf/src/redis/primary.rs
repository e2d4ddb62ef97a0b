//! Finds the primary that has a slot, and checks that it is fit to hold the data.
//!
//! The `redis` crate's own cluster and sentinel clients repeat commands and pick connections by
//! themselves, while WAIT speaks only for the connection that wrote.

use std::time::Duration;

use redis::{
    AsyncConnectionConfig, Client, ErrorKind, InfoDict, RedisConnectionInfo, RedisError, Value,
    aio::MultiplexedConnection, cmd, from_redis_value,
};

use super::{RedisConfig, config::parse_address};
use crate::Error;

const SCRIPT: &str = include_str!("batch.lua");
const CONNECT_TIMEOUT: Duration = Duration::from_millis(500);
const RESPONSE_TIMEOUT: Duration = Duration::from_millis(1500);

impl From<RedisError> for Error {
    fn from(error: RedisError) -> Self {
        let lasting = error.kind() == ErrorKind::AuthenticationFailed
            || matches!(error.code(), Some("NOAUTH" | "WRONGPASS" | "NOPERM" | "WRONGTYPE" | "LAYOUT"));
        if lasting { Self::Refused(format!("Redis: {error}")) } else { Self::Unavailable(format!("Redis: {error}")) }
    }
}

pub struct Servers {
    pub config: RedisConfig,
    pub password: Option<String>,
}

pub struct Primary {
    pub address: String,
    pub connection: MultiplexedConnection,
    /// Differs for every start of every server.
    pub run_id: String,
    pub script: String,
}

impl Servers {
    /// `attempt` chooses whom to ask.
    pub async fn primary(&self, slot: u16, attempt: usize) -> Result<Primary, Error> {
        let asked = &self.config.addresses[attempt % self.config.addresses.len()];
        let address = match &self.config.sentinel {
            Some(name) => self.ask_sentinel(asked, name).await?,
            None if self.config.cluster => self.ask_cluster(asked, slot).await?,
            None => asked.clone(),
        };
        let connection = self.connect(&address, true).await?;
        let mut primary = Primary { address, connection, run_id: String::new(), script: String::new() };
        primary.inspect(self.config.cluster).await?;
        primary.script = cmd("SCRIPT").arg("LOAD").arg(SCRIPT).query_async(&mut primary.connection).await?;
        Ok(primary)
    }

    async fn connect(&self, address: &str, log_in: bool) -> Result<MultiplexedConnection, Error> {
        let mut settings = RedisConnectionInfo::default().set_skip_set_lib_name();
        if let Some(password) = self.password.as_ref().filter(|_| log_in) {
            settings = self.config.user.iter().fold(settings.set_password(password), RedisConnectionInfo::set_username);
        }
        let client = Client::open(parse_address(address)?.set_redis_settings(settings))?;
        let timeouts = AsyncConnectionConfig::new().set_connection_timeout(Some(CONNECT_TIMEOUT));
        Ok(client
            .get_multiplexed_async_connection_with_config(&timeouts.set_response_timeout(Some(RESPONSE_TIMEOUT)))
            .await?)
    }

    async fn ask_sentinel(&self, sentinel: &str, name: &str) -> Result<String, Error> {
        let ask = async |log_in| {
            let mut connection = self.connect(sentinel, log_in).await?;
            Ok(cmd("SENTINEL").arg("GET-MASTER-ADDR-BY-NAME").arg(name).query_async(&mut connection).await?)
        };
        let primary: Option<(String, u16)> = match ask(false).await {
            Err(Error::Refused(_)) => ask(true).await?,
            answer => answer?,
        };
        let unknown = || Error::Unavailable(format!("the sentinel at {sentinel} knows no primary `{name}`"));
        primary.map(|(host, port)| format!("{host}:{port}")).ok_or_else(unknown)
    }

    async fn ask_cluster(&self, node: &str, slot: u16) -> Result<String, Error> {
        let ranges: Vec<Vec<Value>> =
            cmd("CLUSTER").arg("SLOTS").query_async(&mut self.connect(node, true).await?).await?;
        let owner = |range: &Vec<Value>| {
            let [Value::Int(first), Value::Int(last), Value::Array(primary), ..] = &range[..] else { return None };
            let [host, Value::Int(port), ..] = &primary[..] else { return None };
            // A node that does not know its own address gives none.
            let host = from_redis_value::<String>(host.clone()).ok().filter(|host| !host.is_empty());
            let host = host.as_deref().or_else(|| Some(node.rsplit_once(':')?.0))?;
            (*first..=*last).contains(&slot.into()).then(|| format!("{host}:{port}"))
        };
        ranges.iter().find_map(owner).ok_or_else(|| Error::Unavailable(format!("no Redis node serves slot {slot}")))
    }
}

impl Primary {
    pub async fn inspect(&mut self, cluster: bool) -> Result<(), Error> {
        let info: InfoDict = cmd("INFO").query_async(&mut self.connection).await?;
        let field = |name| info.get::<String>(name).unwrap_or_default();
        let refused = |reason: &str| Err(Error::Refused(format!("the Redis server at {} {reason}", self.address)));
        if field("redis_mode") == "sentinel" {
            return refused("is a sentinel: set `sentinel` to the primary's name");
        }
        if field("cluster_enabled") == "1" && !cluster {
            return refused("is part of a cluster: set `cluster`");
        }
        if field("maxmemory_policy") != "noeviction" {
            return refused("may evict keys: set its maxmemory-policy to noeviction");
        }
        if field("role") != "master" {
            return Err(Error::Unavailable(format!("the Redis server at {} is a replica", self.address)));
        }
        self.run_id = field("run_id");
        if self.run_id.is_empty() { refused("gives no run_id, so a failover would go unnoticed") } else { Ok(()) }
    }
}
