//! Where a worker's rows go, and the tables that every command writes alike.

use super::{Clusters, Listing, Printer};
use crate::error::Result;
use crate::exec::WorkerContext;
use crate::exec::spill::text;
use crate::humanize::counted;
use crate::io::Corpus;
use crate::io::output::{Cell, Destination, ResultTable, TableWriter};
use crate::pipeline::Observer;
use crate::pipeline::read::RecordIndex;
use crate::pipeline::rows::Partitioner;
use crate::setting::{OUT, Spelling, spell};

pub struct Tables<'a> {
    pub ctx: &'a WorkerContext<'a>,
    pub to: &'a Destination,
}

impl Tables<'_> {
    /// Removes an earlier result. Nobody writes until every host has.
    pub fn clear(&self) -> Result<()> {
        if let Some(directory) = self.to.directory().filter(|_| self.ctx.leads_process()) {
            directory.clear()?;
        }
        self.ctx.barrier()
    }

    /// This worker's part, which drops its rows where they are not wanted.
    pub fn open(&self, table: ResultTable) -> TableWriter {
        match self.to {
            Destination::Directory(directory) => {
                directory.table(table, self.ctx.index, self.ctx.leads_process())
            }
            Destination::Memory(result, schema)
                if self.to.takes_all() || table == ResultTable::Pairs =>
            {
                TableWriter::memory(result.clone(), table, schema)
            }
            _ => TableWriter::nowhere(),
        }
    }

    /// `same` is the score of two records with one item, if those are pairs.
    pub fn pairs(
        &self,
        partitioner: Partitioner,
        listing: &Listing,
        same: Option<f64>,
    ) -> Result<()> {
        let row = |table: &mut TableWriter, a: &str, b: &str, score| {
            table.row(&[Cell::Text(a), Cell::Text(b), Cell::Number(score)])
        };
        let mut table = match self.to {
            Destination::Stream(writer, format, schema) if self.ctx.index == 0 => {
                TableWriter::stream(writer.clone(), ResultTable::Pairs, *format, schema.clone())
            }
            _ => self.open(ResultTable::Pairs),
        };
        if self.to.directory().is_some() {
            listing.each(same, |a, b, score| row(&mut table, a.name, b.name, score))?;
            return table.finish().map(drop);
        }
        let mut printer = Printer::new(self.ctx, partitioner);
        listing.each(same, |a, b, score| printer.push(a, b, score))?;
        printer.finish(|a, b, score| row(&mut table, a, b, score).map(|()| !table.is_closed()))?;
        table.finish().map(drop)
    }

    pub fn clusters(&self, clusters: &Clusters) -> Result<()> {
        self.ctx.begin("clusters");
        let mut table = self.open(ResultTable::Clusters);
        clusters.each(|cluster, mut members| {
            while !table.is_closed()
                && let Some((_, member)) = members.next()?
            {
                table.row(&[
                    Cell::Text(member.name),
                    Cell::Text(&cluster.first.name),
                    Cell::Integer(cluster.size as i64),
                ])?;
            }
            Ok(())
        })?;
        table.finish().map(drop)
    }

    /// Makes this worker's part of every table durable.
    pub fn sync(&self) -> Result<()> {
        self.ctx.begin("sync");
        self.to.directory().map_or(Ok(()), |directory| directory.sync_parts(self.ctx.index))
    }

    /// Lists the bad records, and warns if there are any.
    pub fn rejected(
        &self,
        corpus: &Corpus,
        record_index: &RecordIndex,
        observer: &mut Observer,
    ) -> Result<()> {
        if !corpus.options.skip_bad {
            return Ok(());
        }
        let (mut table, mut bad, mut first) =
            (self.open(ResultTable::Rejected), record_index.bad.read(), None);
        while let Some((line, unspelt)) = bad.next()? {
            let (file, reason) = (
                corpus.file_name(corpus.file_of(line.record)),
                &spell(text(unspelt), Spelling::Flag),
            );
            let number = corpus.line_number(line.record, record_index.line_in_file(line));
            table.row(&[
                Cell::Text(&file),
                number.map_or(Cell::Null, |number| Cell::Integer(number as i64)),
                Cell::Text(reason),
            ])?;
            observer.rejected(&file, number, reason);
            first.get_or_insert_with(|| {
                (
                    line.record,
                    format!(
                        "{}: {}",
                        corpus.position(line.record, record_index.line_in_file(line)),
                        text(unspelt)
                    ),
                )
            });
        }
        table.finish()?;
        let listed = if self.to.takes_all() {
            "listed in rejected/".into()
        } else {
            format!("which {OUT} would list")
        };
        let first = self.ctx.gather(&first)?.into_iter().flatten().min();
        observer.warn(first.map(|(_, first)| {
            let count = counted(record_index.total(|counts| counts.rejected), "bad record");
            format!("skipped {count}, {listed}; the first is {first}")
        }));
        Ok(())
    }
}
