//! Passes this worker's queries through an index of each block of all workers' targets.

use crate::error::Result;
use crate::exec::rows::{Dataflow, RowWriter, Rows, Stream, row};
use crate::metric::Items;
use crate::nearest::{Best, Block, Index, Method, Neighbour};
use crate::pipeline::rows::{NodeId, Score};
use crate::pipeline::search::GroupedItem;

/// The slices of the memory pool that a block and its index take.
const BLOCK_SLICES: usize = 4;
/// An index counts its entries in 32 bits.
const MOST_BLOCK_BYTES: usize = 1 << 30;
/// The most queries that are searched at once.
const BATCH: usize = 256;

row! {
    /// One of the best that a query has met so far.
    pub struct Held { group: u64, query: NodeId, node: NodeId, cost: Score, score: Score };
}

pub struct Blocks<'a> {
    pub flow: Dataflow<'a>,
    pub method: &'a dyn Method,
    pub comparisons: u64,
}

/// What becomes of a query's best between one block and the next.
trait Keeper {
    /// A query's best from the blocks before. Queries are asked for in order.
    fn load(&mut self, query: GroupedItem) -> Result<Best>;

    fn store(&mut self, query: GroupedItem, best: Best) -> Result<()>;
}

/// Carries each query's best from `before` to `after`.
struct Carried {
    empty: Best,
    before: Stream<Held>,
    after: RowWriter<Held>,
}

/// Gives each neighbour away at once.
struct Emitted<'a> {
    empty: Best,
    each: &'a mut dyn FnMut(NodeId, Neighbour) -> Result<()>,
}

impl Blocks<'_> {
    /// The `count` best targets of each query that cost at `most` so much, beside those of `held`.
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

    /// Shows each query with every target that costs at `most` so much.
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

    /// Shows every worker each block of the targets of all.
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

    /// Indexes each group of a block, and searches it for the queries of that group. A query may
    /// bring up to `carried` neighbours with it.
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

/// Puts the targets in memory. `length` says how many words of each are its item.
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
