//! What the client and the server of Nudsf_DataRepository share (TS 29.598 6.1.2.4 and 6.1.6).

use std::collections::BTreeMap;

use amfset_sbi_model::{
    Body, DateTime, ProblemDetails, media,
    multipart::{self, Part},
};
use base64::{Engine, engine::general_purpose::STANDARD};
use serde::{Deserialize, Serialize};

pub const OCTETS: &str = "application/octet-stream";
const TRANSFER_ENCODING: &str = "Content-Transfer-Encoding";
/// The tag by which [`Record::stale`](crate::Record::stale) crosses the interface.
pub const STALE_TAG: &str = "amfset-stale";

pub type Tags = BTreeMap<String, Vec<String>>;

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct RecordMeta {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ttl: Option<DateTime>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub callback_reference: Option<String>,
    #[serde(default, skip_serializing_if = "Tags::is_empty")]
    pub tags: Tags,
}

#[derive(Debug, Clone, Default)]
pub struct Record {
    pub meta: RecordMeta,
    pub blocks: BTreeMap<String, Body>,
}

impl Record {
    pub fn parse(body: &Body) -> Result<Self, ProblemDetails> {
        if !body.is(media::MIXED) {
            return Err(ProblemDetails::unsupported_media_type(&body.content_type));
        }
        let mut parts = multipart::parse(body)?.into_iter();
        let meta = parts.next().ok_or_else(|| ProblemDetails::missing("/meta"))?.body.parse()?;
        let mut blocks = BTreeMap::new();
        for part in parts {
            let block = decoded(&part)?;
            if part.id.is_empty() || blocks.insert(part.id, block).is_some() {
                return Err(ProblemDetails::malformed("each block needs a Content-Id of its own"));
            }
        }
        Ok(Self { meta, blocks })
    }

    pub fn block_parts(&self) -> impl Iterator<Item = Part> {
        let part = |(id, block): (&String, &Body)| Part::new(id, &block.content_type, block.bytes.clone());
        self.blocks.iter().map(part).map(|part| part.with_header(TRANSFER_ENCODING, "binary"))
    }

    /// A notification has its description in front.
    pub fn body(&self, description: Option<Part>) -> Body {
        let meta = Part::new("meta", media::JSON, Body::json(&self.meta).bytes);
        multipart::write(media::MIXED, &Vec::from_iter(description.into_iter().chain([meta]).chain(self.block_parts())))
    }
}

fn decoded(part: &Part) -> Result<Body, ProblemDetails> {
    let bytes = match part.header(TRANSFER_ENCODING).map(str::to_ascii_lowercase).as_deref() {
        None | Some("binary" | "8bit" | "7bit") => part.body.bytes.clone(),
        Some("base64") => {
            let text: Vec<_> = part.body.bytes.iter().copied().filter(|octet| !octet.is_ascii_whitespace()).collect();
            STANDARD.decode(text).map_err(ProblemDetails::malformed)?.into()
        }
        Some(other) => {
            return Err(ProblemDetails::malformed(format_args!("the transfer encoding {other} is not supported")));
        }
    };
    Ok(Body::new(&part.body.content_type, bytes))
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(untagged)]
pub enum SearchExpression {
    Condition { cond: ConditionOperator, units: Vec<SearchExpression> },
    Comparison { op: ComparisonOperator, tag: String, value: String },
    Ids(RecordIdList),
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct RecordIdList {
    pub record_id_list: Vec<String>,
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "UPPERCASE")]
pub enum ConditionOperator {
    And,
    Or,
    Not,
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "UPPERCASE")]
pub enum ComparisonOperator {
    Eq,
    /// The tag does not have the value. [`Operator::Neq`](crate::Operator::Neq) is that it has another.
    Neq,
    Gt,
    Gte,
    Lt,
    Lte,
}

#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct RecordSearchResult {
    pub count: usize,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub references: Vec<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub supported_features: Option<String>,
}
