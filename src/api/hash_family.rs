//! Using a locality-sensitive family directly.

use std::fmt;

use super::{Value, content_of};
use crate::error::{Error, Result};
use crate::metric::{Banding, Criterion, Family, Items, Metric, Sketcher};
use crate::plan::Cascade;
use crate::text::Shingle;

const MAX_HASHES: usize = 1 << 20;

/// Hash functions of one family, drawn at random and combined by a [`Cascade`].
///
/// ```
/// use nearjoin::{Cascade, HashFamily};
///
/// let family = HashFamily::hyperplanes(3, Cascade::new().and(8).or(10), 1)?;
/// let east = family.hash(vec![1.0, 0.0, 0.0])?;
/// assert!(family.collide(&east, &family.hash(vec![9.0, 0.1, 0.0])?));
/// assert!(!family.collide(&east, &family.hash(vec![-1.0, 0.1, 0.0])?));
/// assert!(family.probability(0.99) > 0.999 && family.probability(0.0) < 0.04);
/// # Ok::<(), nearjoin::Error>(())
/// ```
///
/// A constructor fails if a size is out of range, or if the cascade has over 2²⁰ hash functions.
pub struct HashFamily {
    criterion: Criterion,
    dimension: Option<usize>,
    width: Option<f64>,
    cascade: Cascade,
    family: Box<dyn Family>,
    sketcher: Box<dyn Sketcher>,
}

/// The hashes of one value: one from each hash function of a [`HashFamily`].
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Signature(Vec<u64>);

impl Signature {
    /// One hash for each hash function. The hashes that the cascade's innermost step combines are
    /// adjacent. The signature of an empty value has no hashes.
    pub fn hashes(&self) -> &[u64] {
        &self.0
    }
}

impl HashFamily {
    /// MinHash, for Jaccard similarity. Texts are cut by `shingle`: `word:N` or `char:N`.
    pub fn minhash(shingle: &str, cascade: Cascade, seed: u64) -> Result<Self> {
        Self::new(
            Criterion::new(Metric::Jaccard, "1", shingle.parse().map_err(Error::usage)?)?,
            None,
            None,
            cascade,
            seed,
        )
    }

    /// Bit sampling, for the Hamming distance between bit strings of length `bits`.
    pub fn sampled_bits(bits: usize, cascade: Cascade, seed: u64) -> Result<Self> {
        Self::new(
            Criterion::new(Metric::Hamming, "1", Shingle::default())?,
            Some(bits),
            None,
            cascade,
            seed,
        )
    }

    /// Hashes a vector by which side of random hyperplanes it lies on, for cosine similarity.
    pub fn hyperplanes(dimension: usize, cascade: Cascade, seed: u64) -> Result<Self> {
        Self::new(
            Criterion::new(Metric::Cosine, "1", Shingle::default())?,
            Some(dimension),
            None,
            cascade,
            seed,
        )
    }

    /// Buckets of this `width` along `p`-stable projections, for the `lp` distance.
    pub fn stable(
        p: f64,
        dimension: usize,
        width: f64,
        cascade: Cascade,
        seed: u64,
    ) -> Result<Self> {
        Self::new(
            Criterion::new(Metric::Lp(p), "1", Shingle::default())?,
            Some(dimension),
            Some(width),
            cascade,
            seed,
        )
    }

    fn new(
        criterion: Criterion,
        dimension: Option<usize>,
        width: Option<f64>,
        cascade: Cascade,
        seed: u64,
    ) -> Result<Self> {
        let (bands, length) = (cascade.hashes(), dimension.unwrap_or(1));
        if !(1..=MAX_HASHES).contains(&bands)
            || !(1..1 << 32).contains(&bands.saturating_mul(length))
        {
            return Err(Error::usage("the cascade or the dimension is empty or too large"));
        }
        crate::plan::PlanConstraints { width, ..Default::default() }.check(criterion.metric)?;
        let family = criterion.family(dimension);
        let sketcher = family.sketcher(Banding::new(bands, 1, width), seed);
        Ok(Self { criterion, dimension, width, cascade, family, sketcher })
    }

    /// Applies every hash function.
    ///
    /// # Errors
    /// If the value does not suit the family.
    pub fn hash(&self, value: impl Into<Value>) -> Result<Signature> {
        let (value, mut items, mut hashes) = (value.into(), Items::default(), Vec::new());
        items.draft(
            &mut *self.family.encoder(),
            content_of(&value, self.criterion.shape(), self.dimension)?,
        );
        self.sketcher.sketch(&items, &mut hashes);
        Ok(Signature(hashes))
    }

    /// Whether two signatures collide: whether their equal hashes satisfy the cascade's ANDs and
    /// ORs.
    pub fn collide(&self, a: &Signature, b: &Signature) -> bool {
        a.0.len() == self.cascade.hashes() && self.cascade.agrees(&a.0, &b.0)
    }

    /// The chance, over seeds, that two values with this similarity or distance collide.
    pub fn probability(&self, score: f64) -> f64 {
        self.cascade.probability(self.family.collision(self.criterion.distance(score), self.width))
    }
}

impl fmt::Debug for HashFamily {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("HashFamily")
            .field("metric", &self.criterion.metric)
            .field("cascade", &self.cascade)
            .finish_non_exhaustive()
    }
}
