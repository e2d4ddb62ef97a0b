//! The store's own encoding: varints and length-prefixed octets, in a fixed order.
//!
//! Reading borrows, so that a replica applies a write without taking it apart. Each file and each
//! connection that carries this encoding states a format version.

use std::{collections::BTreeMap, marker::PhantomData, sync::Arc};

use amfset_types::stored::write_varint;
use bytes::Bytes;
use compact_str::CompactString;
use prost::encoding::decode_varint;

use crate::Error;

#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("the data is malformed")]
pub struct Malformed;

impl From<Malformed> for Error {
    fn from(malformed: Malformed) -> Self {
        Self::Refused(malformed.to_string())
    }
}

pub trait Encode {
    fn encode(&self, out: &mut Vec<u8>);

    fn encoded(&self) -> Vec<u8> {
        let mut out = Vec::new();
        self.encode(&mut out);
        out
    }
}

pub trait Decode<'a>: Sized {
    fn decode(input: &mut &'a [u8]) -> Result<Self, Malformed>;
}

/// Takes the next value off the input.
pub fn take<'a, T: Decode<'a>>(input: &mut &'a [u8]) -> Result<T, Malformed> {
    T::decode(input)
}

impl<T: Encode + ?Sized> Encode for &T {
    fn encode(&self, out: &mut Vec<u8>) {
        T::encode(self, out);
    }
}

impl Encode for u64 {
    fn encode(&self, out: &mut Vec<u8>) {
        write_varint(*self, out);
    }
}

impl Decode<'_> for u64 {
    #[inline]
    fn decode(input: &mut &[u8]) -> Result<Self, Malformed> {
        if let [short @ ..0x80, rest @ ..] = *input {
            *input = rest;
            return Ok((*short).into());
        }
        long_varint(input)
    }
}

/// Apart, so that the usual case is small enough to be inlined.
#[inline(never)]
fn long_varint(input: &mut &[u8]) -> Result<u64, Malformed> {
    decode_varint(input).map_err(|_| Malformed)
}

impl Encode for usize {
    fn encode(&self, out: &mut Vec<u8>) {
        (*self as u64).encode(out);
    }
}

impl Decode<'_> for usize {
    #[inline]
    fn decode(input: &mut &[u8]) -> Result<Self, Malformed> {
        u64::decode(input)?.try_into().map_err(|_| Malformed)
    }
}

impl Encode for bool {
    fn encode(&self, out: &mut Vec<u8>) {
        out.push(u8::from(*self));
    }
}

impl Decode<'_> for bool {
    fn decode(input: &mut &[u8]) -> Result<Self, Malformed> {
        Ok(u64::decode(input)? != 0)
    }
}

impl Encode for [u8] {
    fn encode(&self, out: &mut Vec<u8>) {
        self.len().encode(out);
        out.extend_from_slice(self);
    }
}

impl<'a> Decode<'a> for &'a [u8] {
    #[inline]
    fn decode(input: &mut &'a [u8]) -> Result<Self, Malformed> {
        let length: usize = take(input)?;
        input.split_off(..length).ok_or(Malformed)
    }
}

impl Encode for str {
    fn encode(&self, out: &mut Vec<u8>) {
        self.as_bytes().encode(out);
    }
}

impl<'a> Decode<'a> for &'a str {
    fn decode(input: &mut &'a [u8]) -> Result<Self, Malformed> {
        str::from_utf8(take(input)?).map_err(|_| Malformed)
    }
}

macro_rules! as_borrowed {
    ($($owned:ty: $borrowed:ty, $own:expr;)*) => {$(
        impl Encode for $owned {
            fn encode(&self, out: &mut Vec<u8>) {
                <$borrowed>::encode(self, out);
            }
        }

        impl Decode<'_> for $owned {
            fn decode(input: &mut &[u8]) -> Result<Self, Malformed> {
                take::<&$borrowed>(input).map($own)
            }
        }
    )*};
}

as_borrowed! {
    String: str, String::from;
    Arc<str>: str, Arc::from;
    CompactString: str, CompactString::from;
    Bytes: [u8], Bytes::copy_from_slice;
}

impl<T: Encode> Encode for Option<T> {
    fn encode(&self, out: &mut Vec<u8>) {
        self.is_some().encode(out);
        self.iter().for_each(|value| value.encode(out));
    }
}

impl<'a, T: Decode<'a>> Decode<'a> for Option<T> {
    fn decode(input: &mut &'a [u8]) -> Result<Self, Malformed> {
        bool::decode(input)?.then(|| take(input)).transpose()
    }
}

impl<T: Encode, E: Encode> Encode for Result<T, E> {
    fn encode(&self, out: &mut Vec<u8>) {
        match self {
            Ok(value) => (true, value).encode(out),
            Err(error) => (false, error).encode(out),
        }
    }
}

impl<'a, T: Decode<'a>, E: Decode<'a>> Decode<'a> for Result<T, E> {
    fn decode(input: &mut &'a [u8]) -> Result<Self, Malformed> {
        if take(input)? { take(input).map(Ok) } else { take(input).map(Err) }
    }
}

