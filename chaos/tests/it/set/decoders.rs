//! tshark's reading of the NGAP messages of AMF management.

use std::{fs::File, process::Command};

use amfset_node::set::Tnla;
use amfset_sctp::pcap;

use super::*;

#[tokio::test(start_paused = true)]
#[ignore = "needs tshark"]
async fn tshark_reads_each_message_of_amf_management_as_intended() {
    let world = start(with_two_backups(StoreKind::Memory)).await;
    let ue = attached_at(&world, 1).await;
    let (admin, added) = (world.admin(2), SocketAddr::new(world.n2(2).ip(), 38413));
    for weight in [10, 20] {
        admin.put_tnla("amf-2", Tnla { address: added, weight }).await.unwrap();
        sleep(A_WHILE).await;
    }
    admin.remove_tnla("amf-2", added).await.unwrap();
    let old_id = ue.view().connection.unwrap().amf_id.unwrap();
    let options = DrainOptions { overload: true, timer_approach: true, new_ngap_ids: true, ..DrainOptions::DEFAULT };
    world.drain(1, options).await.unwrap();
    world.undrain(1).await.unwrap();
    sleep(A_WHILE).await;
    let (connection, tmsi) = (ue.view().connection.unwrap(), ue.view().guti.unwrap().tmsi);
    world.drain(3, DrainOptions { binding: Binding::Release, ..DrainOptions::DEFAULT }).await.unwrap();

    let capture = tempfile::NamedTempFile::new().unwrap();
    let mut writer = pcap::Writer::new(File::create(&capture).unwrap()).unwrap();
    for entry in world.trace.entries() {
        if let What::Ngap { direction: Direction::Downlink, amf, pdu, .. } = entry.what {
            let amf = SocketAddr::new(amf.ip(), 38412);
            writer.write(entry.at, amf, ([127, 0, 3, 1], 40000).into(), 0, &pdu).unwrap();
        }
    }
    writer.finish().unwrap();

    let (new_id, ran_id, name) = (connection.amf_id.unwrap(), connection.ran_id, amf_name);
    // tshark shows a bit string with its unused bits at the end.
    let (pointer, index) = (|n: u8| format!("{:02x}", n << 2), ((tmsi.0 % 1024) << 6) as u16);
    let [index_high, index_low] = index.to_be_bytes();
    let expected = [
        format!(
            r#"NGSetupResponse_element && ngap.aMFPointer == {} && ngap.backupAMFName == "{}""#,
            pointer(1),
            name(2)
        ),
        "AMF_TNLAssociationToAddItem_element && ngap.tNLAddressWeightFactor == 10 && ngap.portNumber == 38413 \
         && ngap.TransportLayerAddressIPv4 == 127.0.2.2"
            .into(),
        "AMF_TNLAssociationToUpdateItem_element && ngap.tNLAddressWeightFactor == 20".into(),
        "AMF_TNLAssociationToRemoveItem_element && ngap.portNumber == 38413".into(),
        format!("AMFConfigurationUpdate_element && ngap.aMFPointer == {} && ip.src == 127.0.2.1", pointer(1)),
        "OverloadStart_element && ngap.overloadAction == 3".into(),
        "OverloadStop_element".into(),
        format!(
            r#"AMFStatusIndication_element && ngap.aMFPointer == {} && ngap.backupAMFName == "{}"
               && ngap.timerApproachForGUAMIRemoval == 0"#,
            pointer(1),
            name(3)
        ),
        format!(
            "AMFStatusIndication_element && ngap.aMFPointer == {} && !ngap.timerApproachForGUAMIRemoval",
            pointer(3)
        ),
        format!(
            "UEContextModificationRequest_element && ngap.AMF_UE_NGAP_ID == {old_id} && ngap.id == 40 \
             && ngap.AMF_UE_NGAP_ID == {new_id} && ngap.id == 162 && ngap.aMFPointer == {} \
             && ngap.indexLength10 == {index_high:02x}:{index_low:02x}",
            pointer(3)
        ),
        format!(
            "UETNLABindingReleaseRequest_element && ngap.AMF_UE_NGAP_ID == {new_id} && ngap.RAN_UE_NGAP_ID == {ran_id}"
        ),
    ];
    let matches = |filter: &str| {
        let output = Command::new("tshark").arg("-r").arg(capture.path()).args(["-Y", filter]).output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8_lossy(&output.stdout).lines().count()
    };
    assert_eq!(matches("_ws.malformed || !ngap"), 0);
    for filter in expected {
        assert_ne!(matches(&format!("ngap.{filter}")), 0, "no PDU matches ngap.{filter}");
    }
}
