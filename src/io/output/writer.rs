//! Writes one worker's rows of one table.

use std::io::{self, Write};
use std::path::PathBuf;
use std::sync::Arc;

use parquet::errors::ParquetError;

use super::columnar::Columnar;
use super::memory::{MemoryPart, MemoryResult};
use super::schema::Column;
use super::sink::Sink;
use super::table::{Cell, OutputFormat, ResultTable};
use super::{SharedWriter, lines};
use crate::error::{IoContext, Result};
use crate::io::RecordName;
use crate::io::output::Schema;

const BUFFER_BYTES: usize = 128 << 10;
/// The most columns that any result table has, not counting those that `--carry` adds.
const MOST_PLAIN_COLUMNS: usize = 6;

/// Writes one worker's rows of one result table. Output starts only with the first row, and is
/// complete only once [`Self::finish`] succeeds.
pub struct TableWriter {
    format: OutputFormat,
    columns: Vec<Column>,
    /// The part file, or what to call the pipe in an error.
    place: PathBuf,
    pipe: Option<Sink>,
    even_if_empty: bool,
    encoder: Option<Encoder>,
    rows: u64,
}

impl TableWriter {
    pub fn stream(
        writer: SharedWriter,
        table: ResultTable,
        format: OutputFormat,
        schema: Schema,
    ) -> Self {
        Self::pipe(schema.columns(table), format, Box::new(writer))
    }

    pub fn memory(result: Arc<MemoryResult>, table: ResultTable, schema: &Schema) -> Self {
        let columns = schema.columns(table);
        Self {
            encoder: Some(Encoder::Memory(MemoryPart::new(result, table, &columns))),
            columns,
            ..Self::nowhere()
        }
    }

    /// Makes a writer that counts its rows and discards them.
    pub fn nowhere() -> Self {
        let closed = Encoder::Csv(Buffered { bytes: Vec::new(), sink: Sink::Closed });
        Self {
            encoder: Some(closed),
            ..Self::part(Vec::new(), OutputFormat::Csv, PathBuf::new(), false)
        }
    }

    pub(super) fn pipe(
        columns: Vec<Column>,
        format: OutputFormat,
        pipe: Box<dyn Write + Send>,
    ) -> Self {
        let pipe = Some(Sink::Pipe(pipe));
        Self { pipe, ..Self::part(columns, format, "standard output".into(), true) }
    }

    pub(super) fn part(
        columns: Vec<Column>,
        format: OutputFormat,
        place: PathBuf,
        even_if_empty: bool,
    ) -> Self {
        Self { format, columns, place, pipe: None, even_if_empty, encoder: None, rows: 0 }
    }

    /// Makes the writer send its bytes to `sink` instead of creating a local file.
    pub(super) fn into(self, sink: Sink) -> Self {
        Self { pipe: Some(sink), ..self }
    }

    /// Takes a cell for each of the table's columns, in their order.
    pub fn row(&mut self, cells: &[Cell]) -> Result<()> {
        self.rows += 1;
        if self.is_closed() {
            return Ok(());
        }
        if self.encoder.is_none() {
            self.encoder = Some(self.open().cannot("write", &self.place)?);
        }
        let Some(encoder) = &mut self.encoder else { return Ok(()) };
        encoder.row(cells).cannot("write", &self.place)
    }

    /// Writes a row made of the records' ids, then `others`, then the records' `--carry` values.
    pub fn named_row(&mut self, names: &[RecordName], others: &[Cell]) -> Result<()> {
        let cells = names.iter().map(|name| Cell::Text(name.id)).chain(others.iter().copied());
        if self.columns.last().is_none_or(|column| column.carried.is_none()) {
            let mut row = [Cell::Null; MOST_PLAIN_COLUMNS];
            row.iter_mut().zip(cells).for_each(|(place, cell)| *place = cell);
            return self.row(&row[..names.len() + others.len()]);
        }
        let values = Vec::from_iter(names.iter().map(|name| Vec::from_iter(name.carried_values())));
        let carried =
            self.columns.iter().filter_map(|column| column.carried).map(|(record, at)| {
                values[record].get(at).copied().flatten().map_or(Cell::Null, Cell::Text)
            });
        self.row(&Vec::from_iter(cells.chain(carried)))
    }

