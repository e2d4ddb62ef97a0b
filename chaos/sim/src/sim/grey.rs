//! The rounds in which nothing simply dies: slow nodes and disks, flapping, wrong clocks, long outages and error codes.

use std::time::Duration;

use amfset_peers::peers;
use rand::{Rng, rngs::StdRng};

use super::plan::{Fault, Round, When, choose, millis};
use crate::world::{Cut, DiskTrouble, FRONT, Stop, StoreKind, Trouble, WorldConfig};

/// A registration is about ten commits, which must fit into the UE's T3510.
const SLOWEST_SYNC_MS: u64 = 500;
const STATUSES: [u16; 9] = [400, 401, 403, 408, 429, 500, 502, 503, 504];

impl Round {
    /// `unit` is the time after which a silent node is given up.
    pub fn grey(random: &mut StdRng, world: &WorldConfig, unit: Duration) -> Self {
        let n = random.random_range(1..=world.nodes);
        let (next, third) = (n % world.nodes + 1, (n + 1) % world.nodes + 1);
        let (is_raft, is_durable) = (world.store == StoreKind::Raft, world.store != StoreKind::Backup);
        let up_to = |random: &mut StdRng, units: u32| millis(random, (unit * units).as_millis() as u64);
        let (when, soon) = (When::AtPoint(random.random_range(0..48)), When::After(Duration::ZERO));
        let slow = |random: &mut StdRng, n| Fault::Slow(n, unit.mul_f64(random.random_range(0.1..2.0)));
        let kill = |random: &mut StdRng, n| (When::After(up_to(random, 2)), Fault::Stop(n, Stop::Kill));
        let mut downtime = up_to(random, 6);
        let kinds = [
            (6, 0),
            (4, 1),
            (4, 2),
            (6, 3),
            (6, 4),
            (6 * u32::from(world.front), 5),
            (1, 6),
            (6 * u32::from(is_raft), 7),
            (2 * u32::from(is_raft), 8),
        ];
        let mut faults = match choose(random, &kinds) {
            0 => vec![(when, slow(random, n))],
            1 => (1..=world.nodes).map(|n| (soon, slow(random, n))).collect(),
            2 => {
                let mut flap =
                    vec![(when, Fault::Stop(n, Stop::Pause)), (When::After(up_to(random, 3)), Fault::Flap(next))];
                // Two copies do not outlive two nodes.
                flap.extend((is_durable && random.random()).then(|| kill(random, third)));
                flap
            }
            3 => {
                let most = choose(random, &[(1, 5_000), (1, 7_200_000), (1, 40 * 86_400_000)]);
                vec![(when, Fault::ClockStep(n, random.random_range(-most..=most)))]
            }
            4 => vec![(soon, Fault::Smf(peers::Fault::Status(STATUSES[random.random_range(0..STATUSES.len())])))],
            5 => vec![(When::After(millis(random, 40)), Fault::Stop(FRONT, Stop::Pause))],
            6 => {
                downtime = Duration::from_secs(random.random_range(20..=150));
                match random.random_range(0..2) {
                    0 if is_durable => vec![(when, Fault::PowerCut)],
                    _ if is_raft => (1..world.nodes).map(|n| (soon, Fault::Partition(n, Cut::Cluster))).collect(),
                    _ => vec![(when, Fault::Trouble(Trouble { outage: true, ..Trouble::default() }))],
                }
            }
            7 => {
                let trouble = DiskTrouble { sync: millis(random, SLOWEST_SYNC_MS), full: false };
                (1..=world.nodes)
                    .filter(|other| *other == n || random.random())
                    .map(|n| (soon, Fault::Disk(n, trouble)))
                    .collect()
            }
            _ => vec![(when, Fault::Disk(n, DiskTrouble { full: true, ..DiskTrouble::default() }))],
        };
        let leaves_all_working = |(_, fault): &(When, Fault)| match fault {
            Fault::Slow(..) => is_durable,
            Fault::Disk(_, trouble) => !trouble.full,
            _ => matches!(fault, Fault::ClockStep(..) | Fault::Smf(_)),
        };
        if faults.iter().all(leaves_all_working) && random.random_ratio(1, 3) {
            let how = choose(random, &[(2, Stop::Kill), (1, Stop::Crash)]);
            faults.push((When::AtPoint(random.random_range(0..48)), Fault::Stop(next, how)));
        }
        Self { faults, steps: random.random_range(2..=4), steps_after: random.random_range(1..=3), downtime }
    }
}
