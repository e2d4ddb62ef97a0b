//! `amfset udsf`: a member of the stand-alone UDSF.

use std::path::Path;

use amfset_node::config;
use amfset_udsf::nudsf::process::{self, UdsfConfig};

use crate::{
    output::print,
    serve::{File, Signals},
};

pub fn load(path: &Path) -> Result<UdsfConfig, config::Error> {
    let config: UdsfConfig = config::read(path)?;
    config.check().map(|()| config).map_err(|error| config::Error(format!("{}: {error}", path.display())))
}

/// Whether the file is a UDSF's and not a node's.
pub fn is_its_file(path: &Path) -> Result<bool, config::Error> {
    #[derive(serde::Deserialize)]
    struct Kind {
        storages: Option<serde::de::IgnoredAny>,
    }
    config::read(path).map(|kind: Kind| kind.storages.is_some())
}

pub async fn run(file: &File) -> anyhow::Result<()> {
    let config = load(&file.config)?;
    let ready = || print(format_args!("ready: {}", config.raft.name));
    Ok(process::run(&config, Signals::new()?.into_token(), ready).await?)
}