    /// Whether the reader has closed the pipe, so that further rows are dropped.
    pub fn is_closed(&self) -> bool {
        self.encoder.as_ref().is_some_and(|encoder| encoder.sink().is_some_and(Sink::is_closed))
    }

    /// Writes any buffered rows, and returns the total number of rows that the writer received.
    pub fn finish(mut self) -> Result<u64> {
        let finished = match self.encoder.take() {
            Some(encoder) => encoder.finish(),
            None if self.even_if_empty => self.open().and_then(Encoder::finish),
            None => Ok(()),
        };
        finished.cannot("write", &self.place)?;
        Ok(self.rows)
    }

    #[cold]
    fn open(&mut self) -> io::Result<Encoder> {
        let sink = self.pipe.take().map_or_else(|| Sink::create(&self.place), Ok)?;
        Ok(match self.format {
            OutputFormat::Jsonl => Encoder::Jsonl(
                lines::json_keys(&self.columns),
                Buffered { bytes: Vec::new(), sink },
            ),
            OutputFormat::Csv => {
                Encoder::Csv(Buffered { bytes: lines::csv_header(&self.columns).into(), sink })
            }
            OutputFormat::Parquet => {
                Encoder::Parquet(Box::new(Columnar::new(&self.columns, sink).map_err(io_cause)?))
            }
        })
    }
}

enum Encoder {
    Jsonl(Vec<String>, Buffered),
    Csv(Buffered),
    Parquet(Box<Columnar>),
    Memory(MemoryPart),
}

impl Encoder {
    fn row(&mut self, cells: &[Cell]) -> io::Result<()> {
        match self {
            Self::Jsonl(keys, out) => out.append(|out| lines::json_row(keys, cells, out)),
            Self::Csv(out) => out.append(|out| lines::csv_row(cells, out)),
            Self::Parquet(columnar) => columnar.row(cells).map_err(io_cause),
            Self::Memory(part) => part.row(cells),
        }
    }

    fn sink(&self) -> Option<&Sink> {
        match self {
            Self::Jsonl(_, out) | Self::Csv(out) => Some(&out.sink),
            Self::Parquet(columnar) => Some(columnar.sink()),
            Self::Memory(_) => None,
        }
    }

    fn finish(self) -> io::Result<()> {
        match self {
            Self::Jsonl(_, mut out) | Self::Csv(mut out) => {
                out.sink.write_all(&out.bytes)?;
                out.sink.finish()
            }
            Self::Parquet(columnar) => columnar.finish().map_err(io_cause),
            Self::Memory(mut part) => part.flush(),
        }
    }
}

/// A buffer for lines of output. Unlike a `BufWriter`, it writes nothing when a failed run drops
/// it, and it writes whole lines unless a line is very long.
struct Buffered {
    bytes: Vec<u8>,
    sink: Sink,
}

impl Buffered {
    fn append(&mut self, line: impl FnOnce(&mut Self) -> io::Result<()>) -> io::Result<()> {
        line(self)?;
        if self.bytes.len() >= BUFFER_BYTES { self.flush() } else { Ok(()) }
    }
}

impl Write for Buffered {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.write_all(bytes).map(|()| bytes.len())
    }

    #[inline]
    fn write_all(&mut self, bytes: &[u8]) -> io::Result<()> {
        if self.bytes.len() + bytes.len() > 8 * BUFFER_BYTES {
            return self.flush().and_then(|()| self.sink.write_all(bytes));
        }
        self.bytes.write_all(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.sink.write_all(&self.bytes).map(|()| self.bytes.clear())
    }
}

/// Unwraps the I/O error inside, so that a full disk is reported as one.
fn io_cause(error: ParquetError) -> io::Error {
    match error {
        ParquetError::External(cause) => {
            cause.downcast::<io::Error>().map_or_else(io::Error::other, |cause| *cause)
        }
        other => io::Error::other(other),
    }
}
