//! A criterion with the hash functions that were chosen for it.

use super::opening::opening;
use super::{Plan, PlanConstraints, Sample, Sampler};
use crate::error::Result;
use crate::io::Corpus;
use crate::metric::{Criterion, Family, Shape, Sketcher};

pub struct Hashing {
    pub criterion: Criterion,
    pub plan: Plan,
    pub seed: u64,
    pub family: Box<dyn Family>,
    pub sketcher: Box<dyn Sketcher>,
}

impl Hashing {
    pub fn new(criterion: Criterion, dimension: Option<usize>, plan: Plan, seed: u64) -> Self {
        let family = criterion.family(dimension);
        Self { criterion, plan, seed, sketcher: family.sketcher(plan.banding, seed), family }
    }

    /// The [opening plan](super::opening): the one that a join's first pass hashes the corpus with.
    pub fn plan(
        criterion: &Criterion,
        constraints: PlanConstraints,
        corpus: &Corpus,
    ) -> Result<Plan> {
        opening(criterion, &*criterion.family(corpus.options.dimension), constraints, corpus)
    }

    /// A string that is equal for two `Hashing`s only if they make the same band keys.
    pub fn identity(&self) -> String {
        format!("{:?} {:?} {}", self.criterion, self.plan.banding, self.seed)
    }
}

pub fn sample(criterion: &Criterion, family: &dyn Family, corpus: &Corpus) -> Result<Sample> {
    let mut sampler = Sampler::new(family);
    corpus.each_record(|content, _| sampler.offer(content))?;
    // Texts are not counted: that takes a whole pass, and a store's plan assumes many records
    // anyway.
    let count = (criterion.shape() != Shape::Text).then(|| corpus.count_records()).transpose()?;
    let count = count.filter(|_| sampler.is_full());
    Ok(sampler.finish(criterion, count))
}
