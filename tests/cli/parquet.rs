//! Kept Parquet is the input less some rows, and nothing else.

mod random;

use std::collections::HashSet;
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::types::Int32Type;
use arrow_array::*;
use arrow_schema::{Field, Schema};
use bytes::Bytes;
use parquet::arrow::ArrowWriter;
use parquet::arrow::arrow_reader::{ArrowReaderOptions, ParquetRecordBatchReaderBuilder};
use parquet::basic::{Compression, Encoding};
use parquet::data_type::{ByteArrayType, Int96, Int96Type};
use parquet::file::metadata::{ColumnChunkMetaData, KeyValue, PageIndexPolicy, SortingColumn};
use parquet::file::properties::WriterProperties;
use parquet::file::reader::{FileReader, SerializedFileReader};
use parquet::file::writer::SerializedFileWriter;
use parquet::schema::parser::parse_message_type;
use rand::RngExt;
use serde_json::{Value, json};

use crate::support::*;

fn dedup(file: &[u8]) -> Vec<u8> {
    let sandbox = Sandbox::with("in.parquet", file);
    sandbox.out("dedup in.parquet -w 1");
    sandbox.read("out/kept/in.parquet")
}

fn open(file: Vec<u8>) -> SerializedFileReader<Bytes> {
    SerializedFileReader::new(Bytes::from(file)).unwrap()
}

fn strings(values: &[&str]) -> ArrayRef {
    Arc::new(StringArray::from(values.to_vec()))
}

fn written(batch: &RecordBatch, properties: WriterProperties) -> Vec<u8> {
    let mut writer = ArrowWriter::try_new(Vec::new(), batch.schema(), Some(properties)).unwrap();
    writer.write(batch).unwrap();
    writer.into_inner().unwrap()
}

fn find(bytes: &[u8], part: &[u8]) -> Option<usize> {
    memchr::memmem::find(bytes, part)
}

#[test]
fn random_files_keep_their_schema_values_and_storage() {
    for seed in 0..40 {
        let mut rng = rng(seed);
        let distinct = [1, 5, 150, 5000][seed as usize % 4];
        let texts: Vec<_> =
            (0..250).map(|_| format!("t{}", rng.random_range(0..distinct))).collect();
        let (file, rows) = random::file(&mut rng, &texts);
        let (after, before, mut seen) = (open(dedup(&file)), open(file), HashSet::new());
        let kept = rows.into_iter().zip(&texts).filter(|(_, text)| seen.insert(*text));
        assert!(random::rows_of(&after).into_iter().eq(kept.map(|(row, _)| row)), "seed {seed}");
        let [before, after] = [&before, &after].map(|file| file.metadata());
        assert_eq!(before.file_metadata().schema(), after.file_metadata().schema(), "seed {seed}");
        for (old, new) in before.row_group(0).columns().iter().zip(after.row_group(0).columns()) {
            let storage = |chunk: &ColumnChunkMetaData| {
                let is_plain = |encoding: &_| matches!(encoding, Encoding::PLAIN | Encoding::RLE);
                let encodings: Vec<_> =
                    chunk.encodings().filter(|encoding| !is_plain(encoding)).collect();
                // A dictionary that had overflowed may now suffice.
                let encodings = chunk.dictionary_page_offset().is_none().then_some(encodings);
                (chunk.compression(), chunk.bloom_filter_offset().is_some(), encodings)
            };
            assert_eq!(storage(old), storage(new), "seed {seed}: {}", old.column_path());
        }
    }
}

