//! The text of the nodes' files.

use std::{collections::BTreeMap, fmt::Display, path::Path};

use amfset_node::config::{CLUSTER_PORT, Error, N2_PORT};
use amfset_types::{AmfId, Plmn, Snssai};

use super::{Host, Plan, Store, import::Served};

const FIRST_ID: AmfId = AmfId { region: 2, set: 1, pointer: 1 };

pub fn quoted(text: impl Display) -> String {
    toml::Value::from(text.to_string()).to_string()
}

pub fn list(items: impl IntoIterator<Item = impl Display>) -> String {
    format!("[{}]", items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(", "))
}

fn path(path: &Path) -> String {
    quoted(path.display())
}

fn head(command: &str, name: &str, host: &Host) -> String {
    let place = match host {
        Host::Address(address) => format!("address = \"{address}\""),
        Host::Name(name) => format!("hostname = \"{name}\"  # the node listens on the address that this resolves to"),
    };
    format!(
        "# Start with `amfset {command} --config FILE`. `amfset check-config FILE` shows every other setting.\n\
         name = \"{name}\"\n{place}\n"
    )
}

impl Plan {
    /// The name and the text of each.
    pub(super) fn files(&self, fingerprint: &str) -> Result<Vec<(String, String)>, Error> {
        let amfs = self.amfs.iter().zip(0..).map(|((name, host), n)| {
            let sections =
                [head("node", name, host), self.amf(n), self.network(), self.sbi(), self.store(name, fingerprint)?];
            Ok((format!("{name}.toml"), sections.concat() + &self.tail(name)))
        });
        let front = self.front.iter().map(|host| Ok(("front.toml".into(), self.front(host) + &self.tail("front"))));
        amfs.chain(front).collect()
    }

    fn amf(&self, n: u8) -> String {
        let AmfId { region, set, pointer } = self.network.amf_id.unwrap_or(FIRST_ID);
        let pointer = (pointer + n) & AmfId::MAX_POINTER;
        let capacity = self.network.capacity.map(|capacity| format!("capacity = {capacity}\n")).unwrap_or_default();
        format!(
            "\n[amf]\nregion = {region}\nset = {set}\n\
             guamis = [{{ pointer = {pointer} }}]  # each member has an AMF Pointer of its own\n{capacity}"
        )
    }

    fn network(&self) -> String {
        let slice = |slice: &Snssai| match slice.sd {
            Some(sd) => format!("{{ sst = {}, sd = \"{sd}\" }}", slice.sst),
            None => format!("{{ sst = {} }}", slice.sst),
        };
        let served = self.network.plmns.iter().map(|Served { plmn, tacs, slices }| {
            let (tacs, slices) = (list(tacs.iter().map(|tac| tac.0)), list(slices.iter().map(slice)));
            format!("\n[[network.plmns]]\nplmn = \"{plmn}\"  # MCC-MNC\ntacs = {tacs}\nslices = {slices}\n")
        });
        let settings: String = self.network.settings.iter().map(|(key, value)| format!("{key} = {value}\n")).collect();
        let settings = (!settings.is_empty()).then(|| format!("\n[network]\n{settings}"));
        settings.into_iter().chain(served).collect()
    }

    fn sbi(&self) -> String {
        let nrf = self.network.nrf.iter().map(|nrf| format!("nrf = {}\n", quoted(nrf)));
        let scp = self.network.scp.iter().map(|scp| format!("scp = {}\n", quoted(scp)));
        let ca = self
            .network
            .sbi_ca
            .iter()
            .map(|ca| format!("tls.ca = {}  # add certificate and key to serve https\n", path(ca)));
        format!("\n[sbi]\n{}", nrf.chain(scp).chain(ca).collect::<String>())
    }

    fn store(&self, name: &str, fingerprint: &str) -> Result<String, Error> {
        let store = match &self.store {
            Store::Embedded(kind) => {
                let member = |(name, host): &(String, Host)| {
                    format!("    {{ name = \"{name}\", address = \"{}\" }},\n", host.with_port(CLUSTER_PORT))
                };
                let dir = self.data.as_ref().map_or("/var/lib/amfset/store".into(), |data| data.join(name));
                let (dir, members) = (path(&dir), self.amfs.iter().map(member).collect::<String>());
                format!("[store.{kind}]\ncluster = \"amfset-{fingerprint}\"\ndir = {dir}\nmembers = [\n{members}]\n")
            }
            Store::External(store) => {
                toml::to_string(&BTreeMap::from([("store", store)])).map_err(|error| Error(error.to_string()))?
            }
        };
        Ok(format!("\n{store}\n[encryption]  # of the UE contexts, which hold NAS keys\nkey_files = [\"store.key\"]\n"))
    }

    fn front(&self, host: &Host) -> String {
        let members = list(self.amfs.iter().map(|(_, host)| quoted(host.with_port(CLUSTER_PORT))));
        let domain = self.network.plmns.first().map_or(Plmn::TEST, |served| served.plmn).domain_labels();
        let mut text = head("front", "front", host)
            + &format!("\n[front]\nmembers = {members}\n\n[amf]\nname = \"front.amf.5gc.{domain}.3gppnetwork.org\"\n");
        match self.network.n2.split_first().filter(|(first, _)| Host::Address(first.ip()) == *host) {
            Some((first, [])) if first.port() == N2_PORT => {}
            Some((first, [])) => text += &format!("\n[n2]\nlisten = \"{first}\"\n"),
            Some((first, others)) => {
                let others = list(others.iter().map(|other| quoted(other.ip())));
                text += &format!("\n[n2]\nlisten = \"{first}\"\nsctp = \"kernel\"\nmultihoming = {others}\n");
            }
            None => {}
        }
        text
    }

    fn tail(&self, name: &str) -> String {
        let (own, level) = (format!("certificate = \"{name}.crt\", key = \"{name}.key\""), self.network.log_level);
        format!(
            "\n[cluster]\ntls = {{ ca = \"ca.crt\", {own} }}\n\
             \n[admin]\ntoken_file = \"admin.token\"\n\
             viewer_token_file = \"viewer.token\"  # for Prometheus and the status page\n\
             # tls = {{ {own} }}\n\
             \n[log]\nlevel = \"{}\"\n# format = \"json\"\n# mask_supi = true\n",
            level.unwrap_or("info")
        )
    }
}
