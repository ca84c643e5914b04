//! Where bytes lie.

mod spool;

pub use spool::Spools;
