//! Which release each member runs, and so which record layouts and calls the Set may use.
//!
//! Each member publishes the highest feature level that it understands. The Set's level is the highest that all its
//! members have had at one time, as with etcd's cluster version. It never falls, because what was written at that level
//! stays in the store. Until it rises, an upgraded member can be given its old release back.

use std::fmt;

use amfset_types::{stored_newtype, stored_struct};
use serde::{Deserialize, Serialize};

use crate::{Member, View};

/// The field of [`View`] that holds the Set's level.
const SET_LEVEL: u32 = 6;
/// The field of [`Member`] that holds its release. A release that does not know these fields passes them on unchanged.
const RELEASE: u32 = 11;

/// Code that writes a new layout or makes a new call first checks that [`View::feature_level`] has reached the level
/// that brought it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct FeatureLevel(pub u32);

impl FeatureLevel {
    /// Version 1 of every stored format and of the calls between members.
    pub const FIRST: Self = Self(1);
    /// Stored deadlines follow the Set's clock and not the wall clock.
    pub const SET_CLOCK: Self = Self(2);
    /// A member can be asked whether it reaches the core.
    pub const CORE_WITNESS: Self = Self(2);
    /// A partial NG Reset goes to a UE's owner with the RAN node and its ID for the connection.
    pub const RESET_AT: Self = Self(2);
    /// The highest that this release understands.
    pub const SUPPORTED: Self = Self::SET_CLOCK;
}

impl fmt::Display for FeatureLevel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Release {
    pub version: String,
    pub feature_level: FeatureLevel,
}

impl Release {
    pub fn this() -> Self {
        Self { version: env!("CARGO_PKG_VERSION").into(), feature_level: FeatureLevel::SUPPORTED }
    }

    /// The one release that does not publish itself.
    fn first() -> Self {
        Self { version: "0.1.0".into(), feature_level: FeatureLevel::FIRST }
    }
}

impl Member {
    /// What its process ran when it last joined.
    pub fn release(&self) -> Release {
        self.unknown.get::<Option<Release>>(RELEASE).ok().flatten().unwrap_or_else(Release::first)
    }

    pub fn with_release(mut self, release: &Release) -> Self {
        self.unknown.set(RELEASE, release);
        self
    }
}

impl View {
    pub fn feature_level(&self) -> FeatureLevel {
        self.unknown.get(SET_LEVEL).unwrap_or(FeatureLevel::FIRST).max(FeatureLevel::FIRST)
    }

    /// A member that is down counts too: it may come back on the release that it had.
    pub(crate) fn raise_feature_level(&mut self) {
        let shared = self.members.values().map(|member| member.release().feature_level).min();
        if let Some(level) = shared.filter(|level| *level > self.feature_level()) {
            self.unknown.set(SET_LEVEL, &level);
        }
    }
}

stored_newtype!(FeatureLevel);
stored_struct!(Release { 1: version, 2: feature_level });

#[cfg(test)]
mod tests {
    use std::{sync::Arc, time::Duration};

    use amfset_udsf::MemoryStore;

    use super::*;
    use crate::{
        Clock, Membership, State, Timing,
        admission::{Refusal, admit},
        samples::{amf, front},
    };

    fn at(level: u32, member: Member) -> Member {
        member.with_release(&Release { version: format!("0.{level}.7"), feature_level: FeatureLevel(level) })
    }

    struct Set(Membership);

    impl Set {
        /// Two AMFs and a front that publish no release.
        async fn on_the_first_release() -> Self {
            let timing = Timing { heartbeat: Duration::from_millis(100), silence: Duration::from_secs(1) };
            let set = Self(Membership::new(Arc::new(MemoryStore::new()), Clock::default(), "amf-1".into(), 0, timing));
            for member in [amf(1), amf(2), front()] {
                set.join(member).await.unwrap();
            }
            set
        }

        /// The Set's level afterwards, as read back from the store.
        async fn join(&self, member: Member) -> Result<u32, Refusal> {
            self.0.update(|view| admit(view, &member).map(|()| view.join(member.clone()))).await.unwrap()?;
            Ok(self.0.refresh().await.unwrap().feature_level().0)
        }
    }

    #[tokio::test]
    async fn the_level_rises_with_the_last_member_and_until_then_the_old_release_can_come_back() {
        let set = Set::on_the_first_release().await;
        assert_eq!(set.join(at(2, amf(1))).await, Ok(1));
        assert_eq!(set.join(at(3, amf(2))).await, Ok(1));
        assert_eq!(set.join(amf(1)).await, Ok(1));
        assert_eq!(set.0.view().members["amf-1"].release().version, "0.1.0");
        assert_eq!(set.0.view().members["amf-2"].release().version, "0.3.7");
        assert_eq!(set.join(at(2, front())).await, Ok(1));
        assert_eq!(set.join(at(2, amf(1))).await, Ok(2));
        let too_old = Refusal::TooOld { set: FeatureLevel(2), member: FeatureLevel(1) };
        assert_eq!(set.join(at(1, amf(1))).await, Err(too_old));
        assert_eq!(set.join(at(2, amf(2))).await, Ok(2));
    }

    #[tokio::test]
    async fn a_member_that_is_down_holds_the_level_until_it_is_forgotten() {
        let set = Set::on_the_first_release().await;
        set.0.update(|view| view.set_state("amf-2", State::Failed)).await.unwrap();
        assert_eq!(set.join(at(2, amf(1))).await, Ok(1));
        assert_eq!(set.join(at(2, front())).await, Ok(1));
        set.0.update(|view| view.members.remove("amf-2")).await.unwrap();
        assert_eq!(set.0.view().feature_level(), FeatureLevel(2));
    }
}
