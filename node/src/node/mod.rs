//! [`Node`]: it wires the parts together, and hands each call to the part whose job it is. Nothing below names it.

mod archives;
mod documents;
mod hosting;
mod open;
mod peers;
mod repair;
mod serve;
mod status;
mod upkeep;

pub use self::{
    open::Node,
    repair::Repaired,
    status::{PeerStatus, Status},
};
