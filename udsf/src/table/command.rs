//! A change to the table, as it travels and as the log keeps it.

use crate::{
    Change, Error, Fence, Write,
    codec::{Decode, Encode, List, Malformed, take},
    limits,
};

const PUT: u64 = 1;
const DELETE: u64 = 2;
const PUT_STALE: u64 = 3;
const RAISE_FENCE: u64 = 4;

pub enum Command<'a> {
    Write { id: &'a str, expected: Option<u64>, fence: Option<(&'a str, u64)>, put: Option<Put<'a>> },
    RaiseFence { writer: &'a str, epoch: u64 },
}

pub struct Put<'a> {
    pub stale: bool,
    pub tags: List<'a, (&'a str, &'a str)>,
    pub blocks: List<'a, (&'a str, Option<&'a [u8]>)>,
}

impl Command<'_> {
    pub fn write(write: &Write) -> Result<Vec<u8>, Error> {
        encode(write, PUT)
    }

    pub fn write_stale(write: &Write) -> Result<Vec<u8>, Error> {
        encode(write, PUT_STALE)
    }

    pub fn raise_fence(fence: &Fence) -> Result<Vec<u8>, Error> {
        limits::check_name(&fence.writer)?;
        Ok((RAISE_FENCE, fence).encoded())
    }
}

fn encode(write: &Write, put: u64) -> Result<Vec<u8>, Error> {
    limits::check_write(write)?;
    let head = (&write.id, write.condition.expected(), &write.fence);
    let mut out = Vec::with_capacity(2048);
    match &write.change {
        Change::Put { tags, blocks } => (put, head, tags, blocks).encode(&mut out),
        Change::Delete => (DELETE, head).encode(&mut out),
    }
    Ok(out)
}

impl<'a> Decode<'a> for Command<'a> {
    fn decode(input: &mut &'a [u8]) -> Result<Self, Malformed> {
        match take(input)? {
            kind @ (PUT | PUT_STALE | DELETE) => {
                let (id, expected, fence) = take(input)?;
                let contents = (kind != DELETE).then(|| take(input)).transpose()?;
                let put = contents.map(|(tags, blocks)| Put { stale: kind == PUT_STALE, tags, blocks });
                Ok(Self::Write { id, expected, fence, put })
            }
            RAISE_FENCE => take(input).map(|(writer, epoch)| Self::RaiseFence { writer, epoch }),
            _ => Err(Malformed),
        }
    }
}
