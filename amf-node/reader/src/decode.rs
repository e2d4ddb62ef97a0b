//! Gives each value the type that serde asks for.

use serde::de::{
    DeserializeSeed, Deserializer, EnumAccess, Expected, IntoDeserializer, MapAccess, SeqAccess, VariantAccess, Visitor,
};

use crate::{
    Cursor,
    fault::{Fault, choice, mismatch, suggest},
    spelling,
    value::{Kind, Origin, Value},
};

type Names = &'static [&'static str];

impl Cursor<'_> {
    fn place<T>(&self, result: Result<T, Fault>) -> Result<T, Fault> {
        result.map_err(|fault| fault.into_error(self).into())
    }

    fn unknown_key(&self, known: Names) -> Fault {
        let mut outer = self.outer.iter().rev();
        let advice = match outer.find(|(_, keys)| keys.contains(&self.key)).map(|(table, _)| table.as_str()) {
            Some("") if matches!(self.value.origin, Origin::Line(_)) => "it belongs above the first [section]".into(),
            Some(table) if !table.is_empty() => format!("it belongs in `{table}`"),
            _ => suggest(self.key, known),
        };
        self.error(format_args!("there is no such key; {advice}")).into()
    }
}

macro_rules! integers {
    ($($method:ident $visit:ident $type:ty,)*) => {$(
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Fault> {
            let number = self.value.text().and_then(spelling::integer).and_then(|number| number.try_into().ok());
            let expected = || mismatch(format!("a whole number from {} to {}", <$type>::MIN, <$type>::MAX));
            visitor.$visit(number.ok_or_else(expected)?)
        }
    )*};
}

impl<'de> Deserializer<'de> for &Cursor<'_> {
    type Error = Fault;

    integers! {
        deserialize_u8 visit_u8 u8,
        deserialize_u16 visit_u16 u16,
        deserialize_u32 visit_u32 u32,
        deserialize_u64 visit_u64 u64,
        deserialize_i8 visit_i8 i8,
        deserialize_i16 visit_i16 i16,
        deserialize_i32 visit_i32 i32,
        deserialize_i64 visit_i64 i64,
    }

    serde::forward_to_deserialize_any! { char bytes byte_buf unit unit_struct identifier ignored_any }

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Fault> {
        match &self.value.kind {
            Kind::Table(_) => self.deserialize_map(visitor),
            Kind::List(_) => self.deserialize_seq(visitor),
            Kind::Bare(text) if matches!(&**text, "true" | "false") => self.deserialize_bool(visitor),
            Kind::Bare(text) if spelling::integer(text).is_some() => self.deserialize_i64(visitor),
            Kind::Bare(text) if text.parse().is_ok_and(f64::is_finite) => self.deserialize_f64(visitor),
            Kind::Bare(_) | Kind::Quoted(_) => self.deserialize_str(visitor),
        }
    }

    fn deserialize_bool<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Fault> {
        visitor.visit_bool(self.value.text().and_then(spelling::boolean).ok_or_else(|| mismatch("true or false"))?)
    }

    fn deserialize_f32<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Fault> {
        self.deserialize_f64(visitor)
    }

    fn deserialize_f64<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Fault> {
        let number = self.value.text().and_then(|text| text.replace('_', "").parse().ok());
        visitor.visit_f64(number.filter(|it: &f64| it.is_finite()).ok_or_else(|| mismatch("a number such as 0.5"))?)
    }

    fn deserialize_str<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Fault> {
        let text = self.value.text().ok_or_else(|| mismatch("one value"))?;
        if text.contains(char::REPLACEMENT_CHARACTER) {
            return Err(Fault::Unplaced("it is not Unicode; save the file as UTF-8".into()));
        }
        // This is all that tells a `PathBuf` from a `String`.
        let is_path = (&visitor as &dyn Expected).to_string() == "path string";
        match self.file.parent().filter(|_| is_path && matches!(self.value.origin, Origin::Line(_))) {
            _ if is_path && text.is_empty() => Err(mismatch("a path")),
            Some(folder) => visitor.visit_str(&folder.join(text).to_string_lossy()),
            None => visitor.visit_string(spelling::canonical(self.key, self.value, text)?),
        }
    }

    fn deserialize_string<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Fault> {
        self.deserialize_str(visitor)
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Fault> {
        visitor.visit_some(self)
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(self, _: &'static str, visitor: V) -> Result<V::Value, Fault> {
        visitor.visit_newtype_struct(self)
    }

    /// One value is a list of one. A variable can also separate values with commas.
    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Fault> {
        let parts: Vec<_> = match &self.value {
            Value { kind: Kind::Bare(text), origin: origin @ Origin::Variable(_), .. } => {
                text.split(',').map(|part| Value::new(Kind::Bare(part.into()), origin.clone())).collect()
            }
            _ => Vec::new(),
        };
        let items: Vec<_> = match parts.is_empty() {
            true => self.items().collect(),
            false => parts.iter().enumerate().map(|(index, part)| self.item(index, part)).collect(),
        };
        let mut items = Items(items.iter());
        let list = visitor.visit_seq(&mut items)?;
        if items.0.len() == 0 { Ok(list) } else { Err(Fault::Unplaced("the list is too long".into())) }
    }

    fn deserialize_tuple<V: Visitor<'de>>(self, _: usize, visitor: V) -> Result<V::Value, Fault> {
        self.deserialize_seq(visitor)
    }

    fn deserialize_tuple_struct<V: Visitor<'de>>(self, _: &'static str, _: usize, to: V) -> Result<V::Value, Fault> {
        self.deserialize_seq(to)
    }

    fn deserialize_map<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Fault> {
        let Kind::Table(entries) = &self.value.kind else { return Err(mismatch("a table")) };
        let entries: Vec<_> = entries.iter().map(|(key, value)| self.entry(key, value)).collect();
        visitor.visit_map(Entries(&entries))
    }

    /// Refuses an unknown key, also where the type would overlook it.
    fn deserialize_struct<V: Visitor<'de>>(self, _: &'static str, keys: Names, visitor: V) -> Result<V::Value, Fault> {
        let is_plmn = keys == ["mcc", "mnc"];
        let plmn = spelling::plmn(self.value).filter(|_| is_plmn);
        let mut table = Cursor { value: plmn.as_ref().unwrap_or(self.value), ..self.clone() };
        let Kind::Table(entries) = &table.value.kind else {
            let table = || format!("a table with {}", choice(keys));
            return Err(mismatch(if is_plmn { r#"a PLMN such as "001-01""#.into() } else { table() }));
        };
        if let Some((key, value)) = entries.iter().find(|(key, _)| !keys.contains(&key.as_str())) {
            return Err(table.entry(key, value).unknown_key(keys));
        }
        table.outer.push((self.path.clone(), keys));
        table.deserialize_map(visitor)
    }

    fn deserialize_enum<V: Visitor<'de>>(self, _: &'static str, names: Names, visitor: V) -> Result<V::Value, Fault> {
        let (typed, content) = match &self.value.kind {
            Kind::Bare(text) | Kind::Quoted(text) => (text.trim(), None),
            Kind::Table(entries) => match (entries.first_key_value(), entries.len()) {
                (Some((key, value)), 1) => (key.as_str(), Some(self.entry(key, value))),
                _ => return Err(Fault::Unplaced(format!("give exactly one of {}", choice(names)))),
            },
            Kind::List(_) => return Err(mismatch(choice(names))),
        };
        let plain = |name: &str| name.to_ascii_lowercase().replace('-', "_");
        let Some(name) = names.iter().find(|name| plain(name) == plain(typed)) else {
            let problem = format!("{:?} is not possible; ", typed.chars().take(60).collect::<String>());
            // NIA0 is one letter from NIA1, and that is no slip.
            let is_numbered = typed.ends_with(|last: char| last.is_ascii_digit());
            let advice = if is_numbered { format!("expected {}", choice(names)) } else { suggest(typed, names) };
            return Err(Fault::Unplaced(problem + &advice));
        };
        visitor.visit_enum(Variant { name, content })
    }
}

struct Items<'a>(std::slice::Iter<'a, Cursor<'a>>);

impl<'de> SeqAccess<'de> for Items<'_> {
    type Error = Fault;

    fn next_element_seed<T: DeserializeSeed<'de>>(&mut self, seed: T) -> Result<Option<T::Value>, Fault> {
        self.0.next().map(|item| item.place(seed.deserialize(item))).transpose()
    }
}

