//! Rows as Parquet, in row groups small enough that every worker can hold several.

use parquet::arrow::ArrowWriter;
use parquet::basic::Compression;
use parquet::errors::Result;
use parquet::file::properties::{EnabledStatistics, WriterProperties};

use super::batch::BatchBuilder;
use super::schema::Column;
use super::sink::Sink;
use super::table::Cell;

const BATCH_BYTES: usize = 64 << 10;
const PAGE_BYTES: usize = 64 << 10;
/// A row group is written out once the encoder holds this many bytes of it, after compression.
const GROUP_BYTES: usize = 1 << 20;

pub struct Columnar {
    batch: BatchBuilder,
    writer: ArrowWriter<Sink>,
}

impl Columnar {
    pub fn new(columns: &[Column], sink: Sink) -> Result<Self> {
        let batch = BatchBuilder::new(columns);
        // Dictionaries, statistics and indexes would cost memory for as long as the file is open,
        // and rows in no order gain little from them.
        let properties = WriterProperties::builder()
            .set_compression(Compression::SNAPPY)
            .set_dictionary_enabled(false)
            .set_statistics_enabled(EnabledStatistics::None)
            .set_offset_index_disabled(true)
            .set_data_page_size_limit(PAGE_BYTES)
            .build();
        let writer = ArrowWriter::try_new(sink, batch.schema.clone(), Some(properties))?;
        Ok(Self { batch, writer })
    }

    pub fn sink(&self) -> &Sink {
        self.writer.inner()
    }

    pub fn row(&mut self, cells: &[Cell]) -> Result<()> {
        self.batch.push(cells)?;
        if self.batch.bytes >= BATCH_BYTES {
            self.encode_batch()?;
        }
        Ok(())
    }

    pub fn finish(mut self) -> Result<()> {
        self.encode_batch()?;
        self.writer.finish()?;
        Ok(self.writer.inner_mut().finish()?)
    }

    fn encode_batch(&mut self) -> Result<()> {
        self.writer.write(&self.batch.take()?)?;
        if self.writer.memory_size() >= GROUP_BYTES {
            self.writer.flush()?;
        }
        Ok(())
    }
}
