//! The threads and processes of a run: how they start, meet, show progress and fail.

mod children;
mod control;
mod handshake;
mod layout;
mod link;
mod memory;
mod process;
mod progress;
mod rendezvous;
mod size;
mod team;

pub use children::Inheritance;
pub use control::Control;
pub use handshake::Terms;
pub use layout::{Layout, Spread, read_hosts};
pub use memory::available_memory;
pub use process::{populate, prepare_process, tune_allocator};
pub use size::Size;
pub use team::Team;
