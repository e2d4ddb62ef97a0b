//! Every procedure, with its member killed before and after each of its commits and sends.
//!
//! Many UEs run the procedure side by side. The first is held at its first point, the second at its second, and so on, and
//! then one kill strikes them all.

use std::{collections::BTreeMap, sync::Arc};

use amfset_chaos::ran::UeTimers;
use amfset_node::{Point, Ports, Probe};
use amfset_sbi::async_trait;
use futures::future::join_all;
use parking_lot::Mutex;

use super::*;

/// A request that died with its member is repeated by its sender, and this is how soon.
const RETRY: Duration = Duration::from_secs(3);
/// Past the write that only clears the outbox.
const WHOLE_PROCEDURE: Duration = Duration::from_millis(500);
const VICTIM: u8 = 1;

#[derive(Clone, Copy, PartialEq)]
enum From {
    Off,
    Connected,
    Idle,
}

#[derive(Default)]
struct Turnstile(Mutex<Points>);

#[derive(Default)]
struct Points {
    holding: bool,
    /// For each record: the point at which it is held, and how many it has reached.
    records: BTreeMap<String, (usize, usize)>,
}

#[async_trait]
impl Probe for Turnstile {
    async fn at(&self, point: Point) {
        let is_held = {
            let (Points { holding, records }, record) = (&mut *self.0.lock(), point.ue.to_string());
            // A registration passes through a `conn-` record first, and each kind is counted by itself.
            let earlier = records.keys().filter(|other| other[..2] == record[..2]).count();
            let (held_at, reached) = records.entry(record).or_insert((earlier, 0));
            *reached += 1;
            *holding && *reached > *held_at
        };
        if is_held {
            std::future::pending::<()>().await;
        }
    }
}

impl Turnstile {
    fn restart(&self, holding: bool) -> Vec<(usize, usize)> {
        std::mem::replace(&mut *self.0.lock(), Points { holding, ..Points::default() }).records.into_values().collect()
    }
}

async fn prepared(net: &Net, from: From, count: usize) -> Vec<Ue> {
    let mut timers = UeTimers::default();
    (timers.t3510, timers.t3511, timers.t3517, timers.t3521, timers.t3580) = (RETRY, RETRY / 10, RETRY, RETRY, RETRY);
    let prepare = async |_| {
        let ue = net.ue_with(&net.gnb(0), UeConfig { timers, ..UeConfig::default() });
        ue.prefer(Some(net.n2(VICTIM)));
        if from != From::Off {
            net.attach(ue.clone()).await;
        }
        if from == From::Idle {
            net.release(&ue).await;
        }
        sleep(WHOLE_PROCEDURE).await;
        ue
    };
    join_all((0..count).map(prepare)).await
}

/// `is_done` must come true for each UE, and every promise hold.
async fn at_each_step(from: From, act: impl AsyncFn(&Net, &Ue), is_done: impl Fn(&Net, &Ue) -> bool) {
    let turnstile = Arc::new(Turnstile::default());
    let probe = turnstile.clone();
    let rewire = move |node, ports: &mut Ports| ports.probe = (node == VICTIM).then(|| probe.clone() as _);
    let net = Net::of(WorldConfig { gnbs: 0, rewire: Some(Arc::new(rewire)), ..WorldConfig::default() }).await;
    for _ in 0..2 {
        net.node_with(|it| GnbConfig { repeat_release: Some(RETRY), ..it }).await;
    }
    let undisturbed = prepared(&net, from, 1).await.remove(0);
    turnstile.restart(false);
    act(&net, &undisturbed).await;
    sleep(WHOLE_PROCEDURE).await;
    let points: usize = turnstile.restart(false).iter().map(|(_, reached)| reached).sum();
    assert!(is_done(&net, &undisturbed));

    // Events that come together share a commit, so the number varies a little.
    let ues = prepared(&net, from, points + 6).await;
    turnstile.restart(true);
    let kill = async {
        sleep(WHOLE_PROCEDURE).await;
        net.kill(VICTIM);
    };
    tokio::join!(join_all(ues.iter().map(|ue| act(&net, ue))), kill);
    let records = turnstile.restart(false);
    let held = records.iter().filter(|(held_at, reached)| reached > held_at).count();
    assert!(held + 6 >= points && held < records.len(), "{held} of {points} points: {records:?}");
    for _ in 0..30 {
        if ues.iter().all(|ue| is_done(&net, ue)) {
            break;
        }
        sleep(seconds(1)).await;
    }
    for ue in &ues {
        assert!(is_done(&net, ue), "{:?}: {:?} {:?}", ue.id(), ue.view(), net.peers.ue(&ue.supi()).sessions);
    }
    net.assert_kept().await;
}

fn is_active(net: &Net, ue: &Ue) -> bool {
    let tunnels = ue.view().connection.map(|it| it.tunnels).unwrap_or_default();
    !tunnels.is_empty() && net.session(ue).an_tunnel == Some(tunnels[0].1)
}

fn is_idle(net: &Net, ue: &Ue) -> bool {
    ue.view().contexts == 0 && net.session(ue).up == UpCnxState::Deactivated
}

fn is_gone(net: &Net, ue: &Ue) -> bool {
    let (view, at_peers) = (ue.view(), net.peers.ue(&ue.supi()));
    let held = at_peers.live_sessions().count() + at_peers.registrations.len() + at_peers.policies.len();
    !view.registered && view.contexts == 0 && held == 0
}

