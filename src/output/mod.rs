//! The result directory and its tables.
