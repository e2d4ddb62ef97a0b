use super::*;

pub async fn each_duty_finds_another_amf(recording: &Recording) {
    let none = Duties::NONE;
    // The duties, the AMFs that may get the transfer, and how many attempts it takes.
    let cases: [(_, &[usize], _); 5] = [
        (none, &[], 10),
        (Duties { reselection: true, ..none }, &[1, 2], 2),
        (Duties { backup_amf_info: true, ..none }, &[1], 2),
        (Duties { amf_status_subscription: true, ..none }, &[2], 1),
        (Duties { nrf_subscription: true, reselection: true, ..none }, &[1, 2], 1),
    ];
    for (duties, expected, attempts) in cases {
        let lab = Lab::start(PeersConfig { duties, ..PeersConfig::default() }, recording).await;
        let [old, backup, target] = &lab.amfs;
        lab.create(0, json!({ "backupAmfInfo": [{ "backupAmf": backup.name }] })).await;
        for subscription in old.got("/subscriptions") {
            let info =
                json!({ "guamiList": [old.guami], "statusChange": "AMF_UNAVAILABLE", "targetAmfRemoval": target.name });
            lab.post(subscription["amfStatusUri"].as_str().unwrap(), json!({ "amfStatusInfoList": [info] })).await;
        }
        lab.registrations[0].deregister();
        settle().await;
        lab.network.crash(&old.root);

        let delivery = lab.peers.downlink(&supi()).await.remove(0);
        let reached = lab.amfs.iter().position(|amf| Some(&amf.root) == delivery.amf.as_ref());
        assert!(reached.map_or(expected.is_empty(), |amf| expected.contains(&amf)), "{duties:?}: {delivery:?}");
        assert_eq!(delivery.attempts, attempts, "{duties:?}");
        if let Some(amf) = reached {
            assert_eq!(lab.amfs[amf].got("n1-n2-messages")[0]["oldGuami"], json!(old.guami));
        }
    }
}

pub async fn a_redirect_holds_for_one_transaction(recording: &Recording) {
    for (duties, status) in [(Duties::ALL, 200), (Duties::NONE, 307)] {
        let lab = Lab::start(PeersConfig { duties, ..PeersConfig::default() }, recording).await;
        lab.create(0, json!({})).await;
        let elsewhere = lab.amfs[1].root.uri(&format!("/namf-comm/v1/ue-contexts/{}/n1-n2-messages", supi()));
        lab.amfs[0].answers.lock().push_back(Response::redirect(307, elsewhere));
        assert_eq!(lab.peers.downlink(&supi()).await[0].status, Some(status));
        assert_eq!(lab.peers.downlink(&supi()).await[0].amf.as_ref(), Some(&lab.amfs[0].root));
    }
}
