//! AN Release without signalling, when the N2 connection is lost (TS 23.502 4.2.6).

use futures::{StreamExt, stream};

use super::*;

#[tokio::test(start_paused = true)]
async fn a_lost_gnb_s_ues_are_released_without_signalling() {
    let net = Net::start().await;
    let ue = net.connected().await;
    ue.establish_session(2).await.unwrap();
    moment().await;
    net.trace.clear();
    net.gnb(0).vanish();
    sleep(seconds(3)).await;
    assert_eq!(net.sequence(&ue), [DEACTIVATED; 2]);
    assert_eq!(only(net.deactivations(&ue))["ngApCause"], json!({ "group": 1, "value": 0 }));
    net.assert_idle(&ue).await;
    ue.camp_on(&net.gnb(1));
    net.assert_kept().await;
}

#[tokio::test(start_paused = true)]
async fn a_gnb_that_restarts_or_whose_host_dies_has_its_ues_released() {
    let net = Net::start().await;
    let ue = net.connected().await;
    net.gnb(0).restart();
    sleep(seconds(3)).await;
    net.assert_idle(&ue).await;

    ue.service_request().await.unwrap();
    moment().await;
    net.sctp.isolate(net.gnb_config(1).local);
    soon(async {
        while net.session(&ue).up != UpCnxState::Deactivated {
            sleep(seconds(1)).await;
        }
    })
    .await;
    assert_eq!(net.status(&ue).await.context.cm_state, "IDLE");
}

#[tokio::test(start_paused = true)]
async fn the_smf_hears_of_a_lost_gnb_at_the_set_rate_while_other_gnbs_are_served() {
    const UES: u32 = 60;
    const RATE: u32 = UES / 4;
    let net = Net::configured(|config| config.n2.local_release_rate = RATE).await;
    let ues: Vec<_> = (0..UES).map(|_| net.ue()).collect();
    stream::iter(&ues).for_each_concurrent(200, async |ue| ue.attach().await.unwrap()).await;
    let bystander = net.attach(net.ue_with(&net.gnb(1), UeConfig::default())).await;

    net.gnb(0).vanish();
    let deactivated = || ues.iter().filter(|ue| net.session(ue).up == UpCnxState::Deactivated).count() as u32;
    let mut before = 0;
    for _ in 0..8 {
        let began = Instant::now();
        bystander.release().await.unwrap();
        bystander.service_request().await.unwrap();
        assert!(began.elapsed() < Duration::from_millis(100), "{:?}", began.elapsed());
        tokio::time::sleep_until(began + seconds(1)).await;
        let in_a_second = deactivated() - before;
        assert!(in_a_second <= RATE + RATE / 5, "{in_a_second}");
        before += in_a_second;
    }
    assert_eq!(before, UES);
}
