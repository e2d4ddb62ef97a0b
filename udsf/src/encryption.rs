//! Seals blocks before they reach a store. IDs and tags stay readable, as the store must index them.
//!
//! A sealed block is a marker, the key's ID, a salt, a counter, and the AES-256-GCM ciphertext. Each
//! process draws a salt and derives a key of its own from it, so its nonces can simply count: random
//! ones would be used up within days at an AMF's rate of writes.

use std::{
    fs::{self, File},
    io::Write as _,
    os::unix::fs::OpenOptionsExt,
    path::{Path, PathBuf},
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
};

use async_trait::async_trait;
use bytes::Bytes;
use futures::{StreamExt, TryStreamExt, stream};
use ring::{
    aead::{AES_256_GCM, Aad, LessSafeKey, NONCE_LEN, Nonce},
    digest, hkdf,
};
use serde::{Deserialize, Serialize};

use crate::{
    Change, Condition, Error, Fence, Health, Query, Record, RecordId, Store, Version, Write,
    backup::Roster,
    codec::Encode,
    frames::{at, sync_parent},
    scan::Scan,
};

/// No protobuf starts with a zero. The last octet is the format.
const MARKER: [u8; 4] = *b"\0ae1";
const REKEY_WIDTH: usize = 64;

type KeyId = [u8; 4];
type Salt = [u8; 16];

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct EncryptionConfig {
    /// Files of 64 hex digits. The first key seals, and all of them open.
    pub key_files: Vec<PathBuf>,
    #[serde(default)]
    pub plaintext: Plaintext,
}

/// The steps by which a running Set turns encryption on, from the last to the first.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Plaintext {
    #[default]
    Refuse,
    Read,
    /// Seals nothing yet, since other nodes may have no key.
    Write,
}

/// Writes a random key to a file that does not exist yet, and that only its owner can read.
pub fn new_key(path: &Path) -> Result<(), Error> {
    let write = || {
        let mut file = File::options().write(true).create_new(true).mode(0o600).open(path)?;
        writeln!(file, "{}", hex::encode(rand::random::<[u8; 32]>()))?;
        file.sync_all().and_then(|()| sync_parent(path))
    };
    write().map_err(|error| Error::Refused(at(path)(error).to_string()))
}

struct Key {
    id: KeyId,
    secret: [u8; 32],
}

impl Key {
    fn read(path: &Path) -> Result<Self, Error> {
        let refused = |reason: String| Error::Refused(format!("{}: {reason}", path.display()));
        let (text, mut secret) = (fs::read_to_string(path).map_err(|error| refused(error.to_string()))?, [0; 32]);
        hex::decode_to_slice(text.trim(), &mut secret).map_err(|_| refused("a key is 64 hex digits".into()))?;
        let hash = digest::digest(&digest::SHA256, &[b"amfset key ID", &secret[..]].concat());
        Ok(Self { id: hash.as_ref().first_chunk().copied().unwrap_or_default(), secret })
    }

    fn derive(&self, salt: &Salt) -> Result<LessSafeKey, Error> {
        let pseudorandom = hkdf::Salt::new(hkdf::HKDF_SHA256, salt).extract(&self.secret);
        let key = pseudorandom.expand(&[b"amfset block"], &AES_256_GCM);
        key.map(|key| LessSafeKey::new(key.into())).map_err(|_| Error::Refused("cannot derive a key".into()))
    }
}

pub struct EncryptedStore {
    inner: Arc<dyn Store>,
    keys: Vec<Key>,
    plaintext: Plaintext,
    sealing: (KeyId, Salt, LessSafeKey),
    counter: AtomicU64,
}

fn nonce(counter: [u8; 8]) -> Nonce {
    let mut nonce = [0; NONCE_LEN];
    nonce[..8].copy_from_slice(&counter);
    Nonce::assume_unique_for_key(nonce)
}

impl EncryptedStore {
    pub fn new(inner: Arc<dyn Store>, config: &EncryptionConfig) -> Result<Self, Error> {
        let keys = config.key_files.iter().map(|path| Key::read(path)).collect::<Result<Vec<_>, _>>()?;
        let (first, salt) = (keys.first().ok_or(Error::Refused("`key_files` is empty".into()))?, rand::random());
        let sealing = (first.id, salt, first.derive(&salt)?);
        Ok(Self { inner, keys, plaintext: config.plaintext, sealing, counter: AtomicU64::new(0) })
    }

    /// Rewrites every record that a write would now seal otherwise, while the store is in use. Returns how many.
    pub async fn rekey(&self) -> Result<usize, Error> {
        let (mut scan, mut rewritten) = (Scan::new(&*self.inner), 0);
        while let Some(ids) = scan.ids().await? {
            let mut outcomes = stream::iter(ids).map(|id| self.reseal(id)).buffer_unordered(REKEY_WIDTH);
            while let Some(changed) = outcomes.try_next().await? {
                rewritten += usize::from(changed);
            }
        }
        Ok(rewritten)
    }

