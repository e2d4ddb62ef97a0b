//! The interface's types as protobuf, for a process that uses the store through another.

use amfset_types::{stored_enum, stored_struct};

use crate::{Change, Condition, Error, Fence, Operator, Record, Tag, Version, Write};

stored_struct!(Tag { 1: name, 2: value });
stored_struct!(Record { 1: version, 2: tags, 3: blocks, 4: stale });
stored_struct!(Write { 1: id, 2: condition, 3: fence, 4: change });
stored_struct!(Fence { 1: writer, 2: epoch });
stored_enum!(Version { 1: Number(number), 2: Opaque(etag) });
stored_enum!(Condition { 1: Always, 2: Absent, 3: Is(version) });
stored_enum!(Change { 1: Put { 1: tags, 2: blocks }, 2: Delete });
stored_enum!(Operator { 1: Eq, 2: Neq, 3: Gt, 4: Gte, 5: Lt, 6: Lte });
stored_enum!(Error { 1: Conflict, 2: Fenced, 3: Unavailable(reason), 4: Refused(reason) });
