//! What a seed decides before its story begins: the Set, the gNBs, the UEs and the faults.

use std::{fmt, sync::Arc, time::Duration};

use amfset_node::{
    config::Config,
    set::{Binding, DrainOptions},
};
use amfset_peers::{
    peers::{self, PeersConfig},
    ran::{Duties, GnbConfig, UeConfig, UeTimers},
};
use rand::{Rng, SeedableRng, rngs::StdRng};

use crate::world::{Cut, DiskTrouble, FRONT, Stop, StoreKind, Trouble, World, WorldConfig};

const BRISK_SILENCE: Duration = Duration::from_millis(450);

pub(super) struct Plan {
    pub world: WorldConfig,
    /// Timers of a few seconds keep a seed cheap. Some seeds have those of production.
    pub brisk: bool,
    pub ues: Vec<Cast>,
    pub rounds: Vec<Round>,
    /// Faults that leave a majority last until a new UE has been served.
    pub demands_service: bool,
    gnbs: u32,
    complete_delay: Duration,
    refuse_repeats: bool,
}

pub(super) struct Cast {
    pub seed: u64,
    pub gnb: u32,
    pub config: UeConfig,
    pub eap: bool,
    /// It has a session before the first fault.
    pub attached: bool,
}

/// The UEs act, faults strike, and the UEs act again while the faults are mended.
pub(super) struct Round {
    pub faults: Vec<(When, Fault)>,
    pub steps: u32,
    pub steps_after: u32,
    pub downtime: Duration,
}

#[derive(Debug, Clone, Copy)]
pub(super) enum When {
    /// At this commit or send from now, and then to the node that makes it.
    AtPoint(usize),
    After(Duration),
}

#[derive(Debug, Clone, Copy)]
pub(super) enum Fault {
    Stop(u8, Stop),
    /// With it the store loses its leader for a while.
    KillLeader(u8, Duration),
    /// Every node at once. The store's disks are kept, but for their last writes.
    PowerCut,
    KillFront,
    Partition(u8, Cut),
    Drain(u8, DrainOptions),
    Trouble(Trouble),
    Smf(peers::Fault),
    LostSbiAnswers,
    AbortAssociation(u8),
    RestartGnb,
    ResetGnb,
    /// The node runs only now and then, and stops for up to this long.
    Slow(u8, Duration),
    /// This node is paused as the paused ones are resumed.
    Flap(u8),
    /// In milliseconds.
    ClockStep(u8, i64),
    Disk(u8, DiskTrouble),
}

pub(super) fn millis(random: &mut StdRng, most: u64) -> Duration {
    Duration::from_millis(random.random_range(0..=most))
}

/// One of the choices, by their weights.
pub(super) fn choose<T: Copy>(random: &mut StdRng, choices: &[(u32, T)]) -> T {
    let mut left = random.random_range(0..choices.iter().map(|(weight, _)| weight).sum::<u32>());
    let found = choices.iter().find(|(weight, _)| left.checked_sub(*weight).map(|rest| left = rest).is_none());
    found.unwrap_or(&choices[0]).1
}

impl Plan {
    pub fn new(seed: u64) -> Self {
        let random = &mut StdRng::seed_from_u64(seed);
        let brisk = !random.random_ratio(1, 32);
        let (nodes, front) = (choose(random, &[(7, 3), (1, 5)]), random.random_ratio(1, 4));
        let skewed = random.random_ratio(1, 4);
        let mut world = WorldConfig {
            seed,
            nodes,
            front,
            store: choose(random, &[(4, StoreKind::Memory), (1, StoreKind::Backup)]),
            gnbs: 0,
            duties: if front && random.random() { Duties::PLAIN } else { gnb_duties(random) },
            skews: (1..=nodes).filter(|_| skewed).map(|n| (n, random.random_range(-250..=250))).collect(),
            ..WorldConfig::default()
        };
        let gnbs = choose(random, &[(2, 1), (1, 2)]);
        let mut ues: Vec<_> =
            (0..choose(random, &[(2, 1), (2, 2), (1, 3)])).map(|_| Cast::new(random, gnbs, brisk)).collect();
        // What makes a story longer is drawn apart, and is rare enough to keep the average seed cheap.
        let more = &mut StdRng::seed_from_u64(!seed);
        if world.store == StoreKind::Memory && more.random_ratio(1, 8) {
            world.store = StoreKind::Raft;
        }
        let mut rounds: Vec<_> = (0..choose(random, &[(3, 1), (1, 2)])).map(|_| Round::new(random, &world)).collect();
        if more.random_ratio(1, 8) {
            let silence = if brisk { BRISK_SILENCE } else { Config::lab(1, 1).cluster.silence };
            rounds.truncate(more.random_range(0..=1));
            rounds.extend((0..choose(more, &[(8, 1), (2, 2), (1, 5)])).map(|_| Round::grey(more, &world, silence)));
        }
        if more.random_ratio(1, 100) {
            ues.extend((0..more.random_range(10..40)).map(|_| Cast::new(more, gnbs, brisk)));
        }
        let demands_service = more.random_ratio(1, 8);
        let faults = rounds.iter().flat_map(|round| &round.faults);
        let refuse_late_updates = faults.clone().any(|(_, fault)| fault.delays_requests());
        world.peers =
            PeersConfig { duties: peers::Duties { refuse_late_updates, ..peer_duties(random) }, ..world.peers };
        let redirect = world.peers.duties.redirects && random.random_ratio(1, 4);
        world.configure = Arc::new(move |config| {
            config.sbi.redirect = redirect;
            if brisk {
                hasten(config);
            }
        });
        if brisk {
            (world.sctp.heartbeat, world.sctp.retries) = (Duration::from_millis(500), 3);
            world.sbi_timeout = Duration::from_millis(1500);
            world.patience = Duration::from_secs(15);
        } else {
            // A UE whose request went to a silent host repeats it after T3510 and T3511, which are 25 s together.
            world.patience = Duration::from_secs(45);
        }
        let complete_delay = if random.random() { Duration::ZERO } else { millis(random, 20) };
        Self { world, brisk, ues, rounds, demands_service, gnbs, complete_delay, refuse_repeats: random.random() }
    }

