//! The N2 side of a member: its SCTP associations, NG interface management, and what the Set knows of each RAN node.
//!
//! Upwards, [`Listener`] accepts an association, `association` reads it, and `uplink` keeps each UE-associated message
//! in a lane until [`Ues`] says that it is committed. Downwards, [`Downlinks`] finds an association for a message, here
//! or at another member. [`Registry`] holds the RAN nodes and their links, and [`Upkeep`] keeps those true.
//! Nothing here knows a UE's context.

mod announce;
mod association;
mod calls;
mod configuration;
mod downlink;
mod gate;
mod interfaces;
mod links;
mod listener;
mod management;
mod overload;
mod ports;
mod ran_node;
mod registry;
mod relay;
mod upkeep;
mod uplink;

use std::{net::IpAddr, net::SocketAddr, num::NonZeroU32, sync::Arc};

use amfset_set::{Calls, Membership, RateLimit, SetClock, Tasks, Watched};
use amfset_udsf::Store;
pub use announce::Announcer;
pub use calls::{Request, Responder};
pub use downlink::{Downlink, Downlinks};
pub use interfaces::Interfaces;
pub use links::Links;
pub use listener::{Listener, N2_PORT};
pub use overload::{Load, Work};
pub use ports::{Counters, Delivery, Ues, Uplink};
pub use ran_node::{Link, RanNode};
pub use registry::Registry;
pub use relay::Relay;
pub use upkeep::Upkeep;

use crate::{association::Reader, management::Management, uplink::Uplinks};

pub struct Settings {
    pub amf_name: String,
    pub listen: SocketAddr,
    /// Further addresses of each association at `listen`, on the kernel's SCTP.
    pub multihoming: Vec<IpAddr>,
    /// Uncommitted events at which new connections are refused.
    pub backlog: u32,
    /// Connections a second that are released when a RAN node is lost.
    pub local_release_rate: u32,
    /// The contexts are with the backup AMFs (TS 23.501 5.21.2.2.2), so a backup claims the GUAMIs that it takes over.
    pub without_udsf: bool,
}

/// Puts the parts together. Those that need [`Ues`] come second, because the UEs in turn need [`Downlinks`].
pub struct Edge {
    pub registry: Arc<Registry>,
    pub interfaces: Arc<Interfaces>,
    pub downlinks: Arc<Downlinks>,
    pub announcer: Arc<Announcer>,
    pub load: Arc<Load>,
    relay: Arc<Relay>,
    set: Arc<Membership>,
    clock: SetClock,
    settings: Settings,
}

impl Edge {
    pub fn new(settings: Settings, relay: Relay, set: Arc<Membership>, calls: Calls, store: Arc<dyn Store>) -> Self {
        let clock = set.clock().clone();
        let registry = Arc::new(Registry::new(store, calls.clone(), clock.clone()));
        let interfaces = Arc::new(Interfaces::new(set.clone(), registry.clone(), clock.clone()));
        let load = Arc::new(Load::new(settings.backlog));
        let downlinks =
            Arc::new(Downlinks { set: set.clone(), calls, registry: registry.clone(), interfaces: interfaces.clone() });
        let announcer = Arc::new(Announcer {
            set: set.clone(),
            interfaces: interfaces.clone(),
            load: load.clone(),
            without_udsf: settings.without_udsf,
        });
        Self { registry, interfaces, downlinks, announcer, load, relay: Arc::new(relay), set, clock, settings }
    }

    /// An association is accepted at once, and read from when `started` is set.
    pub fn listener(
        &self,
        transports: Vec<amfset_sctp::Transport>,
        ues: Arc<dyn Ues>,
        started: Arc<Watched<bool>>,
        counters: Counters,
        tasks: Tasks,
    ) -> Listener {
        let management = Arc::new(Management {
            amf_name: self.settings.amf_name.clone(),
            interfaces: self.interfaces.clone(),
            announcer: self.announcer.clone(),
            downlinks: self.downlinks.clone(),
            ues: ues.clone(),
        });
        let uplinks = Arc::new(Uplinks {
            load: self.load.clone(),
            relay: self.relay.clone(),
            ues,
            refused: counters.refused,
            tasks: tasks.clone(),
        });
        let reader = Arc::new(Reader {
            started,
            interfaces: self.interfaces.clone(),
            management,
            uplinks,
            bad_messages: counters.bad_messages,
        });
        let (address, multihoming) = (self.settings.listen, self.settings.multihoming.clone());
        Listener { set: self.set.clone(), transports, address, multihoming, reader, tasks }
    }

    pub fn upkeep(&self, ues: Arc<dyn Ues>, tasks: Tasks) -> Upkeep {
        Upkeep {
            set: self.set.clone(),
            registry: self.registry.clone(),
            interfaces: self.interfaces.clone(),
            ues,
            release_rate: RateLimit::new(NonZeroU32::new(self.settings.local_release_rate)),
            releasing: Default::default(),
            clock: self.clock.clone(),
            tasks,
        }
    }

    pub fn responder(&self) -> Responder {
        Responder { registry: self.registry.clone(), interfaces: self.interfaces.clone(), relay: self.relay.clone() }
    }
}