#[test]
fn unknown_types_binary_metadata_and_the_sort_order_stay() {
    let message = "message m { required binary text (STRING); required binary later (BSON); }";
    let sorting = vec![SortingColumn { column_idx: 0, descending: false, nulls_first: true }];
    let properties = WriterProperties::builder()
        .set_sorting_columns(Some(sorting.clone()))
        .set_key_value_metadata(Some(vec![KeyValue::new("key".into(), "pickle".to_owned())]));
    let schema = Arc::new(parse_message_type(message).unwrap());
    let mut writer =
        SerializedFileWriter::new(Vec::new(), schema, properties.build().into()).unwrap();
    let mut group = writer.next_row_group().unwrap();
    while let Some(mut column) = group.next_column().unwrap() {
        let values = ["a", "a", "b"].map(Into::into);
        column.typed::<ByteArrayType>().write_batch(&values, None, None).unwrap();
        column.close().unwrap();
    }
    group.close().unwrap();
    let mut file = writer.into_inner().unwrap();
    // BSON, as a converted and a logical type, becomes logical type 60 in as many bytes.
    let (known, unknown) = (b"later\x25\x28\x4c\xdc\0", b"later\x6c\x0c\x78\x11\0");
    let at = find(&file, known).unwrap();
    file[at..][..known.len()].copy_from_slice(unknown);
    let after = open(dedup(&file));
    let group = after.metadata().row_group(0);
    assert_eq!((group.num_rows(), group.sorting_columns()), (2, Some(&sorting)));
    assert!(group.column(0).statistics().is_some() && group.column(1).statistics().is_none());
    let at = find(&file, b"pickle").unwrap();
    file[at] = 0x80;
    let kept = dedup(&file);
    assert!(find(&kept, unknown).is_some() && find(&kept, b"\x80ickle").is_some());
}

#[test]
fn categories_keep_their_order_and_only_ordered_ones_keep_removed_text() {
    // The rows that go are the first to name two of the categories.
    let texts = strings(&["a", "a", "a", "b", "c", "d"]);
    let sizes = ["tiny", "secret", "small", "large", "small", "tiny"];
    for (is_ordered, expected) in [(true, &sizes[..4]), (false, &["tiny", "small", "large"])] {
        let column: ArrayRef = Arc::new(DictionaryArray::<Int32Type>::from_iter(sizes));
        let size =
            Field::new("size", column.data_type().clone(), true).with_dict_is_ordered(is_ordered);
        let schema = Schema::new(vec![Field::new("text", texts.data_type().clone(), false), size]);
        let batch = RecordBatch::try_new(schema.into(), vec![texts.clone(), column]).unwrap();
        let kept = dedup(&written(&batch, Default::default()));
        assert_eq!(find(&kept, b"secret").is_some(), is_ordered);
        let options = ArrowReaderOptions::new().with_page_index_policy(PageIndexPolicy::Optional);
        let reader =
            ParquetRecordBatchReaderBuilder::try_new_with_options(Bytes::from(kept), options)
                .unwrap();
        let statistics = reader.metadata().row_group(0).column(1).statistics().unwrap().clone();
        assert_eq!(statistics.min_bytes_opt(), Some(&b"large"[..]));
        let batch = reader.with_offset(1).build().unwrap().next().unwrap().unwrap();
        let column = batch.column(1).as_dictionary::<Int32Type>();
        assert_eq!(column.values(), &strings(expected));
        let rows = column.downcast_dict::<StringArray>().unwrap().into_iter().flatten();
        assert!(rows.eq(["large", "small", "tiny"]));
    }
}

#[test]
fn a_range_index_is_made_true_and_gives_no_row_a_false_label() {
    let range = |name: Option<&str>, start: i64, stop: i64, step: i64| json!({"index_columns": [{"kind": "range", "name": name, "start": start, "stop": stop, "step": step}]});
    for (texts, old, new) in [
        (["a", "b", "a", "c"], range(None, 0, 4, 1), range(None, 0, 3, 1)),
        (["a", "b", "a", "c"], range(Some("n"), 10, 18, 2), range(None, 0, 3, 1)),
        (["a", "a", "b", "b"], range(Some("n"), 10, 18, 2), range(Some("n"), 10, 18, 4)),
    ] {
        let batch = RecordBatch::try_from_iter([("text", strings(&texts))]).unwrap();
        let schema =
            (*batch.schema()).clone().with_metadata([("pandas".to_owned(), old.to_string())]);
        let pairs = vec![KeyValue::new("pandas".into(), old.to_string())];
        let properties = WriterProperties::builder().set_key_value_metadata(Some(pairs));
        let kept =
            open(dedup(&written(&batch.with_schema(schema.into()).unwrap(), properties.build())));
        let footer = kept.metadata().file_metadata();
        let (plain, arrow): (Vec<_>, Vec<_>) = footer
            .key_value_metadata()
            .unwrap()
            .iter()
            .cloned()
            .partition(|pair| pair.key == "pandas");
        for pairs in [plain, arrow] {
            let schema =
                parquet::arrow::parquet_to_arrow_schema(footer.schema_descr(), Some(&pairs))
                    .unwrap();
            assert_eq!(serde_json::from_str::<Value>(&schema.metadata()["pandas"]).unwrap(), new);
        }
    }
}

