//! Open5GS's `amf.yaml`, in the layout of 2.7 and in the one before.

use amfset_node::config::{Error, N2_PORT};
use amfset_reader::Cursor;
use amfset_sbi::model::ApiRoot;
use amfset_types::AmfId;

use super::{
    Host,
    import::{Network, items, plmn},
};

pub fn read(root: &Cursor<'_>, amf: &Cursor<'_>, network: &mut Network) -> Result<(), Error> {
    for guami in amf.require("guami")?.items() {
        plmn(&guami.require("plmn_id")?)?;
        network.guami(&guami, amf_id(&guami.require("amf_id")?)?);
    }
    for support in amf.require("plmn_support")?.items() {
        network.slices(plmn(&support.require("plmn_id")?)?, &items(&support, "s_nssai"))?;
    }
    for tai in amf.require("tai")?.items() {
        let plmn = plmn(&tai.require("plmn_id")?)?;
        for tac in tai.require("tac")?.items() {
            let text = tac.text()?;
            let (first, last) = text.split_once('-').unwrap_or((text, text));
            let number =
                |text: &str| text.trim().parse().map_err(|_| tac.error("expected a number, or a range such as 6-10"));
            network.tacs(&tac, plmn, number(first)?, number(last)?)?;
        }
    }
    network.algorithms("ciphering", &items(amf, "security.ciphering_order"))?;
    network.algorithms("integrity", &items(amf, "security.integrity_order"))?;
    network.seconds("timers.t3512", amf.get("time.t3512.value").or_else(|| root.get("time.t3512.value")))?;
    network.capacity = amf.get("relative_capacity").map(|capacity| capacity.decode()).transpose()?;
    network.log_level(root.get("logger.level"))?;

    if let Some(server) = amf.get("ngap.server").or_else(|| amf.get("ngap")).and_then(|all| all.items().next()) {
        let port = server.get("port").map(|port| port.decode()).transpose()?.unwrap_or(N2_PORT);
        network.n2(&[items(&server, "address"), items(&server, "addr")].concat(), port)?;
        if let Some(device) = server.get("dev") {
            network.note(&device, "a node takes an address; say where the gNBs connect with --front");
        }
    }
    (network.nrf, network.scp) = (client(root, amf, "nrf")?, client(root, amf, "scp")?);
    network.sbi_ca = amf.get("default.tls.client.cacert").map(|ca| ca.text().map(Into::into)).transpose()?;
    Ok(())
}

fn amf_id(id: &Cursor<'_>) -> Result<AmfId, Error> {
    let pointer = id.get("pointer").map(|pointer| pointer.decode()).transpose()?.unwrap_or(0);
    let found = AmfId { region: id.require("region")?.decode()?, set: id.require("set")?.decode()?, pointer };
    let fits = found.set <= AmfId::MAX_SET && pointer <= AmfId::MAX_POINTER;
    if fits { Ok(found) } else { Err(id.error("expected a `set` up to 1023 and a `pointer` up to 63")) }
}

/// The first NRF or SCP.
fn client(root: &Cursor<'_>, amf: &Cursor<'_>, nf: &str) -> Result<Option<ApiRoot>, Error> {
    let first = |list: Option<Cursor<'_>>| -> Option<Result<ApiRoot, Error>> {
        let entry = list?.items().next()?;
        Some(entry.get("uri").map_or_else(|| address_and_port(&entry), |uri| uri.decode()))
    };
    first(amf.get(&format!("sbi.client.{nf}"))).or_else(|| first(root.get(&format!("{nf}.sbi")))).transpose()
}

fn address_and_port(entry: &Cursor<'_>) -> Result<ApiRoot, Error> {
    let host = entry.get("addr").or_else(|| entry.get("name")).and_then(|hosts| hosts.items().next());
    let host = host.ok_or_else(|| entry.error("expected `uri` or `addr`"))?;
    let port = entry.get("port").map(|port| port.decode()).transpose()?.unwrap_or(80);
    let authority = host.text()?.parse::<Host>().map_err(|problem| host.error(problem))?.with_port(port);
    format!("http://{authority}").parse().map_err(|error| host.error(error))
}