    pub fn loses_answers(&self) -> bool {
        self.rounds.iter().flat_map(|round| &round.faults).any(|(_, fault)| matches!(fault, Fault::LostSbiAnswers))
    }

    pub fn gnbs(&self, world: &World) -> Vec<GnbConfig> {
        let config = |id| {
            let usual = world.gnb_config(id);
            GnbConfig {
                complete_delay: self.complete_delay,
                refuse_repeats: self.refuse_repeats,
                reconnect: Some(Duration::from_millis(100)),
                handover_guard: if self.brisk { Duration::from_secs(3) } else { usual.handover_guard },
                ..usual
            }
        };
        (1..=self.gnbs).map(config).collect()
    }
}

/// Any subset of the duties, as long as the gNB retains its UEs.
fn gnb_duties(random: &mut StdRng) -> Duties {
    let all = random.random();
    let mut takes = || all || random.random_ratio(3, 4);
    Duties {
        route_by_guami: takes(),
        backup_amf: takes(),
        timer_approach: takes().then_some(Duration::from_secs(2)),
        binding_release: takes(),
        rebinding: takes(),
        new_ids: takes(),
        overload: takes(),
        ..Duties::ALL
    }
}

fn peer_duties(random: &mut StdRng) -> peers::Duties {
    peers::Duties {
        amf_status_subscription: random.random(),
        nrf_subscription: random.random(),
        backup_amf_info: random.random(),
        redirects: random.random(),
        ..peers::Duties::ALL
    }
}

/// The same order of timers as in production, closer together.
fn hasten(config: &mut Config) {
    let (timers, ms) = (&mut config.network.timers, Duration::from_millis);
    (config.cluster.heartbeat, config.cluster.silence) = (ms(150), BRISK_SILENCE);
    (timers.t3513, timers.nas_retransmission, timers.deactivation, timers.release) =
        (ms(600), ms(1200), ms(300), ms(600));
    (timers.peer, timers.home_network, timers.ran, timers.takeover) = (ms(1000), ms(2000), ms(2000), ms(600));
    (timers.first_retry, timers.longest_retry) = (ms(50), ms(600));
}

impl Cast {
    fn new(random: &mut StdRng, gnbs: u32, brisk: bool) -> Self {
        let mut config = UeConfig { follow_on: random.random_ratio(3, 4), ..UeConfig::default() };
        config.sqn = if random.random_ratio(1, 10) { 1 << 20 } else { 0 };
        config.radio_capability = random.random_ratio(1, 4).then(|| vec![0; 64].into());
        if brisk {
            let (guard, pause) = (Duration::from_millis(2500), Duration::from_millis(200));
            let (t3510, t3517, t3521, t3580) = (guard, guard, guard, guard);
            config.timers = UeTimers { t3510, t3517, t3521, t3580, t3511: pause, barred: pause, ..config.timers };
        }
        let (eap, attached) = (random.random_ratio(1, 8), random.random_ratio(3, 4));
        Self { seed: random.random(), gnb: random.random_range(0..gnbs), config, eap, attached }
    }
}