#[test]
fn keep_compares_instants_and_numbers_across_files() {
    let sandbox = Sandbox::new();
    let put = |name: &str, at: ArrayRef| {
        let columns = vec![("id", strings(&[name])), ("text", strings(&["same"])), ("at", at)];
        sandbox.write(name, parquet(columns, Compression::SNAPPY));
    };
    let kept = |rule: &str, files: &str| {
        sandbox.out(&format!("dedup {files} --keep {rule}:at"));
        sandbox.rows("out/removed")[0].split(' ').nth(1).unwrap().to_owned()
    };
    put("nanos", Arc::new(TimestampNanosecondArray::from(vec![86_400_000_000_001])));
    put(
        "millis",
        Arc::new(TimestampMillisecondArray::from(vec![86_400_001]).with_timezone("+01:00")),
    );
    put("day", Arc::new(Date32Array::from(vec![1])));
    sandbox.write("iso.jsonl", r#"{"id":"iso","text":"same","at":"1970-01-02T03:00:00+05:00"}"#);
    assert_eq!(
        [kept("max", "nanos millis day iso.jsonl"), kept("min", "nanos day")],
        ["millis", "day"]
    );
    assert_eq!(kept("min", "nanos millis day iso.jsonl"), "iso");

    let message = "message m { required binary text (STRING); required int96 at; }";
    let schema = Arc::new(parse_message_type(message).unwrap());
    let mut writer = SerializedFileWriter::new(Vec::new(), schema, Default::default()).unwrap();
    let mut group = writer.next_row_group().unwrap();
    let mut column = group.next_column().unwrap().unwrap();
    column.typed::<ByteArrayType>().write_batch(&["same".into()], None, None).unwrap();
    column.close().unwrap();
    let (mut column, last_day) =
        (group.next_column().unwrap().unwrap(), Int96::from(vec![0, 0, 5_373_484]));
    column.typed::<Int96Type>().write_batch(&[last_day], None, None).unwrap();
    column.close().unwrap();
    group.close().unwrap();
    sandbox.write("spark", writer.into_inner().unwrap());
    assert_eq!(kept("max", "millis spark"), "spark[0]");

    let decimal =
        |digits, scale| Decimal128Array::from(vec![digits]).with_precision_and_scale(38, scale);
    put("fine", Arc::new(decimal(10i128.pow(30) + 1, 30).unwrap()));
    put("coarse", Arc::new(decimal(100, 2).unwrap()));
    assert_eq!([kept("max", "coarse fine"), kept("min", "fine coarse")], ["fine", "coarse"]);
}

#[test]
#[cfg(target_os = "linux")]
fn long_repeated_values_are_copied_within_the_budget() {
    let mut rng = rng(1);
    let long: Vec<_> = (0..3).map(|_| sentence(&mut rng, 24_000)).collect();
    let pages = Arc::new(StringArray::from(long));
    let pages =
        DictionaryArray::new(Int32Array::from_iter_values((0..3000).map(|row| row % 3)), pages);
    let texts = StringArray::from_iter_values((0..3000).map(|row| format!("t{}", row % 2900)));
    let batch = RecordBatch::try_from_iter([
        ("text", Arc::new(texts) as ArrayRef),
        ("page", Arc::new(pages)),
    ]);
    let file = written(&batch.unwrap(), Default::default());
    let sandbox = Sandbox::with("in.parquet", &file);
    let peak = crate::limits::peak(&sandbox, "dedup in.parquet --memory 128M -w 2 --out out");
    assert!(peak < 128 << 20, "{peak}");
    assert!(sandbox.read("out/kept/in.parquet").len() < file.len() + 4096);
}
