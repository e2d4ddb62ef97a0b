//! Protobuf for plain Rust types.
//!
//! Generated protobuf types would turn every newtype into an integer and every enum into an
//! `Option`, and prost drops the fields of a newer release. Here a type stays as it is written, and
//! one line gives its field numbers:
//!
//! ```text
//! stored_struct!(Session { 1: id, 2: dnn, 3: state, ..unknown });
//! stored_enum!(State { 1: Idle, 2: Active(tunnel), 3: Releasing { 1: cause, 2: since } });
//! ```
//!
//! An enum is a message with one `oneof`, whose members are messages. A struct that ends in
//! `..unknown` has a field of type [`Unknown`], which carries a newer release's fields through a
//! rolling upgrade. A number is never reused. A field that is added later must read from nothing:
//! an `Option`, a collection, a number or a `bool`.

mod impls;
mod macros;

use std::{borrow::Cow, fmt, io::Write, slice};

use prost::encoding::{WireType, decode_key, decode_varint};

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    #[error("the protobuf is cut short or malformed")]
    Malformed,
    #[error("a stored {0} is out of range")]
    Invalid(&'static str),
    #[error("a stored {0} is missing, or has a state that only a newer release knows")]
    UnknownVariant(&'static str),
}

/// One occurrence of a field.
#[derive(Debug, Clone, Copy)]
pub enum Value<'a> {
    Varint(u64),
    Bytes(&'a [u8]),
}

/// A type that can be a field of a message.
pub trait Stored: Sized {
    fn write(&self, field: u32, out: &mut Vec<u8>);

    /// Reads a field from all its occurrences; there are none if it is absent.
    fn read(values: &[Value<'_>]) -> Result<Self, Error>;

    /// Whether an absent field reads as this value, so that it need not be written.
    fn is_default(&self) -> bool {
        false
    }
}

/// A type that is a whole message.
pub trait Message: Sized {
    fn encode_to(&self, out: &mut Vec<u8>);

    fn decode(bytes: &[u8]) -> Result<Self, Error>;

    fn encode(&self) -> Vec<u8> {
        let mut out = Vec::with_capacity(256);
        self.encode_to(&mut out);
        out
    }
}

/// The encoded fields that this release does not know.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Unknown(Box<[u8]>);

impl Unknown {
    #[inline]
    pub fn write(&self, out: &mut Vec<u8>) {
        out.extend_from_slice(&self.0);
    }

    /// Reads a field that is kept here on purpose. A released struct whose fields are all public cannot gain one
    /// without breaking the programs that construct it.
    pub fn get<T: Stored>(&self, number: u32) -> Result<T, Error> {
        Fields::parse(&self.0)?.get(number)
    }

    /// Replaces such a field, and keeps the others.
    pub fn set(&mut self, number: u32, value: &impl Stored) {
        let mut out = Fields::parse(&self.0).map(|fields| fields.unknown(&[number])).unwrap_or_default().0.into_vec();
        write_field(number, value, &mut out);
        self.0 = out.into();
    }
}

/// A message split into its fields.
pub struct Fields<'a>(Vec<Field<'a>>);

struct Field<'a> {
    number: u32,
    value: Value<'a>,
    encoded: &'a [u8],
}

impl<'a> Fields<'a> {
    pub fn parse(mut bytes: &'a [u8]) -> Result<Self, Error> {
        let mut fields = Vec::new();
        while !bytes.is_empty() {
            let start = bytes;
            let (number, wire_type) = decode_key(&mut bytes).map_err(|_| Error::Malformed)?;
            let varint = |bytes: &mut &[u8]| decode_varint(bytes).map_err(|_| Error::Malformed);
            let take = |bytes: &mut &'a [u8], length: u64| {
                let taken = usize::try_from(length).ok().and_then(|length| bytes.split_off(..length));
                taken.map(Value::Bytes).ok_or(Error::Malformed)
            };
            let value = match wire_type {
                WireType::Varint => Value::Varint(varint(&mut bytes)?),
                WireType::LengthDelimited => varint(&mut bytes).and_then(|length| take(&mut bytes, length))?,
                WireType::ThirtyTwoBit => take(&mut bytes, 4)?,
                WireType::SixtyFourBit => take(&mut bytes, 8)?,
                WireType::StartGroup | WireType::EndGroup => return Err(Error::Malformed),
            };
            fields.push(Field { number, value, encoded: &start[..start.len() - bytes.len()] });
        }
        Ok(Self(fields))
    }

    pub fn get<T: Stored>(&self, number: u32) -> Result<T, Error> {
        T::read(&self.values(number))
    }

    /// Only a field that is repeated takes an allocation.
    fn values(&self, number: u32) -> Cow<'_, [Value<'a>]> {
        let mut values = self.0.iter().filter(|field| field.number == number).map(|field| &field.value);
        match (values.next(), values.next()) {
            (Some(first), Some(second)) => [first, second].into_iter().chain(values).copied().collect(),
            (only, _) => Cow::Borrowed(only.map_or(&[], slice::from_ref)),
        }
    }

    pub fn unknown(&self, known: &[u32]) -> Unknown {
        let unknown = self.0.iter().filter(|field| !known.contains(&field.number));
        Unknown(unknown.flat_map(|field| field.encoded).copied().collect())
    }

    /// The member of a `oneof` that is set.
    pub fn variant(&self) -> Option<(u32, Value<'a>)> {
        self.0.last().map(|field| (field.number, field.value))
    }
}

