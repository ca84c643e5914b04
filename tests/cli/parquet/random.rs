//! Parquet files of random nested schemas, encodings and codecs, at the level of their own columns.

use std::sync::Arc;

use bytes::Bytes;
use parquet::basic::{Compression, Encoding, Repetition, Type as Physical};
use parquet::column::reader::get_typed_column_reader;
use parquet::data_type::*;
use parquet::file::properties::{WriterProperties, WriterVersion};
use parquet::file::reader::{FileReader, RowGroupReader, SerializedFileReader};
use parquet::file::writer::{SerializedColumnWriter, SerializedFileWriter};
use parquet::schema::parser::parse_message_type;
use parquet::schema::types::{SchemaDescriptor, Type};
use rand::RngExt;
use rand::seq::IndexedRandom;

use crate::support::*;

/// A repetition level, a definition level, and the bytes of the value if there is one.
type Entry = (i16, i16, Option<Vec<u8>>);
/// The entries of each column.
pub type Row = Vec<Vec<Entry>>;

const LEAVES: [&str; 17] = [
    "boolean {}",
    "int32 {} (DATE)",
    "int32 {} (INTEGER(32,false))",
    "int32 {} (DECIMAL(9,2))",
    "int64 {}",
    "int64 {} (TIMESTAMP(NANOS,false))",
    "int64 {} (TIME(MICROS,true))",
    "int96 {}",
    "float {}",
    "double {}",
    "binary {}",
    "binary {} (BSON)",
    "binary {} (DECIMAL(30,4))",
    "fixed_len_byte_array(16) {} (UUID)",
    "fixed_len_byte_array(12) {} (INTERVAL)",
    "fixed_len_byte_array(2) {} (FLOAT16)",
    "fixed_len_byte_array(5) {}",
];

fn fields(rng: &mut Rng, depth: usize) -> String {
    let field = |index| {
        let repetition = ["required", "optional", "repeated"].choose(rng).unwrap();
        match depth < 3 && rng.random_bool(0.3) {
            true => format!("{repetition} group g{index} {{ {} }}", fields(rng, depth + 1)),
            false => {
                let leaf = LEAVES.choose(rng).unwrap().replace("{}", &format!("c{index}"));
                format!("{repetition} {leaf} = {index};")
            }
        }
    };
    (0..[6, 3, 2, 2][depth]).map(field).collect()
}

fn leaves_of(field: &Type) -> usize {
    if field.is_group() { field.get_fields().iter().map(|field| leaves_of(field)).sum() } else { 1 }
}

/// Adds random occurrences of `field` to its columns. `depth` counts the repeated fields above it.
fn shred(
    rng: &mut Rng,
    field: &Type,
    (repeat, define, depth): (i16, i16, i16),
    to: &mut [Vec<Entry>],
) {
    let (count, inner_define, inner_depth) = match field.get_basic_info().repetition() {
        Repetition::REQUIRED => (1, define, depth),
        Repetition::OPTIONAL => (rng.random_range(0..4).min(1), define + 1, depth),
        Repetition::REPEATED => (rng.random_range(0..4), define + 1, depth + 1),
    };
    if count == 0 {
        to.iter_mut().for_each(|column| column.push((repeat, define, None)));
    }
    for index in 0..count {
        let repeat = if index == 0 { repeat } else { inner_depth };
        if field.is_primitive() {
            to[0].push((repeat, inner_define, Some(value(rng, field))));
            continue;
        }
        let mut rest = &mut *to;
        for child in field.get_fields() {
            let columns = rest.split_off_mut(..leaves_of(child)).unwrap();
            shred(rng, child, (repeat, inner_define, inner_depth), columns);
        }
    }
}

