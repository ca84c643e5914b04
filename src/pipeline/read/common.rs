//! `--ignore-common`: finds the shingles that too many records hold, before the first pass.
//!
//! A first reading bounds each shingle's count from above, in a table of counters that shingles
//! share. A second reading counts exactly the few shingles whose bound exceeds the limit.

use foldhash::HashSet;

use super::Input;
use super::scan::fingerprint_of;
use crate::error::{Error, Result};
use crate::exec::rows::{Counter, Hash, KeyCount, Rows, Words, row};
use crate::exec::spill::Reservation;
use crate::humanize::counted;
use crate::metric::{Content, Encoder, Family, MostHolders};
use crate::pipeline::rows::RecordId;
use crate::setting::{IGNORE_COMMON, MEMORY};
use crate::simd::{SELECTED, select};
use crate::text::mix;

/// The most counters for bounding shingle counts. A larger table would not fit in the cache.
const MOST_COUNTERS: usize = 1 << 20;

row! {
    /// A hash of a set's least and greatest shingle, which equal sets share.
    struct Ends { ends: Hash, record: RecordId };
    /// A record whose set may equal another record's, because their least and greatest shingles
    /// agree.
    struct Doubtful { record: RecordId };
    /// The 128-bit hash of a set that may be a duplicate. The tail lists its shingles that may be
    /// common.
    struct Set { low: Hash, high: u64 } with Words;
}

/// A bitmap for a quick membership test of shingles. Every member passes, and most others do not.
struct Sieve(Vec<u64>);

impl Sieve {
    #[inline]
    fn passes(&self, shingle: u64) -> bool {
        self.0[(shingle as usize / 64) & (self.0.len() - 1)] >> (shingle % 64) & 1 == 1
    }

    fn select(&self, shingles: &[u64], mut each: impl FnMut(usize)) {
        for (start, batch) in (0..).step_by(SELECTED).zip(shingles.chunks(SELECTED)) {
            select(batch, |&shingle| self.passes(shingle)).for_each(|at| each(start + at));
        }
    }
}

/// The shingles that `--ignore-common` leaves out. Every worker holds the whole set.
pub struct CommonShingles {
    sieve: Sieve,
    shingles: HashSet<u64>,
    _memory: Reservation,
}

