//! A context as the blocks of a record.

use amfset_types::stored::{self, Fields, Message};
use bytes::Bytes;

use super::{RadioBlock, RadioCapability, UeContext};

/// Rises only with a change that an older release must not read past. A new field is no such change.
pub(super) const VERSION: u32 = 1;

/// Octets that few contexts exceed.
const USUAL_SIZE: usize = 4096;

const CONTEXT: &str = "context";
const RADIO_CAPABILITY: &str = "radio-capability";

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum FormatError {
    #[error("the record has no context")]
    Missing,
    #[error("the context has format {0}, and this release reads up to {VERSION}: upgrade this node")]
    Newer(u32),
    #[error("the context cannot be read: {0}")]
    Damaged(#[from] stored::Error),
}

impl UeContext {
    /// The names of the blocks that it may have, in order.
    pub const BLOCKS: [&str; 2] = [CONTEXT, RADIO_CAPABILITY];

    pub fn to_blocks(&self) -> Vec<(&'static str, Bytes)> {
        let radio = Some(self.radio.0.clone()).filter(|encoded| !encoded.is_empty());
        // Written without growing, and kept at its own size.
        let mut encoded = Vec::with_capacity(USUAL_SIZE);
        self.encode_to(&mut encoded);
        let context = (CONTEXT, Bytes::copy_from_slice(&encoded));
        [context].into_iter().chain(radio.map(|encoded| (RADIO_CAPABILITY, encoded))).collect()
    }

    pub fn from_blocks(block: impl Fn(&str) -> Option<Bytes>) -> Result<Self, FormatError> {
        let encoded = block(CONTEXT).ok_or(FormatError::Missing)?;
        match Fields::parse(&encoded)?.get(1)? {
            0 => return Err(FormatError::Missing),
            1..=VERSION => {}
            newer => return Err(FormatError::Newer(newer)),
        }
        let mut context = Self::decode(&encoded)?;
        context.radio = RadioBlock(block(RADIO_CAPABILITY).unwrap_or_default());
        context.compact();
        Ok(context)
    }
}

impl RadioBlock {
    /// The RAN asks the UE again for a capability that it is not given, so a damaged one counts as none.
    pub fn get(&self) -> RadioCapability {
        RadioCapability::decode(&self.0).unwrap_or_default()
    }

    pub fn set(&mut self, capability: &RadioCapability) {
        self.0 = Bytes::copy_from_slice(&capability.encode());
    }
}

/// It takes no room in the context's own block.
impl stored::Stored for RadioBlock {
    fn write(&self, _field: u32, _out: &mut Vec<u8>) {}

    fn read(_values: &[stored::Value<'_>]) -> Result<Self, stored::Error> {
        Ok(Self::default())
    }
}
