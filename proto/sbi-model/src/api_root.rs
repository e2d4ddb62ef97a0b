//! Where a service is (TS 29.501 4.4.1).

use std::{fmt, net::SocketAddr, str::FromStr, sync::Arc};

use serde::{Deserialize, Serialize};

use crate::{ParseError, Service, as_text};

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Scheme {
    #[default]
    Http,
    Https,
}

impl Scheme {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Http => "http",
            Self::Https => "https",
        }
    }

    pub fn default_port(self) -> u16 {
        match self {
            Self::Http => 80,
            Self::Https => 443,
        }
    }
}

/// A scheme, an authority and an optional prefix, such as `http://127.0.2.1:7777`.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ApiRoot {
    scheme: Scheme,
    authority: Arc<str>,
    prefix: Option<Arc<str>>,
}

impl ApiRoot {
    pub fn new(scheme: Scheme, address: SocketAddr) -> Self {
        Self { scheme, authority: address.to_string().into(), prefix: None }
    }

    pub fn http(address: SocketAddr) -> Self {
        Self::new(Scheme::Http, address)
    }

    /// Splits a URI after its authority. The rest, with the query, is a request's path.
    pub fn split(uri: &str) -> Result<(Self, String), ParseError> {
        let parse = || {
            let uri: http::Uri = uri.parse().ok()?;
            let scheme = [Scheme::Http, Scheme::Https].into_iter().find(|s| uri.scheme_str() == Some(s.as_str()))?;
            let authority = uri.authority().filter(|authority| !authority.host().is_empty())?;
            // Anything but a port after the host is user information or a port out of range.
            let port = authority.as_str().strip_prefix(authority.host())?;
            (port.is_empty() || port.strip_prefix(':')?.parse::<u16>().is_ok()).then_some(())?;
            let path = uri.query().map_or_else(|| uri.path().into(), |query| format!("{}?{query}", uri.path()));
            Some((Self { scheme, authority: authority.as_str().into(), prefix: None }, path))
        };
        parse().ok_or_else(|| ParseError::new(uri, "an absolute http or https URI"))
    }

    /// Splits the URI of a resource before the service's name, so that the path holds at any member of a set.
    pub fn split_at_service(uri: &str, service: Service) -> Result<(Self, String), ParseError> {
        let (mut root, mut path) = Self::split(uri)?;
        if let Some(at @ 1..) = path.find(&format!("/{service}/")) {
            root.prefix = Some(path.drain(..at).as_str().into());
        }
        Ok((root, path))
    }

    pub fn scheme(&self) -> Scheme {
        self.scheme
    }

    pub fn authority(&self) -> &str {
        &self.authority
    }

    /// Empty, or segments that each start with a slash.
    pub fn prefix(&self) -> &str {
        self.prefix.as_deref().unwrap_or_default()
    }

    /// A name or an address, without the brackets of IPv6.
    pub fn host(&self) -> &str {
        self.host_and_port().0.trim_matches(['[', ']'])
    }

    pub fn port(&self) -> u16 {
        self.host_and_port().1
    }

    fn host_and_port(&self) -> (&str, u16) {
        let explicit = self.authority.rsplit_once(':').and_then(|(host, port)| Some((host, port.parse().ok()?)));
        explicit.unwrap_or((&self.authority, self.scheme.default_port()))
    }

    /// The absolute URI of `path`.
    pub fn uri(&self, path: &str) -> String {
        [self.scheme.as_str(), "://", &self.authority, self.prefix(), path].concat()
    }
}

impl fmt::Display for ApiRoot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match f.width() {
            Some(_) => f.pad(&self.uri("")),
            None => {
                [self.scheme.as_str(), "://", &self.authority, self.prefix()].iter().try_for_each(|it| f.write_str(it))
            }
        }
    }
}

impl fmt::Debug for ApiRoot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl FromStr for ApiRoot {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let (root, path) = Self::split(text)?;
        if path.contains('?') {
            return Err(ParseError::new(text, "an API root, which has no query"));
        }
        let prefix = path.trim_end_matches('/');
        Ok(Self { prefix: (!prefix.is_empty()).then(|| prefix.into()), ..root })
    }
}

as_text!(ApiRoot);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_uri_splits_into_root_and_path() {
        let uri = "https://[::1]/a/b/nsmf-pdusession/v1/sm-contexts/1?x=y";
        let (root, path) = ApiRoot::split_at_service(uri, Service::NsmfPduSession).unwrap();
        assert_eq!((root.host(), root.port(), root.prefix()), ("::1", 443, "/a/b"));
        assert_eq!(root.uri(&path), uri);
        assert_eq!("https://[::1]/a/b/".parse(), Ok(root));
        let (root, path) = ApiRoot::split("http://smf:7777").unwrap();
        assert_eq!((root.host(), root.port(), path.as_str()), ("smf", 7777, "/"));
    }

    #[test]
    fn other_uris_are_refused() {
        for bad in ["", "/path", "smf:7777", "ftp://smf", "http://", "http://a@smf", "http://smf:70000", "http://a?b"] {
            assert!(bad.parse::<ApiRoot>().is_err(), "{bad}");
        }
    }
}
