//! Runs a function on every worker, and moves rows between workers within a memory budget.
//!
//! A [`Runtime`] starts the workers and stops them all when one fails. Each gets a
//! [`WorkerContext`], through which it exchanges [`rows`] or gathers a value from all the others.
//! Rows that outgrow memory go through [`spill`]. No other module touches timely's operators.

mod attempts;
mod block;
mod channel;
mod collective;
mod layout;
mod memory;
mod process;
pub mod rows;
mod runtime;
mod shuffle;
pub mod spill;
mod supervisor;
mod worker;

pub use attempts::run_together;
pub use layout::{Layout, Topology, read_hosts};
pub use memory::available_memory;
pub use process::{populate, prepare_process, tune_allocator};
pub use runtime::Runtime;
pub use supervisor::{Progress, Supervisor};
pub use worker::{WorkerContext, execute};
