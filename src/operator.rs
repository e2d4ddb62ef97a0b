//! How the operator's commands reach the Set.

use std::{path::Path, sync::Arc, time::Duration};

use amfset_node::{
    admin::Client,
    config::{Config, Token},
};
use amfset_sbi::{
    Client as _, ClientOptions, ClientTls, HttpClient, TlsConfig,
    model::{ApiRoot, Request},
};
use anyhow::{Context, bail};

use crate::output::Output;

/// How many of the lab's nodes are tried.
const LAB_NODES: u8 = 9;
const PATIENCE: Duration = Duration::from_secs(20);

#[derive(clap::Args)]
pub struct Admin {
    /// The admin URL of any member; several are tried in turn [default: the lab's nodes]
    #[arg(long, global = true, value_name = "URL", env = "AMFSET_ADMIN", value_delimiter = ',')]
    admin: Vec<ApiRoot>,
    /// A node's file, for its admin URL and its credentials
    #[arg(long, global = true, value_name = "FILE", env = "AMFSET_CONFIG", value_parser = Access::of_node)]
    config: Option<Access>,
    /// The admin token, unless AMFSET_TOKEN has it
    #[arg(long, global = true, value_name = "FILE", value_parser = |path: &str| Token::read(Path::new(path)))]
    token_file: Option<Token>,
    /// Who signs the certificate of an https admin port
    #[arg(long, global = true, value_name = "FILE", env = "AMFSET_CA", value_parser = trust)]
    ca: Option<ClientTls>,
}

#[derive(Clone)]
struct Access {
    root: ApiRoot,
    token: Option<Token>,
    tls: Option<ClientTls>,
}

fn trust(ca: &str) -> anyhow::Result<ClientTls> {
    Ok(ClientTls::load(&TlsConfig { ca: Some(ca.into()), ..TlsConfig::default() })?)
}

impl Access {
    fn of_node(path: &str) -> anyhow::Result<Self> {
        let config = Config::load(Path::new(path))?;
        let set_ca = config.cluster.tls.as_ref().map(|tls| tls.ca.clone());
        let tls = config.admin.tls.clone().map(|tls| TlsConfig { ca: tls.ca.clone().or(set_ca), ..tls });
        let tls = tls.as_ref().filter(|tls| tls.ca.is_some()).map(ClientTls::load).transpose()?;
        Ok(Self { root: config.admin_root(), token: config.admin.tokens()?.pop(), tls })
    }
}

impl Admin {
    fn roots(&self) -> Vec<ApiRoot> {
        match &self.config {
            _ if !self.admin.is_empty() => self.admin.clone(),
            Some(node) => vec![node.root.clone()],
            None => (1..=LAB_NODES).map(|n| Config::lab(n, n).admin_root()).collect(),
        }
    }

    fn http(&self) -> HttpClient {
        let tls = self.ca.clone().or_else(|| self.config.as_ref()?.tls.clone());
        HttpClient::new(ClientOptions { timeout: PATIENCE, tls, ..ClientOptions::default() })
    }

    pub fn client(&self) -> Client {
        let token = self.token_file.clone().or_else(Token::from_environment);
        let token = token.or_else(|| self.config.as_ref()?.token.clone());
        Client::new(Arc::new(self.http()), self.roots()).with_token(token)
    }

    /// Asks one node only, since it is a container's health check.
    pub async fn ready(&self, output: Output) -> anyhow::Result<()> {
        let root = self.roots().into_iter().next().context("no admin address is given")?;
        let response = self.http().call(&root, Request::get("/readyz")).await.with_context(|| root.to_string())?;
        if let Err(problem) = response.success() {
            bail!("{root} is not ready: {}", problem.detail.unwrap_or_default());
        }
        output.done(format!("{root} is ready"))
    }
}
