//! What `init --from` takes from another AMF's file, and the parts that both makers' formats share.

use std::{
    fmt::Display,
    net::{IpAddr, SocketAddr},
    path::{Path, PathBuf},
};

use amfset_node::config::Error;
use amfset_reader::{Cursor, Document};
use amfset_sbi::model::ApiRoot;
use amfset_types::{AmfId, Plmn, Sd, Snssai, Tac};

use super::{
    free5gc, open5gs,
    template::{list, quoted},
};

const MOST_TACS: usize = 4096;

#[derive(Default)]
pub struct Network {
    /// Of the first AMF. The others' pointers follow it.
    pub amf_id: Option<AmfId>,
    pub capacity: Option<u8>,
    pub plmns: Vec<Served>,
    /// The keys of `[network]`, with their values in TOML.
    pub settings: Vec<(&'static str, String)>,
    pub nrf: Option<ApiRoot>,
    pub scp: Option<ApiRoot>,
    pub sbi_ca: Option<PathBuf>,
    /// Where the gNBs connect. Several are the addresses of one association.
    pub n2: Vec<SocketAddr>,
    pub log_level: Option<&'static str>,
    /// What is not carried over.
    pub notes: Vec<String>,
}

pub struct Served {
    pub plmn: Plmn,
    pub tacs: Vec<Tac>,
    pub slices: Vec<Snssai>,
}

pub fn read(file: &Path) -> Result<Network, Error> {
    let document = Document::yaml(file)?;
    let (root, mut network) = (document.root(), Network::default());
    match (root.get("amf"), root.get("configuration")) {
        (Some(amf), _) => open5gs::read(&root, &amf, &mut network)?,
        (_, Some(configuration)) => free5gc::read(&root, &configuration, &mut network)?,
        _ => return Err(root.error("it has neither Open5GS's `amf` nor free5GC's `configuration`")),
    }
    if let Some(Served { plmn, .. }) = network.plmns.iter().find(|served| served.tacs.is_empty()) {
        return Err(root.error(format_args!("PLMN {plmn} has slices but no tracking area")));
    }
    for unread in root.unread() {
        network.note(&unread, "there is no such setting, or each node has its own");
    }
    Ok(network)
}

pub fn items<'a>(parent: &Cursor<'a>, path: &str) -> Vec<Cursor<'a>> {
    parent.get(path).map(|list| list.items().collect()).unwrap_or_default()
}

pub fn plmn(id: &Cursor<'_>) -> Result<Plmn, Error> {
    let (mcc, mnc): (String, String) = (id.require("mcc")?.decode()?, id.require("mnc")?.decode()?);
    Plmn::new(&mcc, &mnc).map_err(|error| id.error(error))
}

/// 24 bits, in hex however few of the digits are letters.
pub fn hex(value: &Cursor<'_>) -> Result<u32, Error> {
    let text = value.text()?.to_ascii_lowercase();
    let number = u32::from_str_radix(text.trim_start_matches("0x"), 16).ok().filter(|number| *number < 1 << 24);
    number.ok_or_else(|| value.error("expected up to six hex digits"))
}

impl Network {
    pub fn note(&mut self, at: &Cursor<'_>, reason: impl Display) {
        self.notes.push(at.error(reason).0);
    }

    pub fn guami(&mut self, at: &Cursor<'_>, id: AmfId) {
        if *self.amf_id.get_or_insert(id) != id {
            self.note(
                at,
                "a Set has one AMF Region and Set ID, the first entry's, and each member has its own pointer",
            );
        }
    }

    pub fn slices(&mut self, plmn: Plmn, slices: &[Cursor<'_>]) -> Result<(), Error> {
        if self.plmns.iter().all(|served| served.plmn != plmn) {
            self.plmns.push(Served { plmn, tacs: Vec::new(), slices: Vec::new() });
        }
        for entry in slices {
            let sd = entry.get("sd").filter(|sd| sd.text() != Ok("")).map(|sd| hex(&sd).map(Sd)).transpose()?;
            let slice = Snssai { sst: entry.require("sst")?.decode()?, sd };
            let served = self.plmns.iter_mut().filter(|served| served.plmn == plmn && !served.slices.contains(&slice));
            served.for_each(|served| served.slices.push(slice));
        }
        Ok(())
    }

    /// After the slices.
    pub fn tacs(&mut self, at: &Cursor<'_>, plmn: Plmn, first: u32, last: u32) -> Result<(), Error> {
        let Some(served) = self.plmns.iter_mut().find(|served| served.plmn == plmn) else {
            self.note(at, format_args!("PLMN {plmn} has no slice, so it is not served"));
            return Ok(());
        };
        if first > last || last >= 1 << 24 || served.tacs.len() + (last - first) as usize >= MOST_TACS {
            return Err(at.error(format_args!("expected at most {MOST_TACS} TACs, each from 0 to 16777215")));
        }
        served.tacs.extend((first..=last).map(Tac));
        served.tacs.sort_unstable();
        served.tacs.dedup();
        Ok(())
    }

    /// `key` is `ciphering` or `integrity`.
    pub fn algorithms(&mut self, key: &'static str, order: &[Cursor<'_>]) -> Result<(), Error> {
        let mut names = Vec::new();
        for entry in order {
            match entry.text()?.to_ascii_uppercase() {
                name if name == "NIA0" => self.note(entry, "NIA0 is only for emergency calls, so it is never chosen"),
                name => names.push(quoted(name)),
            }
        }
        self.settings.extend((!names.is_empty()).then(|| (key, list(names))));
        Ok(())
    }

    pub fn seconds(&mut self, key: &'static str, value: Option<Cursor<'_>>) -> Result<(), Error> {
        let seconds: Option<u32> = value.map(|value| value.decode()).transpose()?;
        self.settings.extend(seconds.map(|seconds| (key, format!("\"{seconds}s\""))));
        Ok(())
    }

    pub fn n2(&mut self, addresses: &[Cursor<'_>], port: u16) -> Result<(), Error> {
        for entry in addresses {
            let fits = |address: &IpAddr| self.n2.iter().all(|other| other.is_ipv4() == address.is_ipv4());
            match entry.text()?.parse().ok().filter(|address: &IpAddr| !address.is_unspecified()) {
                Some(address) if fits(&address) => self.n2.push(SocketAddr::new(address, port)),
                Some(_) => self.note(entry, "an association's addresses are of one family; see `amfset tnla add`"),
                None => self.note(entry, "it is not the address of one host; say where the gNBs connect with --front"),
            }
        }
        Ok(())
    }

    pub fn log_level(&mut self, level: Option<Cursor<'_>>) -> Result<(), Error> {
        let Some(level) = level else { return Ok(()) };
        let text = level.text()?.to_ascii_lowercase();
        self.log_level = ["error", "warn", "info", "debug", "trace"].into_iter().find(|known| *known == text);
        if self.log_level.is_none() {
            self.note(&level, "there is no such level");
        }
        Ok(())
    }
}
