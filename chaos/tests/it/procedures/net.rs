//! A [`World`], with short ways to stage something and to read what happened.

use std::{ops::Deref, sync::Arc};

use amfset_chaos::{
    peers::{Session, SmfChange},
    ran::{Direction, Intercept},
    trace::What,
    world::World,
};
use amfset_node::{admin::UeStatus, config::Config};
use amfset_sbi_model::{ApiRoot, Response};
use amfset_types::{AmfUeNgapId, RanUeNgapId};

use super::{wire::Recorder, *};

/// The traced NGAP messages of one type, in either direction: a UE's, or all.
macro_rules! ngap {
    ($net:expr, $ue:expr, $name:ident) => {
        ngap!(@pick $net.trace.ngap(&$ue).into_iter(), $name)
    };
    ($net:expr, $name:ident) => {
        ngap!(@pick $net.trace.entries().into_iter().filter_map(|entry| entry.what.ngap()), $name)
    };
    (@pick $messages:expr, $name:ident) => {
        $messages.filter_map(|it| if let Message::$name(it) = it { Some(it) } else { None }).collect::<Vec<_>>()
    };
}

/// The NAS messages of one type that a UE sent or accepted.
macro_rules! nas {
    ($net:expr, $ue:expr, $name:ident) => {
        ($net.trace.nas(&$ue).into_iter())
            .filter_map(|it| if let nas::Message::$name(it) = it { Some(it) } else { None })
            .collect::<Vec<_>>()
    };
}

pub const EMBB: Snssai = Snssai { sst: 1, sd: None };
pub const REQUEST: &str = "UeContextReleaseRequest";
pub const COMMAND: &str = "UeContextReleaseCommand";
pub const COMPLETE: &str = "UeContextReleaseComplete";
/// In [`Net::sequence`], what the SMF does.
pub const DEACTIVATED: &str = "tunnel removed";
pub const ACTIVATED: &str = "tunnel set";
pub const USAGE: &str = "usage";

pub fn seconds(count: u64) -> Duration {
    Duration::from_secs(count)
}

/// Long enough for whatever waits for no timer.
pub async fn moment() {
    sleep(Duration::from_millis(200)).await;
}

/// The nodes' heartbeats never end, so a wait that is not bounded would not either.
pub async fn soon<T>(future: impl Future<Output = T>) -> T {
    tokio::time::timeout(seconds(40), future).await.expect("it never happened")
}

#[track_caller]
pub fn only<T: std::fmt::Debug>(items: Vec<T>) -> T {
    let [item] = items.try_into().expect("there must be exactly one");
    item
}

pub fn ids(ue: &Ue) -> (AmfUeNgapId, RanUeNgapId) {
    let connection = ue.view().connection.unwrap();
    (connection.amf_id.unwrap(), connection.ran_id)
}

/// An NF other than the stand-ins.
pub fn other_nf() -> ApiRoot {
    ApiRoot::http(([127, 0, 2, 250], 7777).into())
}

pub fn ta(plmn: Plmn, tac: u32, slices: &[Snssai]) -> Vec<ngap::SupportedTa> {
    vec![ngap::SupportedTa::new(Tac(tac), vec![ngap::PlmnSupport::new(plmn, slices.to_vec())])]
}

pub struct Net {
    world: World,
    recorder: Option<Recorder>,
}

impl Deref for Net {
    type Target = World;

    fn deref(&self) -> &World {
        &self.world
    }
}

impl Drop for Net {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("{}", self.trace);
        }
        self.recorder.take().into_iter().for_each(Recorder::save);
    }
}

impl Net {
    /// Three members and two gNBs, both in tracking area 1.
    pub async fn start() -> Self {
        Self::configured(|_| {}).await
    }

    pub async fn configured(change: impl Fn(&mut Config) + Send + Sync + 'static) -> Self {
        Self::of(WorldConfig { gnbs: 2, configure: Arc::new(change), ..WorldConfig::default() }).await
    }

    pub async fn of(config: WorldConfig) -> Self {
        // Heartbeats take most of the CPU of a long wait, and a kill is noticed without them.
        let own = config.configure.clone();
        let configure = Arc::new(move |config: &mut Config| {
            (config.cluster.heartbeat, config.cluster.silence) = (seconds(5), seconds(15));
            own(config);
        });
        let world = World::start(WorldConfig { configure, ..config }).await.unwrap();
        Self { recorder: Recorder::attach(&world), world }
    }

    /// Returns when the gNBs have noticed, so that their next message is not lost with the member.
    pub async fn lose_member(&self, member: Option<u8>) {
        self.kill(member.unwrap());
        sleep(Duration::from_millis(20)).await;
    }

    pub async fn node_with(&self, change: impl FnOnce(GnbConfig) -> GnbConfig) -> Gnb {
        self.add_gnb(change(self.gnb_config(self.ran.gnbs().len() as u32 + 1))).await
    }

    /// Switched off, under the first gNB.
    pub fn subscriber(&self, config: UeConfig, subscriber: Subscriber) -> Ue {
        let ue = self.ue_with(&self.gnb(0), config);
        self.peers.set_subscriber(&ue.supi(), subscriber);
        ue
    }

    /// Registers the UE and establishes session 1. The trace begins anew after that.
    pub async fn attach(&self, ue: Ue) -> Ue {
        ue.attach().await.unwrap();
        moment().await;
        self.trace.clear();
        ue
    }

    pub async fn connected(&self) -> Ue {
        self.attach(self.ue()).await
    }

    pub async fn idle(&self) -> Ue {
        let ue = self.connected().await;
        self.release(&ue).await;
        ue
    }

    /// The trace begins anew after it.
    pub async fn release(&self, ue: &Ue) {
        self.release_with(ue, Release::default()).await;
    }

