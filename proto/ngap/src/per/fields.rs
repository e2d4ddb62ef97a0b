//! The members of a SEQUENCE, and the containers of IEs and extensions (TS 38.413 9.4.8).

use oxirush_ngap::aper::ErrorKind;

use super::{Codec, Error, Input, Per, Result, Writer, unknown_value};
use crate::{Criticality, IeDiagnostic, TypeOfError};

/// The last IE of Release 19. An extension up to it that has no field is comprehended and skipped.
const LAST_KNOWN_IE: u16 = 496;

/// How a field of type `F` holds a value that may be absent on the wire.
pub(crate) trait Presence<F> {
    type Value;
    const REQUIRED: bool;

    fn value(field: &F) -> Option<&Self::Value>;
    fn field(value: Option<Self::Value>) -> Option<F>;
}

/// Mandatory.
pub(crate) struct M;
/// Optional.
pub(crate) struct O;
/// Mandatory, so `new` asks for it, but lenient: of criticality `ignore`, it may be absent.
pub(crate) type L = O;

impl<T> Presence<T> for M {
    type Value = T;
    const REQUIRED: bool = true;

    fn value(field: &T) -> Option<&T> {
        Some(field)
    }

    fn field(value: Option<T>) -> Option<T> {
        value
    }
}

impl<T> Presence<Option<T>> for O {
    type Value = T;
    const REQUIRED: bool = false;

    fn value(field: &Option<T>) -> Option<&T> {
        field.as_ref()
    }

    fn field(value: Option<T>) -> Option<Option<T>> {
        Some(value)
    }
}

impl<T> Presence<Vec<T>> for O {
    type Value = Vec<T>;
    const REQUIRED: bool = false;

    fn value(field: &Vec<T>) -> Option<&Vec<T>> {
        (!field.is_empty()).then_some(field)
    }

    fn field(value: Option<Vec<T>>) -> Option<Vec<T>> {
        Some(value.unwrap_or_default())
    }
}

impl Presence<bool> for O {
    type Value = bool;
    const REQUIRED: bool = false;

    fn value(field: &bool) -> Option<&bool> {
        field.then_some(field)
    }

    fn field(value: Option<bool>) -> Option<bool> {
        Some(value.is_some())
    }
}

pub(crate) fn required<F>(field: Option<F>) -> Result<F> {
    field.ok_or_else(|| Error::value("a mandatory IE is missing"))
}

/// Reads the value of the IE with this ID into its field, and tells whether it has one.
pub(crate) type ReadField<'f> = &'f mut dyn FnMut(u16, &mut Input<'_>) -> Result<bool>;

/// The bits that open a SEQUENCE whose last member is `iE-Extensions`.
pub(crate) struct Preamble {
    extended: bool,
    /// The bits not yet taken, from the highest down.
    present: u64,
}

impl Preamble {
    pub fn read(input: &mut Input<'_>, optional_members: usize) -> Result<Self> {
        let extended = input.bit()?;
        Ok(Self { extended, present: input.bits(optional_members + 1)? << (63 - optional_members) })
    }

    /// Whether the next optional member is present.
    pub fn take(&mut self) -> bool {
        let present = self.present >> 63 == 1;
        self.present <<= 1;
        present
    }

    pub fn finish(mut self, input: &mut Input<'_>, read: ReadField<'_>) -> Result {
        if self.take() {
            read_extensions(input, read)?;
        }
        if self.extended { input.skip_additions() } else { Ok(()) }
    }
}

/// Reads a SEQUENCE that has no optional member but its extensions, which are skipped.
pub(crate) fn read_sequence<T>(input: &mut Input<'_>, read: impl FnOnce(&mut Input<'_>) -> Result<T>) -> Result<T> {
    let preamble = Preamble::read(input, 0)?;
    let value = read(input)?;
    preamble.finish(input, &mut |_, _| Ok(false))?;
    Ok(value)
}

pub(crate) fn write_sequence(out: &mut Writer<'_>, write: impl FnOnce(&mut Writer<'_>) -> Result) -> Result {
    out.bits(0, 2);
    write(out)
}

/// Reads one IE, extension or extension of a CHOICE.
pub(crate) fn read_field<T>(
    input: &mut Input<'_>,
    read: impl FnOnce(u16, Criticality, &mut Input<'_>) -> Result<T>,
) -> Result<T> {
    let id = u16::from_be_bytes([input.octet()?, input.octet()?]);
    let criticality = Criticality::read(input)?;
    let value = input.open_type()?;
    read(id, criticality, &mut input.within(value.as_slice()))
}

pub(crate) fn write_field<C: Codec<T>, T>(
    id: u16,
    criticality: Criticality,
    value: Option<&T>,
    out: &mut Writer<'_>,
) -> Result {
    let Some(value) = value else { return Ok(()) };
    out.octets(&id.to_be_bytes());
    criticality.write(out)?;
    let start = out.begin_open_type();
    C::write(value, out)?;
    out.end_open_type(start);
    Ok(())
}

fn note(list: &mut Vec<IeDiagnostic>, id: u16, criticality: Criticality, error: TypeOfError) {
    if criticality != Criticality::Ignore {
        list.push(IeDiagnostic { criticality, id, error });
    }
}

/// A value that cannot be read is not comprehended, and its criticality decides (10.3.4.2). Broken
/// PER in an IE that must not be ignored is a transfer syntax error.
fn not_comprehended(input: &Input<'_>, id: u16, criticality: Criticality, error: Error) -> Result {
    if criticality == Criticality::Reject && error.kind() != ErrorKind::UnknownIe {
        return Err(error);
    }
    note(&mut input.findings.borrow_mut().faulty, id, criticality, TypeOfError::NotUnderstood);
    Ok(())
}

pub(crate) fn read_extensions(input: &mut Input<'_>, read: ReadField<'_>) -> Result {
    for _ in 0..input.size(1, 65535)? {
        read_field(input, |id, criticality, value| match read(id, value) {
            Ok(false) if id > LAST_KNOWN_IE => not_comprehended(value, id, criticality, unknown_value()),
            Ok(_) => Ok(()),
            Err(error) => not_comprehended(value, id, criticality, error),
        })?;
    }
    Ok(())
}

/// Reads the IEs of a message, in any order. `ies` has each modelled ID, and whether it must come.
pub(crate) fn read_container(input: &mut Input<'_>, ies: &[(u16, bool)], read: ReadField<'_>) -> Result {
    let (mut seen, mut accounted) = (0u64, 0u64);
    // Additions after the container, which no release has, go the way of padding.
    input.bit()?;
    for _ in 0..input.size(0, 65535)? {
        read_field(input, |id, criticality, value| {
            let Some(position) = ies.iter().position(|ie| ie.0 == id) else {
                note(&mut value.findings.borrow_mut().unmodelled, id, criticality, TypeOfError::NotUnderstood);
                return Ok(());
            };
            if seen >> position & 1 == 1 {
                value.findings.borrow_mut().repeated = Some(id);
                return Ok(());
            }
            seen |= 1 << position;
            let result = read(id, value);
            // An IE that is rejected is not reported as missing too; one that is ignored is.
            if result.is_ok() || criticality == Criticality::Reject {
                accounted |= 1 << position;
            }
            result.map(drop).or_else(|error| not_comprehended(value, id, criticality, error))
        })?;
    }
    for (position, &(id, must_come)) in ies.iter().enumerate() {
        if must_come && accounted >> position & 1 == 0 {
            note(&mut input.findings.borrow_mut().faulty, id, Criticality::Reject, TypeOfError::Missing);
        }
    }
    Ok(())
}
