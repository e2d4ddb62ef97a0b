//! The UEs: finding one, stepping it, committing it and sending its outbox.

mod commit;
mod dispatch;
pub(crate) mod identifiers;
pub(crate) mod record;
pub(crate) mod route;
pub(crate) mod sweep;
pub(crate) mod table;
mod turn;

pub(crate) use route::Verdict;
pub(crate) use table::{Table, Task};
