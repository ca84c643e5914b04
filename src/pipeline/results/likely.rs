//! For `match`: decides which pairs are likely, chooses those to review, and writes `pairs/`.

use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use super::Tables;
use super::ranked::Ranked;
use crate::error::{Error, Result};
use crate::exec::rows::{AtFirst, Bag, Dataflow, Exchange, Flag, Text, row};
use crate::humanize::counted_with;
use crate::io::output::Cell;
use crate::io::{NameTail, RecordName};
use crate::metric::{Criterion, Metric};
use crate::pipeline::Observer;
use crate::pipeline::rows::{RecordId, Score};
use crate::report::{Labelled, Matched, Reviewed};
use crate::review::{Candidates, Labels, REVIEWED, TFIDF_CUT, evenly_spaced, precision};

/// How many evenly spaced unlabelled pairs represent them all when the score cut-off for likely
/// matches is chosen.
const QUANTILES: usize = 2000;

row! {
    /// Two records that are each other's best match, and that no person has labelled. The tail has
    /// both ids. The best scores sort first.
    struct Open { order: AtFirst, a: RecordId, b: RecordId, score: Score } with (Text, Text);
    struct Printed { a: AtFirst, rank: u64, score: Score, mutual: Flag, likely: Flag } with (NameTail, NameTail);
}

type Names<'a> = (RecordName<'a>, RecordName<'a>);

pub struct Judge<'a> {
    pub flow: Dataflow<'a>,
    pub criterion: &'a Criterion,
    /// A person's yes or no answers for some pairs. `None` if the job has no labels file.
    pub labels: Option<&'a Labels>,
    /// Whether the input is matched against itself, so that two records that are each other's best
    /// appear in `pairs` twice, once in each direction.
    pub is_one_side: bool,
    pub pairs: &'a Bag<Ranked>,
}

/// A person's yes or no label, joined with the result pair that it refers to.
#[derive(Clone, Copy, Serialize, Deserialize)]
struct Answer {
    label: usize,
    is_same: bool,
    a: u64,
    rank: u64,
    cost: f64,
    is_mutual: bool,
}

/// A summary of the pairs that are each other's best match, and that no person has labelled.
#[derive(Default, Serialize, Deserialize)]
struct Unlabelled {
    count: u64,
    /// The costs (distances or negated similarities) of an evenly spaced sample of the pairs, the
    /// best first.
    costs: Vec<f64>,
    worst: Option<f64>,
    review: Vec<Reviewed>,
}

