//! What an operator can choose.

use std::{fmt, io, str::FromStr, time::Duration};

use serde::{Deserialize, Serialize};

use crate::link::RECEIVE_WINDOW;

/// Short, because a peer with Nagle's algorithm waits for it; not zero, so that a SACK can ride on the answer.
pub(crate) const SACK_DELAY: Duration = Duration::from_millis(2);

/// Which SCTP stack carries the associations.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Backend {
    /// The first of the others that the host allows.
    #[default]
    Auto,
    Kernel,
    /// Userspace SCTP directly over IP. Needs `CAP_NET_RAW` and a kernel without SCTP.
    Raw,
    /// Userspace SCTP in UDP (RFC 6951).
    Udp,
}

impl Backend {
    fn name(self) -> &'static str {
        match self {
            Self::Auto => "auto",
            Self::Kernel => "kernel",
            Self::Raw => "raw",
            Self::Udp => "udp",
        }
    }
}

impl fmt::Display for Backend {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for Backend {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        [Self::Auto, Self::Kernel, Self::Raw, Self::Udp]
            .into_iter()
            .find(|backend| backend.name() == text)
            .ok_or_else(|| format!("unknown SCTP back end `{text}`: expected auto, kernel, raw or udp"))
    }
}

/// Protocol parameters and limits, the same for every back end.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// Streams offered in each direction. The peer may agree to fewer.
    pub streams: u16,
    #[serde(with = "humantime_serde")]
    pub heartbeat: Duration,
    /// The least retransmission time-out, and the first.
    #[serde(with = "humantime_serde")]
    pub rto_min: Duration,
    #[serde(with = "humantime_serde")]
    pub rto_max: Duration,
    /// Heartbeats that may go unanswered before the peer counts as dead.
    pub retries: u16,
    #[serde(with = "humantime_serde")]
    pub connect_timeout: Duration,
    /// The UDP port of listeners, ours and the peers', on the `udp` back end.
    pub udp_port: u16,
    /// In bytes, in either direction.
    pub max_message_size: usize,
    /// Bytes of unsent messages at which an association's sender is held back.
    pub send_queue: usize,
    /// For each listener.
    pub max_associations: usize,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            streams: 16,
            heartbeat: Duration::from_secs(1),
            rto_min: Duration::from_millis(300),
            rto_max: Duration::from_secs(1),
            retries: 10,
            connect_timeout: Duration::from_secs(5),
            udp_port: 9899,
            max_message_size: 256 * 1024,
            send_queue: 8 << 20,
            max_associations: 4096,
        }
    }
}

impl Settings {
    /// How long a peer may stay silent before its association ends with [`Closed::TimedOut`](crate::Closed).
    pub fn silence_timeout(&self) -> Duration {
        self.heartbeat.saturating_mul(u32::from(self.retries) + 1)
    }

    /// Names the first setting that is out of range.
    pub fn validate(&self) -> io::Result<()> {
        let timer = Duration::from_millis(10)..=Duration::from_secs(600);
        let rules = [
            (self.streams >= 2, "streams must be at least 2, one of them for non-UE signalling"),
            (timer.contains(&self.heartbeat), "heartbeat must be from 10ms to 10m"),
            (timer.contains(&self.rto_min), "rto_min must be from 10ms to 10m"),
            (timer.contains(&self.rto_max) && self.rto_max >= self.rto_min, "rto_max must be from rto_min to 10m"),
            (self.retries >= 1, "retries must be at least 1"),
            (timer.contains(&self.connect_timeout), "connect_timeout must be from 10ms to 10m"),
            (self.udp_port != 0, "udp_port must not be 0"),
            ((1..=RECEIVE_WINDOW / 2).contains(&self.max_message_size), "max_message_size must be from 1 to 524288"),
            (self.send_queue >= 1, "send_queue must be at least 1"),
            (self.max_associations >= 1, "max_associations must be at least 1"),
        ];
        match rules.into_iter().find(|(holds, _)| !holds) {
            Some((_, rule)) => Err(io::Error::new(io::ErrorKind::InvalidInput, format!("SCTP {rule}"))),
            None => Ok(()),
        }
    }
}
