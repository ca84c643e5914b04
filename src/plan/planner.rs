//! Chooses the banding of least estimated cost that reaches the recall.

use serde::{Deserialize, Serialize};

use super::cascade::any_of;
use super::constraints::{MAX_BANDS, MAX_HASHES};
use super::cost::{CostModel, MANY};
use super::{PlanConstraints, Profile, Sample};
use crate::error::{Error, Result};
use crate::humanize::counted;
use crate::metric::{Banding, Criterion, Family, Filter};
use crate::setting::{BANDS, RECALL, ROWS};

/// The most bytes that a plan's hash functions may take, so that it runs on the smallest budget.
const MAX_PLANNED_BYTES: usize = 24 << 20;
/// The most hash functions in a join's plan. With a signature filter, more would not help.
const MAX_FILTERED_HASHES: usize = 1 << 13;
/// The share of the allowed misses (1 − recall) that the signature filter may cause.
const FILTER_MISSES: f64 = 0.1;
/// The bucket widths to try for an `lp` distance, as multiples of the radius.
const WIDTHS: [f64; 14] =
    [1.0, 1.5, 2.0, 2.5, 3.0, 3.5, 4.0, 5.0, 6.0, 8.0, 12.0, 16.0, 32.0, 128.0];

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Plan {
    #[serde(flatten)]
    pub banding: Banding,
    /// The least chance of finding a pair that lies on the limit.
    pub recall: f64,
}

impl Plan {
    pub const EXHAUSTIVE: Self = Self { banding: Banding::EXHAUSTIVE, recall: 1.0 };
}

pub struct Planner<'a> {
    family: &'a dyn Family,
    /// The distance within which pairs must be found.
    pub reach: f64,
    has_width: bool,
    for_store: bool,
    pub model: CostModel<'a>,
}

/// The most memory that the hash functions of a join's plan can take.
pub fn most_planned_bytes(family: &dyn Family) -> usize {
    (MAX_FILTERED_HASHES * family.costs(1.0).bytes_per_hash).min(MAX_PLANNED_BYTES)
}

impl<'a> Planner<'a> {
    /// Makes a planner from a sample of the first records, or from typical values if there is no
    /// sample.
    pub fn new(
        criterion: &Criterion,
        family: &'a dyn Family,
        sample: Option<&Sample>,
        for_store: bool,
    ) -> Self {
        let records = sample.and_then(|sample| sample.records).map(|records| records as f64);
        let records = if for_store { Some(records.unwrap_or(MANY).max(MANY)) } else { records };
        // For a store, ignore a tiny sample: it says nothing of the records that will be added.
        let profile = match sample.filter(|sample| sample.items >= 64 || !for_store) {
            Some(sample) => Profile { records, ..sample.profile(records.unwrap_or(MANY)) },
            None => Profile::unknown(records),
        };
        Self::of_profile(criterion, family, profile, for_store)
    }

    pub fn of_profile(
        criterion: &Criterion,
        family: &'a dyn Family,
        profile: Profile,
        for_store: bool,
    ) -> Self {
        let (reach, has_width) = (criterion.reach(), criterion.metric.power().is_some());
        let model = CostModel::new(criterion, family, profile, for_store);
        Self { family, reach, has_width, for_store, model }
    }

    pub fn plan(&self, constraints: PlanConstraints) -> Result<Plan> {
        let cost = |plan: Plan| match plan.banding.is_exhaustive()
            && self.model.profile.records.is_none()
        {
            // An uncounted corpus may be huge, so comparing all pairs is the last resort.
            true => f64::INFINITY,
            false => self.model.estimate(plan.banding).nanoseconds(),
        };
        self.best(constraints, cost)
    }

    /// Chooses the final plan after the first pass has hashed the records with `opening`. Keeps
    /// `opening` unless another plan saves more than it costs to read and hash all records again.
    pub fn revise(&self, constraints: PlanConstraints, opening: Plan) -> Result<Plan> {
        let anew =
            |plan: Plan| self.model.estimate(plan.banding).nanoseconds() + self.model.rereading();
        let as_it_is = |plan: Plan| self.model.estimate(plan.banding).pairing;
        // Ignore a lossless filter when comparing bandings: the size of `opening`'s filter depends
        // on the order of the input, and the chosen banding must not.
        let is_opening = |plan: Plan| plan.banding.is_equivalent(opening.banding);
        let best = self
            .best(constraints, |plan| if is_opening(plan) { as_it_is(plan) } else { anew(plan) })?;
        Ok(if is_opening(best) && as_it_is(opening) <= anew(best) { opening } else { best })
    }