fn value(rng: &mut Rng, leaf: &Type) -> Vec<u8> {
    let length = match (leaf.get_physical_type(), leaf) {
        (Physical::BOOLEAN, _) => return vec![rng.random_range(0..2)],
        (Physical::INT32 | Physical::FLOAT, _) => 4,
        (Physical::INT64 | Physical::DOUBLE, _) => 8,
        (Physical::INT96, _) => 12,
        (Physical::FIXED_LEN_BYTE_ARRAY, &Type::PrimitiveType { type_length, .. }) => type_length,
        _ => rng.random_range(1..12),
    };
    let common = rng.random_bool(0.7).then(|| *[0, 7, 255].choose(rng).unwrap());
    (0..length).map(|_| common.unwrap_or_else(|| rng.random())).collect()
}

fn properties(rng: &mut Rng, schema: &SchemaDescriptor) -> WriterProperties {
    use Encoding::*;
    let codecs = [
        Compression::UNCOMPRESSED,
        Compression::SNAPPY,
        Compression::GZIP(Default::default()),
        Compression::ZSTD(Default::default()),
        Compression::BROTLI(Default::default()),
        Compression::LZ4,
        Compression::LZ4_RAW,
    ];
    let version = [WriterVersion::PARQUET_1_0, WriterVersion::PARQUET_2_0].choose(rng).unwrap();
    let mut properties = WriterProperties::builder()
        .set_writer_version(*version)
        .set_write_batch_size(5)
        .set_data_page_row_count_limit(rng.random_range(1..60))
        .set_dictionary_page_size_limit(rng.random_range(20..2000));
    for column in schema.columns() {
        let encodings: &[_] = match column.physical_type() {
            Physical::BOOLEAN => &[PLAIN, RLE],
            Physical::INT32 | Physical::INT64 => &[PLAIN, DELTA_BINARY_PACKED, BYTE_STREAM_SPLIT],
            Physical::INT96 => &[PLAIN],
            Physical::FLOAT | Physical::DOUBLE => &[PLAIN, BYTE_STREAM_SPLIT],
            Physical::BYTE_ARRAY => &[PLAIN, DELTA_LENGTH_BYTE_ARRAY, DELTA_BYTE_ARRAY],
            Physical::FIXED_LEN_BYTE_ARRAY => &[PLAIN, DELTA_BYTE_ARRAY, BYTE_STREAM_SPLIT],
        };
        let path = || column.path().clone();
        properties = properties
            .set_column_encoding(path(), *encodings.choose(rng).unwrap())
            .set_column_compression(path(), *codecs.choose(rng).unwrap())
            .set_column_dictionary_enabled(path(), rng.random())
            .set_column_bloom_filter_enabled(path(), false);
        if rng.random_bool(0.2) {
            properties = properties.set_column_bloom_filter_max_ndv(path(), 500);
        }
    }
    properties.build()
}

/// A file whose first column, `text`, holds `texts`; and its rows.
pub fn file(rng: &mut Rng, texts: &[String]) -> (Vec<u8>, Vec<Row>) {
    let message = format!("message m {{ required binary text (STRING); {} }}", fields(rng, 0));
    let root = Arc::new(parse_message_type(&message).unwrap());
    let schema = SchemaDescriptor::new(root.clone());
    let mut row = |text: &String| {
        let mut row = vec![vec![(0, 0, Some(text.clone().into_bytes()))]];
        for field in &root.get_fields()[1..] {
            let start = row.len();
            row.resize(start + leaves_of(field), Vec::new());
            shred(rng, field, (0, 0, 0), &mut row[start..]);
        }
        row
    };
    let rows: Vec<Row> = texts.iter().map(&mut row).collect();
    let properties = Arc::new(properties(rng, &schema));
    let mut writer = SerializedFileWriter::new(Vec::new(), root.clone(), properties).unwrap();
    for group in rows.chunks(rng.random_range(3..200)) {
        let mut columns = writer.next_row_group().unwrap();
        for (leaf, column) in schema.columns().iter().enumerate() {
            let entries: Vec<_> = group.iter().flat_map(|row| &row[leaf]).collect();
            let out = columns.next_column().unwrap().unwrap();
            match column.physical_type() {
                Physical::BOOLEAN => write::<BoolType>(out, &entries, |bytes| bytes[0] == 1),
                Physical::INT32 => write::<Int32Type>(out, &entries, bytemuck::pod_read_unaligned),
                Physical::INT64 => write::<Int64Type>(out, &entries, bytemuck::pod_read_unaligned),
                Physical::FLOAT => write::<FloatType>(out, &entries, bytemuck::pod_read_unaligned),
                Physical::DOUBLE => {
                    write::<DoubleType>(out, &entries, bytemuck::pod_read_unaligned)
                }
                Physical::INT96 => write::<Int96Type>(out, &entries, |bytes| {
                    bytemuck::pod_collect_to_vec::<u8, u32>(bytes).into()
                }),
                Physical::BYTE_ARRAY => {
                    write::<ByteArrayType>(out, &entries, |bytes| bytes.to_vec().into())
                }
                Physical::FIXED_LEN_BYTE_ARRAY => {
                    write::<FixedLenByteArrayType>(out, &entries, |bytes| bytes.to_vec().into())
                }
            }
        }
        columns.close().unwrap();
    }
    (writer.into_inner().unwrap(), rows)
}

