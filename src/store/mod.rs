//! The store.

pub mod files;
