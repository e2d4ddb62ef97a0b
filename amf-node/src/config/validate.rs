//! The rules that the types of the configuration cannot express.

use std::{collections::BTreeSet, time::Duration};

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

impl Config {
    pub fn validate(&self) -> Result<(), Error> {
        require(is_label(&self.name), "`name` must be 1 to 63 letters, digits and hyphens")?;
        require(!self.address.is_unspecified(), "`address` must be one at which others reach this node")?;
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
        match (&self.front, &self.store) {
            (Some(front), None) => require(!front.members.is_empty(), "`front.members` needs an AMF's cluster address"),
            (None, Some(store)) => {
                store.check().map_err(|problem| Error(format!("`store`: {problem}")))?;
                self.validate_amf()
            }
            _ => Err(Error("give either `store`, for an AMF, or `front`".into())),
        }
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
        require(self.sbi.nrf.is_some() || !self.sbi.peers.is_empty(), "give `sbi.nrf`, or list `sbi.peers`")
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
