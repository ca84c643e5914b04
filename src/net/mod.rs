//! The processes of a run: how they are started, find and authenticate each other, and notice that
//! one has failed.

mod children;
mod control;
mod handshake;
mod link;
mod rendezvous;

pub use children::{ChildSpec, Children, Launch};
pub use control::Control;
pub use handshake::SharedSettings;
pub use rendezvous::Endpoint;
