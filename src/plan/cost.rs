//! Estimates what a banding would cost on a corpus, per record.
//!
//! Costs are fixed constants in nanoseconds, and the arithmetic is the same on every platform, so
//! the same records always give the same plan.

use super::cascade::any_of;
use super::profile::Profile;
use crate::metric::{Banding, Criterion, Family, Metric, Screening, normal_below};

/// The number of records to assume for a corpus that was not counted, or for a store that may grow.
pub const MANY: f64 = 1e6;

/// Nanoseconds to send and sort one band key. `STORED_KEY` includes a store's write and look-up.
const KEY: f64 = 14.0;
const STORED_KEY: f64 = 100.0;
/// Nanoseconds to send a band key again with its item's signature, when other items share the key:
/// (fixed, per signature word).
const SIGNED_KEY: (f64, f64) = (50.0, 4.0);
/// Nanoseconds to compare the signatures of one pair: (fixed, per signature word).
const FILTERING: (f64, f64) = (0.7, 0.22);
/// Nanoseconds to send and sort a candidate pair. This is paid for each band that the pair shares.
const EMISSION: f64 = 35.0;
/// Nanoseconds to look up the two items of a candidate pair.
const CANDIDATE: f64 = 120.0;
const LOADED_WORD: f64 = 3.5;
/// Nanoseconds to read a record again: (fixed, per 64-bit word of its unfinished item).
const REREAD: (f64, f64) = (300.0, 6.0);
/// Nanoseconds to sort and keep an item that was read again: (fixed, per 64-bit word).
const FINISH: (f64, f64) = (300.0, 14.0);
/// Nanoseconds for the prefix filter to process one element of a set.
const PREFIX_WORD: f64 = 50.0;
/// Nanoseconds added to `PREFIX_WORD` for each record that may contain an element which looks rare
/// in the sample.
const PREFIX_HOLDER: f64 = 0.05;
/// Nanoseconds to make a vector's short code, and below to scan one code: (fixed, per dimension).
const CODING: (f64, f64) = (10_000.0, 40.0);
const SCANNING: (f64, f64) = (0.3, 0.0016);
/// When a record shares each bucket with about this many others, the search treats those buckets as
/// heavy: it does not list their pairs, and may use a prefix filter.
const HEAVY: f64 = 256.0;
/// When a record shares each bucket with about this many true matches, the search treats those
/// buckets as heavy, and their cost stops growing.
const DENSE: f64 = 4.0;

/// The estimated cost of a banding, per record.
#[derive(Clone, Copy, Default)]
pub struct Estimate {
    pub candidates: f64,
    /// Nanoseconds to make the band keys. `pairing` is the nanoseconds to find the pairs from them.
    pub hashing: f64,
    pub pairing: f64,
    /// The bytes held for band keys, signatures, items and candidate pairs.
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

/// The work, per record, that is caused by the pairs in some range of distances.
#[derive(Clone, Copy, Default)]
struct Load {
    /// The pairs that share a bucket in any one given band.
    collisions: f64,
    candidates: f64,
    nanoseconds: f64,
}

impl<'a> CostModel<'a> {
    /// Makes the model, and adds to `profile` the distant pairs that a typical corpus has but a
    /// sample may miss.
    pub fn new(
        criterion: &Criterion,
        family: &'a dyn Family,
        mut profile: Profile,
        for_store: bool,
    ) -> Self {
        let (reach, records) = (criterion.reach(), profile.records.unwrap_or(MANY));
        let Profile { pairs, unseen, .. } = &mut profile;
        match criterion.metric {
            // Real text has more pairs the lower the similarity, and a larger corpus has more of
            // them per record. Assuming so makes the planned rows grow with log(records).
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

    /// Nanoseconds per record for another pass over the input.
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
        // Many true pairs make a bucket heavy, where all plans cost the same, so cap their cost.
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

    /// The cost of an exact join without bands: comparing all pairs or, for sets, prefix filtering
    /// if that is cheaper.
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
        // Prefer the sample's count of pairs, which excludes pairs across `--group` groups.
        let candidates = if self.profile.unseen < f64::INFINITY { sampled.min(all) } else { all };
        let pairing = self.fetching() + candidates * self.family.costs(words).comparison;
        Estimate { candidates, hashing: 0.0, pairing, bytes: 24.0 * words }
    }

    /// The cost of screening all pairs by the short codes of their vectors. Each pair is scanned
    /// twice, once from each of its vectors.
    fn screened(&self, Screening { dimension, square }: Screening, miss: f64) -> Estimate {
        let (all, pairs, dimension) = (self.all_pairs(), &self.profile.pairs, dimension as f64);
        // A code's estimate has an error proportional to the mean squared distance of all pairs.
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

    /// Nanoseconds to verify one candidate pair. This is more than in an all-pairs join, because
    /// the items come from main memory and not from the cache.
    fn comparison(&self) -> f64 {
        let words = self.profile.sizes.mean;
        // A comparison of sets mostly ends early, but a vector is always loaded whole.
        let loading = if self.family.set_threshold().is_some() { 0.0 } else { LOADED_WORD * words };
        CANDIDATE + loading + 2.0 * self.family.costs(words).comparison
    }

    /// The work caused by the true pairs if `within` is set, and otherwise by the pairs beyond the
    /// threshold or radius.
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

/// Roughly the share of records that are in at least one pair, given the mean `pairs` per record.
/// The formula allows for pairs being concentrated on some records.
fn share_touched(pairs: f64) -> f64 {
    pairs / (0.7 + pairs)
}
