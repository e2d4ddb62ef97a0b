//! How the operator's commands reach the Set.

use std::{sync::Arc, time::Duration};

use amfset_node::{admin::Client, config::Config};
use amfset_sbi::{ClientOptions, HttpClient, model::ApiRoot};

/// How many of the lab's nodes are tried.
const LAB_NODES: u8 = 9;

#[derive(clap::Args)]
pub struct Admin {
    /// The admin URL of any member; several are tried in turn [default: the lab's nodes]
    #[arg(long, global = true, value_name = "URL", env = "AMFSET_ADMIN", value_delimiter = ',')]
    admin: Vec<ApiRoot>,
}

impl Admin {
    pub fn client(&self) -> Client {
        let lab = (1..=LAB_NODES).map(|n| ApiRoot::http(Config::lab(n, n).admin_listen()));
        let roots = if self.admin.is_empty() { lab.collect() } else { self.admin.clone() };
        let options = ClientOptions { timeout: Duration::from_secs(20), ..ClientOptions::default() };
        Client::new(Arc::new(HttpClient::new(options)), roots)
    }
}
