//! Where the parts of a member are made, handed what they need, and started. No other module sees them all.
//!
//! This file has what every member runs: `amfset-set`, `amfset-edge`, the router that finds a UE's owner, and the
//! servers. `amf.rs` adds the UEs and all that goes with owning them, and `front.rs` makes do without.

pub mod amf;
mod between;
pub mod front;

use std::{sync::Arc, time::Duration};

use amfset_edge::{Edge, Relay, Settings};
use amfset_set::{Calls, Detector, Membership, Presence, Random, Timing, Watched};
use amfset_types::Timestamp;
use amfset_ues::{Connections, Current, Identifiers, Router};
use futures::future::BoxFuture;
use tokio::time::sleep;

use crate::{
    Error, Node, Ports,
    admin::{self, Orders, Readiness, Reports},
    cluster::Endpoint,
    config::Config,
    drain::Removal,
    metrics::{Metrics, Scrape},
    sbi::{self, Isolation, StatusChange, Subscriptions},
};

const POLL: Duration = Duration::from_millis(10);

/// The parts that an AMF and a front have in common.
struct Layers<'a> {
    config: &'a Config,
    ports: Ports,
    /// The contexts are with the backup AMFs (TS 23.501 5.21.2.2.2).
    without_udsf: bool,
    seeds: Seeds,
    set: Arc<Membership>,
    calls: Calls,
    detector: Arc<Detector>,
    edge: Edge,
    current: Arc<Current>,
    router: Arc<Router>,
    identifiers: Arc<Identifiers>,
    subscriptions: Arc<Subscriptions>,
    status_change: Arc<StatusChange>,
    isolation: Arc<Isolation>,
    metrics: Arc<Metrics>,
    started: Arc<Watched<bool>>,
}

/// All that comes from [`Ports::seed`].
struct Seeds {
    boot: u64,
    resolver: u64,
    rest: Arc<Random>,
}

/// What one kind of member does beside that.
struct Role {
    /// Runs from the start, before the member is in the Set.
    at_start: Vec<BoxFuture<'static, ()>>,
    /// Runs once it has joined and knows the RAN nodes.
    once_joined: Vec<BoxFuture<'static, ()>>,
    removal: Arc<dyn Removal>,
}

impl<'a> Layers<'a> {
    fn new(config: &'a Config, ports: Ports, relay: Relay) -> Self {
        let (store, tasks, clock) = (&ports.store, &ports.tasks, ports.clock);
        let without_udsf = store.health().back_end == "backup";
        let random = Arc::new(Random::new(ports.seed));
        let seeds = Seeds { boot: random.number(), resolver: random.number(), rest: random.clone() };

        let timing = Timing { heartbeat: config.cluster.heartbeat, silence: config.cluster.silence };
        let set = Arc::new(Membership::new(store.clone(), clock, config.name.clone(), seeds.boot, timing));
        let calls = Calls::new(set.clone(), ports.peers.clone(), tasks.clone());
        let detector = Arc::new(Detector::new(set.clone(), ports.peers.clone(), store.clone(), tasks.clone()));

        let settings = Settings {
            amf_name: config.amf_name(),
            listen: config.n2_listen(),
            multihoming: config.n2.multihoming.clone(),
            backlog: config.limits.backlog,
            local_release_rate: config.n2.local_release_rate,
            without_udsf,
        };
        let edge = Edge::new(settings, relay, set.clone(), calls.clone(), store.clone());

        let current = Arc::new(Current::default());
        let router =
            Arc::new(Router { set: set.clone(), calls: calls.clone(), store: store.clone(), current: current.clone() });
        let identifiers = Arc::new(Identifiers::new(store.clone(), current.clone(), random.clone(), clock));

        let subscriptions = Arc::new(Subscriptions::new(store.clone(), calls.clone(), random));
        let status_change = Arc::new(StatusChange {
            set: set.clone(),
            subscriptions: subscriptions.clone(),
            client: ports.sbi.clone(),
            api_root: config.api_root(),
            without_udsf,
            tasks: tasks.clone(),
        });
        let isolation = Arc::new(Isolation {
            set: set.clone(),
            calls: calls.clone(),
            client: ports.sbi.clone(),
            reference: config.nrf().or(config.sbi.peers.first().map(|peer| &peer.api_root)).cloned(),
            suspected: Default::default(),
        });
        Self {
            config,
            ports,
            without_udsf,
            seeds,
            set,
            calls,
            detector,
            edge,
            current,
            router,
            identifiers,
            subscriptions,
            status_change,
            isolation,
            metrics: Arc::default(),
            started: Arc::default(),
        }
    }

