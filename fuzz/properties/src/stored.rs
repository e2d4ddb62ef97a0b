//! What comes back from a store or from a backup.

use amfset_core::UeContext;
use amfset_udsf::{Error, FORMAT, MemoryStore, archive};
use bytes::Bytes;

/// The input is a UE's context. One that is accepted can be shown, and is the same after another write and read.
pub fn context(input: &[u8]) -> bool {
    let Ok(ue) = UeContext::from_blocks(|_| Some(Bytes::copy_from_slice(input))) else { return false };
    serde_json::to_string(&ue.summary()).unwrap();
    let written = ue.to_blocks();
    let read = UeContext::from_blocks(|name| written.iter().find(|block| block.0 == name).map(|block| block.1.clone()));
    assert_eq!(read.unwrap().to_blocks(), written);
    true
}

/// The input is a page of records in the store's own encoding, which gets a right checksum. Every record of a backup
/// that is accepted is in the store.
pub fn backup(input: &[u8]) -> bool {
    let file = crate::file(&[format!("amfset backup {FORMAT}\n").into_bytes(), frame(input), frame(&[0])].concat());
    crate::block_on(async {
        let store = MemoryStore::new();
        match archive::restore(&store, file.path()).await {
            Ok(count) => assert_eq!(archive::save(&store, file.path()).await, Ok(count)),
            Err(Error::Refused(_) | Error::Conflict) => return false,
            Err(error) => unreachable!("{error}"),
        }
        true
    })
}

fn frame(body: &[u8]) -> Vec<u8> {
    let head = [(body.len() as u32).to_le_bytes(), crc32c::crc32c(body).to_le_bytes()].concat();
    [&head[..], &crc32c::crc32c(&head).to_le_bytes(), body].concat()
}
