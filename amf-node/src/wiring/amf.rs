//! An AMF: a member that owns UEs, talks to the core, takes over from others and can be drained.

use std::sync::Arc;

use amfset_edge::Relay;
use amfset_sbi::nrf::Resolver;
use amfset_sbi_model::NfType;
use amfset_ues::{Committer, Loader, Outbox, Ownership, Probes, Stepper, Sweep, Tracer, Turns};
use futures::FutureExt;

use super::{Layers, Role, between::EdgeForUes};
use crate::{
    Error, Node, Ports,
    config::Config,
    drain::{Drain, Planner, Quorum},
    sbi::{Consumer, Nrf},
    takeover::Takeover,
    trace_export::Spans,
};

pub async fn start(config: &Config, ports: Ports) -> Result<(Node, Option<Spans>), Error> {
    let layers = Layers::new(config, ports, Relay::plain());
    let (tracer, spans) = tracer(&layers).unzip();
    let ownership = Ownership {
        set: layers.set.clone(),
        current: layers.current.clone(),
        turns: Arc::new(turns(&layers, tracer)),
        without_udsf: layers.without_udsf,
    };
    let nrf = config.nrf().map(|root| {
        let (set, client, plmns) = (layers.set.clone(), layers.ports.sbi.clone(), config.network.plmns.clone());
        Arc::new(Nrf::new(root.clone(), set, client, plmns))
    });
    let drain = Arc::new(drain(&layers, nrf.clone()));
    let sweep = Sweep {
        set: layers.set.clone(),
        current: layers.current.clone(),
        router: layers.router.clone(),
        clock: layers.set.clock().clone(),
    };

    let mut once_joined =
        vec![takeover(&layers, nrf.clone()).run().boxed(), drain.clone().run().boxed(), sweep.run().boxed()];
    if let Some(nrf) = nrf {
        once_joined.extend([nrf.clone().run().boxed(), nrf.answer_for_absent(layers.ports.tasks.clone()).boxed()]);
    }
    once_joined.extend([layers.subscriptions.clone().run().boxed(), layers.isolation.clone().run().boxed()]);
    let role = Role { at_start: vec![ownership.run().boxed()], once_joined, removal: drain };
    Ok((layers.start(role).await?, spans))
}

fn tracer(Layers { config, metrics, .. }: &Layers<'_>) -> Option<(Arc<Tracer>, Spans)> {
    let dropped = metrics.dropped_spans.clone();
    let (tracer, queue) = Tracer::new(config.traces.as_ref()?.sample, !config.log.mask_supi, dropped.clone());
    Some((Arc::new(tracer), Spans { queue, dropped }))
}

fn turns(layers: &Layers<'_>, tracer: Option<Arc<Tracer>>) -> Turns {
    let Layers { config, set, router, metrics, edge, .. } = layers;
    let Ports { store, sbi, tasks, probe, .. } = &layers.ports;
    let (clock, probes) = (set.clock(), Probes(probe.clone()));
    let edge = Arc::new(EdgeForUes { registry: edge.registry.clone(), downlinks: edge.downlinks.clone() });
    let (nrf, peers) = (config.nrf().cloned(), config.sbi.peers.clone());
    let consumer = Consumer {
        set: set.clone(),
        client: sbi.clone(),
        resolver: Resolver::new(sbi.clone(), nrf, NfType::Amf, peers, layers.seeds.resolver),
        isolation: layers.isolation.clone(),
        failed_calls: metrics.failed_calls.clone(),
    };
    Turns {
        loader: Loader {
            store: store.clone(),
            set: set.clone(),
            clock: clock.clone(),
            most_unauthenticated: config.limits.unauthenticated.into(),
        },
        stepper: Stepper {
            settings: config.network.clone(),
            set: set.clone(),
            current: layers.current.clone(),
            topology: edge.clone(),
            identifiers: layers.identifiers.clone(),
            subscriptions: layers.subscriptions.clone(),
            clock: clock.clone(),
        },
        committer: Committer {
            store: store.clone(),
            set: set.clone(),
            metrics: metrics.ues.clone(),
            probes: probes.clone(),
            clock: clock.clone(),
            tasks: tasks.clone(),
        },
        outbox: Arc::new(Outbox {
            set: set.clone(),
            n2: edge.clone(),
            sbi: Arc::new(consumer),
            router: router.clone(),
            tracer: tracer.clone(),
            probes,
            clock: clock.clone(),
        }),
        set: set.clone(),
        topology: edge,
        router: router.clone(),
        metrics: metrics.ues.clone(),
        tracer,
        clock: clock.clone(),
        tasks: tasks.clone(),
    }
}

fn takeover(layers: &Layers<'_>, nrf: Option<Arc<Nrf>>) -> Takeover {
    Takeover {
        set: layers.set.clone(),
        store: layers.ports.store.clone(),
        router: layers.router.clone(),
        downlinks: layers.edge.downlinks.clone(),
        status_change: layers.status_change.clone(),
        nrf,
        seconds: layers.metrics.takeover_seconds.clone(),
        tasks: layers.ports.tasks.clone(),
    }
}

fn drain(layers: &Layers<'_>, nrf: Option<Arc<Nrf>>) -> Drain {
    let Layers { config, set, current, edge, .. } = layers;
    let store = &layers.ports.store;
    let voters = config.store.iter().filter_map(|store| store.raft()).flat_map(|raft| &raft.members);
    let quorum = Quorum { listed: voters.map(|voter| voter.name.clone()).collect() };
    Drain {
        planner: Planner {
            set: set.clone(),
            store: store.clone(),
            registry: edge.registry.clone(),
            quorum: (config.is_raft_member() || layers.without_udsf).then_some(quorum),
        },
        set: set.clone(),
        store: store.clone(),
        current: current.clone(),
        detector: layers.detector.clone(),
        load: edge.load.clone(),
        announcer: edge.announcer.clone(),
        status_change: layers.status_change.clone(),
        nrf,
        on_stop: config.drain,
        spreads: !layers.without_udsf && config.amf.guamis.iter().all(|guami| guami.removal_backup.is_none()),
        left: Default::default(),
    }
}
