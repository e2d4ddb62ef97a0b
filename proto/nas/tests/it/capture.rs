//! A run of UERANSIM and Open5GS, with its keys.

use amfset_nas::{milenage::Milenage, *};
use amfset_types::AccessType::ThreeGpp;
use serde_json::Value;

use crate::{array, octets};

fn read(name: &str) -> String {
    let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/../../../shared/traffic/open5gs-ueransim");
    std::fs::read_to_string(format!("{folder}/{name}")).unwrap()
}

#[test]
#[ignore = "needs ../shared"]
fn every_key_and_message_of_a_real_run_is_reproduced() {
    let all: Value = serde_json::from_str(&read("keys.json")).unwrap();
    let text = |value: &Value| value.as_str().unwrap().to_owned();
    let network = text(&all["serving_network_name"]);
    for (name, ciphering) in [("nea0", Ciphering::Nea0), ("nea2", Ciphering::Nea2)] {
        let run = &all["runs"][name];
        let usim = Milenage::new(array(&text(&all["k"])), array(&text(&all["opc"])));
        let vector = usim.check(&array(&text(&run["rand"])), &array(&text(&run["autn"]))).unwrap();
        assert_eq!(vector.res_star(&network), array(&text(&run["res_star"])));
        assert_eq!(keys::hres_star(&vector.rand, &vector.res_star(&network)), array(&text(&run["hxres_star"])));
        let kamf = keys::kamf(&vector.kseaf(&network), &text(&all["supi"]).parse().unwrap(), &keys::ABBA);
        assert_eq!(kamf.0, array(&text(&run["kamf"])));
        for key in run["kgnb"].as_array().unwrap() {
            let count = key["ul_count"].as_u64().unwrap() as u32;
            assert_eq!(keys::access_key(&kamf, count, ThreeGpp).0, array(&text(&key["kgnb"])));
        }

        let algorithms = Algorithms { ciphering, integrity: Integrity::Nia2 };
        let [mut amf, mut ue] =
            [Side::Network, Side::Ue].map(|side| SecurityContext::new(side, Ksi(1), kamf.clone(), algorithms));
        let mut verified = 0;
        for line in read(&format!("{name}.ngap.jsonl")).lines() {
            let frame: Value = serde_json::from_str(line).unwrap();
            for nas in frame["nas"].as_array().unwrap() {
                let sent = octets(&text(&nas["hex"]));
                let Pdu::Protected(protected) = Pdu::parse(&sent).unwrap() else {
                    assert_eq!(Message::decode(&sent).unwrap().encode().unwrap(), sent);
                    continue;
                };
                let (from, to) =
                    if frame["direction"] == "gnb->amf" { (&mut ue, &mut amf) } else { (&mut amf, &mut ue) };
                let Verified { count, plain } = to.unprotect(ThreeGpp, &protected).unwrap();
                assert_eq!(plain, octets(&text(&nas["plain"])));
                assert_eq!(from.protect(ThreeGpp, protected.header, &plain).unwrap(), sent);
                verified += 1;
                match Message::decode(&plain).unwrap() {
                    Message::ServiceRequest(ServiceRequest { container: Some(container), .. }) => {
                        let inner = Message::decode(&to.cipher_container(ThreeGpp, count, &container));
                        assert!(matches!(inner, Ok(Message::ServiceRequest(inner)) if inner.session_status.is_some()));
                    }
                    // These have IEs that are skipped, or a list in another of its forms.
                    Message::ConfigurationUpdateCommand(_) => {}
                    Message::RegistrationAccept(accept) => assert_eq!(accept.tai_list.unwrap()[0].tac.0, 1),
                    other => assert_eq!(other.encode().unwrap(), plain, "{other:?}"),
                }
            }
        }
        assert_eq!(run["nas_macs_verified"], verified);
    }
}