    pub async fn release_with(&self, ue: &Ue, release: Release) {
        moment().await;
        ue.release_with(release).await.unwrap();
        moment().await;
        self.trace.clear();
    }

    /// The names of a UE's NGAP messages, and among them what the SMF did.
    pub fn sequence(&self, ue: &Ue) -> Vec<&'static str> {
        let name = |what| match what {
            What::Ngap { name, .. } => Some(name),
            What::Smf { change: SmfChange::Tunnel { after: None, .. }, .. } => Some(DEACTIVATED),
            What::Smf { change: SmfChange::Tunnel { .. }, .. } => Some(ACTIVATED),
            What::Smf { change: SmfChange::Usage(_), .. } => Some(USAGE),
            _ => None,
        };
        self.trace.entries().into_iter().filter(|it| it.ue == Some(ue.id())).filter_map(|it| name(it.what)).collect()
    }

    /// The names of the NAS messages that a UE has accepted.
    pub fn told(&self, ue: &Ue) -> Vec<&'static str> {
        let name = |what| match what {
            What::Nas { direction: Direction::Downlink, message } => Some(message.name()),
            _ => None,
        };
        self.trace.entries().into_iter().filter(|it| it.ue == Some(ue.id())).filter_map(|it| name(it.what)).collect()
    }

    /// The index of each RAN node that got a Paging.
    pub fn paged_nodes(&self) -> Vec<u32> {
        let node = |what| if let What::Ngap { gnb, name: "Paging", .. } = what { Some(gnb.0) } else { None };
        let mut nodes: Vec<_> = self.trace.entries().into_iter().filter_map(|entry| node(entry.what)).collect();
        nodes.sort_unstable();
        nodes
    }

    /// Session 1, at the SMF.
    pub fn session(&self, ue: &Ue) -> Session {
        *self.peers.ue(&ue.supi()).sessions[&PduSessionId(1)].clone()
    }

    /// The SmContextUpdateData of each deactivation of session 1.
    pub fn deactivations(&self, ue: &Ue) -> Vec<Value> {
        let updates = self.session(ue).updates.into_iter();
        updates.filter(|it| it.requested == Some(UpCnxState::Deactivated)).map(|it| it.data()).collect()
    }

    /// The SMF sends downlink data into the tunnels of the UE's present connection.
    #[track_caller]
    pub fn assert_user_plane(&self, ue: &Ue) {
        let view = self.peers.ue(&ue.supi());
        let at_smf: Vec<_> = view.live_sessions().filter_map(|it| Some((it.id, it.an_tunnel?))).collect();
        assert!(!at_smf.is_empty() && at_smf.len() == view.live_sessions().count(), "a session has no tunnel");
        assert_eq!(at_smf, ue.view().connection.expect("the UE is idle").tunnels);
    }

    /// At the RAN, the SMF and the AMF.
    pub async fn assert_idle(&self, ue: &Ue) {
        assert_eq!(ue.view().contexts, 0);
        assert!(self.peers.ue(&ue.supi()).live_sessions().all(|it| it.up == UpCnxState::Deactivated));
        let context = self.status(ue).await.context;
        assert_eq!((&*context.rm_state, &*context.cm_state), ("REGISTERED", "IDLE"));
    }

    /// The UE, the RAN, the AMF and every peer have let go.
    pub async fn assert_deregistered(&self, ue: &Ue) {
        let (view, at_peers) = (ue.view(), self.peers.ue(&ue.supi()));
        assert!(!view.registered && view.contexts == 0, "{view:?}");
        assert!(at_peers.live_sessions().next().is_none() && at_peers.registrations.is_empty(), "{at_peers:?}");
        assert!(at_peers.policies.is_empty() && at_peers.data_subscriptions.is_empty(), "{at_peers:?}");
        assert!(!self.is_registered(ue).await);
    }

    pub async fn status(&self, ue: &Ue) -> UeStatus {
        self.any_admin().ue(&ue.supi()).await.unwrap()
    }

    pub async fn is_registered(&self, ue: &Ue) -> bool {
        self.any_admin().ue(&ue.supi()).await.is_ok_and(|status| status.context.rm_state == "REGISTERED")
    }

    pub async fn call(&self, node: u8, request: Request) -> Response {
        self.sbi.client(&other_nf()).call(&self.api_root(node), request).await.unwrap()
    }

    /// A rule at the UE's RAN node, for this UE alone.
    pub fn intercept(&self, ue: &Ue, rule: Rule) -> Intercept {
        self.ran.gnb(ue.view().gnb).intercept(rule.about(ue))
    }

    /// A message from a RAN node to member 1, which the node itself knows nothing of.
    pub fn inject(&self, gnb: &Gnb, message: impl Into<Message>) {
        let message = message.into();
        assert!(gnb.inject(self.n2(1), message.is_ue_associated().into(), message.encode().unwrap()));
    }

    /// Changes the next message of this name that the node sends about the UE.
    pub fn tamper(&self, gnb: &Gnb, ue: &Ue, name: &str, change: impl FnOnce(&mut Message) + Send + 'static) {
        let (original, gnb, ue) = (gnb.intercept(Rule::uplink(name).about(ue).times(1)), gnb.clone(), ue.clone());
        let (bound, otherwise) = (|ue: &Ue| ue.view().connection?.amf, self.n2(self.serving(&ue).unwrap_or(1)));
        tokio::spawn(async move {
            original.struck().await;
            let mut message = only(original.held());
            change(&mut message);
            gnb.inject(bound(&ue).unwrap_or(otherwise), 1, message.encode().unwrap());
            // Dropping the rule would let the original go on.
            std::future::pending::<()>().await;
        });
    }
}
