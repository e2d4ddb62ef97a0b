//! The DNS records by which gNBs and MMEs find the Set (TS 23.501 5.21.2.1, TS 29.303, TS 23.003 28.3.2).

use std::collections::BTreeSet;

use amfset_types::Guami;

use super::Status;

/// Zone file lines with absolute names.
pub fn zone(status: &Status) -> Vec<String> {
    let mut records = BTreeSet::new();
    for node in &status.nodes {
        let target = format!("{}.", node.amf_name);
        if let Some(ip) = node.tnlas.first().map(|tnla| tnla.address.ip()) {
            records.insert(format!("{target} IN {} {ip}", if ip.is_ipv4() { "A" } else { "AAAA" }));
        }
        // TS 29.303 B.2: the preference is 65535 less the weight.
        let preference = u16::MAX - u16::from(node.capacity.unwrap_or_default());
        for Guami { plmn, amf_id } in node.guamis.iter().map(|served| served.guami) {
            let domain = format!("{}.3gppnetwork.org.", plmn.domain_labels());
            let set = format!("set{:03x}.region{:02x}", amf_id.set, amf_id.region);
            let (group, code) = amf_id.mapped_mme();
            let names = [
                (format!("{set}.amfset.5gc.{domain}"), "x-3gpp-amf:x-n2"),
                (format!("pt{:02x}.{set}.amfi.5gc.{domain}", amf_id.pointer), "x-3gpp-amf:x-n2"),
                (format!("mmec{code:02x}.mmegi{group:04x}.mme.epc.{domain}"), "x-3gpp-amf:x-n26"),
            ];
            for (name, service) in names {
                records.insert(format!(r#"{name} IN NAPTR 10 {preference} "a" "{service}" "" {target}"#));
            }
        }
    }
    records.into_iter().collect()
}
