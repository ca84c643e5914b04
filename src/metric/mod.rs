//! How two records are compared, and how they are hashed so that similar ones collide.
//!
//! A metric knows nothing of files or workers. It turns a record's [`Content`] into an *item* of
//! flat words, hashes items into band keys, and scores two items exactly. [`Family`] is that
//! interface, and each metric implements it in a module of its own.

mod banding;
pub mod containment;
mod content;
mod criterion;
mod decimal;
mod exact;
mod family;
mod filter;
mod hamming;
mod jaccard;
mod kind;
mod most_holders;
mod prepared;
pub mod random;
mod steps;
pub mod tfidf;
mod value;
mod vector;

pub use banding::Banding;
pub use content::{Content, Shape, integer_element, text_element};
pub use criterion::Criterion;
pub use decimal::Decimal;
pub use family::{Encoder, Family, Items, Screening, Sketcher};
pub use filter::{Filter, normal_below};
pub use jaccard::common_elements;
pub use kind::Metric;
pub use most_holders::MostHolders;
pub use steps::Steps;
pub use value::Value;
pub use vector::vector_numbers;
