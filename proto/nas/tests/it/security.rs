use amfset_nas::{milenage::Milenage, *};
use amfset_types::{
    AccessType::{Non3Gpp, ThreeGpp},
    Plmn,
    stored::Message as _,
};
use bytes::Bytes;
use oxirush_security::{
    Bearer, CipheringAlgorithm, Direction, IntegrityAlgorithm,
    nas_5gs::{KNasEnc, KNasInt},
};

use crate::{array, octets};

fn pair(ciphering: Ciphering, integrity: Integrity) -> [SecurityContext; 2] {
    [Side::Network, Side::Ue]
        .map(|side| SecurityContext::new(side, Ksi(0), Key([0xab; 32]), Algorithms { ciphering, integrity }))
}

fn send(from: &mut SecurityContext) -> Protected {
    let pdu = from.protect(ThreeGpp, SecurityHeader::Ciphered, &[0x7e, 0, 0x43]).unwrap();
    let Ok(Pdu::Protected(protected)) = Pdu::parse(&pdu) else { panic!("not protected") };
    protected
}

#[test]
fn milenage_matches_test_set_1_of_35_208() {
    let usim = Milenage::new(array("465b5ce8b199b49faa5f0a2ee238a6bc"), array("cd63cb71954a9f4e48a5994e37a02baf"));
    let rand = array("23553cbe9637a89d218ae64dae47bf35");
    let vector = usim.vector(&rand, 0xff9b_b4d0_b607, [0xb9, 0xb9]);
    assert_eq!(vector.autn, array("55f328b43577b9b94a9ffac354dfafb3"));
    assert_eq!(vector.res, octets("a54211d5e3ba50bf"));
    assert_eq!(vector.ck.0, array("b40ba9a3c58b2a05bbf0d987b21bf8cb"));
    assert_eq!(vector.ik.0, array("f769bcd751044604127672711c6d3441"));
    assert_eq!(usim.check(&rand, &vector.autn), Some(vector));
    assert_eq!(usim.check(&rand, &[0; 16]), None);
    // With SQN 0, AUTS starts with the set's f5*.
    assert_eq!(usim.auts(&rand, 0)[..6], array::<6>("451e8beca43b"));
    assert_eq!(usim.resynchronise(&rand, &usim.auts(&rand, 77)), Some(77));
}

/// The first words of test sets from TS 33.401 annex C and the EEA3 and EIA3 test data.
#[test]
fn the_algorithms_match_3gpp_test_sets() {
    let cipher = |algorithm, key, count, bearer, direction, plain| {
        let (key, mut data) = (KNasEnc::new(&array(key)), octets(plain).to_vec());
        oxirush_security::nea_cipher(&key, count, Bearer::new(bearer).unwrap(), direction, &mut data, algorithm);
        hex::encode(data)
    };
    let (key, plain) = ("d3c5d592327fb11c4035c6680af8c6d1", "981ba6824c1bfb1a");
    assert_eq!(cipher(CipheringAlgorithm::NEA1, key, 0x398a59b4, 0x15, Direction::Downlink, plain), "5d5bfe75eb04f68c");
    assert_eq!(cipher(CipheringAlgorithm::NEA2, key, 0x398a59b4, 0x15, Direction::Downlink, plain), "e9fed8a63d155304");
    let (key, plain) = ("173d14ba5003731d7a60049470f00a29", "6cf65340735552ab");
    assert_eq!(cipher(CipheringAlgorithm::NEA3, key, 0x66035492, 0xf, Direction::Uplink, plain), "a6c85fc66afb8533");

    let mac = |algorithm, key, count, bearer, direction, message, bits| {
        let (key, bearer) = (KNasInt::new(&array(key)), Bearer::new(bearer).unwrap());
        oxirush_security::nia_mac_bits(&key, count, bearer, direction, &octets(message), bits, algorithm).unwrap()
    };
    let (key, message) = ("2bd6459f82c5b300952c49104881ff48", "3332346263393861373479");
    assert_eq!(mac(IntegrityAlgorithm::NIA1, key, 0x38a6f056, 0x1f, Direction::Uplink, message, 88), 0x731f1165);
    let (key, message) = ("d3c5d592327fb11c4035c6680af8c6d1", "484583d5afe082ae");
    assert_eq!(mac(IntegrityAlgorithm::NIA2, key, 0x398a59b4, 0x1a, Direction::Downlink, message, 64), 0xb93787e6);
    let key = "00000000000000000000000000000000";
    assert_eq!(mac(IntegrityAlgorithm::NIA3, key, 0, 0, Direction::Uplink, "00", 1), 0xc8a9595e);
}

