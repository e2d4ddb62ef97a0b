//! The configuration files of the four kinds of server, and `check-config`.

use std::path::{Path, PathBuf};

use amfset_node::{
    config::{Config, Error, Log, overridden},
    process,
};
use amfset_reader::Document;
use amfset_udsf::nudsf::process::UdsfConfig;
use serde::{Serialize, de::DeserializeOwned};

use crate::output::Output;

#[derive(clap::Args)]
pub struct Check {
    /// The file of an AMF, a front, a UDSF member or an NRF
    file: PathBuf,
}

/// The settings of a server that is no node.
#[derive(Serialize)]
pub struct WithLog<T> {
    #[serde(flatten)]
    pub config: T,
    pub log: Log,
}

fn load<T: DeserializeOwned>(
    document: Document,
    variables: &str,
    check: impl FnOnce(&T) -> Result<(), String>,
) -> Result<WithLog<T>, Error> {
    let mut document = overridden(document, variables)?;
    let log = document.take("log")?.unwrap_or_default();
    let config = document.decode()?;
    check(&config).map_err(|complaint| document.locate(&Error(complaint)))?;
    Ok(WithLog { config, log })
}

pub fn udsf(document: Document) -> Result<WithLog<UdsfConfig>, Error> {
    load(document, "AMFSET_UDSF__", |config: &UdsfConfig| config.check().map_err(complaint))
}

pub fn nrf(document: Document) -> Result<WithLog<amfset_nrf::Config>, Error> {
    load(document, "AMFSET_NRF__", amfset_nrf::Config::check)
}

fn complaint(error: amfset_udsf::Error) -> String {
    if let amfset_udsf::Error::Refused(reason) = error { reason } else { error.to_string() }
}

/// It has one of these keys, and none that only a node's file has.
fn is_of(document: &Document, keys: &[&str]) -> bool {
    let has_any = |keys: &[&str]| keys.iter().any(|key| document.root().get(key).is_some());
    has_any(keys) && !has_any(&["name", "address", "store", "front"])
}

pub fn is_udsf(document: &Document) -> bool {
    is_of(document, &["storages", "raft", "cluster_listen"])
}

impl Check {
    pub fn run(&self, output: Output) -> anyhow::Result<()> {
        let (document, file) = (Document::toml(&self.file)?, &self.file);
        if is_udsf(&document) {
            let settings = udsf(document)?;
            usable(file, settings.config.check_files())?;
            show(output, "udsf", &settings)
        } else if is_of(&document, &["listen", "api_root", "heartbeat", "validity", "tokens"]) {
            let settings = nrf(document)?;
            usable(file, settings.config.check_files())?;
            show(output, "nrf", &settings)
        } else {
            let config = Config::from_document(document)?;
            usable(file, process::check_files(&config))?;
            show(output, if config.front.is_some() { "front" } else { "node" }, &config.effective())
        }
    }
}

fn usable(file: &Path, result: Result<(), impl std::fmt::Display>) -> Result<(), Error> {
    result.map_err(|problem| Error(format!("{} names a file that cannot be used: {problem}", file.display())))
}

fn show(output: Output, command: &str, settings: &impl Serialize) -> anyhow::Result<()> {
    let text = toml::to_string(settings)?;
    output.result(settings, || format!("# Valid for `amfset {command}`. These are the effective settings.\n{text}"))
}