struct Entries<'a>(&'a [Cursor<'a>]);

impl<'de> MapAccess<'de> for Entries<'_> {
    type Error = Fault;

    fn next_key_seed<K: DeserializeSeed<'de>>(&mut self, seed: K) -> Result<Option<K::Value>, Fault> {
        let Some(entry) = self.0.first() else { return Ok(None) };
        let key = Value::new(Kind::Quoted(entry.key.into()), entry.value.origin.clone());
        let key = Cursor { value: &key, key: "", ..entry.clone() };
        key.place(seed.deserialize(&key)).map(Some)
    }

    fn next_value_seed<V: DeserializeSeed<'de>>(&mut self, seed: V) -> Result<V::Value, Fault> {
        let entry = self.0.split_off_first().ok_or_else(|| mismatch("a key"))?;
        entry.place(seed.deserialize(entry))
    }
}

struct Variant<'a> {
    name: &'static str,
    content: Option<Cursor<'a>>,
}

impl Variant<'_> {
    fn with_content<T>(&self, decode: impl FnOnce(&Cursor<'_>) -> Result<T, Fault>) -> Result<T, Fault> {
        let lacking = || Fault::Unplaced(format!("`{}` has settings, so it is a table of that name", self.name));
        let content = self.content.as_ref().ok_or_else(lacking)?;
        content.place(decode(content))
    }
}

impl<'de> EnumAccess<'de> for Variant<'_> {
    type Error = Fault;
    type Variant = Self;

    fn variant_seed<V: DeserializeSeed<'de>>(self, seed: V) -> Result<(V::Value, Self), Fault> {
        Ok((seed.deserialize(IntoDeserializer::<Fault>::into_deserializer(self.name))?, self))
    }
}

impl<'de> VariantAccess<'de> for Variant<'_> {
    type Error = Fault;

    fn unit_variant(self) -> Result<(), Fault> {
        match self.content.map(|content| &content.value.kind) {
            None => Ok(()),
            Some(Kind::Table(entries)) if entries.is_empty() => Ok(()),
            Some(_) => Err(Fault::Unplaced(format!("`{}` has no settings", self.name))),
        }
    }

    fn newtype_variant_seed<T: DeserializeSeed<'de>>(self, seed: T) -> Result<T::Value, Fault> {
        self.with_content(|content| seed.deserialize(content))
    }

    fn tuple_variant<V: Visitor<'de>>(self, _: usize, visitor: V) -> Result<V::Value, Fault> {
        self.with_content(|content| content.deserialize_seq(visitor))
    }

    fn struct_variant<V: Visitor<'de>>(self, keys: Names, visitor: V) -> Result<V::Value, Fault> {
        self.with_content(|content| content.deserialize_struct(self.name, keys, visitor))
    }
}
