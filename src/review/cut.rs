//! Uses a few labelled pairs to choose a cut-off for all pairs, and to estimate the precision of
//! the pairs that pass it.
//!
//! Pairs are ranked here by their *cost*: a distance or a negated similarity, so less is better.
//! Only the order of costs matters, so one rule serves every metric.

use crate::plan::wilson;
use crate::report::Precision;

/// The prior, as (mean, standard deviation), for the logistic curve's two parameters: the log odds
/// that the median pair is true, and the rise in log odds from the worst pair to the best.
const PRIOR: [(f64, f64); 2] = [(0.5, 3.0), (5.0, 5.0)];
/// The assumed ratio of all true pairs to the true pairs among the candidates. It is over 1 because
/// some true pairs are no record's best match.
const TRUE_PAIRS: f64 = 1.2;

/// Up to `wanted` evenly spaced indexes below `count`: the middles of equal parts of that range.
pub fn evenly_spaced(wanted: usize, count: u64) -> impl Iterator<Item = u64> {
    let parts = count.min(wanted as u64);
    (0..parts)
        .map(move |part| ((2 * part + 1) as u128 * count as u128 / (2 * parts) as u128) as u64)
}

/// The pairs for which a cut-off is chosen. A pair's cost is its distance or negated similarity.
pub struct Candidates<'a> {
    /// The costs of an evenly spaced sample of the unlabelled pairs, ascending.
    pub costs: &'a [f64],
    pub unlabelled: u64,
    /// The cost of each labelled pair, and whether its label says that it is a true pair.
    pub labelled: &'a [(f64, bool)],
}

impl Candidates<'_> {
    /// The cut-off: the greatest cost to accept, chosen for the best expected F1 score. `None` if
    /// it is best to accept no pair.
    pub fn cut(&self) -> Option<f64> {
        let curve = self.fit();
        let each = self.unlabelled as f64 / self.costs.len().max(1) as f64;
        let expected = |cost: &f64| each * chance(curve, self.position(*cost));
        let known = self.labelled.iter().filter(|label| label.1).count() as f64;
        let all = TRUE_PAIRS * (known + self.costs.iter().map(expected).sum::<f64>());
        let (mut right, mut accepted) = (known, known);
        let worst_known = self.labelled.iter().filter(|label| label.1).map(|label| label.0);
        let none = worst_known.filter(|&cost| self.costs.first().is_none_or(|&best| cost < best));
        let mut best = (right / (accepted + all), none.reduce(f64::max));
        // The cut may pass a pair that is labelled false only if a worse one is labelled true.
        let is_last = |cost: f64| self.labelled.iter().all(|other| !other.1 || other.0 < cost);
        let refused = self.labelled.iter().map(|label| label.0).filter(|&cost| is_last(cost));
        let end = refused.fold(f64::INFINITY, f64::min);
        for tied in self.costs.chunk_by(|a, b| a == b).take_while(|tied| tied[0] < end) {
            right += tied.len() as f64 * expected(&tied[0]);
            accepted += tied.len() as f64 * each;
            if right / (accepted + all) > best.0 && known > 0.0 {
                best = (right / (accepted + all), Some(tied[0]));
            }
        }
        best.1
    }

    /// The rank of `cost` among the unlabelled pairs, scaled from −½ for the worst to ½ for the
    /// best.
    fn position(&self, cost: f64) -> f64 {
        let better = self.costs.partition_point(|&other| other < cost);
        let not_worse = self.costs.partition_point(|&other| other <= cost);
        0.5 - (better + not_worse) as f64 / (2 * self.costs.len()).max(1) as f64
    }

    /// Fits a logistic curve for the chance that a pair is true, given its rank, to the labels and
    /// the prior. Uses Newton's method with a capped step, and returns the intercept and the slope.
    fn fit(&self) -> [f64; 2] {
        let points =
            Vec::from_iter(self.labelled.iter().map(|&(cost, it)| (self.position(cost), it)));
        let mut curve = PRIOR.map(|(mean, _)| mean);
        for _ in 0..200 {
            let [mut aa, mut bb] = PRIOR.map(|(_, deviation)| 1.0 / (deviation * deviation));
            let (mut a, mut b, mut ab) =
                (aa * (PRIOR[0].0 - curve[0]), bb * (PRIOR[1].0 - curve[1]), 0.0);
            for &(x, is_true) in &points {
                let p = chance(curve, x);
                let (error, weight) = (f64::from(is_true) - p, p * (1.0 - p));
                (a, b) = (a + error, b + error * x);
                (aa, ab, bb) = (aa + weight, ab + weight * x, bb + weight * x * x);
            }
            let step = [bb * a - ab * b, aa * b - ab * a].map(|it| it / (aa * bb - ab * ab));
            let length = step[0].abs().max(step[1].abs()).max(1.0);
            curve = [0, 1].map(|at| curve[at] + step[at] / length);
        }
        curve
    }
}

