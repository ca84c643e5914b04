//! The library's public interface. It is kept small, because later releases must not break it.

mod hash_family;
mod join;
mod store;

pub use hash_family::{HashFamily, Signature};
pub use join::{Join, Pair};
pub use store::Store;

use crate::error::{Error, Result};
use crate::io::check_content;
use crate::metric::{Content, Shape, Value};

/// Returns the value's content. Fails if the content is not of the metric's `shape`, or is a vector
/// whose length is not `dimension`.
fn content_of(value: &Value, shape: Shape, dimension: Option<usize>) -> Result<Content<'_>> {
    check_content(value.content(), shape, dimension).map_err(Error::failed)
}
