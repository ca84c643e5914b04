//! The generator for the best K, weighted sets and screened vectors: every node is a query of an index of the others.
//!
//! Nodes are spread evenly over the workers. The *targets* are then sent to all workers, one block
//! at a time, and each worker passes its own queries through an index of the block. So neither side
//! has to fit in memory.

mod blocks;
mod crowds;
mod within;

use blocks::{Blocks, Held};
pub use crowds::Tally;

use super::{Found, Generator, Goal, GroupedItem, Scope, Search};
use crate::error::Result;
use crate::exec::rows::{Rows, Stream, Words, WorkerId, row};
use crate::metric::{Criterion, Metric, Shape};
use crate::nearest::{AllPairs, Bits, Method, Sets, Vectors, Weighted};
use crate::pipeline::rows::{Edge, Item, NodeId, Score};
use crate::report::Audit;
use crate::text::mix;

pub(super) const GENERATOR: Generator = Generator {
    applies: |search| {
        matches!(search.goal, Goal::Best(_))
            || search.measure.criterion.is_weighted()
            || search.banding.is_screened()
    },
    run: |search, nodes| {
        let items = nodes.fetch_all(search.flow)?;
        match search.goal {
            Goal::Best(wanted) => search.best(items, wanted),
            Goal::Components if !search.banding.is_screened() => {
                search.components_within_limit(items)
            }
            _ => search.all_within_limit(items),
        }
    },
};

/// With at most this many vectors, every pair is compared exactly and no index is built.
const FEW_VECTORS: u64 = 1000;
/// How many vectors are sampled to estimate the mean of them all.
const CENTRE_SAMPLE: usize = 64;

#[derive(Clone, Copy, PartialEq)]
pub struct BestK {
    pub count: usize,
    /// The worst score that is wanted, if there is one.
    pub limit: Option<f64>,
    pub recall: f64,
}

row! {
    struct Spread { worker: WorkerId, group: u64, node: NodeId } with Words;
    struct Seed { worker: WorkerId, group: u64, query: NodeId, node: NodeId, score: Score };
}

impl BestK {
    /// Returns how many neighbours to search for: `count`, plus one if the input is matched against
    /// itself, because a query then finds itself.
    pub fn nodes(self, scope: Scope) -> usize {
        self.count.saturating_add(matches!(scope, Scope::All).into())
    }
}

/// Converts the worst acceptable score to a cost (a distance or a negated similarity). With no
/// `limit`, it is infinite.
fn most_cost(criterion: &Criterion, limit: Option<f64>) -> f64 {
    limit.map_or(f64::INFINITY, |limit| criterion.cost(limit))
}