#[test]
fn a_suci_is_revealed_as_in_annex_c_of_33_501() {
    let private = Key(array("c53c22208b61860b06c62e5406a7b330c2b577aa5558981510d128247d38bd1d"));
    let mut key = HomeNetworkKey { id: 1, profile_b: false, private };
    let output = "b2e92f836055a255837debf850b528997ce0201cb82adfe4be1f587d07d8457dcb02352410cddd9e730ef3fa87";
    let text = format!("suci-0-274-012-0000-1-1-{output}");
    let suci: Suci = text.parse().unwrap();
    assert_eq!(suci.to_string(), text);
    assert_eq!(suci.reveal(Some(&key)).unwrap().as_str(), "imsi-274012001002086");

    key.profile_b = true;
    let supi = "imsi-001010000000001".parse().unwrap();
    for key in [None, Some(&key)] {
        let suci = Suci::conceal(&supi, Plmn::TEST, key).unwrap();
        assert_eq!(suci.to_string().ends_with("0000000001"), key.is_none());
        assert_eq!(suci.to_string().parse::<Suci>().unwrap().reveal(key).as_ref(), Some(&supi));
    }
}

#[test]
fn a_message_is_accepted_once_and_only_intact() {
    let all = [Ciphering::Nea0, Ciphering::Nea1, Ciphering::Nea2, Ciphering::Nea3];
    for (ciphering, integrity) in
        all.into_iter().zip([Integrity::Nia2, Integrity::Nia1, Integrity::Nia2, Integrity::Nia3])
    {
        let [mut amf, mut ue] = pair(ciphering, integrity);
        let message = send(&mut ue);
        assert_eq!(message.payload == [0x7e, 0, 0x43][..], ciphering == Ciphering::Nea0);
        let forged = Protected { payload: Bytes::from_static(&[1, 2, 3]), ..message.clone() };
        assert_eq!(amf.unprotect(ThreeGpp, &forged), Err(IntegrityError));
        assert_eq!(amf.unprotect(Non3Gpp, &message), Err(IntegrityError));
        assert_eq!(ue.unprotect(ThreeGpp, &message), Err(IntegrityError));
        assert_eq!(amf.unprotect(ThreeGpp, &message).unwrap().plain, [0x7e, 0, 0x43][..]);
        assert_eq!(amf.unprotect(ThreeGpp, &message), Err(IntegrityError));
    }
}

#[test]
fn the_count_is_estimated_across_losses_and_never_wraps() {
    let [mut amf, mut ue] = pair(Ciphering::Nea2, Integrity::Nia2);
    for count in [200, 456, 712] {
        ue.counts_mut(ThreeGpp).uplink = count - 1;
        assert_eq!(amf.unprotect(ThreeGpp, &send(&mut ue)).unwrap().count, count - 1);
    }
    amf.counts_mut(ThreeGpp).downlink = (1 << 24) - 1;
    assert!(amf.is_nearly_exhausted());
    send(&mut amf);
    assert_eq!(amf.protect(ThreeGpp, SecurityHeader::Ciphered, &[0]), Err(CountExhausted));
}

#[test]
fn a_context_is_stored_whole_and_printed_without_keys() {
    let [mut amf, _] = pair(Ciphering::Nea3, Integrity::Nia1);
    send(&mut amf);
    assert_eq!(SecurityContext::decode(&amf.encode()).as_ref(), Ok(&amf));
    let printed = format!("{amf:?}");
    assert_eq!(printed.matches("Key(..)").count(), 3);
    assert!(!printed.contains("171"));
}
