//! Declarations that give a type and its codec at once, one line for each line of the ASN.1.
//!
//! A field is its presence (`M`, `O` or `L`), name and Rust type, then `as` and a codec unless the
//! type has its own.

macro_rules! codec {
    () => {
        $crate::per::Own
    };
    ($codec:ty) => {
        $codec
    };
}

/// The value of a field, if it goes on the wire.
macro_rules! present {
    ($presence:ident, $type:ty, $field:expr) => {
        <$crate::per::$presence as $crate::per::Presence<$type>>::value(&$field)
    };
}

macro_rules! field {
    ($presence:ident, $type:ty, $value:expr) => {
        $crate::per::required(<$crate::per::$presence as $crate::per::Presence<$type>>::field($value))?
    };
}

macro_rules! is_required {
    ($presence:ident, $type:ty) => {
        <$crate::per::$presence as $crate::per::Presence<$type>>::REQUIRED
    };
}

/// `new` with the mandatory fields in their order, or `Default` if there are none.
macro_rules! constructor {
    ($name:ident () ($($value:tt)*)) => {
        impl Default for $name {
            fn default() -> Self {
                Self { $($value)* }
            }
        }
    };
    ($name:ident ($($parameter:tt)+) ($($value:tt)*)) => {
        impl $name {
            #[allow(clippy::too_many_arguments)]
            pub fn new($($parameter)+) -> Self {
                Self { $($value)* }
            }
        }
    };
    ($name:ident ($($parameter:tt)*) ($($value:tt)*) M $field:ident: $type:ty, $($rest:tt)*) => {
        constructor!($name ($($parameter)* $field: $type,) ($($value)* $field,) $($rest)*);
    };
    ($name:ident ($($parameter:tt)*) ($($value:tt)*) L $field:ident: $type:ty, $($rest:tt)*) => {
        constructor!($name ($($parameter)* $field: impl Into<$type>,) ($($value)* $field: $field.into(),) $($rest)*);
    };
    ($name:ident ($($parameter:tt)*) ($($value:tt)*) O $field:ident: $type:ty, $($rest:tt)*) => {
        constructor!($name ($($parameter)*) ($($value)* $field: Default::default(),) $($rest)*);
    };
}

/// Gives tuple structs of one field the encoding of that field.
macro_rules! newtypes {
    ($($name:ident as $codec:ty,)*) => {$(
        impl $crate::per::Per for $name {
            fn read(input: &mut $crate::per::Input<'_>) -> $crate::per::Result<Self> {
                <$codec as $crate::per::Codec<_>>::read(input).map(Self)
            }

            fn write(&self, out: &mut $crate::per::Writer<'_>) -> $crate::per::Result {
                <$codec as $crate::per::Codec<_>>::write(&self.0, out)
            }
        }
    )*};
}

