//! The hash families, banding, and the planner.

mod decimal;
mod family;
mod jaccard;

pub use decimal::Decimal;
pub use family::{Banding, Encoder, Family, Items, Sketcher};