    async fn reseal(&self, id: RecordId) -> Result<bool, Error> {
        let is_outdated = |block: &Bytes| match self.plaintext {
            Plaintext::Write => block.starts_with(&MARKER),
            Plaintext::Refuse | Plaintext::Read => !block.starts_with([MARKER, self.sealing.0].as_flattened()),
        };
        for _ in 0..100 {
            let record = self.inner.get(&id).await?;
            let Some(record) = record.filter(|record| record.blocks.values().any(is_outdated)) else {
                return Ok(false);
            };
            let Record { version, tags, blocks, stale } = self.open(&id, record)?;
            let write = Write { condition: Condition::Is(version), ..Write::creation(&id, tags, blocks) };
            match if stale { self.write_stale(write).await } else { self.write(write).await } {
                Err(Error::Conflict) => {}
                written => return written.map(|_| true),
            }
        }
        Err(Error::Unavailable(format!("the record {id} keeps changing")))
    }

    fn seal(&self, mut write: Write) -> Result<Write, Error> {
        let (Change::Put { blocks, .. }, Plaintext::Refuse | Plaintext::Read) = (&mut write.change, self.plaintext)
        else {
            return Ok(write);
        };
        let (key_id, salt, key) = &self.sealing;
        for (name, block) in blocks.iter_mut().filter_map(|(name, block)| Some((name, block.as_mut()?))) {
            let counter = self.counter.fetch_add(1, Relaxed).to_be_bytes();
            let mut sealed = [&MARKER[..], key_id, salt, &counter, block].concat();
            let start = sealed.len() - block.len();
            // Bound to its place, a block cannot be passed off as another UE's.
            let place = Aad::from((&write.id, &*name).encoded());
            let tag = key.seal_in_place_separate_tag(nonce(counter), place, &mut sealed[start..]);
            sealed.extend(tag.map_err(|_| Error::Refused("cannot seal a block".into()))?.as_ref());
            *block = sealed.into();
        }
        Ok(write)
    }

    fn open(&self, id: &str, mut record: Record) -> Result<Record, Error> {
        for (name, block) in &mut record.blocks {
            let opened = self.open_block(&(id, name).encoded(), block);
            *block = opened.map_err(|reason| Error::Refused(format!("the block `{name}` {reason}")))?;
        }
        Ok(record)
    }

    fn open_block(&self, place: &[u8], block: &Bytes) -> Result<Bytes, &'static str> {
        const DAMAGED: &str = "is damaged, or was moved from another record";
        let Some(rest) = block.strip_prefix(&MARKER[..3]) else {
            return (self.plaintext != Plaintext::Refuse).then(|| block.clone()).ok_or("is not encrypted");
        };
        let rest = rest.strip_prefix(&MARKER[3..]).ok_or("was sealed by a newer release")?;
        let (key_id, rest) = rest.split_first_chunk().ok_or(DAMAGED)?;
        let (salt, rest) = rest.split_first_chunk().ok_or(DAMAGED)?;
        let (counter, sealed) = rest.split_first_chunk().ok_or(DAMAGED)?;
        let key =
            self.keys.iter().find(|key| key.id == *key_id).ok_or("was sealed with a key that is not configured")?;
        let (key, mut text) = (key.derive(salt).map_err(|_| DAMAGED)?, sealed.to_vec());
        let length = key.open_in_place(nonce(*counter), Aad::from(place), &mut text).map_err(|_| DAMAGED)?.len();
        text.truncate(length);
        Ok(text.into())
    }
}

#[async_trait]
impl Store for EncryptedStore {
    async fn get(&self, id: &str) -> Result<Option<Record>, Error> {
        self.inner.get(id).await?.map(|record| self.open(id, record)).transpose()
    }

    async fn write(&self, write: Write) -> Result<Version, Error> {
        self.inner.write(self.seal(write)?).await
    }

    async fn write_stale(&self, write: Write) -> Result<Version, Error> {
        self.inner.write_stale(self.seal(write)?).await
    }

    async fn search(&self, query: &Query) -> Result<Vec<RecordId>, Error> {
        self.inner.search(query).await
    }

    async fn raise_fence(&self, fence: &Fence) -> Result<(), Error> {
        self.inner.raise_fence(fence).await
    }

    fn health(&self) -> Health {
        self.inner.health()
    }

    fn suspect(&self, member: &str) {
        self.inner.suspect(member);
    }

    fn arrange(&self, roster: Roster) {
        self.inner.arrange(roster);
    }

    async fn can_spare_this_member(&self) -> Result<(), Error> {
        self.inner.can_spare_this_member().await
    }

    async fn stand_aside(&self, aside: bool) -> Result<(), Error> {
        self.inner.stand_aside(aside).await
    }
}
