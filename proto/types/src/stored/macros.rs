//! The declarations that give a type its field numbers.

/// Stores a struct as a message. The compiler insists that every field is listed.
#[macro_export]
macro_rules! stored_struct {
    ($type:ty { $($number:literal: $field:ident),* $(, ..$unknown:ident)? $(,)? }) => {
        impl $crate::stored::Message for $type {
            fn encode_to(&self, out: &mut Vec<u8>) {
                $($crate::stored::write_field($number, &self.$field, out);)*
                $(self.$unknown.write(out);)?
            }

            fn decode(bytes: &[u8]) -> ::std::result::Result<Self, $crate::stored::Error> {
                let fields = $crate::stored::Fields::parse(bytes)?;
                let _known: &[u32] = &[$($number),*];
                Ok(Self { $($field: fields.get($number)?,)* $($unknown: fields.unknown(_known),)? })
            }
        }
        $crate::stored_message!($type, $($number),*);
    };
}

/// Stores an enum as a `oneof`. A variant has no data, one unnamed value, or numbered fields.
#[macro_export]
macro_rules! stored_enum {
    ($type:ty { $(
        $number:literal: $variant:ident $(($inner:ident))? $({ $($field_number:literal: $field:ident),* $(,)? })?
    ),* $(,)? }) => {
        impl $crate::stored::Message for $type {
            fn encode_to(&self, out: &mut Vec<u8>) {
                match self {$(
                    Self::$variant $(($inner))? $({ $($field),* })? => $crate::stored::write_nested($number, out, |_out| {
                        $($crate::stored::write_field(1, $inner, _out);)?
                        $($($crate::stored::write_field($field_number, $field, _out);)*)?
                    }),
                )*}
            }

            fn decode(bytes: &[u8]) -> ::std::result::Result<Self, $crate::stored::Error> {
                let unknown = $crate::stored::Error::UnknownVariant(stringify!($type));
                let Some((number, value)) = $crate::stored::Fields::parse(bytes)?.variant() else {
                    return Err(unknown);
                };
                let _fields = $crate::stored::Fields::parse($crate::stored::read_bytes(&[value])?)?;
                match number {
                    $($number => {
                        $(let $inner = _fields.get(1)?;)?
                        Ok(Self::$variant $(($inner))? $({ $($field: _fields.get($field_number)?),* })?)
                    })*
                    _ => Err(unknown),
                }
            }
        }
        $crate::stored_message!($type, $($number),*);
    };
}

/// Stores tuple structs of one field as that field.
#[macro_export]
macro_rules! stored_newtype {
    ($($type:ty),* $(,)?) => {$(
        impl $crate::stored::Stored for $type {
            fn write(&self, field: u32, out: &mut Vec<u8>) {
                $crate::stored::Stored::write(&self.0, field, out);
            }

            fn read(values: &[$crate::stored::Value<'_>]) -> ::std::result::Result<Self, $crate::stored::Error> {
                $crate::stored::Stored::read(values).map(Self)
            }

            fn is_default(&self) -> bool {
                $crate::stored::Stored::is_default(&self.0)
            }
        }
    )*};
}

/// Lets a message be a field of another, and refuses a number that is given twice.
#[doc(hidden)]
#[macro_export]
macro_rules! stored_message {
    ($type:ty, $($number:literal),*) => {
        const _: () = {
            let numbers: &[u32] = &[$($number),*];
            let mut index = 1;
            while index < numbers.len() {
                assert!(numbers[index - 1] < numbers[index], "field numbers must rise");
                index += 1;
            }
        };

        impl $crate::stored::Stored for $type {
            fn write(&self, field: u32, out: &mut Vec<u8>) {
                $crate::stored::write_nested(field, out, |out| $crate::stored::Message::encode_to(self, out));
            }

            fn read(values: &[$crate::stored::Value<'_>]) -> ::std::result::Result<Self, $crate::stored::Error> {
                <Self as $crate::stored::Message>::decode($crate::stored::read_bytes(values)?)
            }
        }
    };
}