fn chance([middle, rise]: [f64; 2], position: f64) -> f64 {
    1.0 / (1.0 + libm::exp(-middle - rise * position))
}

/// Estimates the share of true pairs among `confirmed` pairs that are labelled true and `accepted`
/// unlabelled pairs. `sample` holds the labels of the pairs that pass the cut-off. Those were drawn
/// evenly, so their Wilson interval holds for the unlabelled pairs, even if the fitted curve is
/// wrong.
pub fn precision(confirmed: u64, accepted: u64, sample: &[bool]) -> Option<Precision> {
    let (hits, trials) = (sample.iter().filter(|&&it| it).count() as u64, sample.len() as u64);
    let (low, high) = wilson(hits, trials);
    let rate = if trials == 0 { 0.5 } else { hits as f64 / trials as f64 };
    let [estimate, low, high] = [rate, low, high]
        .map(|rate| (confirmed as f64 + rate * accepted as f64) / (confirmed + accepted) as f64);
    (confirmed + accepted > 0).then_some(Precision { estimate, low, high })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::metric::random::Random;
    use crate::review::REVIEWED;

    #[test]
    fn places_are_the_middles_of_equal_parts() {
        assert_eq!(Vec::from_iter(evenly_spaced(3, 30)), [5, 15, 25]);
        assert_eq!(Vec::from_iter(evenly_spaced(30, 3)), [0, 1, 2]);
        assert_eq!(evenly_spaced(30, 0).count(), 0);
    }

    #[test]
    fn labels_that_agree_accept_all_or_none() {
        let costs = Vec::from_iter((0..100).map(f64::from));
        let cut = |answer| {
            let labelled = Vec::from_iter((0..30).map(|at| (3.3 * f64::from(at) + 1.5, answer)));
            Candidates { costs: &costs, unlabelled: 100, labelled: &labelled }.cut()
        };
        assert_eq!([cut(true), cut(false)], [Some(99.0), None]);
    }

    #[test]
    fn the_cut_stops_before_a_last_label_that_says_no() {
        let costs = Vec::from_iter((0..100).map(f64::from));
        let labelled = Vec::from_iter((0..30).map(|at| (3.3 * f64::from(at) + 1.5, at < 29)));
        assert_eq!(
            Candidates { costs: &costs, unlabelled: 100, labelled: &labelled }.cut(),
            Some(97.0)
        );
    }

    /// The simulated chances of a true pair level off short of 0 and 1, so most are not logistic.
    #[test]
    fn the_cut_is_nearly_the_best_and_the_interval_covers_the_truth() {
        let (mut random, mut covered, mut loss) = (Random::new(1), 0, 0.0);
        const RUNS: u32 = 400;
        for _ in 0..RUNS {
            let (middle, rise) =
                (200.0 + 900.0 * random.uniform(), 0.003 + 0.05 * random.uniform());
            let (floor, ceiling) = (0.1 * random.uniform(), 1.0 - 0.3 * random.uniform());
            let truth = Vec::from_iter((0..1000).map(|at| {
                let curve = chance([0.0, rise], middle - f64::from(at));
                random.uniform() < floor + (ceiling - floor) * curve
            }));
            let asked = Vec::from_iter(evenly_spaced(REVIEWED, 1000));
            let labelled = Vec::from_iter(asked.iter().map(|&at| (at as f64, truth[at as usize])));
            let costs = (0..1000).filter(|at| !asked.contains(at)).map(|at| at as f64);
            let costs = Vec::from_iter(costs);
            let cut = Candidates { costs: &costs, unlabelled: 970, labelled: &labelled }.cut();

            let count = |pairs: &[bool]| pairs.iter().filter(|&&it| it).count() as f64;
            let f1 = |end: usize| 2.0 * count(&truth[..end]) / (end as f64 + 1.2 * count(&truth));
            let end = cut.map_or(0, |cut| cut as usize + 1);
            loss += (0..=100).map(|step| f1(10 * step)).fold(0.0, f64::max) - f1(end);

            let accepted = costs.iter().map(|&at| at as usize).filter(|&at| at < end);
            let accepted = Vec::from_iter(accepted.map(|at| truth[at]));
            let passing = labelled.iter().filter(|label| label.0 < end as f64);
            let sample = Vec::from_iter(passing.map(|label| label.1));
            let confirmed = labelled.iter().filter(|label| label.1).count() as u64;
            let stated = precision(confirmed, accepted.len() as u64, &sample).unwrap();
            let real =
                (confirmed as f64 + count(&accepted)) / (confirmed + accepted.len() as u64) as f64;
            covered += u32::from((stated.low..=stated.high).contains(&real));
        }
        let (coverage, loss) = (f64::from(covered) / f64::from(RUNS), loss / f64::from(RUNS));
        assert!((0.92..0.995).contains(&coverage) && loss < 0.04, "{coverage} {loss}");
    }
}