impl Encode for () {
    fn encode(&self, _: &mut Vec<u8>) {}
}

impl Decode<'_> for () {
    fn decode(_: &mut &[u8]) -> Result<Self, Malformed> {
        Ok(())
    }
}

fn encode_list(items: impl ExactSizeIterator<Item: Encode>, out: &mut Vec<u8>) {
    items.len().encode(out);
    items.for_each(|item| item.encode(out));
}

impl<T: Encode> Encode for Vec<T> {
    fn encode(&self, out: &mut Vec<u8>) {
        encode_list(self.iter(), out);
    }
}

impl<'a, T: Decode<'a>> Decode<'a> for Vec<T> {
    fn decode(input: &mut &'a [u8]) -> Result<Self, Malformed> {
        let count: usize = take(input)?;
        // The count is not trusted with memory.
        let mut items = Vec::with_capacity(count.min(64));
        for _ in 0..count {
            items.push(take(input)?);
        }
        Ok(items)
    }
}

/// A `Vec<T>` that has been checked, and is left as it is encoded.
pub struct List<'a, T> {
    pub encoded: &'a [u8],
    item: PhantomData<T>,
}

impl<'a, T: Decode<'a>> List<'a, T> {
    pub const EMPTY: Self = Self { encoded: &[0], item: PhantomData };

    /// The items as another type with the same encoding, such as octets for text.
    pub fn items<U: Decode<'a>>(&self) -> impl Iterator<Item = U> + use<'a, T, U> {
        let mut input = self.encoded;
        (0..take::<usize>(&mut input).unwrap_or_default()).map_while(move |_| take(&mut input).ok())
    }
}

impl<'a, T: Decode<'a>> Decode<'a> for List<'a, T> {
    fn decode(input: &mut &'a [u8]) -> Result<Self, Malformed> {
        let start = *input;
        (0..take::<usize>(input)?).try_for_each(|_| take::<T>(input).map(drop))?;
        Ok(Self { encoded: &start[..start.len() - input.len()], item: PhantomData })
    }
}

impl<K: Encode, V: Encode> Encode for BTreeMap<K, V> {
    fn encode(&self, out: &mut Vec<u8>) {
        encode_list(self.iter(), out);
    }
}

impl<'a, K: Decode<'a> + Ord, V: Decode<'a>> Decode<'a> for BTreeMap<K, V> {
    fn decode(input: &mut &'a [u8]) -> Result<Self, Malformed> {
        Vec::decode(input).map(Self::from_iter)
    }
}

macro_rules! as_tuple {
    ($(($($index:tt $name:ident),*))*) => {$(
        impl<$($name: Encode),*> Encode for ($($name,)*) {
            fn encode(&self, out: &mut Vec<u8>) {
                $(self.$index.encode(out);)*
            }
        }

        impl<'a, $($name: Decode<'a>),*> Decode<'a> for ($($name,)*) {
            fn decode(input: &mut &'a [u8]) -> Result<Self, Malformed> {
                Ok(($($name::decode(input)?,)*))
            }
        }
    )*};
}

as_tuple!((0 A, 1 B) (0 A, 1 B, 2 C) (0 A, 1 B, 2 C, 3 D));

/// Encodes a struct as its fields, in this order.
macro_rules! codec_struct {
    ($type:ty { $($field:ident),* $(,)? }) => {
        impl $crate::codec::Encode for $type {
            fn encode(&self, out: &mut Vec<u8>) {
                $($crate::codec::Encode::encode(&self.$field, out);)*
            }
        }

        impl $crate::codec::Decode<'_> for $type {
            fn decode(input: &mut &[u8]) -> Result<Self, $crate::codec::Malformed> {
                Ok(Self { $($field: $crate::codec::take(input)?),* })
            }
        }
    };
}

/// Encodes an enum as its variant's number, then that variant's values.
macro_rules! codec_enum {
    ($type:ty { $($number:literal: $variant:ident $(($($value:ident),*))?),* $(,)? }) => {
        impl $crate::codec::Encode for $type {
            fn encode(&self, out: &mut Vec<u8>) {
                match self {$(
                    Self::$variant $(($($value),*))? => {
                        <u64 as $crate::codec::Encode>::encode(&$number, out);
                        $($($crate::codec::Encode::encode($value, out);)*)?
                    }
                )*}
            }
        }

        impl $crate::codec::Decode<'_> for $type {
            fn decode(input: &mut &[u8]) -> Result<Self, $crate::codec::Malformed> {
                match $crate::codec::take::<u64>(input)? {
                    $($number => {
                        $($(let $value = $crate::codec::take(input)?;)*)?
                        Ok(Self::$variant $(($($value),*))?)
                    })*
                    _ => Err($crate::codec::Malformed),
                }
            }
        }
    };
}

pub(crate) use {codec_enum, codec_struct};

codec_struct!(crate::Tag { name, value });
codec_struct!(crate::Fence { writer, epoch });
