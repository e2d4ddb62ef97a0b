//! The ASN.1 types that NGAP is built of.

use std::{marker::PhantomData, net::IpAddr};

use bytes::Bytes;
use oxirush_ngap::aper::UNBOUNDED;

use super::{Codec, Error, Input, Per, Result, Writer, read_sequence, unknown_value, write_sequence};

/// The type's own encoding.
pub(crate) struct Own;

impl<T: Per> Codec<T> for Own {
    fn read(input: &mut Input<'_>) -> Result<T> {
        T::read(input)
    }

    fn write(value: &T, out: &mut Writer<'_>) -> Result {
        value.write(out)
    }
}

pub(crate) fn narrow<T: TryFrom<u64>>(number: u64) -> Result<T> {
    T::try_from(number).map_err(|_| unknown_value())
}

/// `INTEGER (MIN..MAX)`.
pub(crate) struct Int<const MIN: u64, const MAX: u64>;

impl<T: Copy + Into<u64> + TryFrom<u64>, const MIN: u64, const MAX: u64> Codec<T> for Int<MIN, MAX> {
    fn read(input: &mut Input<'_>) -> Result<T> {
        narrow(input.unsigned(MIN, MAX)?)
    }

    fn write(value: &T, out: &mut Writer<'_>) -> Result {
        out.unsigned((*value).into(), MIN, MAX)
    }
}

/// `INTEGER (MIN..MAX, ...)`.
pub(crate) struct IntExt<const MIN: u64, const MAX: u64>;

impl<T: Copy + Into<u64> + TryFrom<u64>, const MIN: u64, const MAX: u64> Codec<T> for IntExt<MIN, MAX> {
    fn read(input: &mut Input<'_>) -> Result<T> {
        narrow(input.unsigned_extensible(MIN, MAX)?)
    }

    fn write(value: &T, out: &mut Writer<'_>) -> Result {
        out.unsigned_extensible((*value).into(), MIN, MAX)
    }
}

/// An extensible ENUMERATED whose values count from one.
pub(crate) struct Ordinal<const ROOT: u64>;

impl<const ROOT: u64> Codec<u8> for Ordinal<ROOT> {
    fn read(input: &mut Input<'_>) -> Result<u8> {
        narrow(input.enumeration(ROOT)?.saturating_add(1))
    }

    fn write(value: &u8, out: &mut Writer<'_>) -> Result {
        let index = value.checked_sub(1).ok_or_else(|| Error::value("0, where the first value is 1"))?;
        out.index(index.into(), ROOT, true);
        Ok(())
    }
}

/// A BIT STRING or OCTET STRING of `N` bits, as a number.
pub(crate) struct Bits<const N: usize>;

impl<T: Copy + Into<u64> + TryFrom<u64>, const N: usize> Codec<T> for Bits<N> {
    fn read(input: &mut Input<'_>) -> Result<T> {
        narrow(read_bits(input, N)?)
    }

    fn write(value: &T, out: &mut Writer<'_>) -> Result {
        write_bits((*value).into(), N, out)
    }
}

/// X.691 16.9 and 17.6: only a string of more than two octets is aligned.
pub(crate) fn read_bits(input: &mut Input<'_>, count: usize) -> Result<u64> {
    if count > 16 {
        input.align();
    }
    input.bits(count)
}

pub(crate) fn write_bits(value: u64, count: usize, out: &mut Writer<'_>) -> Result {
    if count < 64 && value >> count != 0 {
        return Err(Error::value(format!("{value} does not fit in {count} bits")));
    }
    if count > 16 {
        out.align();
    }
    out.bits(value, count);
    Ok(())
}

/// `BIT STRING (SIZE(N, ...))`.
pub(crate) struct BitsExt<const N: usize>;

impl<T: Copy + Into<u64> + TryFrom<u64>, const N: usize> Codec<T> for BitsExt<N> {
    fn read(input: &mut Input<'_>) -> Result<T> {
        if input.bit()? { Err(unknown_value()) } else { Bits::<N>::read(input) }
    }

    fn write(value: &T, out: &mut Writer<'_>) -> Result {
        out.bit(false);
        Bits::<N>::write(value, out)
    }
}

/// `SEQUENCE (SIZE(1..MAX)) OF`.
pub(crate) struct List<const MAX: usize, C = Own>(PhantomData<C>);

/// X.691 11.9.4: from this bound on, a list is counted in fragments.
const FRAGMENTED: usize = 65536;