impl Search<'_> {
    /// Returns an edge from each input node, as `a`, to each of its K best matches. With
    /// `--against`, each of that side's nodes that is some node's best also gets an edge to its own
    /// best.
    fn best(&self, items: Rows<Item>, wanted: BestK) -> Result<Found> {
        let (flow, criterion) = (self.flow, self.measure.criterion);
        let method = &*self.method(&items, wanted.recall)?;
        let [first, second] = self.spread(&items)?;
        drop(items);
        let mut blocks = Blocks { flow, method, comparisons: 0 };
        let (count, most) = (wanted.nodes(self.scope), most_cost(criterion, wanted.limit));
        let forward = blocks.best(&first, &second, flow.no_rows(), (count, most))?;
        let back = match self.scope {
            Scope::Across(_) => {
                let seeds = self.turned_round(&forward)?;
                let mut chosen = seeds.read();
                let queries = second.read().filter(|GroupedItem { group, node }| {
                    let next =
                        chosen.skip_while(|it| (it.group, it.query) < (group, node))?.peek()?;
                    Ok(next.is_some_and(|it| it.query == node))
                })?;
                blocks.best(&queries, &first, seeds, (1, most))?
            }
            _ => flow.no_rows(),
        };
        let edges = self.edges([&forward, &back])?.into_rows()?;
        Ok(Found::complete(edges, flow.no_rows(), blocks.comparisons))
    }

    /// Reverses each query's best match, making the query the first known neighbour of that match.
    /// The search in the opposite direction can then skip anything worse.
    fn turned_round(&self, held: &Rows<Held>) -> Result<Rows<Held>> {
        let (flow, criterion, mut best) = (self.flow, self.measure.criterion, None::<Held>);
        let seeds = flow.exchange(|seeds| {
            let mut send = |best: Option<Held>| {
                best.map_or(Ok(()), |Held { group, query, node, score, .. }| {
                    let worker = self.worker_of(node);
                    seeds.push(Seed { worker, group, query: node, node: query, score }, ())
                })
            };
            let order = |it: Held| (criterion.order(it.score.value()), it.node);
            held.read().each_head(|next| {
                send(best.take_if(|best| best.query != next.query))?;
                best = Some(best.filter(|&best| order(best) < order(next)).unwrap_or(next));
                Ok(())
            })?;
            send(best)
        })?;
        seeds.map(|Seed { group, query, node, score, .. }, (), held| {
            let cost = Score::of(criterion.cost(score.value()));
            held.push(Held { group, query, node, cost, score }, ())
        })
    }

    /// Measures recall: finds the true best matches of `size` sampled nodes by brute force, and
    /// counts how many are in `edges`.
    pub fn audit_best(
        &self,
        items: &Rows<Item>,
        edges: &Rows<Edge>,
        wanted: BestK,
        size: usize,
    ) -> Result<Audit> {
        let (flow, criterion) = (self.flow, self.measure.criterion);
        let first_side =
            items.read().filter(|it| Ok(self.scope.is_second(it.node) != Some(true)))?;
        let sample = self.draw(&first_side, size)?;
        let [first, second] = self.spread(items)?;
        flow.begin("audit");
        let queries = first.read().filter(|it| Ok(sample.contains(&it.node)))?;
        let mut blocks = Blocks { flow, method: &self.all_pairs_method(), comparisons: 0 };
        let bar = (wanted.nodes(self.scope), most_cost(criterion, wanted.limit));
        let truth = blocks.best(&queries, &second, flow.no_rows(), bar)?;
        let is_dense = criterion.shape() != Shape::Text && !criterion.is_sparse;
        let (mut edges, mut true_pairs, mut found) = (edges.read(), 0, 0);
        self.edges([&truth])?.each_head(|edge| {
            if edge.a != edge.b && (is_dense || edge.score.value() > 0.0) {
                true_pairs += 1;
                found += u64::from(edges.seek(edge)?.is_some());
            }
            Ok(())
        })?;
        let [true_pairs, found] = flow.sums([true_pairs, found])?;
        Ok(Audit::new(sample.len(), true_pairs, found))
    }

    fn edges<const N: usize>(&self, held: [&Rows<Held>; N]) -> Result<Stream<Edge>> {
        self.flow.exchange(|edges| {
            held.into_iter().try_for_each(|held| {
                held.each(|Held { query, node, score, .. }, ()| {
                    edges.push(Edge { b: node, a: query, score }, ())
                })
            })
        })
    }

    /// Spreads the items evenly over the workers, and returns this worker's queries and the items
    /// to index. Each item's `--group` word becomes its row's key.
    fn spread(&self, items: &Rows<Item>) -> Result<[Rows<GroupedItem>; 2]> {
        self.spread_by(items, |item| {
            let (item, group) = self.family.elements(item);
            (item.len(), group)
        })
    }

    /// As [`Self::spread`], where `split` returns how many words of an item to keep, and its group.
    fn spread_by(
        &self,
        items: &Rows<Item>,
        split: impl Fn(&[u64]) -> (usize, u64),
    ) -> Result<[Rows<GroupedItem>; 2]> {
        self.flow.begin("spread");
        let side = |is_second: Option<bool>| {
            let spread = items.read().exchange(self.flow, |Item { node }, item, spread| {
                let (length, group) = split(item);
                let item = &item[..length];
                match self.scope.is_second(node) == is_second {
                    true => spread.push(Spread { worker: self.worker_of(node), group, node }, item),
                    false => Ok(()),
                }
            })?;
            spread.map(|Spread { group, node, .. }, item, own| {
                own.push(GroupedItem { group, node }, item)
            })
        };
        match self.scope {
            Scope::Across(_) => Ok([side(Some(false))?, side(Some(true))?]),
            _ => side(None).map(|all| [all.clone(), all]),
        }
    }

    fn worker_of(&self, node: NodeId) -> WorkerId {
        WorkerId(self.flow.owner(mix(node.0)) as u64)
    }

    fn method(&self, items: &Rows<Item>, recall: f64) -> Result<Box<dyn Method>> {
        let (flow, metric) = (self.flow, self.measure.criterion.metric);
        if self.measure.criterion.is_weighted() {
            return Ok(Box::new(Weighted));
        } else if metric.shape() == Shape::Text {
            return Ok(Box::new(Sets));
        }
        let drawn = self.draw(items, CENTRE_SAMPLE)?;
        let own = items.read().collect(|Item { node }, item| {
            drawn.contains(&node).then(|| self.family.elements(item).0.to_vec())
        })?;
        let mut sample = flow.gather(&own)?.concat();
        sample.sort_unstable();
        let (exact, is_few) = (self.all_pairs_method(), flow.sum(items.count())? <= FEW_VECTORS);
        Ok(match metric {
            _ if is_few => Box::new(exact),
            Metric::Hamming if Bits::fits(&sample[0]) => Box::new(Bits),
            Metric::Cosine | Metric::L2 if recall < 1.0 && Vectors::fits(&sample[0]) => {
                let is_angular = metric == Metric::Cosine;
                Box::new(Vectors::new(exact.family, is_angular, &sample, recall, self.seed))
            }
            _ => Box::new(exact),
        })
    }

    fn all_pairs_method(&self) -> AllPairs {
        let mut criterion = *self.measure.criterion;
        criterion.is_grouped = false;
        AllPairs { family: criterion.family(None), is_similarity: criterion.metric.is_similarity() }
    }
}
