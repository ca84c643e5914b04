//! An index of the messages in an Arrow file or stream: their positions and sizes. Sizes that the
//! file states are checked before any memory is allocated for them.

use std::ops::Range;
use std::sync::Arc;

use arrow_ipc::convert::try_fb_to_schema;
use arrow_ipc::{Block, CompressionType, root_as_footer, root_as_message};
use arrow_schema::{ArrowError, SchemaRef};

use crate::io::storage::BlobReader;

pub const FILE_MAGIC: &[u8] = b"ARROW1";
pub const CONTINUATION: [u8; 4] = [0xff; 4];
const MAX_METADATA: u64 = 64 << 20;

type Result<T> = std::result::Result<T, ArrowError>;

pub struct Index {
    pub schema: SchemaRef,
    /// True for Arrow's file format, which has a footer, and false for its stream format.
    pub is_file: bool,
    pub compression: Option<CompressionType>,
    /// The dictionaries and record batches. Each batch comes after the dictionaries that it needs.
    pub messages: Vec<Message>,
}

pub struct Message {
    pub block: Block,
    /// The batch's row numbers in the file.
    /// For a dictionary, an empty range at the next batch's first row.
    pub rows: Range<u64>,
    pub is_dictionary: bool,
    /// The size in bytes of the message's buffers after decompression.
    pub unpacked: u64,
}

impl Message {
    pub fn stored(&self) -> u64 {
        self.block.metaDataLength() as u64 + self.block.bodyLength() as u64
    }
}

fn has_wide_integers(field: &arrow_ipc::Field) -> bool {
    field.type_as_int().is_some_and(|integer| integer.bitWidth() == 128)
        || field.children().into_iter().flatten().any(|child| has_wide_integers(&child))
}

fn malformed<E>(_: E) -> ArrowError {
    ArrowError::IpcError("its metadata is malformed".into())
}

fn read(file: &dyn BlobReader, start: u64, length: u64) -> Result<Vec<u8>> {
    if length > MAX_METADATA || start.saturating_add(length) > file.size() {
        return Err(ArrowError::IpcError("it ends too soon".into()));
    }
    Ok(file.read_vec(start, length as usize)?)
}

fn integer(file: &dyn BlobReader, start: u64, length: u64) -> Result<u64> {
    Ok(read(file, start, length)?.iter().rfold(0, |high, &byte| high << 8 | u64::from(byte)))
}

/// Returns the metadata flatbuffer of the message at `start`, and the offset of the message's body.
/// The flatbuffer is empty at the end of a stream.
fn metadata_at(file: &dyn BlobReader, start: u64) -> Result<(Vec<u8>, u64)> {
    let (length, start) = match integer(file, start, 4)? {
        0xffff_ffff => (integer(file, start + 4, 4)?, start + 8),
        length => (length, start + 4),
    };
    Ok((read(file, start, length)?, start + length))
}

impl Index {
    pub fn of(file: &dyn BlobReader) -> Result<Self> {
        match read(file, 0, FILE_MAGIC.len() as u64)? == FILE_MAGIC {
            true => Self::of_file(file),
            false => Self::of_stream(file),
        }
    }

    fn new(schema: Option<arrow_ipc::Schema>, is_file: bool) -> Result<Self> {
        let schema = schema.ok_or(()).map_err(malformed)?;
        // The Arrow library does not swap bytes, so it would misread the other byte order.
        if !schema.endianness().equals_to_target_endianness() {
            let fault = "it is big-endian Arrow; read it with pyarrow and save it again";
            return Err(ArrowError::NotYetImplemented(fault.into()));
        }
        if let Some(wide) = schema.fields().into_iter().flatten().find(has_wide_integers) {
            return Err(ArrowError::NotYetImplemented(format!(
                "its column {:?} has integers of 128 bits (Int128), which only Polars reads; \
                 cast it to a string, or save the table as Parquet",
                wide.name().unwrap_or_default()
            )));
        }
        let schema = Arc::new(try_fb_to_schema(schema)?);
        Ok(Self { schema, is_file, compression: None, messages: Vec::new() })
    }

    fn of_file(file: &dyn BlobReader) -> Result<Self> {
        let end = file.size().saturating_sub(4 + FILE_MAGIC.len() as u64);
        let length = integer(file, end, 4)?;
        let footer = read(file, end.wrapping_sub(length), length)?;
        let footer = root_as_footer(&footer).map_err(malformed)?;
        let mut index = Self::new(footer.schema(), true)?;
        for block in footer.dictionaries().into_iter().chain(footer.recordBatches()).flatten() {
            index.add(file, block.offset() as u64)?.ok_or(()).map_err(malformed)?;
        }
        Ok(index)
    }

    fn of_stream(file: &dyn BlobReader) -> Result<Self> {
        let (first, end) = metadata_at(file, 0)?;
        let mut index =
            Self::new(root_as_message(&first).map_err(malformed)?.header_as_schema(), false)?;
        let mut next = Some(end);
        while let Some(start) = next.filter(|&start| start < file.size()) {
            next = index.add(file, start)?;
        }
        Ok(index)
    }

    /// Adds the message at `start` to the index.
    /// Returns its end offset, or `None` at the end of a stream.
    fn add(&mut self, file: &dyn BlobReader, start: u64) -> Result<Option<u64>> {
        let (metadata, body) = metadata_at(file, start)?;
        if metadata.is_empty() {
            return Ok(None);
        }
        let message = root_as_message(&metadata).map_err(malformed)?;
        let dictionary = message.header_as_dictionary_batch().and_then(|batch| batch.data());
        let batch = dictionary.or(message.header_as_record_batch()).ok_or(()).map_err(malformed)?;
        let mut unpacked = u64::try_from(message.bodyLength()).map_err(malformed)?;
        let end = body + unpacked;
        read(file, end, 0)?;
        if let Some(compression) = batch.compression() {
            self.compression = Some(compression.codec());
            // Each buffer starts with its unpacked length, or with -1 if it is not compressed.
            for buffer in
                batch.buffers().into_iter().flatten().filter(|buffer| buffer.length() >= 8)
            {
                let length = integer(file, body.saturating_add(buffer.offset() as u64), 8)?;
                unpacked = unpacked.saturating_add((length as i64).max(0) as u64);
            }
        }
        let first = self.messages.last().map_or(0, |last| last.rows.end);
        let count = if dictionary.is_some() {
            0
        } else {
            u32::try_from(batch.length()).map_err(malformed)?
        };
        self.messages.push(Message {
            block: Block::new(start as i64, (body - start) as i32, message.bodyLength()),
            rows: first..first + u64::from(count),
            is_dictionary: dictionary.is_some(),
            unpacked,
        });
        Ok(Some(end))
    }
}
