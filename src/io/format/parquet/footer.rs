//! A Parquet file's footer, held as bytes.
//!
//! The Parquet library rejects some valid footers, and drops fields that it does not know. So it is
//! passed a simplified footer, and a copy of the file takes its schema and metadata from the
//! original bytes.

use bytes::Bytes;
use parquet::basic::Compression;
use parquet::errors::{ParquetError, Result};
use parquet::file::metadata::{ParquetMetaData, ParquetMetaDataReader, RowGroupMetaData};
use parquet::file::reader::{ChunkReader, Length};

use super::pages::Pages;
use super::thrift::Struct;

// Field ids and values of parquet.thrift: FileMetaData, KeyValue and SchemaElement.
const SCHEMA: i16 = 2;
const KEY_VALUES: i16 = 5;
const KEY: i16 = 1;
const VALUE: i16 = 2;
const PHYSICAL_TYPE: i16 = 1;
const TYPE_LENGTH: i16 = 2;
const CHILDREN: i16 = 5;
const LOGICAL_TYPE: i16 = 10;
const INT96: i64 = 3;
const FIXED_LEN_BYTE_ARRAY: i32 = 7;
/// The id of FLOAT16, the last logical type that is interpreted. Columns with a later logical type
/// are read as their physical type.
const LAST_KNOWN_TYPE: i16 = 15;

pub const MAGIC: &[u8] = b"PAR1";
/// The size of what follows a Parquet footer: its 4-byte length and the magic number.
const TAIL_BYTES: usize = 8;

pub struct Footer(Bytes);

/// Facts about a column's original type, which [`Footer::decode`] may remove from the schema.
#[derive(Clone, Copy)]
pub struct Leaf {
    pub is_int96: bool,
    pub has_unknown_type: bool,
}

impl Leaf {
    fn of(element: &Struct) -> Self {
        Self {
            is_int96: element.integer(PHYSICAL_TYPE) == Some(INT96),
            has_unknown_type: element.variant(LOGICAL_TYPE) > Some(LAST_KNOWN_TYPE),
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Int96As {
    Itself,
    /// Read INT96 as 12-byte arrays, which have the same encoding. Converted to Arrow's
    /// nanoseconds, times after 2262 would overflow.
    Bytes,
}

impl Footer {
    pub fn read(file: &Pages) -> Result<Self> {
        let missing = || ParquetError::EOF("its footer is missing".into());
        let end = file.len().checked_sub(TAIL_BYTES as u64).ok_or_else(missing)?;
        let length = length_in(&file.get_bytes(end, TAIL_BYTES)?).ok_or_else(missing)?;
        let start = end.checked_sub(length as u64).ok_or_else(missing)?;
        file.get_bytes(start, length).map(Self)
    }

    /// Decodes the footer without its key-value metadata, which may be binary, and without unknown
    /// logical types. Also returns what each column's type was.
    pub fn decode(&self, int96: Int96As) -> Result<(ParquetMetaData, Vec<Leaf>)> {
        let original = Struct::parse(&self.0)?;
        let (mut elements, mut leaves) = (original.list(SCHEMA)?, Vec::new());
        for element in elements.iter_mut().skip(1) {
            let leaf = Leaf::of(element);
            if element.integer(PHYSICAL_TYPE).is_some() && element.integer(CHILDREN) < Some(1) {
                leaves.push(leaf);
            }
            if leaf.has_unknown_type {
                element.remove(LOGICAL_TYPE);
            }
            if leaf.is_int96 && int96 == Int96As::Bytes {
                element.set_integer(PHYSICAL_TYPE, FIXED_LEN_BYTE_ARRAY);
                element.set_integer(TYPE_LENGTH, 12);
            }
        }
        let mut simplified = original.clone();
        simplified.set_list(SCHEMA, &elements);
        simplified.remove(KEY_VALUES);
        Ok((
            name_true_codecs(ParquetMetaDataReader::decode_metadata(&simplified.encode())?)?,
            leaves,
        ))
    }

    /// The key-value metadata under `key`.
    pub fn value(&self, key: &str) -> Option<Vec<u8>> {
        let footer = Struct::parse(&self.0).ok()?;
        let pairs = footer.list(KEY_VALUES).ok()?;
        let pair = pairs.iter().find(|pair| pair.binary(KEY) == Some(key.as_bytes()))?;
        pair.binary(VALUE).map(Vec::from)
    }

    /// Replaces the schema and key-value metadata in the new footer at the end of `ending` with
    /// this footer's. `revise` may return a new value for a key.
    pub fn transplant(
        &self,
        ending: &mut Vec<u8>,
        revise: impl Fn(&[u8], &[u8]) -> Option<Vec<u8>>,
    ) -> Result<()> {
        let unwritten = || ParquetError::General("the copy has no footer".into());
        let length = length_in(ending).ok_or_else(unwritten)?;
        let start = ending.len().checked_sub(TAIL_BYTES + length).ok_or_else(unwritten)?;
        let (original, written) = (Struct::parse(&self.0)?, ending.split_off(start));
        let (mut footer, mut pairs) = (Struct::parse(&written)?, original.list(KEY_VALUES)?);
        for pair in &mut pairs {
            let old = pair.binary(KEY).zip(pair.binary(VALUE));
            if let Some(new) = old.and_then(|(key, value)| revise(key, value)) {
                pair.set_binary(VALUE, &new);
            }
        }
        footer.set_list(SCHEMA, &original.list(SCHEMA)?);
        if !pairs.is_empty() {
            footer.set_list(KEY_VALUES, &pairs);
        }
        let footer = footer.encode();
        ending.extend([&footer, &u32::try_from(footer.len())?.to_le_bytes()[..], MAGIC].concat());
        Ok(())
    }
}

/// Relabels LZ4 as LZ4_RAW in files from fastparquet. It writes raw LZ4 blocks under the name LZ4,
/// which other readers take to mean Hadoop's framing.
fn name_true_codecs(metadata: ParquetMetaData) -> Result<ParquetMetaData> {
    if !metadata.file_metadata().created_by().is_some_and(|name| name.starts_with("fastparquet")) {
        return Ok(metadata);
    }
    let mut builder = metadata.into_builder();
    let mut groups = builder.take_row_groups();
    for chunk in groups.iter_mut().flat_map(RowGroupMetaData::columns_mut) {
        if chunk.compression() == Compression::LZ4 {
            *chunk = chunk.clone().into_builder().set_compression(Compression::LZ4_RAW).build()?;
        }
    }
    Ok(builder.set_row_groups(groups).build())
}

/// The length of the footer of a file that ends with these bytes.
fn length_in(ending: &[u8]) -> Option<usize> {
    Some(u32::from_le_bytes(*ending.strip_suffix(MAGIC)?.last_chunk()?) as usize)
}
