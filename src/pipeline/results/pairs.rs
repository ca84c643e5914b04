//! Every pair of records that an edge, or an item with several records, stands for.

use crate::error::Result;
use crate::exec::spill::{Packer, RowWriter, Rows, Sorter, Unpacker, row, text};
use crate::exec::{Shuffle, WorkerContext};
use crate::metric::Criterion;
use crate::pipeline::rows::{Edge, Member, Named, Partitioner};

row! {
    /// An edge with one record of its `b` and that record's name, at the owner of its `a`.
    struct HalfPair { a, record, score } + Payload;
    /// The same, with the best first.
    struct RankedHalf { a, order, record, score } + Payload;
    /// The tail is both names and the score.
    struct Printed { first, second } + Ordered;
}

pub struct Listing<'a> {
    pub(super) partitioner: Partitioner<'a>,
    member_rows: &'a Rows<Member>,
    halves: Rows<HalfPair>,
}

impl<'a> Listing<'a> {
    pub fn new(
        ctx: &WorkerContext,
        partitioner: Partitioner<'a>,
        member_rows: &'a Rows<Member>,
        edges: &Rows<Edge>,
    ) -> Result<Self> {
        ctx.begin("pairs");
        let (mut edges, mut members, mut halves) =
            (edges.read(), member_rows.lookup(), ctx.shuffle());
        while let Some((Edge { b, a, score }, _)) = edges.next()? {
            members.seek(b)?;
            while let Some((member, tail)) = members.next()? {
                let name = &tail[member.rank_bytes as usize..];
                halves.send(
                    partitioner.of(a),
                    HalfPair { a, record: member.record, score },
                    name,
                )?;
            }
        }
        Ok(Self { partitioner, member_rows, halves: halves.finish()?.into_rows()? })
    }

    /// Leaves each `a` only its best so many, ties going to the earlier `b`.
    pub fn keep_top(
        &mut self,
        ctx: &WorkerContext,
        top: usize,
        criterion: &Criterion,
    ) -> Result<()> {
        let (mut halves, mut ranked) = (self.halves.read(), Sorter::new(&ctx.pool));
        while let Some((HalfPair { a, record, score }, name)) = halves.next()? {
            ranked.push(
                RankedHalf { a, order: criterion.order(f64::from_bits(score)), record, score },
                name,
            )?;
        }
        let (mut ranked, mut best, mut last, mut place) =
            (ranked.finish()?, RowWriter::new(&ctx.pool), None, 0);
        while let Some((RankedHalf { a, record, score, .. }, name)) = ranked.next()? {
            place = if last.replace(a) == Some(a) { place + 1 } else { 0 };
            if place < top {
                best.push(HalfPair { a, record, score }, name)?;
            }
        }
        self.halves = best.finish();
        Ok(())
    }

    /// Shows each edge by the records of its `b`, with its score and how many records its `a` has.
    pub(super) fn each_b(&self, mut each: impl FnMut(Named, f64, u64) -> Result<()>) -> Result<()> {
        let (mut halves, mut members) = (self.halves.lookup(), self.member_rows.lookup());
        while let Some(a) = halves.next_group()? {
            let count = members.seek(a).and_then(|()| members.count())?;
            while let Some((HalfPair { record, score, .. }, name)) = halves.next()? {
                each(Named { record, name: text(name) }, f64::from_bits(score), count)?;
            }
        }
        Ok(())
    }

    /// This worker's pairs from edges, counted without listing them.
    pub fn count(&self) -> Result<u64> {
        let (mut halves, mut members, mut pairs) =
            (self.halves.lookup(), self.member_rows.lookup(), 0u64);
        while let Some(a) = halves.next_group()? {
            members.seek(a)?;
            pairs = pairs.saturating_add(halves.count()?.saturating_mul(members.count()?));
        }
        Ok(pairs)
    }

    /// Shows each pair, the earlier record first.
    /// Records of one item pair up given a score for that.
    pub fn each(
        &self,
        same: Option<f64>,
        mut each: impl FnMut(Named, Named, f64) -> Result<()>,
    ) -> Result<()> {
        let mut show = |a: Named, b: Named, score| {
            if self.partitioner.precedes(a, b) { each(a, b, score) } else { each(b, a, score) }
        };
        let (mut halves, mut members) = (self.halves.read(), self.member_rows.lookup());
        while let Some((HalfPair { a, record, score }, name)) = halves.next()? {
            members.seek(a)?;
            while let Some((member, tail)) = members.next()? {
                show(
                    member.open(tail).1,
                    Named { record, name: text(name) },
                    f64::from_bits(score),
                )?;
            }
        }
        let (mut all, mut earlier) = (self.member_rows.read(), self.member_rows.lookup());
        while let Some(score) = same
            && let Some((b, tail)) = all.next_where(|member| member.record != member.node)?
        {
            let named = b.open(tail).1;
            earlier.seek(b.node)?;
            while let Some((a, tail)) = earlier.next()?.filter(|(a, _)| a.record < b.record) {
                show(a.open(tail).1, named, score)?;
            }
        }
        Ok(())
    }
}

/// Puts all pairs in order at the first worker.
pub struct Printer<'a> {
    partitioner: Partitioner<'a>,
    pairs: Shuffle<'a, Printed>,
    tail: Packer,
}

impl<'a> Printer<'a> {
    pub fn new(ctx: &'a WorkerContext<'a>, partitioner: Partitioner<'a>) -> Self {
        Self { partitioner, pairs: ctx.shuffle(), tail: Packer::default() }
    }

    pub fn push(&mut self, a: Named, b: Named, score: f64) -> Result<()> {
        let printed = Printed {
            first: self.partitioner.seniority(a.record),
            second: self.partitioner.seniority(b.record),
        };
        self.pairs.send(
            0,
            printed,
            self.tail.start().text(a.name).text(b.name).word(score.to_bits()),
        )
    }

    /// Shows the pairs while `each` says so.
    pub fn finish(self, mut each: impl FnMut(&str, &str, f64) -> Result<bool>) -> Result<()> {
        let (mut pairs, mut a, mut b) = (self.pairs.finish()?, Vec::new(), Vec::new());
        while let Some((_, tail)) = pairs.next()? {
            let mut fields = Unpacker(tail);
            if !each(fields.text(&mut a), fields.text(&mut b), f64::from_bits(fields.word()))? {
                break;
            }
        }
        Ok(())
    }
}
