//! Searches for this worker's queries among the *targets* (the items to index) of all workers, one
//! memory-sized block of targets at a time.

use crate::error::Result;
use crate::exec::rows::{Dataflow, RowWriter, Rows, Stream, row};
use crate::metric::Items;
use crate::nearest::{Best, Block, Index, Method, Neighbour};
use crate::pipeline::rows::{NodeId, Score};
use crate::pipeline::search::GroupedItem;

/// How many twelfths of a worker's memory one block of items and its index may take.
const BLOCK_SLICES: usize = 4;
/// The largest block of items to index at once, because an index numbers its entries in 32 bits.
const MOST_BLOCK_BYTES: usize = 1 << 30;
/// The most queries that are searched at once.
const BATCH: usize = 256;

row! {
    /// One of the best neighbours found so far for `query`.
    pub struct Held { group: u64, query: NodeId, node: NodeId, cost: Score, score: Score };
}

pub struct Blocks<'a> {
    pub flow: Dataflow<'a>,
    pub method: &'a dyn Method,
    pub comparisons: u64,
}

/// Handles a query's best neighbours between the search of one block of items and the next.
trait Keeper {
    /// Returns the query's best neighbours from earlier blocks. Queries must be loaded in order.
    fn load(&mut self, query: GroupedItem) -> Result<Best>;

    fn store(&mut self, query: GroupedItem, best: Best) -> Result<()>;
}

/// Keeps each query's best neighbours across blocks: it reads them from `before`, and writes the
/// updated list to `after`.
struct Carried {
    empty: Best,
    before: Stream<Held>,
    after: RowWriter<Held>,
}

/// Passes each neighbour to `each` as soon as a block is searched, and keeps none for the next
/// block.
struct Emitted<'a> {
    empty: Best,
    each: &'a mut dyn FnMut(NodeId, Neighbour) -> Result<()>,
}

impl Blocks<'_> {
    /// Returns each query's `count` best neighbours with a cost of `most` or less, chosen from
    /// `targets` and the already known neighbours in `held`.
    pub fn best(
        &mut self,
        queries: &Rows<GroupedItem>,
        targets: &Rows<GroupedItem>,
        mut held: Rows<Held>,
        (count, most): (usize, f64),
    ) -> Result<Rows<Held>> {
        let flow = self.flow;
        self.each_block(targets, |this, block| {
            let (empty, after) = (Best::new(count, most), RowWriter::new(&flow.pool));
            let mut keeper = Carried { empty, before: held.read(), after };
            this.search(queries, block, count, &mut keeper)?;
            let Carried { mut before, mut after, .. } = keeper;
            before.each(|row, ()| after.push(row, ()))?;
            held = after.finish();
            Ok(())
        })?;
        Ok(held)
    }

    /// Calls `each` with every query and every target whose cost (distance or negated similarity)
    /// is `most` or less.
    pub fn all(
        &mut self,
        queries: &Rows<GroupedItem>,
        targets: &Rows<GroupedItem>,
        most: f64,
        each: &mut dyn FnMut(NodeId, Neighbour) -> Result<()>,
    ) -> Result<()> {
        let mut keeper = Emitted { empty: Best::new(usize::MAX, most), each };
        self.each_block(targets, |this, block| this.search(queries, block, 0, &mut keeper))
    }

    /// Sends all workers' `targets` to every worker, one memory-sized block at a time, and calls
    /// `each` with every block.
    pub fn each_block(
        &mut self,
        targets: &Rows<GroupedItem>,
        mut each: impl FnMut(&mut Self, Stream<GroupedItem>) -> Result<()>,
    ) -> Result<()> {
        let (flow, method) = (self.flow, self.method);
        flow.begin("search");
        let bytes = (BLOCK_SLICES * flow.least_slice()?).min(MOST_BLOCK_BYTES);
        let _memory = flow.pool.reserve(bytes + flow.pool.slice());
        targets.broadcast_in_parts(
            flow,
            bytes,
            |item| method.bytes(item.len()),
            |block, _| each(self, block),
        )
    }

    /// Indexes the `targets` of each `--group`, and searches them for that group's queries.
    /// `carried` is the most neighbours that a query keeps between blocks, or 0 if it keeps none.
    fn search(
        &mut self,
        queries: &Rows<GroupedItem>,
        mut targets: Stream<GroupedItem>,
        carried: usize,
        keeper: &mut dyn Keeper,
    ) -> Result<()> {
        let mut queries = queries.lookup();
        targets.each_group(|GroupedItem { group, .. }, targets| {
            let queries = queries.group(group)?;
            if queries.peek()?.is_none() {
                return Ok(());
            }
            let block = load(targets, <[u64]>::len)?;
            let neighbours = if carried > 0 { carried } else { block.nodes.len() };
            let fitting =
                self.flow.pool.slice() / 4 / neighbours.saturating_mul(size_of::<Neighbour>());
            let method = self.method;
            self.search_group(queries, &mut *method.index(&block), fitting.clamp(1, BATCH), keeper)
        })
    }

    fn search_group(
        &mut self,
        queries: &mut Stream<GroupedItem>,
        index: &mut dyn Index,
        batch: usize,
        keeper: &mut dyn Keeper,
    ) -> Result<()> {
        let (mut rows, mut items, mut best) = (Vec::new(), Items::default(), Vec::new());
        while queries.peek()?.is_some() {
            while rows.len() < batch
                && items.bytes() <= self.flow.pool.slice() / 4
                && let Some((query, item)) = queries.next()?
            {
                rows.push(query);
                items.push(item);
                best.push(keeper.load(query)?);
            }
            self.comparisons += index.search(&items, &mut best);
            items.clear();
            rows.drain(..)
                .zip(best.drain(..))
                .try_for_each(|(query, best)| keeper.store(query, best))?;
            self.flow.tick()?;
        }
        Ok(())
    }
}

/// Loads `targets` into memory. `length` returns how many leading words of a row's data are the
/// item.
pub fn load(
    targets: &mut Stream<GroupedItem>,
    mut length: impl FnMut(&[u64]) -> usize,
) -> Result<Block> {
    let mut block = Block::default();
    targets.for_each(|GroupedItem { node, .. }, words| {
        block.nodes.push(node.0);
        block.items.push(&words[..length(words)]);
    })?;
    Ok(block)
}

impl Keeper for Carried {
    fn load(&mut self, GroupedItem { group, node: query }: GroupedItem) -> Result<Best> {
        let Self { empty, before, after } = self;
        // The queries of groups that this block lacks keep what they have.
        before.each_while(|held| held.group < group, |held, ()| after.push(held, ()))?;
        let mut best = empty.clone();
        before.each_while(
            |held| held.query == query,
            |Held { node, cost, score, .. }, ()| {
                best.offer(Neighbour { cost: cost.value(), node: node.0, score: score.value() });
                Ok(())
            },
        )?;
        Ok(best)
    }

    fn store(&mut self, GroupedItem { group, node: query }: GroupedItem, best: Best) -> Result<()> {
        best.into_sorted().into_iter().try_for_each(|Neighbour { cost, node, score }| {
            let (node, cost, score) = (NodeId(node), Score::of(cost), Score::of(score));
            self.after.push(Held { group, query, node, cost, score }, ())
        })
    }
}

impl Keeper for Emitted<'_> {
    fn load(&mut self, _: GroupedItem) -> Result<Best> {
        Ok(self.empty.clone())
    }

    fn store(&mut self, query: GroupedItem, best: Best) -> Result<()> {
        best.into_sorted().into_iter().try_for_each(|neighbour| (self.each)(query.node, neighbour))
    }
}
