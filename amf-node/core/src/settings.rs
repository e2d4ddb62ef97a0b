//! What the operator decides about the procedures.

use std::time::Duration;

use amfset_nas::{Ciphering, Integrity};
use amfset_types::{AmfId, Plmn, Snssai, Tac};
use serde::{Deserialize, Serialize};

/// The default is the lab network.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// In order of preference, as is `integrity`.
    pub ciphering: Vec<Ciphering>,
    pub integrity: Vec<Integrity>,
    /// For a UE that names no DNN and whose subscription has no default.
    pub default_dnn: String,
    pub ims_voice: bool,
    /// Whether a UE that asks for MICO mode gets it, unless its subscription forbids it.
    pub mico: bool,
    pub extended_drx: bool,
    pub control_plane_ciot: bool,
    /// Deregister a satellite UE that the RAN releases for leaving the PLMN's area.
    pub deregister_outside_plmn_area: bool,
    /// Deregister a mobile base station relay that the RAN releases as not authorised.
    pub deregister_unauthorized_mbsr: bool,
    /// How often a UE is paged before the AMF gives up.
    pub paging_attempts: u8,
    /// The tracking areas whose cells are NB-IoT.
    pub nb_iot_tacs: Vec<Tac>,
    pub timers: Timers,
    pub plmns: Vec<PlmnSettings>,
    pub reroute: Vec<Reroute>,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct PlmnSettings {
    pub plmn: Plmn,
    pub tacs: Vec<Tac>,
    pub slices: Vec<Snssai>,
}

/// A slice that another AMF Set serves.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Reroute {
    pub slice: Snssai,
    pub amf_set: u16,
}

macro_rules! timers {
    ($($(#[$doc:meta])* $name:ident = $millis:expr,)*) => {
        #[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
        #[serde(default, deny_unknown_fields)]
        pub struct Timers {
            $($(#[$doc])* #[serde(with = "humantime_serde")] pub $name: Duration,)*
        }

        impl Default for Timers {
            fn default() -> Self {
                Self { $($name: Duration::from_millis($millis),)* }
            }
        }

        impl Timers {
            fn all(&self) -> impl Iterator<Item = (&'static str, Duration)> {
                [$((stringify!($name), self.$name)),*].into_iter()
            }
        }
    };
}

timers! {
    /// Periodic registration, unless the subscription has a value. It is rounded up to what NAS can say.
    t3512 = 3_600_000,
    /// The mobile reachable timer is T3512 and this.
    reachable_margin = 240_000,
    /// Follows the mobile reachable timer.
    implicit_deregistration = 240_000,
    /// Between two attempts at paging.
    t3513 = 3000,
    /// T3522, T3550, T3555, T3560 and T3570.
    nas_retransmission = 6000,
    /// The longest that the SMFs can delay a UE Context Release Command.
    deactivation = 1000,
    /// For UE Context Release Complete. The Command is repeated once, and then silence counts as released.
    release = 2000,
    /// The longest that an SMF or the PCF can delay an accept or a step of a handover.
    peer = 4000,
    /// For the AUSF and the UDM during a registration.
    home_network = 10_000,
    /// For any other answer of a RAN node.
    ran = 10_000,
    /// After a takeover, for an answer that may have died with the old owner.
    takeover = 2000,
    /// The back-off of a failed call doubles from `first_retry` to `longest_retry`.
    first_retry = 100,
    longest_retry = 5000,
    /// How long a call that must be delivered is retried. Lower it to abandon a peer that is gone for good.
    give_up = 400 * 86_400_000,
    /// How long the 5G-GUTI and the keys outlive a registration, so that the UE can come back with them.
    keep_deregistered = 30_000,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            ciphering: vec![Ciphering::Nea2, Ciphering::Nea1, Ciphering::Nea3, Ciphering::Nea0],
            integrity: vec![Integrity::Nia2, Integrity::Nia1, Integrity::Nia3],
            default_dnn: "internet".into(),
            ims_voice: false,
            mico: true,
            extended_drx: true,
            control_plane_ciot: true,
            deregister_outside_plmn_area: false,
            deregister_unauthorized_mbsr: false,
            paging_attempts: 3,
            nb_iot_tacs: Vec::new(),
            timers: Timers::default(),
            plmns: vec![PlmnSettings {
                plmn: Plmn::TEST,
                tacs: vec![Tac(1)],
                slices: vec![Snssai { sst: 1, sd: None }],
            }],
            reroute: Vec::new(),
        }
    }
}

impl Settings {
    pub fn validate(&self) -> Result<(), String> {
        let require = |holds: bool, complaint: &str| if holds { Ok(()) } else { Err(complaint.to_owned()) };
        require((1..=12).contains(&self.plmns.len()), "plmns must have 1 to 12 entries")?;
        for (index, PlmnSettings { plmn, tacs, slices }) in self.plmns.iter().enumerate() {
            let once = self.plmns.iter().take(index).all(|earlier| earlier.plmn != *plmn);
            require(once, &format!("PLMN {plmn} is listed twice"))?;
            require(!tacs.is_empty(), &format!("PLMN {plmn} needs a TAC"))?;
            require((1..=1024).contains(&slices.len()), &format!("PLMN {plmn} must have 1 to 1024 slices"))?;
        }
        require(!self.ciphering.is_empty(), "ciphering needs an algorithm")?;
        require(!self.integrity.is_empty(), "integrity needs an algorithm")?;
        require((1..=100).contains(&self.default_dnn.len()), "default_dnn must have 1 to 100 characters")?;
        require((1..=16).contains(&self.paging_attempts), "paging_attempts must be 1 to 16")?;
        require(self.reroute.iter().all(|to| to.amf_set <= AmfId::MAX_SET), "an AMF Set ID is at most 1023")?;
        self.timers.all().try_for_each(|(name, value)| {
            let sane = Duration::from_millis(1)..=Duration::from_secs(400 * 86_400);
            require(sane.contains(&value), &format!("timers.{name} must be from 1ms to 400days"))
        })
    }

    pub(crate) fn plmn(&self, plmn: Plmn) -> Option<&PlmnSettings> {
        self.plmns.iter().find(|served| served.plmn == plmn)
    }
}
