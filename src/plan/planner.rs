//! Chooses the banding of least estimated cost that reaches the recall.
//!
//! Costs are fixed constants in nanoseconds, and the arithmetic is the same on every platform, so
//! the same records always give the same plan.

use serde::{Deserialize, Serialize};

use super::Sample;
use super::cascade::any_of;
use crate::error::{Error, Result};
use crate::humanize::counted;
use crate::metric::{Banding, Criterion, Family, Metric};
use crate::setting::{BANDS, METRIC, RECALL, ROWS, WIDTH};

pub const DEFAULT_RECALL: f64 = 0.99;

const MAX_BANDS: usize = 4096;
const MAX_HASHES: usize = 1 << 16;
/// A plan's projections take at most this many bytes, so that it runs in the least memory.
const MAX_PLANNED_BYTES: usize = 24 << 20;
/// The records assumed of a corpus that was not counted, or a store that may grow.
const MANY: f64 = 1e6;
/// Bucket widths to try, in radii.
const WIDTHS: [f64; 14] =
    [1.0, 1.5, 2.0, 2.5, 3.0, 3.5, 4.0, 5.0, 6.0, 8.0, 12.0, 16.0, 32.0, 128.0];

/// Sending and sorting one band key. A store also writes it, and looks it up.
const KEY: f64 = 25.0;
const STORED_KEY: f64 = 100.0;
/// Sending and sorting a candidate, once for each band that it shares.
const EMISSION: f64 = 40.0;
/// Finding the two items of a candidate.
const CANDIDATE: f64 = 40.0;

/// Taking one element of a set through the prefix filter.
const FILTERED_WORD: f64 = 30.0;

/// What the user has fixed.
#[derive(Clone, Copy, Debug, Default)]
pub struct PlanConstraints {
    pub recall: Option<f64>,
    pub bands: Option<usize>,
    pub rows: Option<usize>,
    pub width: Option<f64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Plan {
    #[serde(flatten)]
    pub banding: Banding,
    /// The chance of finding a pair that lies on the limit.
    pub recall: f64,
}

/// For each record.
pub struct Estimate {
    pub candidates: f64,
    pub nanoseconds: f64,
}

pub struct Planner<'a> {
    family: &'a dyn Family,
    /// The distance within which pairs must be found.
    pub reach: f64,
    has_width: bool,
    for_store: bool,
    words: f64,
    records: f64,
    counted: bool,
    /// What widths are measured in where the radius is zero.
    scale: f64,
    /// For each record. Every plan pays for these.
    true_pairs: f64,
    /// Distances past the reach, each with the pairs per record that the sample suggests.
    seen: Vec<(f64, f64)>,
    /// The same, for what a sample cannot show.
    assumed: Vec<(f64, f64)>,
}

impl PlanConstraints {
    /// Whether the plan is the same whatever the records are.
    pub fn are_complete(&self) -> bool {
        self.bands.is_some() && self.rows.is_some()
    }

    pub fn check(&self, metric: Metric) -> Result<()> {
        let (bands, rows) = (self.bands.unwrap_or(1), self.rows.unwrap_or(1));
        Err(Error::usage(match (self.recall, self.width) {
            (Some(recall), _) if !(recall > 0.0 && recall <= 1.0) => {
                format!("{RECALL} must be above 0 and at most 1")
            }
            (_, Some(_)) if metric.power().is_none() => {
                format!("{WIDTH} has no meaning for {METRIC}={metric}; leave it out")
            }
            (_, Some(width)) if !(1e-300..1e300).contains(&width) => {
                format!("{WIDTH} must be a number above 0")
            }
            _ if bands == 0 => format!("{BANDS} must be 1 or more"),
            _ if rows == 0 && self.bands != Some(1) => {
                format!("{ROWS} must be 1 or more; {BANDS}=1 {ROWS}=0 compares every pair")
            }
            _ if bands > MAX_BANDS || bands.saturating_mul(rows) > MAX_HASHES => {
                format!(
                    "that banding is too large to run; \
                     keep {BANDS} to {MAX_BANDS}, and {BANDS} times {ROWS} to {MAX_HASHES}"
                )
            }
            _ => return Ok(()),
        }))
    }
}

impl<'a> Planner<'a> {
    pub fn new(
        criterion: &Criterion,
        family: &'a dyn Family,
        sample: Option<&Sample>,
        for_store: bool,
    ) -> Self {
        let records = sample.and_then(|sample| sample.records).map(|records| records as f64);
        let counted = records.is_some();
        let records =
            records.map_or(MANY, |records| if for_store { records.max(MANY) } else { records });
        let reach = criterion.reach();
        // A handful of records says nothing of those to come.
        let sample = sample.filter(|sample| sample.items >= 64 || !for_store);
        let typical =
            sample.and_then(|sample| sample.quantile(0.5)).filter(|&distance| distance > 0.0);
        let scale = typical.map_or(1.0, |typical| typical / 1024.0);
        let mut seen = sample.map_or_else(Vec::new, |sample| sample.profile(records));
        let true_pairs = seen
            .extract_if(.., |&mut (distance, _)| distance <= reach)
            .map(|(_, pairs)| pairs)
            .sum();
        let mut assumed = Vec::new();
        match criterion.metric {
            // Real text has ever more pairs at ever lower similarity, which a small sample misses.
            Metric::Jaccard => {
                let pairs =
                    |distance: f64| libm::exp(8.0 * (distance - 0.5)) * (records / MANY).min(1.0);
                assumed.extend(
                    (1..20)
                        .map(|step| f64::from(step) / 20.0)
                        .map(|distance| (distance, pairs(distance))),
                );
            }
            _ if sample.is_some() => {}
            Metric::Cosine => assumed.push(((4.0 * reach).clamp(0.5, 1.4), records / 2.0)),
            _ => {
                assumed.push((5.0 * reach.max(if reach > 0.0 { 0.0 } else { 4.0 }), records / 2.0))
            }
        }
        let (has_width, words) =
            (criterion.metric.power().is_some(), sample.map_or(128.0, |sample| sample.words));
        Self {
            family,
            reach,
            has_width,
            for_store,
            words,
            records,
            counted,
            scale,
            true_pairs,
            seen,
            assumed,
        }
    }