    /// Returns the plan of least `cost` among those that meet the constraints.
    pub(super) fn best(
        &self,
        constraints: PlanConstraints,
        cost: impl Fn(Plan) -> f64,
    ) -> Result<Plan> {
        let (wanted, widths) = (constraints.wanted_recall(), self.widths(constraints));
        if let (Some(bands), Some(rows)) = (constraints.bands, constraints.rows) {
            let plans = widths.iter().map(|&width| self.rate(Banding::new(bands, rows, width)));
            return first_to_reach(plans.collect(), constraints.recall.unwrap_or(0.0));
        }
        let mut filters = vec![Filter::NONE];
        if !self.for_store {
            // A user who sets bands, rows or width gets every pair that shares a band, so the
            // filter must then be lossless.
            let may_miss = constraints.are_free() && self.reach > 0.0;
            let miss = if may_miss { FILTER_MISSES * (1.0 - wanted) } else { 0.0 };
            filters.extend(self.family.filters(self.model.profile.sizes.usual(), miss));
        }
        let mut bandings = Vec::new();
        for (&width, &filter) in
            widths.iter().flat_map(|width| filters.iter().map(move |filter| (width, filter)))
        {
            let banding = |rows| {
                let bands = constraints
                    .bands
                    .or_else(|| self.bands_for(rows, width, wanted / (1.0 - filter.miss)))?;
                let banding = Banding::new(bands, rows, width).with_filter(filter);
                (banding.hashes() <= self.most_hashes(constraints)).then_some(banding)
            };
            bandings
                .extend(constraints.rows.map_or(1..=256, |rows| rows..=rows).map_while(banding));
            if constraints.are_free() && !self.for_store {
                bandings.extend(
                    self.family.exact_bandings().iter().map(|exact| exact.with_filter(filter)),
                );
            }
        }
        if constraints.are_free() && !self.for_store {
            // A short code's error is only roughly normal, so plan for half the allowed misses.
            let screen = Filter { words: 0, miss: (1.0 - wanted) / 2.0 };
            bandings.push(Banding::EXHAUSTIVE);
            bandings
                .extend(self.family.screening().map(|_| Banding::EXHAUSTIVE.with_filter(screen)));
        }
        let plans = bandings.into_iter().map(|banding| self.rate(banding));
        let costed = plans.filter(|plan| plan.recall >= wanted).map(|plan| (cost(plan), plan));
        costed.min_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, plan)| plan).ok_or_else(|| {
            Error::usage(format!(
                "no banding that can run reaches {RECALL} {wanted}; \
                 lower that, tighten the threshold or radius, or leave {BANDS} and {ROWS} to \
                 the planner"
            ))
        })
    }

    fn widths(&self, constraints: PlanConstraints) -> Vec<Option<f64>> {
        // Widths are multiples of the radius or, if that is zero, of 1/1024 of the commonest
        // distance.
        let commonest = self.model.profile.pairs.iter().max_by(|a, b| a.1.total_cmp(&b.1));
        let is_sampled = self.model.profile.pairs.len() > 1;
        let usual = commonest.map(|pairs| pairs.0).filter(|&distance| is_sampled && distance > 0.0);
        let unit =
            if self.reach > 0.0 { self.reach } else { usual.map_or(1.0, |usual| usual / 1024.0) };
        match constraints.width {
            _ if !self.has_width || constraints.rows == Some(0) => vec![None],
            Some(width) => vec![Some(width)],
            None if constraints.are_complete() && constraints.recall.is_none() => {
                vec![Some(4.0 * unit)]
            }
            None => WIDTHS.iter().map(|radii| Some(radii * unit)).collect(),
        }
    }

    fn most_hashes(&self, constraints: PlanConstraints) -> usize {
        let bytes =
            if self.for_store { MAX_PLANNED_BYTES } else { most_planned_bytes(self.family) };
        let fitting = bytes / self.family.costs(1.0).bytes_per_hash.max(1);
        if constraints.rows.is_some() { MAX_HASHES } else { fitting.min(MAX_HASHES) }
    }

    fn rate(&self, banding: Banding) -> Plan {
        let band = libm::pow(self.family.collision(self.reach, banding.width), banding.rows as f64);
        // Report a recall of 1 only if a band cannot miss, and never because of rounding.
        let most = if band < 1.0 { 1.0f64.next_down() } else { 1.0 };
        let banded =
            if banding.parts.is_some() { 1.0 } else { any_of(banding.bands, band).min(most) };
        Plan { banding, recall: banded * (1.0 - banding.filter.miss) }
    }

    fn bands_for(&self, rows: usize, width: Option<f64>, recall: f64) -> Option<usize> {
        let band = libm::pow(self.family.collision(self.reach, width), rows as f64);
        let bands =
            if band < 1.0 { (libm::log1p(-recall) / libm::log1p(-band)).ceil() } else { 1.0 };
        (bands <= MAX_BANDS as f64).then_some((bands as usize).max(1))
    }
}

/// Returns the first plan whose recall reaches `wanted`. The plans have the bands and rows that the
/// user set, and differ only in bucket width.
fn first_to_reach(plans: Vec<Plan>, wanted: f64) -> Result<Plan> {
    let Plan { banding, recall } = plans.last().copied().unwrap_or(Plan::EXHAUSTIVE);
    plans.into_iter().find(|plan| plan.recall >= wanted).ok_or_else(|| {
        Error::usage(format!(
            "with {} of {} the recall is {recall:.6}, \
             under {RECALL} {wanted}; add bands, or take rows away",
            counted(banding.bands as u64, "band"),
            counted(banding.rows as u64, "row")
        ))
    })
}