/// The contents of a length-delimited field; empty if it is absent.
pub fn read_bytes<'a>(values: &[Value<'a>]) -> Result<&'a [u8], Error> {
    match values.last() {
        None => Ok(&[]),
        Some(Value::Bytes(bytes)) => Ok(bytes),
        Some(Value::Varint(_)) => Err(Error::Malformed),
    }
}

/// prost's takes a call and a copy for each octet, and most numbers here have one.
#[inline]
pub fn write_varint(number: u64, out: &mut Vec<u8>) {
    #[inline(never)]
    fn long(mut number: u64, out: &mut Vec<u8>) {
        while number >= 0x80 {
            out.push(number as u8 | 0x80);
            number >>= 7;
        }
        out.push(number as u8);
    }
    if number < 0x80 { out.push(number as u8) } else { long(number, out) }
}

#[inline]
fn write_key(field: u32, wire_type: WireType, out: &mut Vec<u8>) {
    write_varint(u64::from(field) << 3 | wire_type as u64, out);
}

pub fn write_bytes(field: u32, bytes: &[u8], out: &mut Vec<u8>) {
    write_key(field, WireType::LengthDelimited, out);
    write_varint(bytes.len() as u64, out);
    out.extend_from_slice(bytes);
}

pub fn write_text(field: u32, text: &impl fmt::Display, out: &mut Vec<u8>) {
    // Writing to a vector cannot fail.
    write_nested(field, out, |out| drop(write!(out, "{text}")));
}

/// Writes a field of a message, unless its absence says the same.
pub fn write_field(field: u32, value: &impl Stored, out: &mut Vec<u8>) {
    if !value.is_default() {
        value.write(field, out);
    }
}

/// Writes a nested message in one pass: most are short enough for a length of one octet.
pub fn write_nested(field: u32, out: &mut Vec<u8>, contents: impl FnOnce(&mut Vec<u8>)) {
    let at = open_nested(field, out);
    contents(out);
    close_nested(at, out);
}

/// Returns where the length goes.
fn open_nested(field: u32, out: &mut Vec<u8>) -> usize {
    write_key(field, WireType::LengthDelimited, out);
    out.push(0);
    out.len() - 1
}

fn close_nested(mut at: usize, out: &mut Vec<u8>) {
    let mut length = out.len() - at - 1;
    while length >= 0x80 {
        out.insert(at, length as u8 | 0x80);
        (at, length) = (at + 1, length >> 7);
    }
    out[at] = length as u8;
}

#[cfg(test)]
mod tests;
