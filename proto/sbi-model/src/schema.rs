//! Short forms for the JSON schemas of the OpenAPI files.

/// Declares objects. `new` takes the required members; the others are left out when they are `None`.
macro_rules! objects {
    ($(
        $(#[$meta:meta])*
        struct $name:ident {
            $($(#[$field_meta:meta])* $field:ident: $type:ty,)*
        } $(optional {
            $($(#[$option_meta:meta])* $option:ident: $option_type:ty,)*
        })?
    )*) => {$(
        #[derive(Debug, Clone, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
        #[serde(rename_all = "camelCase")]
        $(#[$meta])*
        pub struct $name {
            $($(#[$field_meta])* pub $field: $type,)*
            $($(
                $(#[$option_meta])*
                #[serde(skip_serializing_if = "Option::is_none")]
                pub $option: Option<$option_type>,
            )*)?
        }

        impl $name {
            #[allow(clippy::new_without_default)]
            pub fn new($($field: $type),*) -> Self {
                Self { $($field,)* $($($option: None,)*)? }
            }
        }
    )*};
}

/// Declares enumerations, which on the SBI are open to a later release's values.
macro_rules! enumerations {
    ($($(#[$meta:meta])* $name:ident { $($(#[$variant_meta:meta])* $variant:ident),* $(,)? })*) => {$(
        $(#[$meta])*
        #[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
        #[serde(rename_all = "SCREAMING_SNAKE_CASE")]
        pub enum $name {
            $($(#[$variant_meta])* $variant,)*
            #[serde(other)]
            Other,
        }
    )*};
}
