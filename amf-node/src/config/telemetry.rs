//! The settings of logs and traces.

use std::path::PathBuf;

use amfset_sbi_model::ApiRoot;
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Log {
    pub format: LogFormat,
    pub level: LogLevel,
    /// Logs have a pseudonym in place of each SUPI, and traces have nothing.
    pub mask_supi: bool,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum LogFormat {
    #[default]
    Text,
    Json,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum LogLevel {
    Error,
    Warn,
    #[default]
    Info,
    Debug,
    Trace,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Traces {
    /// A collector's OTLP/gRPC endpoint.
    pub otlp: ApiRoot,
    /// The share of releases that is traced. Members with the same share choose the same ones.
    #[serde(default = "all")]
    pub sample: f64,
    /// Who signs the certificate of an `https` collector.
    pub ca: Option<PathBuf>,
}

fn all() -> f64 {
    1.0
}