impl Judge<'_> {
    /// Decides which pairs are likely matches, and writes `pairs/`. `records` is the number of
    /// records for which a match was sought.
    pub fn write(&self, tables: Tables, records: u64, observer: &mut Observer) -> Result<()> {
        let (flow, criterion) = (self.flow, self.criterion);
        let answers = self.answers()?;
        // For each record with a label that says yes, the best such row is the likely one.
        let confirmed = answers.iter().rev().filter(|answer| answer.is_same);
        let confirmed = HashMap::from_iter(confirmed.map(|answer| (answer.a, answer.rank)));
        let is_open = |pair: Ranked, names: Names| {
            pair.mutual.is_set()
                && !confirmed.contains_key(&pair.a.0)
                && self.label(names).is_none()
        };
        let unlabelled = self.unlabelled(is_open)?;
        let labels = self.distinct(answers, observer)?;
        let most = match self.labels {
            Some(_) => cut(&unlabelled, &labels),
            None if criterion.metric == Metric::Tfidf => Some(-TFIDF_CUT),
            None => Some(f64::INFINITY),
        };
        let passes = |cost: f64| most.is_some_and(|most| cost <= most);

        observer.start_at(self.worst_best_score()?);
        let (mut table, mut printed) =
            (tables.open_pairs(), tables.to.directory().is_none().then(|| Exchange::new(flow)));
        let mut write = |Printed { rank, score, mutual, likely, .. }, (a, b): Names| {
            let [mutual, likely] = [mutual, likely].map(|flag| Cell::Flag(flag.is_set()));
            let (score, rank) = (Cell::Number(score.value()), Cell::Integer(rank as i64));
            table.named_row(&[a, b], &[score, rank, mutual, likely])
        };
        let mut counts = [0u64; 4];
        self.pairs.each(|pair @ Ranked { a, rank, b, score, mutual }, names| {
            let is_accepted = is_open(pair, names) && passes(criterion.cost(score.value()));
            let is_likely = is_accepted || confirmed.get(&a.0) == Some(&rank);
            let holds =
                [rank == 1, mutual.is_set(), is_likely, is_accepted && self.is_first_copy(pair)];
            counts.iter_mut().zip(holds).for_each(|(count, holds)| *count += u64::from(holds));
            if rank == 1 {
                let likely = (mutual.is_set() && self.is_first_copy(pair)).then_some(is_likely);
                observer.best_pair(criterion, [a, b], score, likely);
            }
            let row = Printed { a: AtFirst(a.0), rank, score, mutual, likely: is_likely.into() };
            printed.as_mut().map_or_else(|| write(row, names), |printed| printed.push(row, names))
        })?;
        printed.map_or(Ok(()), |printed| printed.finish()?.each(&mut write))?;
        table.finish()?;

        let [answered, mutual, likely, accepted] = flow.sums(counts)?;
        let cut = most.filter(|most| most.is_finite()).map(|most| criterion.cost(most));
        observer.summary.likely = Some(likely);
        observer.summary.labelled = self.labels.map(|_| {
            let sample = labels.iter().filter(|label| label.is_mutual && passes(label.cost));
            let sample = Vec::from_iter(sample.map(|label| label.is_same));
            let confirmed = labels.iter().filter(|label| label.is_same).count() as u64;
            Labelled {
                labels: labels.len() as u64,
                cut,
                precision: precision(confirmed, accepted, &sample),
            }
        });
        observer.matched(Matched { records, answered, mutual, cut, review: unlabelled.review });
        Ok(())
    }

    fn label(&self, (a, b): Names) -> Option<(bool, usize)> {
        self.labels?.get(a.id, b.id)
    }

    fn is_first_copy(&self, pair: Ranked) -> bool {
        !self.is_one_side || pair.a < pair.b
    }

    /// Returns the labelled pairs of all workers, sorted by record and rank.
    fn answers(&self) -> Result<Vec<Answer>> {
        let mut own = Vec::new();
        self.pairs.for_each(|Ranked { a, rank, score, mutual, .. }, names| {
            let (cost, is_mutual) = (self.criterion.cost(score.value()), mutual.is_set());
            let answer =
                |(is_same, label)| Answer { label, is_same, a: a.0, rank, cost, is_mutual };
            own.extend(self.label(names).map(answer));
        })?;
        let mut answers = self.flow.gather(&own)?.concat();
        answers.sort_by_key(|answer| (answer.a, answer.rank));
        Ok(answers)
    }

    /// Keeps one answer per label. Warns of labels that refer to no pair of the result, and fails
    /// if that is true of them all.
    fn distinct(&self, mut answers: Vec<Answer>, observer: &mut Observer) -> Result<Vec<Answer>> {
        let places = self.labels.map_or(&[][..], |labels| &labels.places);
        answers.sort_by_key(|answer| answer.label);
        answers.dedup_by_key(|answer| answer.label);
        let is_unused = |&at: &usize| answers.get(at).is_none_or(|answer| answer.label != at);
        if let Some(first) = (0..places.len()).find(is_unused) {
            let message = format!(
                "{} no pair of this result, as at {}; labels need the inputs and settings that \
                 review.csv was made with, and its ids as they were",
                counted_with((places.len() - answers.len()) as u64, "label", ["names", "name"]),
                places[first]
            );
            if answers.is_empty() {
                return Err(Error::input(message));
            }
            observer.warn(message);
        }
        Ok(answers)
    }

    /// Sorts by score, on worker 0, the pairs for which `is_open` is true, and returns their count
    /// and samples to every worker.
    fn unlabelled(&self, is_open: impl Fn(Ranked, Names) -> bool) -> Result<Unlabelled> {
        let open = self.flow.exchange(|open| {
            self.pairs.each(|pair @ Ranked { a, b, score, .. }, names| {
                let row = Open { order: AtFirst(self.criterion.order(score.value())), a, b, score };
                let is_wanted = self.is_first_copy(pair) && is_open(pair, names);
                if is_wanted { open.push(row, (names.0.id, names.1.id)) } else { Ok(()) }
            })
        })?;
        let open = open.into_rows()?;
        let (mut seen, count) = (Unlabelled::default(), open.count());
        let [mut quantiles, mut reviewed] =
            [QUANTILES, REVIEWED].map(|it| evenly_spaced(it, count).peekable());
        open.for_each(|Open { a, b, score, .. }, (a_id, b_id)| {
            let (cost, score) = (self.criterion.cost(score.value()), score.value());
            seen.costs.extend(quantiles.next_if_eq(&seen.count).map(|_| cost));
            let pair = |_| Reviewed { records: [a.0, b.0], ids: [a_id.into(), b_id.into()], score };
            seen.review.extend(reviewed.next_if_eq(&seen.count).map(pair));
            (seen.count, seen.worst) = (seen.count + 1, Some(cost));
        })?;
        self.flow.of_first(&seen)
    }

    /// Returns the worst score of any record's best match, which is where the report's histogram
    /// starts.
    fn worst_best_score(&self) -> Result<f64> {
        let mut worst = self.criterion.cost(self.criterion.score_at(0.0));
        self.pairs.for_each(|pair, _| {
            if pair.rank == 1 {
                worst = worst.max(self.criterion.cost(pair.score.value()));
            }
        })?;
        let mut worst = [worst];
        self.flow.all_reduce(&mut worst, f64::max).map(|()| self.criterion.cost(worst[0]))
    }
}

/// Returns the greatest cost (distance or negated similarity) at which an unlabelled pair counts as
/// a likely match, or `None` if no such pair does.
fn cut(unlabelled: &Unlabelled, labels: &[Answer]) -> Option<f64> {
    let mutual = labels.iter().filter(|label| label.is_mutual);
    let labelled = &Vec::from_iter(mutual.map(|label| (label.cost, label.is_same)));
    let cut = Candidates { costs: &unlabelled.costs, unlabelled: unlabelled.count, labelled }.cut();
    // The last quantile stands for the pairs after it too.
    if cut.is_some() && cut == unlabelled.costs.last().copied() { unlabelled.worst } else { cut }
}
