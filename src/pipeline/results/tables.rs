//! Opens a worker's writers for the result tables, and writes the tables that are the same for
//! every command.

use super::{Clusters, Listing};
use crate::error::Result;
use crate::exec::WorkerContext;
use crate::humanize::counted;
use crate::io::RecordName;
use crate::io::output::{Cell, Destination, ResultTable, TableWriter};
use crate::pipeline::Observer;
use crate::pipeline::read::RecordIndex;
use crate::setting::{OUT, Spelling, spell};

#[derive(Clone, Copy)]
pub struct Tables<'a> {
    pub ctx: &'a WorkerContext<'a>,
    pub to: &'a Destination,
}

impl Tables<'_> {
    /// Removes an earlier result, and waits until every host has done so, so that no new file is
    /// removed.
    pub fn clear(&self) -> Result<()> {
        if let Some(directory) = self.to.directory().filter(|_| self.ctx.leads_process()) {
            directory.clear()?;
        }
        self.ctx.barrier()
    }

    /// Opens a writer for this worker's rows of `table`. If the destination does not take that
    /// table, the writer discards them.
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

    /// Opens a writer for this worker's rows of `pairs/`. Unless the destination is a directory,
    /// only worker 0 writes pairs.
    pub fn open_pairs(&self) -> TableWriter {
        match self.to {
            Destination::Stream(writer, format, schema) if self.ctx.index == 0 => {
                TableWriter::stream(writer.clone(), ResultTable::Pairs, *format, schema.clone())
            }
            _ => self.open(ResultTable::Pairs),
        }
    }

    /// Writes `pairs/`. `same` is the score for a pair of exact copies, or `None` to leave such
    /// pairs out.
    pub fn pairs(&self, listing: &Listing, same: Option<f64>) -> Result<()> {
        let mut table = self.open_pairs();
        match self.to.directory() {
            Some(_) => listing.each(same, &mut |a, b, score| {
                table.named_row(&[a.name, b.name], &[Cell::Number(score)])
            })?,
            None => listing.each_in_order(same, |names, score| {
                table.named_row(&names, &[Cell::Number(score)]).map(|()| !table.is_closed())
            })?,
        }
        table.finish().map(drop)
    }

    pub fn clusters(&self, clusters: &Clusters) -> Result<()> {
        self.ctx.begin("clusters");
        let mut table = self.open(ResultTable::Clusters);
        if !table.is_closed() {
            clusters.each(|cluster, members| {
                let others = [Cell::Text(&cluster.name), Cell::Integer(cluster.size as i64)];
                members.each(|_, (_, name)| table.named_row(&[name], &others))
            })?;
        }
        table.finish().map(drop)
    }

    /// Makes this worker's part of every table durable.
    pub fn sync(&self) -> Result<()> {
        self.ctx.begin("sync");
        self.to.directory().map_or(Ok(()), |directory| directory.sync_parts(self.ctx.index))
    }

    /// Lists the bad records, and warns if there are any.
    pub fn rejected(&self, index: &RecordIndex, observer: &mut Observer) -> Result<()> {
        let corpus = index.corpus;
        if !corpus.options.skip_bad {
            return Ok(());
        }
        let (mut table, mut first) = (self.open(ResultTable::Rejected), None);
        index.bad.each(|meta, (_, RecordName { id: unspelt, .. })| {
            let (file, reason) =
                (corpus.file_name(corpus.file_of(meta.record.0)), &spell(unspelt, Spelling::Flag));
            let number = corpus.line_number(meta.record.0, index.line_in_file(meta));
            observer.rejected(&file, number, reason);
            first.get_or_insert_with(|| {
                (meta.record.0, format!("{}: {unspelt}", index.position(meta)))
            });
            let number = number.map_or(Cell::Null, |number| Cell::Integer(number as i64));
            table.row(&[Cell::Text(&file), number, Cell::Text(reason)])
        })?;
        table.finish()?;
        let listed = if self.to.takes_all() {
            "listed in rejected/".into()
        } else {
            format!("which {OUT} would list")
        };
        let first = self.ctx.gather(&first)?.into_iter().flatten().min();
        observer.warn(first.map(|(_, first)| {
            let count = counted(index.total(|counts| counts.rejected), "bad record");
            format!("skipped {count}, {listed}; the first is {first}")
        }));
        Ok(())
    }
}
