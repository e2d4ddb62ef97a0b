//! A record, its meta and its blocks (TS 29.598 6.1.3.3 to 6.1.3.6). They share the record's ETag.

use amfset_sbi_model::{Body, Method, ProblemDetails, Request, Response, Service, header, media, multipart};
use amfset_types::Timestamp;

use super::{
    Answer, Udsf,
    document::{Document, Edit, Edited, Storage, Versioned, check_id, check_tags, user_tags},
    http::{JSON_SIZE, Patch, check_callback, check_json_size, may_change, store_condition, wants_previous},
    notifier::Operation,
};
use crate::{
    Condition, Error, Tag,
    codec::{Encode, Malformed, codec_struct, take},
    limits,
    nudsf::model::{OCTETS, Record, STALE_TAG},
};

/// Octets in all the blocks. The rest of a stored record is for the meta and the blocks' names and types.
const BLOCKS_SIZE: usize = limits::RECORD_SIZE - 2 * JSON_SIZE;

codec_struct!(Body { content_type, bytes });

impl Document for Record {
    const KIND: &str = "r";
    const NOT_FOUND: &str = "RECORD_NOT_FOUND";

    fn pack(&self) -> Vec<u8> {
        (Body::json(&self.meta).bytes, &self.blocks).encoded()
    }

    fn unpack(mut packed: &[u8], stale: bool) -> Result<Self, Malformed> {
        let meta = serde_json::from_slice(take(&mut packed)?).map_err(|_| Malformed)?;
        let mut record = Self { meta, blocks: take(&mut packed)? };
        record.meta.tags.extend(stale.then(|| (STALE_TAG.into(), vec!["true".into()])));
        Ok(record)
    }

    fn tags(&self, storage: &Storage) -> Vec<Tag> {
        user_tags::<Self>(storage, &self.meta.tags)
    }

    fn due(&self) -> Option<Timestamp> {
        self.meta.ttl.map(|ttl| ttl.0)
    }
}

fn checked(record: Record) -> Result<Record, ProblemDetails> {
    check_tags(&record.meta.tags)?;
    check_callback("/callbackReference", record.meta.callback_reference.as_ref())?;
    check_json_size(&record.meta)?;
    limits::at_most("blocks in a record", record.blocks.len(), limits::BLOCKS)?;
    for (id, block) in &record.blocks {
        for text in [id, &block.content_type] {
            check_id(text)?;
            // Each is sent back as a header.
            if text.trim() != text || text.contains(char::is_control) {
                return Err(ProblemDetails::malformed("a block's ID or type has a control character or outer space"));
            }
        }
    }
    let size = record.blocks.values().map(|block| block.bytes.len()).sum();
    let too_large = |error| ProblemDetails::status(413).with_detail(error);
    limits::at_most("octets in a record", size, BLOCKS_SIZE).map_err(too_large).map(|()| record)
}

fn typed(block: &Body) -> Body {
    Body::new(if block.content_type.is_empty() { OCTETS } else { &block.content_type }, block.bytes.clone())
}

fn no_block() -> ProblemDetails {
    ProblemDetails::new(404, "BLOCK_NOT_FOUND")
}

impl Udsf {
    pub fn record_uri(&self, storage: &Storage, id: &str) -> String {
        self.root.uri(&format!("{}{}", Service::NudsfDr.base(), storage.path("records", id)))
    }

    /// Also tells the subscribers.
    pub async fn edit_record(
        &self,
        storage: &Storage,
        id: &str,
        edit: impl Fn(Option<&Versioned<Record>>) -> Result<Edit<Record>, ProblemDetails>,
    ) -> Result<Edited<Record>, ProblemDetails> {
        let edited = self.edit(storage, id, edit).await?;
        match (&edited.old, &edited.new) {
            (None, Some(new)) => self.announce(storage, id, Operation::Created, &new.document).await,
            (Some(_), Some(new)) => self.announce(storage, id, Operation::Updated, &new.document).await,
            (Some(old), None) if edited.changed => self.announce(storage, id, Operation::Deleted, &old.document).await,
            _ => {}
        }
        Ok(edited)
    }

    pub async fn get_record(&self, storage: &Storage, id: &str, request: &Request) -> Answer {
        let found = self.existing::<Record>(storage, id).await?;
        Ok(found.answer(request, found.document.body(None)))
    }

