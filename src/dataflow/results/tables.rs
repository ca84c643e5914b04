//! Where a worker's rows go, and the tables that every command writes alike.

use super::{Clusters, Listing, Printer};
use crate::dataflow::Crew;
use crate::dataflow::read::Ledger;
use crate::dataflow::rows::Homes;
use crate::error::Result;
use crate::input::Corpus;
use crate::output::{Cell, Destination, Table, TableWriter};
use crate::report::Findings;
use crate::spill::text;
use crate::words::counted;

pub struct Tables<'a> {
    pub crew: &'a Crew<'a>,
    pub to: &'a Destination,
}

impl Tables<'_> {
    /// Removes an earlier result. Nobody writes until every host has.
    pub fn clear(&self) -> Result<()> {
        if let Some(directory) = self.to.directory().filter(|_| self.crew.leads_process()) {
            directory.clear()?;
        }
        self.crew.barrier()
    }

    /// This worker's part, which drops its rows where there is no directory.
    pub fn open(&self, table: Table) -> TableWriter {
        match self.to.directory() {
            Some(directory) => directory.table(table, self.crew.index, self.crew.leads_process()),
            None => TableWriter::nowhere(),
        }
    }

    /// `same` is the score of two records with one item, if those are pairs.
    pub fn pairs(&self, homes: Homes, listing: &Listing, same: Option<f64>) -> Result<()> {
        let row = |table: &mut TableWriter, a: &str, b: &str, score| {
            table.row(&[Cell::Text(a), Cell::Text(b), Cell::Number(score)])
        };
        let mut table = match self.to {
            Destination::Stdout(format, column) if self.crew.index == 0 => {
                TableWriter::stdout(Table::Pairs, *format, column)
            }
            _ => self.open(Table::Pairs),
        };
        if self.to.directory().is_some() {
            listing.each(same, |a, b, score| row(&mut table, a.name, b.name, score))?;
            return table.finish().map(drop);
        }
        let mut printer = Printer::new(self.crew, homes);
        listing.each(same, |a, b, score| printer.push(a, b, score))?;
        printer.finish(|a, b, score| match (self.to, a.parse(), b.parse()) {
            (Destination::Memory(pairs), Ok(a), Ok(b)) => {
                Ok(pairs.lock().map(|mut pairs| pairs.push((a, b, score))).is_ok())
            }
            _ => row(&mut table, a, b, score).map(|()| !table.is_closed()),
        })?;
        table.finish().map(drop)
    }

    pub fn clusters(&self, clusters: &Clusters) -> Result<()> {
        self.crew.begin("clusters");
        let mut table = self.open(Table::Clusters);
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
}

/// Lists the bad records, and gives a warning if there are any.
pub fn rejections(
    tables: &Tables,
    corpus: &Corpus,
    ledger: &Ledger,
    findings: &mut Findings,
) -> Result<Option<String>> {
    if !corpus.reading.skip_bad {
        return Ok(None);
    }
    let (mut table, mut bad, mut first) = (tables.open(Table::Rejected), ledger.bad.read(), None);
    while let Some((line, reason)) = bad.next()? {
        let (file, reason) = (corpus.file_name(corpus.file_of(line.record)), text(reason));
        let number = corpus.line_number(line.record, ledger.line_in_file(line));
        table.row(&[
            Cell::Text(&file),
            number.map_or(Cell::Null, |number| Cell::Integer(number as i64)),
            Cell::Text(reason),
        ])?;
        findings.rejected(&file, number, reason);
        first.get_or_insert_with(|| {
            (
                line.record,
                format!("{}: {reason}", corpus.position(line.record, ledger.line_in_file(line))),
            )
        });
    }
    table.finish()?;
    let listed = if tables.to.directory().is_some() {
        "listed in rejected/"
    } else {
        "which --out would list"
    };
    let first = tables.crew.gather(&first)?.into_iter().flatten().min();
    Ok(first.map(|(_, first)| {
        format!(
            "skipped {}, {listed}; the first is {first}",
            counted(ledger.total(|tally| tally.rejected), "bad record")
        )
    }))
}
