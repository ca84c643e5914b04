//! Expands matches between nodes, and groups of exact copies, into pairs of records.

use crate::error::Result;
use crate::exec::rows::{AtFirst, Bytes, Dataflow, Packer, Rows, Unpacker, row};
use crate::io::{NameTail, RecordName};
use crate::metric::Criterion;
use crate::pipeline::rows::{Edge, Member, Named, NodeId, RecordId, RecordOrder, Score};

row! {
    /// An edge whose node `b` has been replaced by one of that node's records. The tail is the
    /// record's name.
    pub struct HalfPair { a: NodeId, record: RecordId, score: Score } with NameTail;
    /// A [`HalfPair`] that sorts the best scores first for each `a`.
    struct RankedHalf { a: NodeId, order: u64, record: RecordId, score: Score } with NameTail;
    struct InInputOrder { a: AtFirst, b: RecordId, score: Score } with (NameTail, NameTail);
    /// A pair for worker 0 to sort by its ids. The tail packs both ids and the score.
    struct InOrderOfIds { all: AtFirst } sorted_by Bytes;
}

pub struct Listing<'a> {
    flow: Dataflow<'a>,
    order: RecordOrder,
    pub members: &'a Rows<Member>,
    pub(super) halves: Rows<HalfPair>,
}

impl<'a> Listing<'a> {
    pub fn new(
        flow: Dataflow<'a>,
        order: RecordOrder,
        members: &'a Rows<Member>,
        edges: &Rows<Edge>,
    ) -> Result<Self> {
        flow.begin("pairs");
        let halves = flow.exchange(|halves| {
            edges.read().join(
                members,
                |(Edge { a, score, .. }, ()), (Member { record, .. }, (_, name))| {
                    halves.push(HalfPair { a, record, score }, name)
                },
            )
        })?;
        Ok(Self { flow, order, members, halves: halves.into_rows()? })
    }

    /// Keeps only the `top` best matching records of each node `a`. Ties go to the earlier record.
    pub fn keep_top(&mut self, top: usize, criterion: &Criterion) -> Result<()> {
        let ranked = self.halves.read().sort(|HalfPair { a, record, score }, name, ranked| {
            ranked
                .push(RankedHalf { a, order: criterion.order(score.value()), record, score }, name)
        })?;
        self.halves = ranked.top_per_key(top)?.read().map(
            |RankedHalf { a, record, score, .. }, name, best| {
                best.push(HalfPair { a, record, score }, name)
            },
        )?;
        Ok(())
    }

    /// Counts this worker's record pairs without listing them. Pairs among exact copies are not
    /// included.
    pub fn count(&self) -> Result<u64> {
        let mut pairs = 0u64;
        self.each_count(|_, more| pairs = pairs.saturating_add(more)).map(|()| pairs)
    }

    /// Calls `each` with a score and a number of record pairs that have it, until all this worker's
    /// pairs are covered, except those among exact copies.
    pub(super) fn each_count(&self, mut each: impl FnMut(f64, u64)) -> Result<()> {
        let mut members = self.members.lookup();
        self.halves.read().each_group(|HalfPair { a, .. }, halves| {
            let records = members.group(a)?.count()?;
            halves.for_each_head(|half| each(half.score.value(), records))
        })
    }

    /// Calls `each` with every pair of records and its score, the earlier record first. If `same`
    /// is given, exact copies also pair with each other, with that score.
    pub fn each(
        &self,
        same: Option<f64>,
        each: &mut dyn FnMut(Named, Named, f64) -> Result<()>,
    ) -> Result<()> {
        let mut show = |a: (RecordId, RecordName), b: (RecordId, RecordName), score| {
            let (a, b) = (Named { record: a.0, name: a.1 }, Named { record: b.0, name: b.1 });
            let (a, b) = if self.order.key(a) < self.order.key(b) { (a, b) } else { (b, a) };
            each(a, b, score)
        };
        self.halves.read().join(self.members, |(b, b_name), (a, (_, name))| {
            show((a.record, name), (b.record, b_name), b.score.value())
        })?;
        let (Some(score), mut earlier) = (same, self.members.lookup()) else { return Ok(()) };
        self.members.each(|b, (_, b_name)| {
            earlier.group(b.node)?.each_while(
                |a| a.record < b.record,
                |a, (_, name)| show((a.record, name), (b.record, b_name), score),
            )
        })
    }

    /// Sends all pairs to worker 0, and there calls `each` with them in order until it returns
    /// false.
    pub fn each_in_order(
        &self,
        same: Option<f64>,
        mut each: impl FnMut([RecordName; 2], f64) -> Result<bool>,
    ) -> Result<()> {
        if let RecordOrder::Input = self.order {
            let mut pairs = self.flow.exchange(|pairs| {
                self.each(same, &mut |a, b, score| {
                    let row = InInputOrder {
                        a: AtFirst(a.record.0),
                        b: b.record,
                        score: Score::of(score),
                    };
                    pairs.push(row, (a.name, b.name))
                })
            })?;
            while let Some((row, names)) = pairs.next()?
                && each(names.into(), row.score.value())?
            {}
            return Ok(());
        }
        let (mut tail, mut a, mut b) = (Packer::default(), Vec::new(), Vec::new());
        let mut pairs = self.flow.exchange(|pairs| {
            self.each(same, &mut |a, b, score| {
                tail.start().text(a.name.id).text(b.name.id).word(score.to_bits());
                pairs.push(InOrderOfIds { all: AtFirst(0) }, &tail)
            })
        })?;
        while let Some(mut fields) = pairs.next()?.map(|(_, tail)| Unpacker(tail))
            && let names = [fields.text(&mut a), fields.text(&mut b)].map(RecordName::of)
            && each(names, f64::from_bits(fields.word()))?
        {}
        Ok(())
    }
}