impl Round {
    fn new(random: &mut StdRng, world: &WorldConfig) -> Self {
        let when = |random: &mut StdRng| match random.random_ratio(2, 3) {
            true => When::AtPoint(random.random_range(0..48)),
            false => When::After(millis(random, 40)),
        };
        let victim = random.random_range(1..=world.nodes);
        let first = Fault::of_node(random, world, victim);
        let mut faults = Vec::new();
        if random.random_ratio(1, 3) {
            faults.push((When::After(Duration::ZERO), Fault::of_surroundings(random, world, victim)));
        }
        if faults.is_empty() || random.random_ratio(2, 3) {
            faults.push((when(random), first));
            // A drain may be cut short. A second loss needs a Set of five, and a store that keeps more than two copies.
            let spares_two = world.nodes == 5 && world.store != StoreKind::Backup;
            if (spares_two || matches!(first, Fault::Drain(..))) && random.random() {
                let second = if spares_two { victim % world.nodes + 1 } else { victim };
                let when = if spares_two { when(random) } else { When::After(millis(random, 60)) };
                faults.push((when, Fault::Stop(second, Stop::Kill)));
            }
        }
        let longest = choose(random, &[(2, 20), (2, 300), (2, 1500)]);
        Self {
            faults,
            steps: random.random_range(2..=4),
            steps_after: random.random_range(1..=3),
            downtime: millis(random, longest),
        }
    }
}

impl Fault {
    fn of_node(random: &mut StdRng, world: &WorldConfig, n: u8) -> Self {
        let cuts = [Cut::Members, Cut::Outbound, Cut::Store, Cut::Cluster, Cut::Ran, Cut::Sbi, Cut::All];
        let options = DrainOptions {
            overload: random.random_ratio(1, 4),
            timer_approach: random.random(),
            binding: if random.random() { Binding::Rebind } else { Binding::Release },
            new_ngap_ids: random.random_ratio(1, 3),
            patience: millis(random, 300),
            ..DrainOptions::default()
        };
        let faults = [
            (10, Self::Stop(n, Stop::Kill)),
            (2, Self::Stop(n, Stop::Crash)),
            (4, Self::Stop(n, Stop::Pause)),
            (3, Self::KillLeader(n, millis(random, 600))),
            (5, Self::Partition(n, cuts[random.random_range(0..cuts.len())])),
            (5, Self::Drain(n, options)),
            (u32::from(world.store != StoreKind::Backup), Self::PowerCut),
            (2 * u32::from(world.front), Self::KillFront),
        ];
        choose(random, &faults)
    }

    fn of_surroundings(random: &mut StdRng, world: &WorldConfig, n: u8) -> Self {
        let share = random.random_range(0.02..0.2);
        let faults = [
            (4, Self::Trouble(Trouble { store: share, ..Trouble::default() })),
            (4, Self::Trouble(Trouble { cluster: share, ..Trouble::default() })),
            (1, Self::Trouble(Trouble { outage: true, ..Trouble::default() })),
            (1, Self::Smf(peers::Fault::Slow(millis(random, 800)))),
            (1, Self::Smf(peers::Fault::Down)),
            (2, Self::LostSbiAnswers),
            (2 * u32::from(!world.front), Self::AbortAssociation(n)),
            (1, Self::RestartGnb),
            (1, Self::ResetGnb),
        ];
        choose(random, &faults)
    }

    /// Whether a majority can still talk and write, and the gNBs can reach it.
    pub fn allows_service(self) -> bool {
        match self {
            Self::Stop(n, _) => n != FRONT,
            Self::Trouble(trouble) => !trouble.outage,
            Self::PowerCut | Self::KillFront | Self::Flap(_) => false,
            _ => true,
        }
    }

    /// Whether a gNB may lose its last association with a process that lives.
    pub fn may_cut_gnb_off(self) -> bool {
        matches!(
            self,
            Self::Partition(_, Cut::Ran | Cut::All) | Self::AbortAssociation(_) | Self::Stop(FRONT, Stop::Pause)
        )
    }

    /// A request that has left its node can then arrive after a successor's, and only its receiver can refuse it.
    fn delays_requests(self) -> bool {
        matches!(self, Self::Partition(_, Cut::Sbi | Cut::All))
    }
}

impl fmt::Display for Plan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let WorldConfig { nodes, store, front, skews, .. } = &self.world;
        write!(f, "{nodes} nodes on the {store:?} store, {} gNBs, {} UEs", self.gnbs, self.ues.len())?;
        let traits = [(*front, "a front"), (!skews.is_empty(), "skewed clocks"), (!self.brisk, "production timers")];
        traits.iter().filter(|(has, _)| *has).try_for_each(|(_, name)| write!(f, ", {name}"))?;
        self.rounds
            .iter()
            .flat_map(|round| &round.faults)
            .try_for_each(|(when, fault)| write!(f, "; {when:?} {fault:?}"))
    }
}
