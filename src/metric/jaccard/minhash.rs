//! MinHash and its band keys. Stores hold the keys, so the results here must never change.
//!
//! The seed scrambles each element to an odd 32-bit value. A row multiplies these by an odd number
//! of its own, which permutes them, and keeps the least. The values are as good as random whatever
//! the elements are, so rows are independent for sets of any size, at one multiplication each.

use std::mem::take;

use bytemuck::{Pod, Zeroable, cast_slice, cast_slice_mut};

use super::bitmap::Bitmaps;
use super::lanes::Lanes;
use super::repeats::RepeatFilter;
use crate::metric::random::{Random, fold};
use crate::metric::{Banding, Items, Sketcher};
use crate::simd::Simd;
use crate::simd::backend::with_backend;
use crate::text::mix;

/// How many elements are scrambled at a time: few enough to stay in the cache while every MinHash
/// row reads them.
const BATCH: usize = 1024;

/// How many elements go through the repeat filter at a time.
const PIECE: usize = 16 * BATCH;

/// How many elements are scrambled, or band keys computed, in one loop that the compiler
/// vectorises.
const GROUP: usize = 8;

/// The most SIMD vectors of MinHash minima that are held in registers at once.
const MAX_HELD: usize = 8;

/// Sixteen 32-bit values, aligned for the widest SIMD vector.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
struct Line([u32; 16]);

pub struct MinHash {
    banding: Banding,
    simd: Simd,
    salt: u64,
    /// The multiplier of each MinHash row: the first row of every band, then the second, and so on,
    /// so that the keys of several bands can be computed at once.
    multipliers: Vec<Line>,
    /// The initial value of each band's key, before the band's minima are mixed in.
    band_salts: Vec<[u64; GROUP]>,
    bitmaps: Bitmaps,
    drops_repeats: bool,
}

impl MinHash {
    pub fn new(banding: Banding, seed: u64, simd: Simd) -> Self {
        let mut source = Random::new(seed);
        let mut random = || source.word();
        let salt = random();
        let rows = banding.bands * banding.rows;
        let mut multipliers = vec![Line::zeroed(); rows.div_ceil(16)];
        cast_slice_mut(&mut multipliers)[..rows].fill_with(|| random() as u32 | 1);
        let mut band_salts = vec![[0; GROUP]; banding.bands.div_ceil(GROUP)];
        band_salts.as_flattened_mut().fill_with(random);
        let bitmaps = Bitmaps::new(banding.filter, 0.0);
        Self { banding, simd, salt, multipliers, band_salts, bitmaps, drops_repeats: false }
    }

    /// Fits the bitmap signatures to `threshold`, and sets whether repeated elements are dropped
    /// before hashing. Neither changes any band key.
    pub fn tuned(self, threshold: f64, drops_repeats: bool) -> Self {
        Self { bitmaps: Bitmaps::new(self.banding.filter, threshold), drops_repeats, ..self }
    }

    #[inline(always)]
    fn sketch_on<L: Lanes>(&self, lanes: L, items: &Items, keys: &mut Vec<u64>) {
        let rows = self.banding.bands * self.banding.rows;
        let vectors = rows.div_ceil(size_of::<L::Vector>() / size_of::<u32>());
        let multipliers = &cast_slice(&self.multipliers)[..vectors];
        // One spare `Line`, because `fold` reads whole groups of bands and so runs past the end.
        let mut minima = vec![Line([u32::MAX; _]); self.multipliers.len() + 1];
        let mut values = [0; BATCH];
        let (mut repeats, mut distinct) = (RepeatFilter::default(), Vec::new());
        keys.reserve(items.len() * self.banding.sketch_words() + GROUP);
        for item in items.iter() {
            if item.is_empty() {
                minima.fill(Line([u32::MAX; _]));
            }
            let (mut signed, mut fresh, mut kept) = (item, true, 0);
            if self.drops_repeats {
                repeats.start(item.len());
                distinct.resize(item.len().min(PIECE).max(distinct.len()), 0);
            }
            for mut piece in item.chunks(PIECE) {
                if self.drops_repeats {
                    piece = repeats.keep(piece, &mut distinct);
                }
                for batch in piece.chunks(BATCH).filter(|_| rows > 0) {
                    let values = &mut values[..batch.len()];
                    self.scramble(batch, values);
                    let minima = &mut cast_slice_mut(&mut minima)[..vectors];
                    lower(lanes, Rows { multipliers, minima, fresh: take(&mut fresh) }, values);
                }
                kept = piece.len();
            }
            if self.drops_repeats && (1..=PIECE).contains(&item.len()) {
                signed = &distinct[..kept];
            }
            self.fold(cast_slice(&minima), keys);
            self.bitmaps.sign(signed, keys);
        }
    }

