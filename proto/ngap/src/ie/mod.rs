//! The information elements of TS 38.413 9.3.

mod cause;
mod diagnostics;
mod identifiers;
mod interface;
mod location;
mod mobility;
mod node;
mod paging;
mod session;
mod ue;

pub use cause::*;
pub use diagnostics::*;
pub use identifiers::*;
pub use interface::*;
pub use location::*;
pub use mobility::*;
pub use paging::*;
pub use session::*;
pub use ue::*;
