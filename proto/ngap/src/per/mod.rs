//! Aligned PER straight to and from this crate's types.
//!
//! `oxirush-ngap` supplies the rules of X.691 and the parts of the grammar that are only skipped.
//! Its generated values are not built on the way: that would cost a second tree for each message.

#[macro_use]
mod macros;
mod codecs;
mod fields;

use std::{
    cell::RefCell,
    ops::{Deref, DerefMut},
};

use bytes::Bytes;
pub(crate) use codecs::*;
pub(crate) use fields::*;
use oxirush_ngap::aper::Reader;
pub(crate) use oxirush_ngap::aper::{Decode, Error, Writer};

use crate::IeDiagnostic;

pub(crate) type Result<T = ()> = std::result::Result<T, Error>;

/// A type with one encoding.
pub(crate) trait Per: Sized {
    fn read(input: &mut Input<'_>) -> Result<Self>;
    fn write(&self, out: &mut Writer<'_>) -> Result;
}

/// One of the encodings of a type that has several, such as a number or a list.
pub(crate) trait Codec<T> {
    fn read(input: &mut Input<'_>) -> Result<T>;
    fn write(value: &T, out: &mut Writer<'_>) -> Result;
}

/// A value that is well formed, but outside what is understood here (TS 38.413 10.3.1).
pub(crate) fn unknown_value() -> Error {
    Error::unknown_ie("a value that is not understood")
}

/// What decoding met that clause 10 has a rule for. The lists grow no faster than the PDU.
#[derive(Default)]
pub(crate) struct Findings {
    /// IEs that are missing or not comprehended, and whose criticality is not `ignore`.
    pub faulty: Vec<IeDiagnostic>,
    /// IEs that have no field, and whose criticality is not `ignore`. The standard may define them.
    pub unmodelled: Vec<IeDiagnostic>,
    pub repeated: Option<u16>,
}

pub(crate) struct Input<'a> {
    reader: Reader<'a>,
    origin: &'a Bytes,
    findings: &'a RefCell<Findings>,
}

impl<'a> Input<'a> {
    pub fn new(origin: &'a Bytes, findings: &'a RefCell<Findings>) -> Self {
        Self { reader: Reader::new(origin), origin, findings }
    }

    /// Reads the value of an open type.
    pub fn within<'b>(&'b self, octets: &'b [u8]) -> Input<'b> {
        Input { reader: Reader::new(octets), origin: self.origin, findings: self.findings }
    }

    /// Only a value that came in fragments lies outside the PDU and is copied.
    fn share(&self, octets: &[u8]) -> Bytes {
        if self.origin.as_ptr_range().contains(&octets.as_ptr()) {
            self.origin.slice_ref(octets)
        } else {
            Bytes::copy_from_slice(octets)
        }
    }

    /// The index of an extensible ENUMERATED, whichever release added it.
    pub fn enumeration(&mut self, root: u64) -> Result<u64> {
        if self.bit()? { Ok(self.small()?.saturating_add(root)) } else { self.enumerated(root, 0, false) }
    }
}

impl<'a> Deref for Input<'a> {
    type Target = Reader<'a>;

    fn deref(&self) -> &Reader<'a> {
        &self.reader
    }
}

impl DerefMut for Input<'_> {
    fn deref_mut(&mut self) -> &mut Self::Target {
        &mut self.reader
    }
}

pub(crate) fn encode(write: impl FnOnce(&mut Writer<'_>) -> Result) -> Result<Bytes> {
    let mut octets = Vec::with_capacity(256);
    write(&mut Writer::new(&mut octets))?;
    Ok(octets.into())
}

pub(crate) fn decode<T>(octets: &Bytes, read: impl FnOnce(&mut Input<'_>) -> Result<T>) -> Result<T> {
    read(&mut Input::new(octets, &RefCell::default()))
}
