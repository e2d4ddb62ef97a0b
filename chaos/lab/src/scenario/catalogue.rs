//! The scenarios that are built in. Each is an ordinary scenario file.

use amfset_node::config::Error;

use super::Scenario;

macro_rules! files {
    ($($name:literal),* $(,)?) => {
        [$(($name, include_str!(concat!("../../../scenarios/", $name, ".toml")))),*]
    };
}

const FILES: [(&str, &str); 25] = files![
    "demo",
    "kill-mid-release",
    "kill-leader",
    "kill-mid-registration",
    "kill-successor",
    "pause",
    "partition",
    "quorum-loss",
    "power-cut",
    "disk-full",
    "drain-under-load",
    "kill-during-drain",
    "rolling-restart",
    "rolling-upgrade",
    "gnb-restart",
    "smf-outage",
    "nrf-outage",
    "signalling-storm",
    "slow",
    "slow-disk",
    "flap",
    "wrong-clock",
    "smf-errors",
    "soak",
    "grey",
];

pub fn all() -> Result<Vec<Scenario>, Error> {
    let parse = |(name, text): (&str, &str)| {
        let scenario = toml::from_str(text).map_err(|error| Error(format!("{name}: {error}")))?;
        Ok(Scenario { name: name.into(), ..scenario })
    };
    FILES.into_iter().map(parse).collect()
}