    #[inline(always)]
    fn scramble(&self, elements: &[u64], values: &mut [u32]) {
        let value = |element: u64| (mix(element ^ self.salt) >> 32) as u32 | 1;
        let Some(last) = elements.len().checked_sub(GROUP) else {
            return values.iter_mut().zip(elements).for_each(|(to, &from)| *to = value(from));
        };
        // The last group overlaps the one before it, so no partial group is left over.
        for start in (0..elements.len()).step_by(GROUP).map(|start| start.min(last)) {
            let (from, to) = (&elements[start..start + GROUP], &mut values[start..start + GROUP]);
            for lane in 0..GROUP {
                to[lane] = value(from[lane]);
            }
        }
    }

    #[inline(always)]
    fn fold(&self, minima: &[u32], keys: &mut Vec<u64>) {
        let Banding { bands, rows, .. } = self.banding;
        let end = keys.len() + bands;
        for (group, mut folded) in self.band_salts.iter().copied().enumerate() {
            for row in 0..rows {
                let minima = &minima[row * bands + group * GROUP..][..GROUP];
                for lane in 0..GROUP {
                    folded[lane] = fold(folded[lane], minima[lane].into());
                }
            }
            for key in &mut folded {
                *key = mix(*key);
            }
            keys.extend_from_slice(&folded);
        }
        keys.truncate(end);
    }
}

impl Sketcher for MinHash {
    fn sketch(&self, items: &Items, keys: &mut Vec<u64>) {
        with_backend!(self.simd, |lanes| self.sketch_on(lanes, items, keys));
    }
}

struct Rows<'a, V> {
    multipliers: &'a [V],
    minima: &'a mut [V],
    /// Whether `minima` hold nothing yet for this item, and so must start from `u32::MAX`.
    fresh: bool,
}

/// Updates each MinHash row's minimum with the products of the row's multiplier and `values`.
#[inline(always)]
fn lower<L: Lanes>(lanes: L, rows: Rows<'_, L::Vector>, values: &[u32]) {
    let blocks = rows.multipliers.chunks(MAX_HELD).zip(rows.minima.chunks_mut(MAX_HELD));
    for (multipliers, minima) in blocks {
        let block = Rows { multipliers, minima, fresh: rows.fresh };
        match multipliers.len() {
            1 => lower_held::<L, 1>(lanes, block, values),
            2 => lower_held::<L, 2>(lanes, block, values),
            3 => lower_held::<L, 3>(lanes, block, values),
            4 => lower_held::<L, 4>(lanes, block, values),
            5 => lower_held::<L, 5>(lanes, block, values),
            6 => lower_held::<L, 6>(lanes, block, values),
            7 => lower_held::<L, 7>(lanes, block, values),
            _ => lower_held::<L, MAX_HELD>(lanes, block, values),
        }
    }
}

#[inline(always)]
fn lower_held<L: Lanes, const N: usize>(lanes: L, rows: Rows<'_, L::Vector>, values: &[u32]) {
    let multipliers = &rows.multipliers[..N];
    let mut held = [L::Vector::zeroed(); N];
    if rows.fresh {
        cast_slice_mut(&mut held).fill(u32::MAX);
    } else {
        held.copy_from_slice(rows.minima);
    }
    for &value in values {
        for index in 0..N {
            held[index] = lanes.lower(held[index], multipliers[index], value);
        }
    }
    rows.minima.copy_from_slice(&held);
}
