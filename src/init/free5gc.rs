//! free5GC's `amfcfg.yaml`.

use amfset_node::config::{Error, N2_PORT};
use amfset_reader::Cursor;
use amfset_types::AmfId;

use super::{
    import::{Network, hex, items, plmn},
    template::quoted,
};

pub fn read(root: &Cursor<'_>, amf: &Cursor<'_>, network: &mut Network) -> Result<(), Error> {
    // These describe the file, and set nothing.
    ["info.version", "info.description"].into_iter().for_each(|key| drop(root.get(key)));
    for guami in amf.require("servedGuamiList")?.items() {
        plmn(&guami.require("plmnId")?)?;
        network.guami(&guami, AmfId::from_bits(hex(&guami.require("amfId")?)?));
    }
    for support in amf.require("plmnSupportList")?.items() {
        network.slices(plmn(&support.require("plmnId")?)?, &items(&support, "snssaiList"))?;
    }
    for tai in amf.require("supportTaiList")?.items() {
        // Six hex digits, or in older files a decimal number.
        let tac = tai.require("tac")?;
        let code = if tac.text()?.len() == 6 { hex(&tac)? } else { tac.decode()? };
        network.tacs(&tac, plmn(&tai.require("plmnId")?)?, code, code)?;
    }
    network.algorithms("ciphering", &items(amf, "security.cipheringOrder"))?;
    network.algorithms("integrity", &items(amf, "security.integrityOrder"))?;
    for (dnn, n) in items(amf, "supportDnnList").iter().zip(0..) {
        match n {
            0 => network.settings.push(("default_dnn", quoted(dnn.text()?))),
            _ => network.note(dnn, "the AMF keeps no list: a UE may use any DNN that an SMF serves"),
        }
    }
    if let Some(voice) = amf.get("nasIE.networkFeatureSupport5GS.imsVoPS") {
        network.settings.push(("ims_voice", voice.decode::<bool>()?.to_string()));
    }
    network.seconds("timers.t3512", amf.get("t3512Value"))?;
    for (key, timer) in [("timers.t3513", "t3513"), ("timers.nas_retransmission", "t3550")] {
        let Some(time) = amf.get(&format!("{timer}.expireTime")) else { continue };
        let time = humantime::parse_duration(time.text()?).map_err(|error| time.error(error))?;
        network.settings.push((key, quoted(humantime::format_duration(time))));
    }
    if let Some(retries) = amf.get("t3513.maxRetryTimes") {
        network.settings.push(("paging_attempts", (u16::from(retries.decode::<u8>()?) + 1).to_string()));
    }
    network.log_level(root.get("logger.level"))?;
    let port = amf.get("ngapPort").map(|port| port.decode()).transpose()?.unwrap_or(N2_PORT);
    network.n2(&items(amf, "ngapIpList"), port)?;
    network.nrf = amf.get("nrfUri").map(|uri| uri.decode()).transpose()?;
    Ok(())
}