    /// Listens on N2 and spawns the member's tasks.
    async fn start(self, Role { at_start, once_joined, removal }: Role) -> Result<Node, Error> {
        let node = self.node(removal);
        let Self { config, ports, seeds, set, detector, edge, router, identifiers, subscriptions, started, .. } = self;
        let Ports { store, sctp, tasks, .. } = ports;
        let ues = Arc::new(between::UesForEdge(Connections { router, identifiers: identifiers.clone(), store }));
        let listener = edge.listener(sctp, ues.clone(), started.clone(), self.metrics.edge(), tasks.clone());
        let upkeep = edge.upkeep(ues, tasks.clone());
        let presence = Presence { set: set.clone(), detector: detector.clone(), member: config.member(seeds.boot) };
        let (status_change, name) = (self.status_change, config.name.clone());

        listener.start().await?;
        at_start.into_iter().for_each(|task| drop(tasks.spawn(task)));
        tasks.spawn(presence.run(move || status_change.notify_soon(name.clone())));
        tasks.spawn(detector.clone().run());
        tasks.spawn(set.clone().keep_time());
        tasks.spawn(identifiers.clone().run(set.clone()));
        tasks.clone().spawn(async move {
            // A front has nothing to offer a RAN node before an AMF has joined.
            set.until(|view| set.me(view).is_some() && view.members.values().any(|member| member.amf.is_some())).await;
            let caught_up = set.clock().now();
            while edge.registry.catch_up(Timestamp(0)).await.is_err() || subscriptions.reload().await.is_err() {
                sleep(POLL).await;
            }
            tasks.spawn(upkeep.run(caught_up));
            tasks.spawn(edge.announcer.clone().run());
            tasks.spawn(listener.run());
            tasks.spawn(edge.load.clone().run(set.clone()));
            once_joined.into_iter().for_each(|task| drop(tasks.spawn(task)));
            identifiers.available().await;
            // Until each member is heard or given up, an NG Setup cannot tell whether the Set has kept in touch with
            // its RAN node.
            while !detector.hears_all(&set.view()) {
                sleep(POLL).await;
            }
            started.set(true);
        });
        Ok(node)
    }

    fn node(&self, removal: Arc<dyn Removal>) -> Node {
        Node {
            set: self.set.clone(),
            started: self.started.clone(),
            interfaces: self.edge.interfaces.clone(),
            load: self.edge.load.clone(),
            sbi: Arc::new(self.sbi_server()),
            admin: Arc::new(self.admin_server(&removal)),
            peer_service: Arc::new(self.cluster_server(&removal)),
            removal,
        }
    }

    fn sbi_server(&self) -> sbi::Server {
        let producer = sbi::Producer {
            set: self.set.clone(),
            router: self.router.clone(),
            current: self.current.clone(),
            subscriptions: self.subscriptions.clone(),
            status_change: self.status_change.clone(),
            load: self.edge.load.clone(),
            refused: self.metrics.refused.clone(),
            redirects: self.config.sbi.redirect,
        };
        sbi::Server { producer: Arc::new(producer), tasks: self.ports.tasks.clone() }
    }

    fn admin_server(&self, removal: &Arc<dyn Removal>) -> admin::Server {
        let readiness = Readiness { set: self.set.clone(), started: self.started.clone() };
        let reports = Reports {
            set: self.set.clone(),
            detector: self.detector.clone(),
            registry: self.edge.registry.clone(),
            store: self.ports.store.clone(),
            removal: removal.clone(),
        };
        let orders = Orders {
            set: self.set.clone(),
            calls: self.calls.clone(),
            router: self.router.clone(),
            removal: removal.clone(),
            random: self.seeds.rest.clone(),
        };
        let scrape = Scrape {
            metrics: self.metrics.clone(),
            set: self.set.clone(),
            detector: self.detector.clone(),
            current: self.current.clone(),
            interfaces: self.edge.interfaces.clone(),
            load: self.edge.load.clone(),
            store: self.ports.store.clone(),
            removal: removal.clone(),
        };
        let routes = Arc::new(admin::Routes { readiness, reports, orders, scrape });
        admin::Server { routes, tasks: self.ports.tasks.clone() }
    }

    fn cluster_server(&self, removal: &Arc<dyn Removal>) -> crate::cluster::Server {
        let endpoint = Endpoint {
            set: self.set.clone(),
            store: self.ports.store.clone(),
            ues: amfset_ues::Responder::new(self.set.clone(), self.router.clone()),
            edge: self.edge.responder(),
            load: self.edge.load.clone(),
            current: self.current.clone(),
            subscriptions: self.subscriptions.clone(),
            isolation: self.isolation.clone(),
            removal: removal.clone(),
        };
        crate::cluster::Server {
            endpoint: Arc::new(endpoint),
            detector: self.detector.clone(),
            tasks: self.ports.tasks.clone(),
        }
    }
}
