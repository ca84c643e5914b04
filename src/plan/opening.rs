//! The plan that a join's first pass hashes with, before the corpus is known.
//!
//! For text that is a cheap banding which suits most corpora, so that one pass is usually enough.
//! It depends only on the options. Vectors are slow to hash and their best plans vary widely, so
//! their first pass makes no keys.

use super::{Plan, PlanConstraints, Planner, Sizes};
use crate::error::Result;
use crate::io::Corpus;
use crate::metric::{Content, Criterion, Family};

/// The first pass over text uses the banding with the most hash functions up to this number.
const OPENING_HASHES: usize = 72;
/// How many of the first records are measured to choose the size of the signature filter.
const MEASURED: usize = 32;
/// A corpus of up to this many texts is not sampled, because any banding is fast enough for it.
const FEW_TEXTS: u64 = 256;
/// In a corpus of up to this many texts, every pair is compared.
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

/// Whether a sample of the corpus could lead the planner to replace `opening`, the first pass's
/// plan.
pub fn is_open(family: &dyn Family, constraints: PlanConstraints, opening: Plan) -> bool {
    let is_exact_text = family.set_threshold().is_some() && opening.banding.is_exhaustive();
    !constraints.are_complete() && !is_exact_text
}

/// Returns the final plan if the number of records is enough to decide it, or `None` if a sample is
/// needed. `opening` is the plan of the first pass.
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
