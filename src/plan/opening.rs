//! The plan that a join's first pass hashes with, before the corpus is known.
//!
//! For text that is a cheap banding which suits most corpora, so that one pass is usually enough.
//! It rests on the options alone. Vectors are slow to hash and their plans vary widely, so their
//! first pass makes no keys.

use super::{Plan, PlanConstraints, Planner, Sizes};
use crate::error::Result;
use crate::io::Corpus;
use crate::metric::{Content, Criterion, Family};

/// Text is first hashed with as many rows as this many hash functions allow.
const OPENING_HASHES: usize = 72;
/// The first records, whose sizes decide the size of a lossless filter.
const MEASURED: usize = 32;
/// No banding of so few texts can be slow, so they are not sampled.
const FEW_TEXTS: u64 = 256;
/// So few texts are all compared with each other.
const HANDFUL: u64 = 32;

pub fn opening(
    criterion: &Criterion,
    family: &dyn Family,
    constraints: PlanConstraints,
    corpus: &Corpus,
) -> Result<Plan> {
    let is_text = family.set_threshold().is_some();
    if !is_text && constraints.are_free() {
        return Ok(Plan::EXHAUSTIVE);
    }
    let mut plan =
        Planner::new(criterion, family, None, false).best(constraints, |plan| {
            match plan.banding.hashes() {
                0 => f64::INFINITY,
                hashes @ ..=OPENING_HASHES => -(hashes as f64),
                hashes => hashes as f64,
            }
        })?;
    if !is_text && !constraints.are_complete() {
        return Ok(Plan::EXHAUSTIVE);
    }
    let (mut encoder, mut sizes) = (family.encoder(), Vec::new());
    corpus.each_record(|content, _| {
        let start = content.excerpt(16 << 10);
        let item = encoder.item(start.as_deref().map_or(content, Content::Text));
        sizes.extend((!item.is_empty()).then_some(item.len() as u64));
        sizes.len() < MEASURED
    })?;
    let filter = family.filters(Sizes::of(sizes).usual(), 0.0).pop();
    plan.banding.filter = filter.unwrap_or_default();
    Ok(plan)
}

/// Whether a sample of the corpus could change the opening plan.
pub fn is_open(family: &dyn Family, constraints: PlanConstraints, opening: Plan) -> bool {
    let is_exact_text = family.set_threshold().is_some() && opening.banding.is_exhaustive();
    !constraints.are_complete() && !is_exact_text
}

/// The plan for a corpus of so many records, if that alone decides it.
pub fn by_count(
    family: &dyn Family,
    constraints: PlanConstraints,
    opening: Plan,
    records: u64,
) -> Option<Plan> {
    match records {
        _ if !is_open(family, constraints, opening) => Some(opening),
        _ if family.set_threshold().is_none() => None,
        ..=HANDFUL if constraints.are_free() => Some(Plan::EXHAUSTIVE),
        ..=FEW_TEXTS => Some(opening),
        _ => None,
    }
}