fn write<T: DataType>(
    mut out: SerializedColumnWriter,
    entries: &[&Entry],
    parse: fn(&[u8]) -> T::T,
) {
    let (repeats, defines): (Vec<_>, Vec<_>) =
        entries.iter().map(|entry| (entry.0, entry.1)).unzip();
    let values: Vec<_> = entries.iter().filter_map(|entry| entry.2.as_deref()).map(parse).collect();
    out.typed::<T>().write_batch(&values, Some(&defines), Some(&repeats)).unwrap();
    out.close().unwrap();
}

pub fn rows_of(file: &SerializedFileReader<Bytes>) -> Vec<Row> {
    let mut rows = Vec::new();
    for group in (0..file.num_row_groups()).map(|group| file.get_row_group(group).unwrap()) {
        let first = rows.len();
        rows.resize(first + group.metadata().num_rows() as usize, Row::new());
        for leaf in 0..group.num_columns() {
            let read = match group.metadata().column(leaf).column_type() {
                Physical::BOOLEAN => read::<BoolType>,
                Physical::INT32 => read::<Int32Type>,
                Physical::INT64 => read::<Int64Type>,
                Physical::INT96 => read::<Int96Type>,
                Physical::FLOAT => read::<FloatType>,
                Physical::DOUBLE => read::<DoubleType>,
                Physical::BYTE_ARRAY => read::<ByteArrayType>,
                Physical::FIXED_LEN_BYTE_ARRAY => read::<FixedLenByteArrayType>,
            };
            let entries = read(&*group, leaf);
            let by_row = entries.chunk_by(|_, next| next.0 > 0);
            rows[first..]
                .iter_mut()
                .zip(by_row)
                .for_each(|(row, entries)| row.push(entries.to_vec()));
        }
    }
    rows
}

fn read<T: DataType>(group: &dyn RowGroupReader, leaf: usize) -> Vec<Entry> {
    let (mut repeats, mut defines, mut values) = (Vec::new(), Vec::new(), Vec::new());
    let mut reader = get_typed_column_reader::<T>(group.get_column_reader(leaf).unwrap());
    let (.., levels) = reader
        .read_records(usize::MAX, Some(&mut defines), Some(&mut repeats), &mut values)
        .unwrap();
    let (present, mut values) =
        (group.metadata().column(leaf).column_descr().max_def_level(), values.iter());
    let entry = |at| {
        let [repeat, define] =
            [&repeats, &defines].map(|levels| levels.get(at).map_or(0, |&level| level));
        (repeat, define, (define == present).then(|| values.next().unwrap().as_bytes().to_vec()))
    };
    (0..levels).map(entry).collect()
}
