//! Decides which records go, and writes each with its evidence.

use super::{Clusters, Tables};
use crate::dataflow::Shuffle;
use crate::dataflow::rows::{Edge, Item, Named};
use crate::dataflow::search::{Search, Shelves};
use crate::error::Result;
use crate::lsh::Criterion;
use crate::output::{Cell, Table, TableWriter};
use crate::spill::{Packer, Rows, Sorted, Sorter, Unpacker, row};
use crate::words::counted_with;

row! {
    /// At the record's home.
    pub struct Gone { record };
    /// A record and the item of the one kept for it, at the home of its own.
    /// The tail is both names.
    struct Loss { node, keeper, record } + Payload;
}

pub struct Removal<'a> {
    pub(super) search: &'a Search<'a>,
    pub(super) criterion: &'a Criterion,
    table: TableWriter,
    gone: Shuffle<'a, Gone>,
    /// Records that are no pair with the one kept for them.
    unlike: u64,
}

pub struct Removed {
    pub gone: Sorted<Gone>,
    pub count: u64,
    pub warning: Option<String>,
}

impl<'a> Removal<'a> {
    pub fn new(search: &'a Search<'a>, criterion: &'a Criterion, tables: &Tables) -> Self {
        search.crew.begin("remove");
        Self {
            search,
            criterion,
            table: tables.open(Table::Removed),
            gone: search.crew.shuffle(),
            unlike: 0,
        }
    }

    pub(super) fn remove(
        &mut self,
        Named { record, name }: Named,
        kept: &str,
        score: f64,
    ) -> Result<()> {
        self.unlike +=
            u64::from(self.criterion.order(score) > self.criterion.order(self.criterion.limit));
        self.gone.send(self.search.homes.of(record), Gone { record }, &[])?;
        self.table.row(&[Cell::Text(name), Cell::Text(kept), Cell::Number(score)])
    }

    /// Removes all but the best record of each cluster.
    /// It may be no pair with them, so they are compared now.
    pub fn keep_one_of_each(&mut self, clusters: &Clusters, items: &Rows<Item>) -> Result<()> {
        let Search { crew, homes, family, .. } = *self.search;
        let shelves = Shelves::new(self.search, items)?;
        let (mut trial, mut losses, mut names) =
            (shelves.trial(), crew.shuffle(), Packer::default());
        clusters.each(|cluster, mut members| {
            let best = &cluster.best;
            while let Some((node, member)) = members.next()? {
                if node != best.node {
                    trial.propose(best.node, node)?;
                    let loss = Loss { node, keeper: best.node, record: member.record };
                    losses.send(
                        homes.of(node),
                        loss,
                        names.start().text(member.name).text(&best.name),
                    )?;
                } else if member.record != best.record {
                    self.remove(member, &best.name, self.criterion.score_at(0.0))?;
                }
            }
            Ok(())
        })?;
        let (losses, mut scores) = (losses.finish()?.into_rows()?, Sorter::new(&crew.space));
        trial.judge(|a, b| {
            scores.push(
                Edge { b: b.node, a: a.node, score: family.score(a.words, b.words).to_bits() },
                &[],
            )
        })?;
        crew.begin("remove");
        let (mut scores, mut losses) = (scores.finish()?, losses.lookup());
        let (mut name, mut kept) = (Vec::new(), Vec::new());
        while let Some((Edge { b, score, .. }, _)) = scores.next()? {
            losses.seek(b)?;
            while let Some((Loss { record, .. }, tail)) = losses.next()? {
                let mut names = Unpacker(tail);
                self.remove(
                    Named { record, name: names.text(&mut name) },
                    names.text(&mut kept),
                    f64::from_bits(score),
                )?;
            }
        }
        Ok(())
    }

    pub fn finish(self) -> Result<Removed> {
        let crew = self.search.crew;
        let (count, unlike) = (crew.sum(self.table.finish()?)?, crew.sum(self.unlike)?);
        let warning = (unlike > 0).then(|| {
            format!(
                "chains of small edits removed {} no match for the one kept; \
                 --strict prevents that",
                counted_with(unlike, "record", ["that is", "that are"])
            )
        });
        Ok(Removed { gone: self.gone.finish()?, count, warning })
    }
}
