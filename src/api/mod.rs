//! The library's public interface. It is small, for all of it must keep working.

mod hash_family;
mod join;
mod store;

pub use hash_family::{HashFamily, Signature};
pub use join::{Join, Pair};
pub use store::Store;

use crate::error::{Error, Result};
use crate::io::check_content;
use crate::metric::{Content, Shape, Value};

/// The content of a value, if it suits a metric and is as long as the other vectors.
fn content_of(value: &Value, shape: Shape, dimension: Option<usize>) -> Result<Content<'_>> {
    check_content(value.content(), shape, dimension).map_err(Error::failed)
}
