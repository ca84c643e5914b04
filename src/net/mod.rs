//! The processes of a run: how they are started, find and authenticate each other, and notice that
//! one has failed.

mod broadcast;
mod children;
mod control;
mod departure;
mod frame;
mod handshake;
mod link;
mod membership;
mod process_id;
mod rendezvous;
mod slurm;

pub use broadcast::Broadcast;
pub use children::{ChildSpec, Children, Launch};
pub use control::Control;
pub use departure::leave_on_sigterm;
pub use handshake::SharedSettings;
pub use link::Link;
pub use membership::Membership;
pub use process_id::ProcessId;
pub use rendezvous::Endpoint;
pub use slurm::{slurm_hosts, slurm_memory};
