//! Chooses writer settings for a copied Parquet column chunk, as near the original's as possible.

use parquet::basic::{Encoding, Type};
use parquet::file::properties::{
    DEFAULT_DICTIONARY_PAGE_SIZE_LIMIT, EnabledStatistics, WriterProperties,
    WriterPropertiesBuilder, WriterVersion,
};

use super::hints::ColumnHints;
use super::source::ColumnChunk;
use crate::io::RecordLimits;

pub fn like(
    chunk: &ColumnChunk,
    hints: ColumnHints,
    limits: &RecordLimits,
) -> WriterPropertiesBuilder {
    let metadata = chunk.metadata;
    let version =
        if chunk.has_v2_pages { WriterVersion::PARQUET_2_0 } else { WriterVersion::PARQUET_1_0 };
    let statistics = match (metadata.statistics(), metadata.column_index_offset()) {
        (Some(_), Some(_)) if hints.has_known_order => EnabledStatistics::Page,
        (Some(_), None) if hints.has_known_order => EnabledStatistics::Chunk,
        _ => EnabledStatistics::None,
    };
    // The writer holds a chunk's pages until its dictionary is complete, so both must fit.
    let dictionary = chunk.dictionary.as_ref().map(|(page, _)| page.len());
    let fits =
        |dictionary: usize| dictionary.max(metadata.compressed_size() as usize) <= limits.bytes();
    let properties = WriterProperties::builder()
        .set_writer_version(version)
        .set_compression(metadata.compression())
        .set_encoding(value_encoding(chunk))
        .set_statistics_enabled(statistics)
        .set_dictionary_enabled(dictionary.is_some_and(fits))
        .set_dictionary_page_size_limit(dictionary_limit(chunk));
    if metadata.bloom_filter_offset().is_none() {
        return properties;
    }
    // Size the new Bloom filter from the old: it has about a byte per distinct value, and the copy
    // has no more values.
    let bytes = metadata.bloom_filter_length().map_or(metadata.num_values(), i64::from);
    let distinct = bytes.clamp(1, limits.bytes() as i64 / 4) as u64;
    properties.set_bloom_filter_fpp(0.01).set_bloom_filter_max_ndv(distinct)
}

/// The size limit for the new dictionary: large enough for the old one, unless the original writer
/// also fell back from dictionary encoding.
fn dictionary_limit(chunk: &ColumnChunk) -> usize {
    let is_dictionary =
        |encoding| matches!(encoding, Encoding::PLAIN_DICTIONARY | Encoding::RLE_DICTIONARY);
    let of_data_pages = chunk.metadata.page_encoding_stats_mask();
    match &chunk.dictionary {
        Some((page, _)) if of_data_pages.is_none_or(|used| used.encodings().all(is_dictionary)) => {
            DEFAULT_DICTIONARY_PAGE_SIZE_LIMIT.max(page.len() + 1)
        }
        _ => DEFAULT_DICTIONARY_PAGE_SIZE_LIMIT,
    }
}

/// The encoding of values that are not in a dictionary.
fn value_encoding(chunk: &ColumnChunk) -> Encoding {
    let physical = chunk.metadata.column_type();
    let is_for_values = |encoding: &Encoding| match encoding {
        Encoding::DELTA_BINARY_PACKED => matches!(physical, Type::INT32 | Type::INT64),
        Encoding::DELTA_LENGTH_BYTE_ARRAY => physical == Type::BYTE_ARRAY,
        Encoding::DELTA_BYTE_ARRAY => {
            matches!(physical, Type::BYTE_ARRAY | Type::FIXED_LEN_BYTE_ARRAY)
        }
        Encoding::BYTE_STREAM_SPLIT => {
            !matches!(physical, Type::BOOLEAN | Type::INT96 | Type::BYTE_ARRAY)
        }
        // RLE is also listed for Parquet's levels, so it need not be the values' encoding.
        Encoding::RLE => {
            physical == Type::BOOLEAN && !chunk.metadata.encodings_mask().is_set(Encoding::PLAIN)
        }
        _ => false,
    };
    chunk.metadata.encodings().find(is_for_values).unwrap_or(Encoding::PLAIN)
}
