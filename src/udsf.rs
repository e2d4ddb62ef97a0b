//! `amfset udsf`: a member of the stand-alone UDSF.

use amfset_reader::Document;
use amfset_udsf::nudsf::process;

use crate::{
    files::{self, WithLog},
    output::print,
    serve::{File, Signals},
    telemetry,
};

pub async fn run(file: &File) -> anyhow::Result<()> {
    let WithLog { config, log } = files::udsf(Document::toml(&file.config)?)?;
    telemetry::start(&log);
    let ready = || print(format_args!("ready: {}", config.raft.name));
    Ok(process::run(&config, Signals::new()?.into_token(), ready).await?)
}
