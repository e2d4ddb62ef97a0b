//! One UE's part in a story: whatever a UE, its gNB, its SMF or an operator might do next.

use std::time::Duration;

use amfset_checker::Promise;
use amfset_nas::RegistrationKind;
use amfset_ngap::Cause;
use amfset_peers::{
    peers::Subscriber,
    ran::{Gnb, Pending, Release, Ue, UeView},
};
use rand::{Rng, SeedableRng, rngs::StdRng};
use tokio::time::{sleep, timeout};

use super::plan::{Cast, Plan, choose, millis};
use crate::world::World;

pub(super) struct Actor<'a> {
    world: &'a World,
    ue: Ue,
    random: StdRng,
    starts_attached: bool,
    /// How long it waits for an outcome before it does something else.
    patience: Duration,
}

#[derive(Debug, Clone, Copy)]
enum Step {
    Register,
    Update(RegistrationKind),
    Deregister,
    SwitchOff,
    Establish,
    Modify,
    ReleaseSession,
    ServiceRequest,
    SignallingRequest,
    Release,
    ReportUsage,
    LoseRadio,
    Forget,
    Reset,
    Replay,
    XnHandover,
    N2Handover,
    CancelledHandover,
    Reselect,
    Downlink,
    SmfModifies,
    SmfReleases,
    OperatorReleases,
}

impl<'a> Actor<'a> {
    pub fn new(world: &'a World, plan: &Plan, cast: &Cast) -> Self {
        let ue = world.ue_with(&world.gnb(cast.gnb), cast.config.clone());
        if cast.eap {
            world.peers.set_subscriber(&ue.supi(), Subscriber { eap: true, ..Subscriber::default() });
        }
        let patience = Duration::from_millis(if plan.brisk { 700 } else { 3000 });
        Self { world, ue, random: StdRng::seed_from_u64(cast.seed), starts_attached: cast.attached, patience }
    }

    pub async fn enter(&mut self) {
        if self.starts_attached && self.ue.attach().await.is_ok() {
            self.world.activated(&self.ue).await.ok();
        }
    }

    pub async fn act(&mut self, steps: u32) {
        for _ in 0..steps {
            let longest = choose(&mut self.random, &[(6, 3), (6, 30), (1, 400)]);
            sleep(millis(&mut self.random, longest)).await;
            let view = self.ue.view();
            let step = self.choose(&view);
            self.world.trace.note(Some(self.ue.id()), format!("{step:?}"));
            // Often it does not wait, so that its next step runs into this one.
            let patience = if self.random.random_ratio(1, 4) { millis(&mut self.random, 12) } else { self.patience };
            if let Some(pending) = self.take(step, &view).await {
                timeout(patience, pending).await.ok();
            }
        }
    }

    fn other_gnb(&self, view: &UeView) -> Option<Gnb> {
        self.world.ran.gnbs().into_iter().find(|gnb| gnb.id() != view.gnb)
    }

    fn choose(&mut self, view: &UeView) -> Step {
        use Step::*;
        let (has_session, mobile) = (u32::from(!view.sessions.is_empty()), u32::from(self.other_gnb(view).is_some()));
        let either = [
            (1, Register),
            (2, Update(RegistrationKind::Mobility)),
            (2, Deregister),
            (1, SwitchOff),
            (30 - 27 * has_session, Establish),
            (2 * has_session, ReleaseSession),
            (has_session, SmfModifies),
            (has_session, SmfReleases),
            (2, Replay),
        ];
        let own: &[_] = match &view.connection {
            _ if !view.registered => return Register,
            None => &[
                (24, ServiceRequest),
                (3, SignallingRequest),
                (12 * has_session, Downlink),
                (3, Update(RegistrationKind::Periodic)),
                (3 * mobile, Reselect),
            ],
            Some(_) => &[
                (32, Release),
                (2, ServiceRequest),
                (3 * has_session, Modify),
                (6 * has_session, ReportUsage),
                (has_session, Downlink),
                (5, LoseRadio),
                (1, Forget),
                (2, Reset),
                (2, OperatorReleases),
                (10 * mobile * has_session, XnHandover),
                (10 * mobile * has_session, N2Handover),
                (2 * mobile * has_session, CancelledHandover),
            ],
        };
        choose(&mut self.random, &[&either, own].concat())
    }

    async fn take(&mut self, step: Step, view: &UeView) -> Option<Pending> {
        let (ue, peers, supi) = (&self.ue, self.world.peers.clone(), self.ue.supi());
        let session = view.sessions.iter().last().map(|id| id.0);
        match step {
            Step::Register => return Some(ue.register()),
            Step::Update(kind) => return Some(ue.update_registration(kind)),
            Step::Deregister => return Some(ue.deregister()),
            Step::SwitchOff => return Some(ue.switch_off()),
            Step::Establish => return Some(ue.establish_session(session.unwrap_or(0) + 1)),
            Step::Modify => return Some(ue.modify_session(session?)),
            Step::ReleaseSession => return Some(ue.release_session(session?)),
            Step::ServiceRequest => return Some(ue.service_request()),
            Step::SignallingRequest => return Some(ue.signalling_request()),
            Step::Release => {
                let cause =
                    choose(&mut self.random, &[(3, Cause::USER_INACTIVITY), (1, Cause::RADIO_CONNECTION_WITH_UE_LOST)]);
                let [list_sessions, usage, recommend] = self.random.random();
                return Some(ue.release_with(Release { cause, list_sessions, usage, recommend, ce: false }));
            }
            Step::XnHandover => return Some(ue.xn_handover(&self.other_gnb(view)?)),
            Step::N2Handover => return Some(ue.n2_handover(&self.other_gnb(view)?)),
            Step::CancelledHandover => {
                ue.n2_handover(&self.other_gnb(view)?);
                sleep(millis(&mut self.random, 15)).await;
                return Some(ue.cancel_handover());
            }
            Step::ReportUsage => ue.report_usage(),
            Step::LoseRadio => ue.lose_radio(),
            Step::Forget => ue.forget(),
            Step::Reset => self.world.ran.gnb(view.gnb).reset(Some(std::slice::from_ref(ue))),
            Step::Replay => ue.replay(),
            Step::Reselect => ue.camp_on(&self.other_gnb(view)?),
            Step::Downlink => drop(tokio::spawn(async move { peers.downlink(&supi).await })),
            Step::SmfModifies => drop(tokio::spawn(async move { peers.modify_sessions(&supi).await })),
            Step::SmfReleases => drop(tokio::spawn(async move { peers.release_sessions(&supi).await })),
            Step::OperatorReleases => {
                let admin = self.world.any_admin();
                let order = timeout(Duration::from_millis(100), admin.release(&supi));
                // An order without an answer may arrive at any time.
                if !matches!(self.world.checker.expect_release_by(ue, order).await, Ok(Ok(()))) {
                    [Promise::P5, Promise::P7].into_iter().for_each(|promise| self.world.checker.excuse(ue, promise));
                }
            }
        }
        None
    }
}
