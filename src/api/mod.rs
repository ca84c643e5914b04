//! The public interface.

mod value;

pub use value::Value;
