//! What a banding would cost on a corpus, for each record.
//!
//! Costs are fixed constants in nanoseconds, and the arithmetic is the same on every platform, so
//! the same records always give the same plan.

use super::cascade::any_of;
use super::profile::Profile;
use crate::metric::{Banding, Criterion, Family, Metric, Screening, normal_below};

/// The records assumed of a corpus that was not counted, or a store that may grow.
pub const MANY: f64 = 1e6;

/// Sending and sorting one band key. A store also writes it, and looks it up.
const KEY: f64 = 14.0;
const STORED_KEY: f64 = 100.0;
/// Sending a key that is shared once more with its signature, and each word of that.
const SIGNED_KEY: (f64, f64) = (50.0, 4.0);
/// Taking a pair through the filter, and each word of that.
const FILTERING: (f64, f64) = (0.7, 0.22);
/// Sending and sorting a candidate, once for each band that it shares.
const EMISSION: f64 = 35.0;
/// Finding the two items of a candidate.
const CANDIDATE: f64 = 120.0;
const LOADED_WORD: f64 = 3.5;
/// Reading a record again, and each word of its draft.
const REREAD: (f64, f64) = (300.0, 6.0);
/// Sorting and keeping an item that was read again, and each word of it.
const FINISH: (f64, f64) = (300.0, 14.0);
/// Taking one element of a set through the prefix filter.
const PREFIX_WORD: f64 = 50.0;
/// What that grows by with each record that may have an element which looks rare.
const PREFIX_HOLDER: f64 = 0.05;
/// Coding a vector, and passing over its code, each with what one of its numbers adds.
const CODING: (f64, f64) = (10_000.0, 40.0);
const SCANNING: (f64, f64) = (0.3, 0.0016);
/// With about this many others in each of its buckets, a record is left to the heavy path.
const HEAVY: f64 = 256.0;
/// The same, where those others are its true pairs.
const DENSE: f64 = 4.0;

/// For each record.
#[derive(Clone, Copy, Default)]
pub struct Estimate {
    pub candidates: f64,
    /// The nanoseconds to make the keys, and then to find the pairs with them.
    pub hashing: f64,
    pub pairing: f64,
    /// What is held of sketches, items and candidates.
    pub bytes: f64,
}

impl Estimate {
    pub fn nanoseconds(self) -> f64 {
        self.hashing + self.pairing
    }
}

pub struct CostModel<'a> {
    family: &'a dyn Family,
    reach: f64,
    for_store: bool,
    pub profile: Profile,
}

/// The work that the pairs at some distances make.
#[derive(Clone, Copy, Default)]
struct Load {
    /// Pairs in the buckets of one band.
    collisions: f64,
    candidates: f64,
    nanoseconds: f64,
}

impl<'a> CostModel<'a> {
    /// Adds to the profile the pairs that experience says it has missed.
    pub fn new(
        criterion: &Criterion,
        family: &'a dyn Family,
        mut profile: Profile,
        for_store: bool,
    ) -> Self {
        let (reach, records) = (criterion.reach(), profile.records.unwrap_or(MANY));
        let Profile { pairs, unseen, .. } = &mut profile;
        match criterion.metric {
            // Real text has ever more pairs at ever lower similarity, and each record has the
            // more of them the larger the corpus is. That makes the rows grow with log n.
            _ if family.set_threshold().is_some() => {
                let assumed = |distance: f64| libm::exp(8.0 * (distance - 0.5)) * records / MANY;
                let distances = (1..20).map(|step| f64::from(step) / 20.0).filter(|&at| at > reach);
                pairs.extend(distances.map(|distance| (distance, assumed(distance).min(*unseen))));
            }
            _ if !pairs.is_empty() || *unseen < f64::INFINITY => {}
            Metric::Cosine => pairs.push(((4.0 * reach).clamp(0.5, 1.4), records / 2.0)),
            _ => pairs.push((5.0 * if reach > 0.0 { reach } else { 4.0 }, records / 2.0)),
        }
        Self { family, reach, for_store, profile }
    }

    pub fn true_pairs(&self) -> f64 {
        self.profile.pairs.iter().filter(|pairs| pairs.0 <= self.reach).map(|pairs| pairs.1).sum()
    }

    /// A further pass over the input.
    pub fn rereading(&self) -> f64 {
        REREAD.0 + REREAD.1 * self.profile.draft_words
    }

    fn fetching(&self) -> f64 {
        self.rereading() + FINISH.0 + FINISH.1 * self.profile.sizes.mean
    }