impl Input<'_> {
    /// Finds the shingles that occur in more than `most` records, and omits them from every record
    /// encoded afterwards. Returns how many there are.
    pub fn ignore_common(&self, family: &dyn Family, most: MostHolders) -> Result<u64> {
        let flow = self.flow;
        let (mut sieve, doubtful) = self.bound_counts(family, most)?;
        let common = self.count_exactly(family, most, &sieve, &doubtful)?;
        let count = flow.sum(common.count())?;
        let bytes = 24 * count as usize;
        if bytes > 3 * flow.least_slice()? {
            return Err(Error::limit(format!(
                "{} are common, which are too many to hold; raise {IGNORE_COMMON}, or give \
                 {MEMORY}={}",
                counted(count, "shingle"),
                flow.layout.memory_for(4 * bytes + (1 << 20))
            )));
        }
        let mut shingles = HashSet::with_capacity_and_hasher(count as usize, Default::default());
        let _memory = flow.pool.reserve(bytes);
        sieve.0.fill(0);
        let mut all = flow.exchange(|all| common.each(|row, ()| all.broadcast(row, ())))?;
        all.for_each(|KeyCount { key: Hash(shingle), .. }, ()| {
            let word = (shingle as usize / 64) & (sieve.0.len() - 1);
            sieve.0[word] |= 1 << (shingle % 64);
            shingles.insert(shingle);
        })?;
        self.common.get_or_init(|| CommonShingles { sieve, shingles, _memory });
        Ok(count)
    }

    /// Reads the input, and returns a bitmap filter that every common shingle passes, and the
    /// records whose sets may equal another's.
    fn bound_counts(
        &self,
        family: &dyn Family,
        most: MostHolders,
    ) -> Result<(Sieve, Rows<Doubtful>)> {
        let flow = self.flow;
        let size = 1 << (flow.least_slice()? / 4).clamp(64, MOST_COUNTERS).ilog2();
        let (mut counters, _memory) = (vec![0u32; size], flow.pool.reserve(4 * size));
        let mut by_ends = flow.exchange(|by_ends| {
            self.preview(RecordId(0), family, |record, _, draft| {
                let (mut least, mut greatest) = (u64::MAX, 0);
                for &shingle in family.elements(draft).0 {
                    let counter = &mut counters[shingle as usize & (size - 1)];
                    *counter = counter.saturating_add(1);
                    (least, greatest) = (least.min(shingle), greatest.max(shingle));
                }
                by_ends.push(Ends { ends: Hash(mix(mix(least) ^ greatest)), record }, ())
            })
        })?;
        let mut kinds = 0;
        let doubtful = flow.exchange(|doubtful| {
            by_ends.each_group(|first, same| {
                kinds += 1;
                same.next_head()?;
                let first = same.peek()?.map(|_| Doubtful { record: first.record });
                first.map_or(Ok(()), |first| doubtful.push(first, ()))?;
                same.each_head(|Ends { record, .. }| doubtful.push(Doubtful { record }, ()))
            })
        })?;
        let doubtful = doubtful.into_rows()?;
        flow.all_reduce(&mut counters, u32::saturating_add)?;
        // `kinds` counts distinct pairs of least and greatest shingle, so it is a lower bound on
        // the number of distinct sets.
        let most = most.among(flow.sum(kinds)?).min(u64::from(u32::MAX - 1));
        let bits = |counters: &[u32]| {
            counters.iter().rfold(0, |bits, &count| bits << 1 | u64::from(u64::from(count) > most))
        };
        Ok((Sieve(counters.chunks(64).map(bits).collect()), doubtful))
    }

    /// Reads the input again to count the shingles that pass `sieve`, counting equal sets once.
    /// Returns the common shingles that this worker owns.
    fn count_exactly(
        &self,
        family: &dyn Family,
        most: MostHolders,
        sieve: &Sieve,
        doubtful: &Rows<Doubtful>,
    ) -> Result<Rows<KeyCount>> {
        let (flow, mut doubtful) = (self.flow, doubtful.lookup());
        let (mut encoder, mut chosen, mut set) = (family.encoder(), Vec::new(), Vec::new());
        let mut counter = Counter::new(flow);
        let mut sets = flow.exchange(|sets| {
            self.preview(RecordId(0), family, |record, _, draft| {
                let (shingles, is_doubtful) = (family.elements(draft).0, doubtful.has(record)?);
                chosen.clear();
                sieve.select(shingles, |at| chosen.push(shingles[at]));
                if !is_doubtful {
                    return counter.add_set(chosen.iter().copied());
                }
                draft.clone_into(&mut set);
                let length = encoder.finish(&mut set);
                let [low, high] = fingerprint_of(family.elements(&set[..length]).0);
                sets.push(Set { low: Hash(low), high }, &chosen)
            })
        })?;
        let mut last = None;
        sets.each(|set, chosen| match last.replace(set) == Some(set) {
            true => Ok(()),
            false => counter.add_set(chosen.iter().copied()),
        })?;
        drop(sets);
        let most = most.among(counter.sets()?);
        counter.held_by_over(most)
    }

    /// The family's encoder, less any common shingles.
    pub(super) fn encoder<'e>(&'e self, family: &'e dyn Family) -> Box<dyn Encoder + 'e> {
        match (family.encoder(), self.common.get()) {
            (inner, Some(common)) => {
                Box::new(Ignoring { inner, family, common, found: Vec::new() })
            }
            (inner, None) => inner,
        }
    }
}

/// An encoder that leaves the common shingles out.
struct Ignoring<'a> {
    inner: Box<dyn Encoder + 'a>,
    family: &'a dyn Family,
    common: &'a CommonShingles,
    /// The positions of the common shingles in the record being encoded.
    found: Vec<u32>,
}

impl Encoder for Ignoring<'_> {
    fn set_group(&mut self, group: u64) {
        self.inner.set_group(group);
    }

    fn draft(&mut self, content: Content<'_>, words: &mut Vec<u64>) {
        let start = words.len();
        self.inner.draft(content, words);
        let (Self { family, common, found, .. }, draft) = (&mut *self, &mut words[start..]);
        let shingles = family.elements(draft).0;
        found.clear();
        common.sieve.select(shingles, |at| {
            found.extend(common.shingles.contains(&shingles[at]).then_some(at as u32));
        });
        // A record with only common shingles keeps them all, so that it does not become empty.
        if found.len() == shingles.len() {
            return;
        }
        for (gone, &at) in found.iter().enumerate() {
            let end = found.get(gone + 1).map_or(draft.len(), |&next| next as usize);
            draft.copy_within(at as usize + 1..end, at as usize - gone);
        }
        words.truncate(words.len() - found.len());
    }

    fn most_words(&self, content: Content<'_>) -> usize {
        self.inner.most_words(content)
    }

    fn finish(&mut self, draft: &mut [u64]) -> usize {
        self.inner.finish(draft)
    }
}