impl<T, C: Codec<T>, const MAX: usize> Codec<Vec<T>> for List<MAX, C> {
    fn read(input: &mut Input<'_>) -> Result<Vec<T>> {
        let (mut count, mut more) = if MAX < FRAGMENTED { (input.size(1, MAX)?, false) } else { input.length()? };
        let mut items = input.list(count);
        loop {
            Writer::check_size(items.len() + count, 1, MAX)?;
            for _ in 0..count {
                items.push(C::read(input)?);
            }
            if !more {
                return Ok(items);
            }
            (count, more) = input.length_after(count)?;
        }
    }

    fn write(items: &Vec<T>, out: &mut Writer<'_>) -> Result {
        if MAX < FRAGMENTED {
            out.size(items.len(), 1, MAX)?;
            return items.iter().try_for_each(|item| C::write(item, out));
        }
        Writer::check_size(items.len(), 1, MAX)?;
        let mut items = items.iter();
        loop {
            let (count, more) = out.length(items.len());
            items.by_ref().take(count).try_for_each(|item| C::write(item, out))?;
            if !more {
                return Ok(());
            }
        }
    }
}

/// A SEQUENCE of one member and the usual extensions.
pub(crate) struct Item<C = Own>(PhantomData<C>);

impl<T, C: Codec<T>> Codec<T> for Item<C> {
    fn read(input: &mut Input<'_>) -> Result<T> {
        read_sequence(input, C::read)
    }

    fn write(value: &T, out: &mut Writer<'_>) -> Result {
        write_sequence(out, |out| C::write(value, out))
    }
}

/// A CHOICE of one alternative and the usual extension.
pub(crate) struct Only<C = Own>(PhantomData<C>);

impl<T, C: Codec<T>> Codec<T> for Only<C> {
    fn read(input: &mut Input<'_>) -> Result<T> {
        if input.bit()? { Err(unknown_value()) } else { C::read(input) }
    }

    fn write(value: &T, out: &mut Writer<'_>) -> Result {
        out.bit(false);
        C::write(value, out)
    }
}

/// The whole value of an IE, left encoded.
pub(crate) struct Encoded;

impl Codec<Bytes> for Encoded {
    fn read(input: &mut Input<'_>) -> Result<Bytes> {
        match input.rest() {
            [] => Err(Error::value("an empty value")),
            octets => Ok(input.share(octets)),
        }
    }

    fn write(value: &Bytes, out: &mut Writer<'_>) -> Result {
        Writer::check_size(value.len(), 1, UNBOUNDED)?;
        out.octets(value);
        Ok(())
    }
}

/// `OCTET STRING`.
impl Per for Bytes {
    fn read(input: &mut Input<'_>) -> Result<Self> {
        let octets = input.octet_string(0, UNBOUNDED)?;
        Ok(input.share(octets.as_slice()))
    }

    fn write(&self, out: &mut Writer<'_>) -> Result {
        out.octet_string(self, 0, UNBOUNDED)
    }
}

/// An extensible ENUMERATED of one value, which says all by being present.
impl Per for bool {
    fn read(input: &mut Input<'_>) -> Result<Self> {
        if input.bit()? { Err(unknown_value()) } else { Ok(true) }
    }

    fn write(&self, out: &mut Writer<'_>) -> Result {
        out.bit(false);
        Ok(())
    }
}

/// The name of an AMF or a RAN node.
impl Per for String {
    fn read(input: &mut Input<'_>) -> Result<Self> {
        Ok(input.printable_string_extensible(1, 150)?.into_owned())
    }

    fn write(&self, out: &mut Writer<'_>) -> Result {
        out.printable_string_extensible(self, 1, 150)
    }
}

/// Transport Layer Address (9.3.2.4). Of a pair of addresses, the IPv4 one is kept.
impl Per for IpAddr {
    fn read(input: &mut Input<'_>) -> Result<Self> {
        let bits = input.bit_string_extensible(1, 160)?;
        let address = match bits.len() {
            32 | 160 => bits.as_octets().first_chunk::<4>().map(|octets| Self::from(*octets)),
            128 => bits.as_octets().first_chunk::<16>().map(|octets| Self::from(*octets)),
            _ => None,
        };
        address.ok_or_else(unknown_value)
    }

    fn write(&self, out: &mut Writer<'_>) -> Result {
        out.bit(false);
        out.size(if self.is_ipv4() { 32 } else { 128 }, 1, 160)?;
        match self {
            Self::V4(address) => out.octets(&address.octets()),
            Self::V6(address) => out.octets(&address.octets()),
        }
        Ok(())
    }
}
