//! The rules that the types of the configuration cannot express.

use std::{
    collections::BTreeSet,
    net::{IpAddr, SocketAddr},
    time::Duration,
};

use amfset_sbi_model::Scheme;
use amfset_sctp::Backend;
use amfset_types::AmfId;

use super::{Config, Error};

fn require(holds: bool, complaint: impl Into<String>) -> Result<(), Error> {
    if holds { Ok(()) } else { Err(Error(complaint.into())) }
}

/// RFC 1123. Such a name is also a PrintableString, as NGAP needs.
fn is_label(text: &str) -> bool {
    (1..=63).contains(&text.len())
        && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-')
        && !text.starts_with('-')
        && !text.ends_with('-')
}

fn require_host_and_port(key: &str, address: &str) -> Result<(), Error> {
    let is_named = |(host, port): (&str, &str)| host.split(['.', '_']).all(is_label) && port.parse::<u16>().is_ok();
    let holds = address.parse::<SocketAddr>().is_ok() || address.rsplit_once(':').is_some_and(is_named);
    require(holds, format!(r#"`{key}`: {address:?} is not a host and a port, such as "amf-1:7000""#))
}

impl Config {
    pub fn validate(&self) -> Result<(), Error> {
        require(is_label(&self.name), "`name` must be 1 to 63 letters, digits and hyphens")?;
        self.validate_addresses()?;
        let name = self.amf_name();
        let is_fqdn = name.len() <= 150 && name.contains('.') && name.split('.').all(is_label);
        require(is_fqdn, "`amf.name` must be a domain name of at most 150 characters")?;
        require(!self.n2.sctp.is_empty(), "`n2.sctp` needs a back end")?;
        self.n2.transport.validate().map_err(|error| Error(format!("`n2.transport`: {error}")))?;
        require(self.n2.local_release_rate > 0, "`n2.local_release_rate` must be at least 1")?;
        let (heartbeat, silence) = (self.cluster.heartbeat, self.cluster.silence);
        require(heartbeat >= Duration::from_millis(10), "`cluster.heartbeat` must be at least 10ms")?;
        let sane = heartbeat.saturating_mul(3)..=Duration::from_secs(60);
        require(sane.contains(&silence), "`cluster.silence` must be from three heartbeats to 60s")?;
        require((16..=1 << 20).contains(&self.limits.backlog), "`limits.backlog` must be from 16 to 1048576")?;
        self.drain.validate().map_err(|problem| Error(format!("`drain`: {problem}")))?;
        let admin = &self.admin;
        let viewer_alone = admin.viewer_token_file.is_some() && !admin.has_token();
        require(!viewer_alone, "`admin.viewer_token_file` guards nothing without `admin.token_file`")?;
        if let Some(traces) = &self.traces {
            require((0.0..=1.0).contains(&traces.sample), "`traces.sample` must be from 0 to 1")?;
            let is_https = traces.otlp.scheme() == Scheme::Https;
            require(is_https == traces.ca.is_some(), "`traces.ca` goes with an https `otlp`, and only with one")?;
        }
        match (&self.front, &self.store) {
            (Some(front), None) => {
                require(!front.members.is_empty(), "`front.members` needs an AMF's cluster address")?;
                front.members.iter().try_for_each(|member| require_host_and_port("front.members", member))
            }
            (None, Some(store)) => {
                store.check().map_err(|problem| Error(format!("`store`: {problem}")))?;
                let mut members = store.raft().into_iter().flat_map(|raft| &raft.members);
                members.try_for_each(|member| require_host_and_port("store", &member.address))?;
                self.validate_amf()
            }
            _ => Err(Error("give either `store`, for an AMF, or `front`".into())),
        }
    }

    fn validate_addresses(&self) -> Result<(), Error> {
        let is_known = !self.address.is_unspecified() || self.hostname.is_some();
        require(is_known, "`address` must be one at which others reach this node, unless `hostname` is given")?;
        let is_name =
            |name: &str| name.len() <= 253 && name.split('.').all(is_label) && name.parse::<IpAddr>().is_err();
        require(
            self.hostname.as_deref().is_none_or(is_name),
            "`hostname` must be a DNS name; `address` takes an address",
        )?;
        self.cluster.advertise.iter().try_for_each(|address| require_host_and_port("cluster.advertise", address))?;
        let (first, others) = (self.n2_listen().ip(), &self.n2.multihoming);
        let distinct: BTreeSet<_> = others.iter().chain([&first]).collect();
        let fits =
            |other: &IpAddr| !first.is_unspecified() && !other.is_unspecified() && other.is_ipv4() == first.is_ipv4();
        require(
            distinct.len() == others.len() + 1 && others.iter().all(fits),
            "`n2.multihoming` takes further addresses of the same family as `address`, each once and none a wildcard",
        )?;
        let has_kernel = others.is_empty() || self.n2.sctp.contains(&Backend::Kernel);
        require(has_kernel, r#"`n2.multihoming` needs `sctp = "kernel"`"#)
    }

    fn validate_sbi(&self) -> Result<(), Error> {
        let sbi = &self.sbi;
        require(self.nrf().is_some() || !sbi.peers.is_empty(), "`sbi` needs `nrf`, `scp` or a list of `peers`")?;
        require(!sbi.request_tokens || self.nrf().is_some(), "`sbi.request_tokens` needs `sbi.nrf`")?;
        let next_hops = sbi.scp.iter().chain(sbi.nrf.iter().chain(sbi.peers.iter().map(|peer| &peer.api_root)));
        let mut next_hops = next_hops.take(if sbi.scp.is_some() { 1 } else { usize::MAX });
        let has_ca = sbi.tls.as_ref().is_some_and(|tls| tls.ca.is_some());
        require(has_ca || next_hops.all(|hop| hop.scheme() == Scheme::Http), "`sbi.tls.ca` is needed for https")?;
        sbi.limits.validate().map_err(|problem| Error(format!("`sbi.limits`: {problem}")))
    }

    fn validate_amf(&self) -> Result<(), Error> {
        let amf = &self.amf;
        self.network.validate().map_err(|problem| Error(format!("`network`: {problem}")))?;
        require(amf.set <= AmfId::MAX_SET, "`amf.set` must be from 0 to 1023")?;
        require(!amf.guamis.is_empty(), "`amf.guamis` needs an entry, such as { pointer = 1 }")?;
        let mut seen = BTreeSet::new();
        for guami in &amf.guamis {
            let pointer = guami.pointer;
            require(pointer <= AmfId::MAX_POINTER, format!("`amf.guamis`: pointer {pointer} is not from 0 to 63"))?;
            require(seen.insert(pointer), format!("`amf.guamis`: pointer {pointer} is listed twice"))?;
            let own_backup = [&guami.failure_backup, &guami.removal_backup].contains(&&Some(self.name.clone()));
            require(!own_backup, "`amf.guamis`: a node cannot be its own backup")?;
            let (group, _) = AmfId { region: amf.region, set: amf.set, pointer }.mapped_mme();
            let overlap = format!("`amf.region` and `amf.set` map to MME Group {group}, which is in `amf.mme_groups`");
            require(!amf.mme_groups.contains(&group), overlap)?;
        }
        require(self.limits.unauthenticated > 0, "`limits.unauthenticated` must be at least 1")?;
        self.validate_sbi()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_lab_files_are_valid_and_read_back() {
        for config in [Config::lab(2, 3), Config::lab_front_at([127, 0, 2], 3)] {
            assert_eq!(config.validate(), Ok(()));
            assert_eq!(toml::from_str(&config.to_toml().unwrap()), Ok(config));
        }
    }

    #[test]
    fn a_guami_that_overlaps_the_gummei_space_is_refused() {
        let mut config = Config::lab(1, 3);
        config.amf.mme_groups = vec![0x0201];
        assert_eq!(config.validate(), Ok(()));
        config.amf.set = 4;
        assert!(config.validate().unwrap_err().0.contains("MME Group 513"));
    }
}
