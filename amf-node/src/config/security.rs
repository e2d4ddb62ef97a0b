//! Who may use the admin port, and which listeners may be open.

use std::{
    fmt,
    net::SocketAddr,
    path::{Path, PathBuf},
    str::FromStr,
};

use amfset_sbi::TlsConfig;
use serde::{Deserialize, Serialize, Serializer};

use super::{Config, Error};

const MASK: &str = "********";

/// A bearer token. It is masked wherever it is printed or serialised.
#[derive(Clone, PartialEq, Eq, Deserialize)]
#[serde(try_from = "String")]
pub struct Token(String);

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Admin {
    pub listen: Option<SocketAddr>,
    /// Allows everything. So does the token in `token_file`.
    pub token: Option<Token>,
    pub token_file: Option<PathBuf>,
    /// Allows the metrics and the status page, which name no subscriber.
    pub viewer_token_file: Option<PathBuf>,
    /// With a `ca`, each client also needs a certificate.
    pub tls: Option<TlsConfig>,
}

impl Token {
    pub fn read(path: &Path) -> Result<Self, Error> {
        amfset_reader::read_text(path)?.parse().map_err(|problem| Error(format!("{}: {problem}", path.display())))
    }

    /// For a client of the admin API.
    pub fn from_environment() -> Option<Self> {
        std::env::var("AMFSET_TOKEN").ok()?.parse().ok()
    }

    pub fn reveal(&self) -> &str {
        &self.0
    }
}

impl FromStr for Token {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let text = text.trim();
        let is_token = (16..=1024).contains(&text.len()) && text.bytes().all(|byte| byte.is_ascii_graphic());
        let complaint = || Error("a token is 16 to 1024 ASCII characters, with no space".into());
        is_token.then(|| Self(text.into())).ok_or_else(complaint)
    }
}

impl TryFrom<String> for Token {
    type Error = Error;

    fn try_from(text: String) -> Result<Self, Error> {
        text.parse()
    }
}

impl fmt::Debug for Token {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(MASK)
    }
}

impl Serialize for Token {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(MASK)
    }
}

impl Admin {
    /// Two can be valid at once, so that one can replace the other without a pause.
    pub fn tokens(&self) -> Result<Vec<Token>, Error> {
        self.token.clone().map(Ok).into_iter().chain(self.token_file.as_deref().map(Token::read)).collect()
    }

    pub(super) fn has_token(&self) -> bool {
        self.token.is_some() || self.token_file.is_some()
    }
}

impl Config {
    /// Whoever reaches the cluster port can read every NAS key, and whoever reaches the admin port can drain a node.
    pub(crate) fn check_exposure(&self) -> Result<(), Error> {
        let guarded_admin = self.admin.has_token() || self.admin.tls.as_ref().is_some_and(|tls| tls.ca.is_some());
        let listeners = [
            ("cluster", self.cluster_listen(), self.cluster.tls.is_some(), "cluster.tls"),
            ("admin", self.admin_listen(), guarded_admin, "admin.token_file"),
        ];
        let is_open = |address: SocketAddr, guarded: bool| !(address.ip().is_loopback() || guarded || self.insecure);
        match listeners.into_iter().find(|(_, address, guarded, _)| is_open(*address, *guarded)) {
            None => Ok(()),
            Some((section, .., remedy)) => Err(Error(format!(
                "`{section}.listen` is not on loopback and asks for no credentials: give `{remedy}` \
                 (`amfset init` writes it), or set `insecure = true`"
            ))),
        }
    }
}