/// A connection whose setup has lost its answer is released, so the sessions are either up or down, but never half so.
fn is_at_rest(net: &Net, ue: &Ue) -> bool {
    let (view, at_smf) = (ue.view(), net.peers.ue(&ue.supi()));
    let tunnels: Vec<_> = at_smf.live_sessions().filter_map(|it| Some((it.id, it.an_tunnel?))).collect();
    let half_up = at_smf.live_sessions().any(|it| it.up == UpCnxState::Activating);
    !view.busy && view.contexts <= 1 && !half_up && tunnels == view.connection.map(|it| it.tunnels).unwrap_or_default()
}

macro_rules! procedures {
    ($($name:ident: $from:ident, $act:expr, $is_done:expr;)*) => {$(
        #[tokio::test(start_paused = true)]
        async fn $name() {
            at_each_step(From::$from, $act, $is_done).await;
        }
    )*};
}

procedures! {
    release_with_the_smf_first_survives_a_kill_at_each_step: Connected,
        async |_, ue| drop(ue.release_with(Release { usage: true, ..Release::default() })),
        is_idle;
    release_with_the_ran_first_survives_a_kill_at_each_step: Connected,
        async |_, ue| drop(ue.release_with(Release { usage: true, list_sessions: false, ..Release::default() })),
        is_idle;
    release_by_the_amf_survives_a_kill_at_each_step: Connected,
        async |net, ue| {
            net.checker.expect_release(ue);
            while net.any_admin().release(&ue.supi()).await.is_err() && ue.view().contexts > 0 {
                moment().await;
            }
        },
        is_idle;
    local_release_survives_a_kill_at_each_step: Connected,
        async |net, ue| {
            ue.forget();
            assert!(only(net.peers.downlink(&ue.supi()).await).succeeded());
        },
        is_at_rest;
    release_by_a_new_connection_survives_a_kill_at_each_step: Connected,
        async |net, ue| {
            ue.lose_radio();
            ue.camp_on(&net.gnb(1));
            ue.service_request().await.unwrap();
        },
        is_at_rest;
    registration_survives_a_kill_at_each_step: Off,
        async |_, ue| ue.register().await.unwrap(),
        |net, ue| net.peers.ue(&ue.supi()).registrations.len() == 1;
    eap_with_a_resynchronisation_survives_a_kill_at_each_step: Off,
        async |net, ue| {
            net.peers.set_subscriber(&ue.supi(), Subscriber { eap: true, ..Subscriber::default() });
            ue.configure(|config| config.sqn = 1 << 20);
            ue.register().await.unwrap();
        },
        |net, ue| net.peers.ue(&ue.supi()).registrations.len() == 1;
    mobility_registration_survives_a_kill_at_each_step: Idle,
        async |_, ue| {
            ue.configure(|config| config.follow_on = false);
            ue.update_registration(RegistrationKind::Mobility).await.unwrap();
        },
        is_idle;
    periodic_registration_survives_a_kill_at_each_step: Idle,
        async |_, ue| {
            ue.configure(|config| config.follow_on = false);
            ue.update_registration(RegistrationKind::Periodic).await.unwrap();
        },
        is_idle;
    service_request_survives_a_kill_at_each_step: Idle,
        async |_, ue| ue.service_request().await.unwrap(),
        is_at_rest;
    paging_and_configuration_update_survive_a_kill_at_each_step: Idle,
        async |net, ue| assert!(only(net.peers.downlink(&ue.supi()).await).succeeded()),
        is_active;
    session_establishment_survives_a_kill_at_each_step: Connected,
        async |_, ue| ue.establish_session(2).await.unwrap(),
        is_at_rest;
    session_modification_survives_a_kill_at_each_step: Connected,
        async |_, ue| ue.modify_session(1).await.unwrap(),
        is_active;
    session_release_survives_a_kill_at_each_step: Connected,
        async |_, ue| ue.release_session(1).await.unwrap(),
        // The UE's last word may die with the member. A real SMF then has T3592, and the stand-in waits.
        |net, ue| matches!(net.session(ue).phase, Phase::Released | Phase::Releasing { ran: false, .. })
            && is_at_rest(net, ue);
    deregistration_by_the_ue_survives_a_kill_at_each_step: Connected,
        async |_, ue| _ = ue.deregister().await,
        is_gone;
    deregistration_by_the_network_survives_a_kill_at_each_step: Idle,
        async |net, ue| {
            net.checker.excuse(ue, Promise::P1);
            net.checker.excuse(ue, Promise::P5);
            net.checker.excuse(ue, Promise::P7);
            assert!(only(net.peers.withdraw(&ue.supi()).await).succeeded());
        },
        is_gone;
    xn_handover_survives_a_kill_at_each_step: Connected,
        async |net, ue| _ = ue.xn_handover(&net.gnb(1)).await,
        is_at_rest;
    n2_handover_survives_a_kill_at_each_step: Connected,
        async |net, ue| _ = ue.n2_handover(&net.gnb(1)).await,
        is_at_rest;
}

/// An association's resets are handled one at a time, so here each point has a run of its own.
#[tokio::test(start_paused = true)]
async fn partial_ng_reset_survives_a_kill_at_each_step() {
    for nth in 0.. {
        let net = Net::start().await;
        let ue = net.connected().await;
        sleep(WHOLE_PROCEDURE).await;
        let trap = net.stop_at(nth, amfset_chaos::world::Stop::Kill);
        net.gnb(0).reset(Some(std::slice::from_ref(&ue)));
        sleep(RETRY).await;
        assert!(is_idle(&net, &ue), "{:?}", trap.sprung());
        if trap.sprung().is_none() {
            assert!(nth >= 6, "the reset had only {nth} points");
            break;
        }
        net.assert_kept().await;
    }
}
