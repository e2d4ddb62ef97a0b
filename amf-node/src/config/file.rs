//! From a file and the environment to settings.

use std::path::Path;

use amfset_reader::Document;
use serde::de::DeserializeOwned;

use super::{Config, Error};

/// Two underscores, because Kubernetes sets variables such as `AMFSET_PORT` by itself.
const VARIABLES: &str = "AMFSET__";

/// Reads a TOML file that the environment has no say in.
pub fn read<T: DeserializeOwned>(path: &Path) -> Result<T, Error> {
    Document::toml(path)?.decode()
}

/// Lets the variables that begin with `prefix` override the file.
pub fn overridden(mut document: Document, prefix: &str) -> Result<Document, Error> {
    let variables =
        std::env::vars_os().map(|(name, value)| (name.to_string_lossy().into(), value.to_string_lossy().into()));
    document.override_with(prefix, variables).map(|()| document)
}

impl Config {
    /// Reads and validates a file, with the overrides of the environment.
    pub fn load(path: &Path) -> Result<Self, Error> {
        Self::from_document(Document::toml(path)?)
    }

    pub fn from_document(document: Document) -> Result<Self, Error> {
        let mut document = overridden(document, VARIABLES)?;
        document.inherit("store.raft", "name");
        document.inherit("store.backup", "name");
        let config: Self = document.decode()?;
        config.validate().and_then(|()| config.check_exposure()).map_err(|complaint| document.locate(&complaint))?;
        Ok(config)
    }

    /// Secrets are masked, so such a file does not read back.
    pub fn to_toml(&self) -> Result<String, Error> {
        toml::to_string(self).map_err(|error| Error(error.to_string()))
    }
}