/// ENUMERATED types. The values after `...` are extensions; without it the type is not extensible.
/// A value is stored as its index, which no release changes.
macro_rules! enumerations {
    (@extensible) => { false };
    (@extensible $marker:tt) => { true };
    ($($(#[$meta:meta])* $name:ident { $($root:ident),+ $(; $marker:tt $($added:ident),*)? })*) => {$(
        $(#[$meta])*
        #[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub enum $name { $($root,)+ $($($added,)*)? }

        impl $name {
            const ROOT: u64 = [$(Self::$root),+].len() as u64;
            const EXTENSIBLE: bool = enumerations!(@extensible $($marker)?);

            /// The value at this position in the ASN.1; `as u8` is the inverse.
            pub fn from_index(index: u64) -> Option<Self> {
                [$(Self::$root,)+ $($(Self::$added,)*)?].get(usize::try_from(index).ok()?).copied()
            }
        }

        impl $crate::per::Per for $name {
            fn read(input: &mut $crate::per::Input<'_>) -> $crate::per::Result<Self> {
                let index =
                    if Self::EXTENSIBLE { input.enumeration(Self::ROOT) } else { input.enumerated(Self::ROOT, 0, false) };
                Self::from_index(index?).ok_or_else($crate::per::unknown_value)
            }

            fn write(&self, out: &mut $crate::per::Writer<'_>) -> $crate::per::Result {
                out.index(*self as u64, Self::ROOT, Self::EXTENSIBLE);
                Ok(())
            }
        }

        impl amfset_types::stored::Stored for $name {
            fn write(&self, field: u32, out: &mut Vec<u8>) {
                amfset_types::stored::Stored::write(&(*self as u64), field, out);
            }

            fn read(values: &[amfset_types::stored::Value<'_>]) -> std::result::Result<Self, amfset_types::stored::Error> {
                Self::from_index(amfset_types::stored::Stored::read(values)?)
                    .ok_or(amfset_types::stored::Error::UnknownVariant(stringify!($name)))
            }
        }
    )*};
}

/// Extensible SEQUENCE types that end in `iE-Extensions`. After `=>` come the optional members that
/// follow a field and are skipped. The extensions, with ID and criticality, come after a `+`.
macro_rules! sequences {
    ($(
        $(#[$meta:meta])* $name:ident {
            $($(#[$doc:meta])* $presence:ident $field:ident: $type:ty $(as $codec:ty)? $(=> [$($skip:ty),+])?,)*
            $(+ $id:literal $criticality:ident $(#[$xdoc:meta])* $xfield:ident: $xtype:ty $(as $xcodec:ty)?,)*
        }
    )*) => {$(
        $(#[$meta])*
        #[derive(Debug, Clone, PartialEq, Eq)]
        pub struct $name {
            $($(#[$doc])* pub $field: $type,)*
            $($(#[$xdoc])* pub $xfield: $xtype,)*
        }

        constructor!($name () () $($presence $field: $type,)* $(O $xfield: $xtype,)*);

        impl $crate::per::Per for $name {
            #[allow(unused_mut)]
            fn read(input: &mut $crate::per::Input<'_>) -> $crate::per::Result<Self> {
                let optional: &[bool] = &[$(!is_required!($presence, $type), $($(skipped!($skip, true),)+)?)*];
                let mut preamble = $crate::per::Preamble::read(input, optional.iter().filter(|is| **is).count())?;
                $(
                    let mut $field = None;
                    if is_required!($presence, $type) || preamble.take() {
                        $field = Some(<codec!($($codec)?) as $crate::per::Codec<_>>::read(input)?);
                    }
                    $($(if preamble.take() {
                        <$skip as $crate::per::Decode>::decode(input)?;
                    })+)?
                )*
                $(let mut $xfield = None;)*
                preamble.finish(input, &mut |_id, _value| {
                    $(if _id == $id {
                        $xfield = Some(<codec!($($xcodec)?) as $crate::per::Codec<_>>::read(_value)?);
                        return Ok(true);
                    })*
                    Ok(false)
                })?;
                Ok(Self { $($field: field!($presence, $type, $field),)* $($xfield: field!(O, $xtype, $xfield),)* })
            }

            fn write(&self, out: &mut $crate::per::Writer<'_>) -> $crate::per::Result {
                let extensions = 0 $(+ usize::from(present!(O, $xtype, self.$xfield).is_some()))*;
                out.bit(false);
                $(
                    if !is_required!($presence, $type) {
                        out.bit(present!($presence, $type, self.$field).is_some());
                    }
                    $($(out.bit(skipped!($skip, false));)+)?
                )*
                out.bit(extensions > 0);
                $(if let Some(value) = present!($presence, $type, self.$field) {
                    <codec!($($codec)?) as $crate::per::Codec<_>>::write(value, out)?;
                })*
                if extensions > 0 {
                    out.size(extensions, 1, 65535)?;
                }
                $($crate::per::write_field::<codec!($($xcodec)?), _>(
                    $id, $crate::Criticality::$criticality, present!(O, $xtype, self.$xfield), out,
                )?;)*
                Ok(())
            }
        }
    )*};
}

/// Repeats a value once for each skipped member.
macro_rules! skipped {
    ($skip:ty, $value:expr) => {
        $value
    };
}

/// CHOICE types that end in `choice-Extensions`. The alternatives there come after a `+`.
macro_rules! choices {
    ($(
        $(#[$meta:meta])* $name:ident {
            $($index:literal $variant:ident($type:ty),)+
            $(+ $id:literal $criticality:ident $xvariant:ident($xtype:ty),)*
        }
    )*) => {$(
        $(#[$meta])*
        #[derive(Debug, Clone, PartialEq, Eq)]
        pub enum $name { $($variant($type),)+ $($xvariant($xtype),)* }

        impl $name {
            const EXTENSION: u64 = [$($index),+].len() as u64;
        }

        impl $crate::per::Per for $name {
            fn read(input: &mut $crate::per::Input<'_>) -> $crate::per::Result<Self> {
                match input.choice(Self::EXTENSION + 1, 0, false)? {
                    $($index => $crate::per::Per::read(input).map(Self::$variant),)+
                    _ => $crate::per::read_field(input, |_id, _, _value| {
                        $(if _id == $id {
                            return $crate::per::Per::read(_value).map(Self::$xvariant);
                        })*
                        Err($crate::per::unknown_value())
                    }),
                }
            }

            fn write(&self, out: &mut $crate::per::Writer<'_>) -> $crate::per::Result {
                match self {
                    $(Self::$variant(value) => {
                        out.index($index, Self::EXTENSION + 1, false);
                        $crate::per::Per::write(value, out)
                    })+
                    $(Self::$xvariant(value) => {
                        out.index(Self::EXTENSION, Self::EXTENSION + 1, false);
                        $crate::per::write_field::<codec!(), _>($id, $crate::Criticality::$criticality, Some(value), out)
                    })*
                }
            }
        }
    )*};
}

/// Containers of protocol IEs, each with its ID and criticality. After `=` comes the value that stands
/// in for a missing mandatory IE of criticality `ignore`.
macro_rules! containers {
    ($(
        $(#[$meta:meta])* $name:ident {$(
            $(#[$doc:meta])*
            $id:literal $criticality:ident $presence:ident $field:ident: $type:ty $(as $codec:ty)? $(= $neutral:expr)?,
        )*}
    )*) => {$(
        $(#[$meta])*
        #[derive(Debug, Clone, PartialEq, Eq)]
        pub struct $name { $($(#[$doc])* pub $field: $type,)* }

        constructor!($name () () $($presence $field: $type,)*);

        impl $crate::per::Per for $name {
            fn read(input: &mut $crate::per::Input<'_>) -> $crate::per::Result<Self> {
                const IES: &[(u16, bool)] = &[$((
                    $id,
                    is_required!($presence, $type)
                        && matches!($crate::Criticality::$criticality, $crate::Criticality::Reject),
                )),*];
                $(let mut $field = None;)*
                $crate::per::read_container(input, IES, &mut |_id, _value| {
                    $(if _id == $id {
                        $field = Some(<codec!($($codec)?) as $crate::per::Codec<_>>::read(_value)?);
                    })*
                    Ok(true)
                })?;
                Ok(Self { $($field: field!($presence, $type, $field $(.or(Some($neutral)))?),)* })
            }

            fn write(&self, out: &mut $crate::per::Writer<'_>) -> $crate::per::Result {
                out.bit(false);
                out.size(0 $(+ usize::from(present!($presence, $type, self.$field).is_some()))*, 0, 65535)?;
                $($crate::per::write_field::<codec!($($codec)?), _>(
                    $id, $crate::Criticality::$criticality, present!($presence, $type, self.$field), out,
                ).map_err(|error| error.in_field(stringify!($field)))?;)*
                Ok(())
            }
        }
    )*};
}

/// Containers that are messages, and so may name a UE.
macro_rules! messages {
    (@id $ids:ident amf_ue_ngap_id $value:expr) => { $ids.amf = $value.into() };
    (@id $ids:ident ran_ue_ngap_id $value:expr) => { $ids.ran = $value.into() };
    (@id $ids:ident source_amf_ue_ngap_id $value:expr) => { $ids.amf = $value.into() };
    (@id $ids:ident ids $value:expr) => { $ids = $value.into() };
    (@id $ids:ident $other:tt $value:expr) => {};
    ($(
        $(#[$meta:meta])* $name:ident {$(
            $(#[$doc:meta])*
            $id:literal $criticality:ident $presence:ident $field:ident: $type:ty $(as $codec:ty)? $(= $neutral:expr)?,
        )*}
    )*) => {$(
        containers! {
            $(#[$meta])* $name { $($(#[$doc])* $id $criticality $presence $field: $type $(as $codec)? $(= $neutral)?,)* }
        }

        impl $name {
            #[allow(unused_mut, unused_assignments, clippy::useless_conversion)]
            pub(crate) fn connection_ids(&self) -> $crate::ConnectionIds {
                let mut ids = $crate::ConnectionIds::default();
                $(messages!(@id ids $field self.$field);)*
                ids
            }
        }
    )*};
}