    pub fn plan(&self, constraints: PlanConstraints) -> Result<Plan> {
        let wanted = constraints.recall.unwrap_or(DEFAULT_RECALL);
        let unit = if self.reach > 0.0 { self.reach } else { self.scale };
        let widths: Vec<_> = match constraints.width {
            _ if !self.has_width || constraints.rows == Some(0) => vec![None],
            Some(width) => vec![Some(width)],
            None if constraints.are_complete() && constraints.recall.is_none() => {
                vec![Some(4.0 * unit)]
            }
            None => WIDTHS.iter().map(|radii| Some(radii * unit)).collect(),
        };
        if let (Some(bands), Some(rows)) = (constraints.bands, constraints.rows) {
            let plans: Vec<_> =
                widths.iter().map(|&width| self.rate(Banding { bands, rows, width })).collect();
            let plan = plans.iter().find(|plan| plan.recall >= constraints.recall.unwrap_or(0.0));
            return plan.copied().ok_or_else(|| {
                let reached = plans.last().map_or(0.0, |plan| plan.recall);
                Error::usage(format!(
                    "with {} of {} the recall is {reached:.6}, \
                     under {RECALL}={wanted}; add bands, or take rows away",
                    counted(bands as u64, "band"),
                    counted(rows as u64, "row")
                ))
            });
        }
        let all_rows = || constraints.rows.map_or(1..=256, |rows| rows..=rows);
        let shapes = widths.iter().flat_map(|&width| all_rows().map(move |rows| (rows, width)));
        let banded = shapes.filter_map(|(rows, width)| {
            let bands = constraints.bands.or_else(|| self.bands_for(rows, width, wanted))?;
            let bytes = bands * rows * self.family.costs(self.words).bytes_per_hash;
            let fits = bands * rows <= MAX_HASHES
                && (bytes <= MAX_PLANNED_BYTES || constraints.rows.is_some());
            fits.then(|| self.rate(Banding { bands, rows, width }))
        });
        let is_free = !self.for_store
            && constraints.bands.is_none()
            && constraints.rows.is_none()
            && constraints.width.is_none();
        let plans = banded.chain(is_free.then(|| self.rate(Banding::EXHAUSTIVE)));
        // Records that were not counted may be any number, so comparing them all comes last.
        let cost = |banding: Banding| match banding.is_exhaustive() && !self.counted {
            true => f64::INFINITY,
            false => self.estimate(banding).nanoseconds,
        };
        let costed =
            plans.filter(|plan| plan.recall >= wanted).map(|plan| (cost(plan.banding), plan));
        costed.min_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, plan)| plan).ok_or_else(|| {
            Error::usage(format!(
                "no banding that can run reaches {RECALL}={wanted}; \
                 lower that, tighten the threshold or radius, or leave {BANDS} and {ROWS} to \
                 the planner"
            ))
        })
    }

    fn rate(&self, banding: Banding) -> Plan {
        let band = libm::pow(self.family.collision(self.reach, banding.width), banding.rows as f64);
        // Only a band that cannot miss makes a recall of 1, however close rounding brings it.
        let most = if band < 1.0 { 1.0f64.next_down() } else { 1.0 };
        Plan { banding, recall: any_of(banding.bands, band).min(most) }
    }

    fn bands_for(&self, rows: usize, width: Option<f64>, recall: f64) -> Option<usize> {
        let band = libm::pow(self.family.collision(self.reach, width), rows as f64);
        let bands =
            if band < 1.0 { (libm::log1p(-recall) / libm::log1p(-band)).ceil() } else { 1.0 };
        (bands <= MAX_BANDS as f64).then_some((bands as usize).max(1))
    }

    pub fn estimate(&self, Banding { bands, rows, width }: Banding) -> Estimate {
        let costs = self.family.costs(self.words);
        if rows == 0 {
            let candidates = (self.records - 1.0).max(0.0) / 2.0;
            return Estimate { candidates, nanoseconds: candidates * costs.comparison };
        }
        // Items come from memory, and not from the cache as they do when all are compared.
        let comparison = CANDIDATE + 2.0 * costs.comparison;
        let misses = |profile: &[(f64, f64)]| {
            profile.iter().fold((0.0, 0.0), |(candidates, cost), &(distance, pairs)| {
                let band = libm::pow(self.family.collision(distance, width), rows as f64);
                let found = pairs * any_of(bands, band);
                (
                    candidates + found,
                    cost + found * comparison + pairs * band * bands as f64 * EMISSION,
                )
            })
        };
        let (seen, assumed) = (misses(&self.seen), misses(&self.assumed));
        // However heavy the buckets of sets are, a prefix filter settles them at a bounded cost.
        let most =
            self.family.set_threshold().map_or(f64::INFINITY, |_| FILTERED_WORD * self.words);
        let spared = (most / seen.1).min(1.0);
        let key = if self.for_store { STORED_KEY } else { KEY };
        let hashing = bands as f64 * (key + costs.band + rows as f64 * costs.hash);
        let candidates = self.true_pairs + spared * seen.0 + assumed.0;
        Estimate { candidates, nanoseconds: hashing + spared * seen.1 + assumed.1 }
    }
}