    pub fn estimate(&self, banding: Banding) -> Estimate {
        if let Some(screening) = self.family.screening().filter(|_| banding.is_screened()) {
            return self.screened(screening, banding.filter.miss);
        } else if banding.is_exhaustive() {
            return self.all_pairs();
        }
        let words = self.profile.sizes.mean;
        let (costs, bands) = (self.family.costs(words), banding.bands as f64);
        let [within, beyond] = [true, false].map(|within| self.load(banding, within));
        // Many true pairs in a bucket make it heavy, and any plan then finds them at the same cost.
        let mut pairing = within.nanoseconds / (1.0 + within.collisions / DENSE);
        let mut spared = 0.0;
        if self.family.set_threshold().is_some() {
            let crowding = libm::pow(beyond.collisions / HEAVY, 2.0);
            let heavy = beyond.nanoseconds * crowding / (1.0 + crowding);
            let by_prefixes = (PREFIX_WORD + PREFIX_HOLDER * self.profile.rare_holders) * words
                + 2.0 * self.profile.without_rare_prefix * heavy;
            spared = (heavy - by_prefixes).max(0.0) / beyond.nanoseconds.max(1.0);
        }
        pairing += (1.0 - spared) * beyond.nanoseconds;
        let candidates = within.candidates + (1.0 - spared) * beyond.candidates;

        let signature = banding.filter.signature_words() as f64;
        let signed = if signature > 0.0 {
            share_touched(within.collisions + beyond.collisions)
        } else {
            0.0
        };
        let key = if self.for_store { STORED_KEY } else { KEY };
        let fetched = share_touched(candidates);
        pairing += bands * (key + signed * (SIGNED_KEY.0 + SIGNED_KEY.1 * signature));
        Estimate {
            candidates,
            hashing: bands * (costs.band + banding.rows as f64 * costs.hash),
            pairing: pairing + fetched * self.fetching(),
            bytes: 8.0 * (bands + signature) + 16.0 * fetched * words + 48.0 * candidates,
        }
    }

    /// The join without bands, which for sets goes by their prefixes if that is cheaper.
    pub fn exact(&self) -> Estimate {
        let (all, words) = (self.all_pairs(), self.profile.sizes.mean);
        let common = all.candidates * self.profile.without_rare_prefix.powi(2);
        let candidates = 4.0 * self.true_pairs();
        let pairing = self.fetching()
            + PREFIX_WORD * words
            + EMISSION * common
            + candidates * self.comparison();
        match self.family.set_threshold().is_some() && pairing < all.pairing {
            true => {
                Estimate { candidates, pairing, bytes: 32.0 * words + 48.0 * candidates, ..all }
            }
            false => all,
        }
    }

    fn all_pairs(&self) -> Estimate {
        let (words, records) = (self.profile.sizes.mean, self.profile.records.unwrap_or(MANY));
        let sampled: f64 = self.profile.pairs.iter().map(|pairs| pairs.1).sum();
        let all = (records - 1.0).max(0.0) / 2.0;
        // The sample leaves out the pairs of different groups.
        let candidates = if self.profile.unseen < f64::INFINITY { sampled.min(all) } else { all };
        let pairing = self.fetching() + candidates * self.family.costs(words).comparison;
        Estimate { candidates, hashing: 0.0, pairing, bytes: 24.0 * words }
    }

    /// A pass over the short codes of all vectors, from each of the two ends of a pair.
    fn screened(&self, Screening { dimension, square }: Screening, miss: f64) -> Estimate {
        let (all, pairs, dimension) = (self.all_pairs(), &self.profile.pairs, dimension as f64);
        // A code errs in proportion to the usual squared distance.
        let squares = pairs.iter().map(|&(distance, count)| count * square(distance)).sum::<f64>();
        let deviation = squares / all.candidates.max(1.0) * (0.6 / dimension).sqrt();
        let most = square(self.reach) + (-2.0 * libm::log(miss)).sqrt() * deviation;
        let passing = |&(distance, count): &(f64, f64)| {
            count * normal_below(most, square(distance), deviation * deviation)
        };
        let candidates = 2.0 * pairs.iter().map(passing).sum::<f64>();
        let coding = CODING.0 + CODING.1 * dimension;
        let scanning = 2.0 * all.candidates * (SCANNING.0 + SCANNING.1 * dimension);
        let pairing = self.fetching() + coding + scanning + candidates * self.comparison();
        Estimate { candidates, pairing, ..all }
    }

    /// Items come from memory, and not from the cache as they do when all are compared.
    fn comparison(&self) -> f64 {
        let words = self.profile.sizes.mean;
        // A comparison of sets mostly ends early, but a vector is always loaded whole.
        let loading = if self.family.set_threshold().is_some() { 0.0 } else { LOADED_WORD * words };
        CANDIDATE + loading + 2.0 * self.family.costs(words).comparison
    }

    /// Of the pairs `within` the reach, or of those beyond it.
    fn load(&self, banding: Banding, within: bool) -> Load {
        let Banding { bands, rows, width, filter, .. } = banding;
        let filtering =
            if filter.words > 0 { FILTERING.0 + FILTERING.1 * filter.words as f64 } else { 0.0 };
        let (thirds, comparison, mut load) =
            (self.profile.sizes.thirds, self.comparison(), Load::default());
        let sizes = if self.family.set_threshold().is_some() { &thirds[..] } else { &thirds[..1] };
        for &(distance, pairs) in
            self.profile.pairs.iter().filter(|pairs| (pairs.0 <= self.reach) == within)
        {
            let band = libm::pow(self.family.collision(distance, width), rows as f64);
            if pairs * band * (bands as f64) < 1e-5 {
                continue;
            }
            let rates = sizes.iter().map(|&size| self.family.pass_rate(banding, distance, size));
            let passing = match within || filter.words == 0 {
                true => 1.0,
                false => rates.sum::<f64>() / sizes.len() as f64,
            };
            let candidates = pairs * any_of(bands, band) * passing;
            load.collisions += pairs * band;
            load.candidates += candidates;
            load.nanoseconds += pairs * band * bands as f64 * (filtering + passing * EMISSION);
            load.nanoseconds += candidates * comparison;
        }
        load
    }
}

/// Roughly the share of records that are in a pair, given the pairs for each. They come in clumps.
fn share_touched(pairs: f64) -> f64 {
    pairs / (0.7 + pairs)
}
