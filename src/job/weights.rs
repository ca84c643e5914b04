//! `--weight`: how much each compared field counts under `tfidf`.

use super::Job;
use super::check::refuse_unless;
use crate::error::{Error, Result};
use crate::metric::tfidf::LATER_FIELD_WEIGHT;
use crate::setting::{FIELD, WEIGHT};

/// The compared fields of the main input or of `--against`, and the weight of each. Empty `fields`
/// means the default field.
pub struct Weighted {
    pub fields: Vec<String>,
    pub weights: Vec<f64>,
}

impl Job {
    /// The fields and weights of the main input, then of `--against`. A field of weight 0 is left
    /// out, so it is not read.
    pub(super) fn weighted_fields(&self) -> Result<[Weighted; 2]> {
        let other = if self.against_field.is_empty() { &self.field } else { &self.against_field };
        let mut given = Vec::new();
        for setting in &self.weight {
            let parsed =
                setting.rsplit_once('=').and_then(|(name, it)| Some((name, it.parse().ok()?)));
            let is_valid =
                |&(_, weight): &(_, f64)| weight == 0.0 || (1e-6..=1e6).contains(&weight);
            let (name, weight) = parsed.filter(is_valid).ok_or_else(|| {
                Error::usage(format!(
                    "{WEIGHT}={setting} must be a field, = and a number up to a million, as in description=0.25"
                ))
            })?;
            let fields = Vec::from_iter(self.field.iter().chain(&self.against_field));
            refuse_unless(fields.iter().any(|field| is_named(field, name)), || {
                format!(
                    "{WEIGHT}={setting} names no compared field; those are {fields:?}, and {FIELD} names others"
                )
            })?;
            given.push((name, weight));
        }
        let of_side = |fields: &[String]| -> Result<Weighted> {
            let weight_of =
                |field: &str| given.iter().rfind(|it| is_named(field, it.0)).map(|it| it.1);
            let kept =
                Vec::from_iter(fields.iter().filter(|it| weight_of(it) != Some(0.0)).cloned());
            refuse_unless(kept.is_empty() == fields.is_empty(), || {
                format!(
                    "{WEIGHT} leaves nothing of {fields:?} to compare; give one of them a weight above 0"
                )
            })?;
            let weight = |at: usize| {
                let usual = if at == 0 { 1.0 } else { LATER_FIELD_WEIGHT };
                kept.get(at).and_then(|field| weight_of(field)).unwrap_or(usual)
            };
            Ok(Weighted { weights: (0..kept.len().max(1)).map(weight).collect(), fields: kept })
        };
        Ok([of_side(&self.field)?, of_side(other)?])
    }
}

/// Whether two field names are equal, ignoring letter case.
pub(super) fn is_named(field: &str, name: &str) -> bool {
    field.to_lowercase() == name.to_lowercase()
}
