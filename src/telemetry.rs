//! Logs go to standard error, one line for each event, as text or JSON.

use std::{
    fmt::Write as _,
    io::{self, Write},
    sync::Arc,
};

use amfset_node::config::{Log, LogFormat, LogLevel};
use ring::hmac;
use tracing::{Level, Metadata};
use tracing_subscriber::{EnvFilter, Layer, filter::filter_fn, fmt, layer::SubscriberExt};

/// openraft logs every failed attempt to reach a dead member.
const QUIET: &str = "openraft=off";
/// A directive of `RUST_LOG` for the node, or for one of its layers by the name on the left, holds for that layer's crate.
const LAYERS: [(&str, &str); 3] = [("set", "amfset_set"), ("n2", "amfset_edge"), ("ue", "amfset_ues")];
/// The identifiers of TS 29.571 5.3.2 that name a subscriber or a device. A SUCI may have the null scheme.
const IDENTITIES: [&str; 9] = ["imsi-", "nai-", "gci-", "gli-", "suci-", "imei-", "imeisv-", "msisdn-", "extid-"];

/// `RUST_LOG` takes the place of the level.
pub fn start(log: &Log) {
    let level = match log.level {
        LogLevel::Error => Level::ERROR,
        LogLevel::Warn => Level::WARN,
        LogLevel::Info => Level::INFO,
        LogLevel::Debug => Level::DEBUG,
        LogLevel::Trace => Level::TRACE,
    };
    let given =
        std::env::var(EnvFilter::DEFAULT_ENV).ok().and_then(|given| EnvFilter::try_new(with_layers(&given)).ok());
    let filter = given.unwrap_or_else(|| EnvFilter::new(format!("{level},{QUIET}")));
    let key = log.mask_supi.then(|| hmac::Key::new(hmac::HMAC_SHA256, &rand::random::<[u8; 32]>()));
    let lines = fmt::layer().with_target(false).with_ansi(false).with_writer(Arc::new(Lines { key }));
    let lines = match log.format {
        LogFormat::Text => lines.boxed(),
        LogFormat::Json => lines.json().flatten_event(true).with_span_list(false).boxed(),
    };
    let logs = tracing_subscriber::registry().with(lines).with(filter_fn(has_no_keys)).with(filter);
    // Records of the `log` crate are not taken in: through it dcsctp writes out every packet, keys included.
    let _ = tracing::subscriber::set_global_default(logs);
}

/// Those that were given come last, and so prevail.
fn with_layers(directives: &str) -> String {
    let implied =
        directives.split(',').filter_map(|directive| directive.strip_prefix("amfset_node")).flat_map(|rest| {
            LAYERS.into_iter().filter_map(move |(module, layer)| {
                let level = rest.strip_prefix("::").map_or(Some(rest), |path| path.strip_prefix(module))?;
                (level.is_empty() || level.starts_with('=')).then(|| format!("{layer}{level},"))
            })
        });
    implied.chain([directives.to_owned()]).collect()
}

/// When asked for detail, the HTTP/2 and Raft libraries print what they carry.
fn has_no_keys(metadata: &Metadata<'_>) -> bool {
    *metadata.level() <= Level::INFO || metadata.target().starts_with("amfset")
}

/// Gets each event in one write. Cleaning it here covers every field and every library.
struct Lines {
    /// Keys the pseudonyms, because there are few enough SUPIs to hash them all.
    key: Option<hmac::Key>,
}

impl Write for &Lines {
    fn write(&mut self, event: &[u8]) -> io::Result<usize> {
        let _ = io::stderr().write_all(self.clean(&String::from_utf8_lossy(event)).as_bytes());
        Ok(event.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Lines {
    /// A peer's text can neither begin a line of its own nor steer a terminal. The escapes are also JSON's.
    fn clean(&self, event: &str) -> String {
        let (mut rest, mut line) = (event.strip_suffix('\n').unwrap_or(event), String::with_capacity(event.len()));
        while let Some(next) = rest.chars().next() {
            let mut taken = next.len_utf8();
            if let Some(key) = &self.key
                && let Some((kind, identity)) = identity(rest)
            {
                let tag = hmac::sign(key, identity.as_bytes());
                let _ =
                    write!(line, "{kind}masked-{}", hex::encode(tag.as_ref().first_chunk::<6>().unwrap_or(&[0; 6])));
                taken = kind.len() + identity.len();
            } else if next.is_control() || matches!(next, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}') {
                let _ = write!(line, "\\u{:04x}", u32::from(next));
            } else {
                line.push(next);
            }
            rest = rest.get(taken..).unwrap_or_default();
        }
        line + "\n"
    }
}

/// The type and the value of the identity that the text begins with.
fn identity(text: &str) -> Option<(&'static str, &str)> {
    let (kind, rest) = IDENTITIES.into_iter().find_map(|kind| Some((kind, text.strip_prefix(kind)?)))?;
    let value = rest.split(|c: char| !c.is_ascii_alphanumeric() && !"@%.-_+=!~".contains(c)).next()?;
    Some((kind, value.trim_end_matches('.'))).filter(|(_, value)| !value.is_empty())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_directive_for_the_node_holds_for_its_layers() {
        let all = "amfset_set=debug,amfset_edge=debug,amfset_ues=debug,info,amfset_node=debug";
        assert_eq!(with_layers("info,amfset_node=debug"), all);
        assert_eq!(with_layers("amfset_node::n2=off"), "amfset_edge=off,amfset_node::n2=off");
        assert_eq!(with_layers("amfset_node::sbi=off,warn"), "amfset_node::sbi=off,warn");
    }

    #[test]
    fn a_peers_text_stays_on_its_line() {
        let line = Lines { key: None }.clean("name=a\nERROR \x1b[2J\u{202e}é imsi-001010000000001\n");
        assert_eq!(line, "name=a\\u000aERROR \\u001b[2J\\u202eé imsi-001010000000001\n");
    }

    #[test]
    fn a_subscriber_has_one_pseudonym_in_fields_and_paths() {
        let lines = Lines { key: Some(hmac::Key::new(hmac::HMAC_SHA256, b"key")) };
        let line = lines.clean(
            r#"imsi-001010000000001 /a/imsi-001010000000001/b "imsi-001010000000002" suci-0-001-01-0-0-0-0000000001 nai-joe@a.org"#,
        );
        assert!(!line.contains("0000000") && !line.contains("joe"), "{line}");
        let words: Vec<_> = line.split(' ').collect();
        assert_eq!(words[1], format!("/a/{}/b", words[0]));
        assert!(words[2].starts_with("\"imsi-masked-") && !words[2].contains(words[0]), "{line}");
    }
}