    pub async fn put_record(&self, storage: &Storage, id: &str, request: &Request) -> Answer {
        let (mut record, previous) = (Record::parse(&request.body)?, wants_previous(request)?);
        record.blocks.values_mut().for_each(|block| *block = typed(block));
        let (record, location) = (checked(record)?, || self.record_uri(storage, id));
        // The usual write of an NF needs no read.
        if let Some(condition) = store_condition(request).filter(|_| !previous) {
            let (operation, response) = match condition {
                Condition::Absent => (Operation::Created, Response::new(201).with_header(header::LOCATION, location())),
                _ => (Operation::Updated, Response::no_content()),
            };
            match self.save(storage, id, condition, Some(record.clone())).await {
                Ok(Some(new)) => {
                    self.announce(storage, id, operation, &new.document).await;
                    return Ok(new.with_validators(response));
                }
                Ok(None) | Err(Error::Conflict) => {}
                Err(error) => return Err(error.into()),
            }
        }
        let put = |old: Option<&_>| Ok(if may_change(request, old) { Edit::Put(record.clone()) } else { Edit::Keep });
        let edited = self.edit_record(storage, id, put).await?;
        Ok(outcome(&edited, whole, previous, location))
    }

    pub async fn delete_record(&self, storage: &Storage, id: &str, request: &Request) -> Answer {
        let previous = wants_previous(request)?;
        let delete = |old: Option<&_>| match old {
            None => Err(Record::not_found()),
            Some(_) => Ok(if may_change(request, old) { Edit::Delete } else { Edit::Keep }),
        };
        let edited = self.edit_record(storage, id, delete).await?;
        Ok(outcome(&edited, whole, previous, String::new))
    }

    pub async fn get_meta(&self, storage: &Storage, id: &str, request: &Request) -> Answer {
        let found = self.existing::<Record>(storage, id).await?;
        Ok(found.answer(request, Body::json(&found.document.meta)))
    }

    pub async fn patch_meta(&self, storage: &Storage, id: &str, request: &Request) -> Answer {
        let patch = Patch::parse(request)?;
        let apply = |old: Option<&Versioned<Record>>| {
            let Record { meta, blocks } = &old.ok_or_else(Record::not_found)?.document;
            if !may_change(request, old) {
                return Err(ProblemDetails::status(412));
            }
            checked(Record { meta: patch.apply(meta)?, blocks: blocks.clone() }).map(Edit::Put)
        };
        let edited = self.edit_record(storage, id, apply).await?;
        Ok(edited.with_validators(Response::no_content()))
    }

    pub async fn get_blocks(&self, storage: &Storage, id: &str, request: &Request) -> Answer {
        let found = self.existing::<Record>(storage, id).await?;
        let parts: Vec<_> = found.document.block_parts().collect();
        Ok(if parts.is_empty() {
            Response::no_content()
        } else {
            found.answer(request, multipart::write(media::PARALLEL, &parts))
        })
    }

    pub async fn get_block(&self, storage: &Storage, id: &str, block: &str, request: &Request) -> Answer {
        let found = self.existing::<Record>(storage, id).await?;
        Ok(found.answer(request, found.document.blocks.get(block).ok_or_else(no_block)?.clone()))
    }

    /// PUT or DELETE.
    pub async fn set_block(&self, storage: &Storage, id: &str, block: &str, request: &Request) -> Answer {
        let previous = wants_previous(request)?;
        let set = |old: Option<&Versioned<Record>>| {
            let mut record = old.ok_or_else(Record::not_found)?.document.clone();
            let existed = match request.method {
                Method::Put => record.blocks.insert(block.into(), typed(&request.body)).is_some(),
                _ => record.blocks.remove(block).map(|_| true).ok_or_else(no_block)?,
            };
            Ok(if may_change(request, old.filter(|_| existed)) { Edit::Put(checked(record)?) } else { Edit::Keep })
        };
        let edited = self.edit_record(storage, id, set).await?;
        let content = |record: &Record| record.blocks.get(block).cloned();
        let location =
            || format!("{}/blocks/{}", self.record_uri(storage, id), amfset_sbi_model::encode_segment(block));
        Ok(outcome(&edited, content, previous, location))
    }
}

fn whole(record: &Record) -> Option<Body> {
    Some(record.body(None))
}

/// The answer to a change of the resource that `content` takes from a record.
fn outcome(
    edited: &Edited<Record>,
    content: impl Fn(&Record) -> Option<Body>,
    previous: bool,
    location: impl Fn() -> String,
) -> Response {
    let response = match (edited.changed, edited.old.as_ref().and_then(|old| content(&old.document))) {
        (true, None) => Response::new(201).with_header(header::LOCATION, location()),
        (true, Some(before)) if previous => Response::new(200).with_body(before),
        (true, Some(_)) => Response::no_content(),
        // The OpenAPI file gives every 412 the resource, so one that does not exist is sent as empty.
        (false, before) => {
            let empty = || content(&Record::default()).unwrap_or_else(|| Body::new(OCTETS, ""));
            Response::new(412).with_body(before.unwrap_or_else(empty))
        }
    };
    edited.with_validators(response)
}
