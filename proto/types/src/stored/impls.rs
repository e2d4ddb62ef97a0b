//! The stored form of the standard library's types.

use std::{
    collections::{BTreeMap, BTreeSet},
    net::{IpAddr, SocketAddr},
    slice,
    sync::Arc,
    time::Duration,
};

use bytes::Bytes;
use compact_str::CompactString;
use prost::encoding::WireType;

use super::{
    Error, Fields, Stored, Value, read_bytes, write_bytes, write_field, write_key, write_nested, write_text,
    write_varint,
};

impl Stored for u64 {
    fn write(&self, field: u32, out: &mut Vec<u8>) {
        write_key(field, WireType::Varint, out);
        write_varint(*self, out);
    }

    fn read(values: &[Value<'_>]) -> Result<Self, Error> {
        match values.last() {
            None => Ok(0),
            Some(Value::Varint(number)) => Ok(*number),
            Some(Value::Bytes(_)) => Err(Error::Malformed),
        }
    }

    fn is_default(&self) -> bool {
        *self == 0
    }
}

macro_rules! as_varint {
    ($($type:ty: $to:expr, $from:expr;)*) => {$(
        impl Stored for $type {
            fn write(&self, field: u32, out: &mut Vec<u8>) {
                $to(*self).write(field, out);
            }

            fn read(values: &[Value<'_>]) -> Result<Self, Error> {
                $from(u64::read(values)?).ok_or(Error::Invalid(stringify!($type)))
            }

            fn is_default(&self) -> bool {
                *self == Self::default()
            }
        }
    )*};
}

as_varint! {
    u8: u64::from, |n| u8::try_from(n).ok();
    u16: u64::from, |n| u16::try_from(n).ok();
    u32: u64::from, |n| u32::try_from(n).ok();
    bool: u64::from, |n| Some(n != 0);
    Duration: crate::time::millis, |n| Some(Duration::from_millis(n));
}

macro_rules! as_bytes {
    ($($type:ty: $from:expr;)*) => {$(
        impl Stored for $type {
            fn write(&self, field: u32, out: &mut Vec<u8>) {
                write_bytes(field, self.as_bytes(), out);
            }

            fn read(values: &[Value<'_>]) -> Result<Self, Error> {
                str::from_utf8(read_bytes(values)?).map($from).map_err(|_| Error::Invalid("string"))
            }

            fn is_default(&self) -> bool {
                self.is_empty()
            }
        }
    )*};
}

as_bytes! {
    String: String::from;
    Arc<str>: Arc::from;
    CompactString: CompactString::from;
}

macro_rules! as_text {
    ($($type:ty),*) => {$(
        impl Stored for $type {
            fn write(&self, field: u32, out: &mut Vec<u8>) {
                write_text(field, self, out);
            }

            fn read(values: &[Value<'_>]) -> Result<Self, Error> {
                String::read(values)?.parse().map_err(|_| Error::Invalid(stringify!($type)))
            }
        }
    )*};
}

as_text!(IpAddr, SocketAddr);

impl Stored for Bytes {
    fn write(&self, field: u32, out: &mut Vec<u8>) {
        write_bytes(field, self, out);
    }

    fn read(values: &[Value<'_>]) -> Result<Self, Error> {
        read_bytes(values).map(Bytes::copy_from_slice)
    }

    fn is_default(&self) -> bool {
        self.is_empty()
    }
}

impl<const N: usize> Stored for [u8; N] {
    fn write(&self, field: u32, out: &mut Vec<u8>) {
        write_bytes(field, self, out);
    }

    fn read(values: &[Value<'_>]) -> Result<Self, Error> {
        read_bytes(values)?.try_into().map_err(|_| Error::Invalid("octet string"))
    }
}

impl<T: Stored> Stored for Box<T> {
    fn write(&self, field: u32, out: &mut Vec<u8>) {
        T::write(self, field, out);
    }

    fn read(values: &[Value<'_>]) -> Result<Self, Error> {
        T::read(values).map(Box::new)
    }
}

/// `Some` of an empty collection reads back as `None`.
impl<T: Stored> Stored for Option<T> {
    fn write(&self, field: u32, out: &mut Vec<u8>) {
        if let Some(value) = self {
            value.write(field, out);
        }
    }

    fn read(values: &[Value<'_>]) -> Result<Self, Error> {
        if values.is_empty() { Ok(None) } else { T::read(values).map(Some) }
    }
}

macro_rules! as_repeated {
    ($($collection:ident $(: $bound:path)?),*) => {$(
        impl<T: Stored $(+ $bound)?> Stored for $collection<T> {
            fn write(&self, field: u32, out: &mut Vec<u8>) {
                self.iter().for_each(|item| item.write(field, out));
            }

            fn read(values: &[Value<'_>]) -> Result<Self, Error> {
                values.iter().map(|value| T::read(slice::from_ref(value))).collect()
            }
        }
    )*};
}

as_repeated!(Vec, BTreeSet: Ord);

fn write_pair(field: u32, first: &impl Stored, second: &impl Stored, out: &mut Vec<u8>) {
    write_nested(field, out, |out| {
        write_field(1, first, out);
        write_field(2, second, out);
    });
}

impl<A: Stored, B: Stored> Stored for (A, B) {
    fn write(&self, field: u32, out: &mut Vec<u8>) {
        write_pair(field, &self.0, &self.1, out);
    }

    fn read(values: &[Value<'_>]) -> Result<Self, Error> {
        let fields = Fields::parse(read_bytes(values)?)?;
        Ok((fields.get(1)?, fields.get(2)?))
    }
}

impl<K: Stored + Ord, V: Stored> Stored for BTreeMap<K, V> {
    fn write(&self, field: u32, out: &mut Vec<u8>) {
        self.iter().for_each(|(key, value)| write_pair(field, key, value, out));
    }

    fn read(values: &[Value<'_>]) -> Result<Self, Error> {
        Vec::read(values).map(Self::from_iter)
    }
}
