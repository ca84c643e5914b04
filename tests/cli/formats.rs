//! Untidy input gives the result of a clean file.

use std::sync::Arc;

use arrow_array::types::{Int32Type, Int64Type};
use arrow_array::{
    ArrayRef, DictionaryArray, LargeStringArray, ListArray, RecordBatch, StringArray, StructArray,
};
use parquet::arrow::ArrowWriter;
use parquet::basic::{Compression, Encoding};
use parquet::file::properties::{WriterProperties, WriterVersion};

use crate::join::padded;
use crate::support::*;

pub fn table(docs: &[Doc], header: &str, delimiter: &str) -> String {
    let row =
        |(id, text): &Doc| format!("{id}{delimiter}\"{}\"\n", text.replacen(' ', "\n\"\"", 1));
    format!("{header}\n{}", docs.iter().map(row).collect::<String>())
}

pub fn utf16(text: &str) -> Vec<u8> {
    format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect()
}

#[test]
fn every_form_of_a_file_gives_the_same_pairs() {
    let docs = corpus(1, 300);
    let (clean, expected) = (padded(&docs), pair_rows(&docs, &naive_pairs(&docs)));
    let (first, second) = clean.split_at(clean.len() / 2);
    let array = format!("[{}]", clean.trim_end().replace('\n', ",\n"));
    let ids: ArrayRef = Arc::new(StringArray::from_iter_values(docs.iter().map(|doc| &doc.0)));
    let texts = || docs.iter().map(|doc| &*doc.1);
    let columns = |text: ArrayRef, codec| parquet(vec![("id", ids.clone()), ("Text", text)], codec);
    let plain: ArrayRef = Arc::new(StringArray::from_iter(
        texts().map(|text| Some(text).filter(|text| !text.is_empty())),
    ));
    let mut forms: Vec<(&str, Vec<u8>)> = vec![
        ("bom.jsonl", format!("\u{feff}{clean}").into()),
        ("wide.jsonl", utf16(&clean)),
        ("cr.jsonl", clean.replace('\n', "\r").into()),
        ("crlf.ndjson", clean.replace('\n', "\r\n \r\n").trim_end().into()),
        ("lines.json.gz", [gzip(first), gzip(second)].concat()),
        ("cat.jsonl.zst", [zstd(first), zstd(second)].concat()),
        ("unnamed.jsonl", gzip(&clean)),
        (
            "python.jsonl",
            clean
                .replace("\"text\":\"\"", "\"text\":NaN")
                .replace("\"pad\"", "\"x\":[-Infinity,\"\\ud83d\"],\"pad\"")
                .into(),
        ),
        ("case.jsonl", clean.replace("\"text\"", "\"Text\"").into()),
        ("array.json", array.clone().into()),
        ("flat.json.gz", gzip(array.replace('\n', ""))),
        ("plain.csv", table(&docs, "id,text", ",").into()),
        (
            "excel.csv",
            format!(
                "\u{feff}{}",
                table(&docs, "Exported on Monday;\n\nID;Text", ";").replace('\n', "\r\n")
            )
            .into(),
        ),
        ("tabs.tsv", utf16(&table(&docs, "id\ttext", "\t"))),
        (
            "large.parquet",
            columns(
                Arc::new(LargeStringArray::from_iter_values(texts())),
                Compression::UNCOMPRESSED,
            ),
        ),
        (
            "dictionary",
            columns(
                Arc::new(DictionaryArray::<Int32Type>::from_iter(texts())),
                Compression::SNAPPY,
            ),
        ),
    ];
    let codecs = [
        Compression::GZIP(Default::default()),
        Compression::ZSTD(Default::default()),
        Compression::BROTLI(Default::default()),
        Compression::LZ4_RAW,
    ];
    forms.extend(codecs.map(|codec| ("codec.parquet", columns(plain.clone(), codec))));
    let sandbox = Sandbox::new();
    for (name, bytes) in forms {
        sandbox.write(name, &bytes);
        assert_eq!(sandbox.run(&format!("join {name} {SURE} -w 3")).rows(), expected, "{name}");
    }
    let nested = Arc::new(StructArray::try_from(vec![("body", plain)]).unwrap());
    sandbox.write(
        "nested.parquet",
        parquet(vec![("id", ids.clone()), ("page", nested)], Compression::SNAPPY),
    );
    assert_eq!(
        sandbox.run(&format!("join nested.parquet {SURE} --field page.body")).rows(),
        expected
    );
    for (bytes, arguments) in
        [(clean.clone().into_bytes(), "-"), (zstd(&clean), "/dev/stdin --processes 2")]
    {
        assert_eq!(sandbox.pipe(&bytes, &format!("join {arguments} {SURE}")).rows(), expected);
    }
}

#[test]
fn one_compressed_file_keeps_every_worker_busy() {
    let docs = corpus(2, 800);
    let sandbox = Sandbox::with("in.jsonl.gz", gzip(padded(&docs)));
    for layout in ["-w 4", "-w 2 --processes 2"] {
        let summary = sandbox.out(&format!("join in.jsonl.gz {SURE} {layout}"));
        assert!(
            summary["documents_by_worker"]
                .as_array()
                .unwrap()
                .iter()
                .all(|count| count.as_u64() > Some(100))
        );
        assert_eq!(sandbox.rows("out/pairs"), sorted(pair_rows(&docs, &naive_pairs(&docs))));
    }
}

#[test]
fn directories_and_globs_go_in_byte_order() {
    let docs = corpus(3, 90);
    let sandbox = Sandbox::with("in/README.md", "about");
    for (name, part) in [
        ("a.b.jsonl", 0..30),
        ("a/z.jsonl", 30..60),
        ("b.jsonl", 60..60),
        ("c.jsonl", 60..90),
        (".hidden.jsonl", 0..90),
        ("_SUCCESS", 0..0),
    ] {
        sandbox.write(&format!("in/{name}"), jsonl(&docs[part]));
    }
    std::os::unix::fs::symlink("..", sandbox.path("in/a/up")).unwrap();
    let run = sandbox.run(&format!("join in {SURE}"));
    assert_eq!(run.rows(), pair_rows(&docs, &naive_pairs(&docs)));
    run.says(0, &["README.md", "loops"]);
    std::fs::remove_file(sandbox.path("in/a/up")).unwrap();
    assert_eq!(sandbox.run(&format!("join in/**/*.jsonl {SURE}")).rows(), run.rows());
    sandbox.write("in/notes.txt", "text");
    sandbox.run("join in").says(1, &["notes.txt", "--input-format"]);
}

#[test]
fn a_file_of_records_is_no_notice_whatever_its_name() {
    let sandbox = Sandbox::with("in/README.md", "about");
    for name in ["cars.csv", "license_plates.csv", "notices.csv.gz"] {
        sandbox.write(&format!("in/{name}"), "text\na\n");
    }
    for format in ["", "--input-format csv"] {
        assert_eq!(sandbox.out(&format!("join in {format}"))["documents"], 3);
    }
}

#[test]
fn files_and_lines_are_documents_named_by_position() {
    let sandbox = Sandbox::with("in/one.txt", "Caf\u{e9} au lait\n");
    sandbox.write("in/deep/two.md.gz", gzip("CAFE\u{301} AU LAIT"));
    sandbox.write("in/image.png", b"\x89PNG\0\0");
    let run = sandbox.run("join in/");
    assert_eq!(run.rows(), ["in/deep/two.md.gz in/one.txt 1.0"]);
    run.says(0, &["image.png"]);
    assert_eq!(sandbox.pipe(b"one\rONE\r", "join -").rows(), ["-:1 -:2 1.0"]);
    assert_eq!(sandbox.pipe(b"one\r\n\ntwo\nONE", "join -").rows(), ["-:1 -:4 1.0"]);
    assert_eq!(
        sandbox.pipe(b"caf\xe9\ncaf\xc3\xa9\n", "join - --encoding latin-1").rows(),
        ["-:1 -:2 1.0"]
    );
}

#[test]
fn fields_nest_and_join_and_lists_are_sets() {
    let sandbox = Sandbox::with(
        "in.jsonl",
        r#"{"k":{"n":7},"a":"x y","b":{"c":"z"},"tags":["p","q",1]}
        {"k":{"n":8},"a":"x","b":{"c":"y z"},"tags":[1,"q","q","P"]}
        {"a":null}"#,
    );
    assert_eq!(sandbox.run("join in.jsonl --id k.n --field a --field b.c").rows(), ["7 8 1.0"]);
    assert_eq!(
        sandbox.run("join in.jsonl --id k.n --field tags --threshold 0.5").rows(),
        ["7 8 0.5"]
    );
    assert_eq!(sandbox.out("join in.jsonl --field a")["empty"], 1);
    let lists =
        ListArray::from_iter_primitive::<Int64Type, _, _>([None, Some([3, 1, 2].map(Some))]);
    sandbox.write("sets.parquet", parquet(vec![("text", Arc::new(lists))], Compression::SNAPPY));
    assert_eq!(
        sandbox.pipe(br#"{"text":[1,2,3]}"#, "join sets.parquet -").rows(),
        ["sets.parquet[1] -:1 1.0"]
    );
}

#[test]
fn a_few_pairs_among_many_parquet_rows_are_read_again_from_any_encoding() {
    let (mut rng, mut docs) = (rng(4), corpus(4, 40));
    for index in 0..600 {
        docs.insert(index * 7 % docs.len(), (format!("u{index}"), sentence(&mut rng, 150)));
    }
    let column = |values: Vec<&str>| Arc::new(StringArray::from(values)) as ArrayRef;
    let (ids, texts) = docs.iter().map(|(id, text)| (&**id, &**text)).unzip();
    let batch = RecordBatch::try_from_iter([("id", column(ids)), ("text", column(texts))]).unwrap();
    let sandbox = Sandbox::with("in.jsonl", jsonl(&docs));
    sandbox.out(&format!("dedup in.jsonl {SURE}"));
    let (pairs, removed) = (pair_rows(&docs, &naive_pairs(&docs)), sandbox.rows("out/removed"));
    let plain = || WriterProperties::builder().set_dictionary_enabled(false);
    for properties in [
        WriterProperties::builder(),
        plain().set_data_page_row_count_limit(50).set_write_batch_size(50),
        plain().set_writer_version(WriterVersion::PARQUET_2_0),
        plain().set_encoding(Encoding::DELTA_LENGTH_BYTE_ARRAY),
        plain().set_compression(Compression::SNAPPY),
    ] {
        let properties = Some(properties.build());
        let mut writer = ArrowWriter::try_new(Vec::new(), batch.schema(), properties).unwrap();
        writer.write(&batch).unwrap();
        sandbox.write("in.parquet", writer.into_inner().unwrap());
        assert_eq!(sandbox.run(&format!("join in.parquet {SURE} -w 2")).rows(), pairs);
        sandbox.out(&format!("dedup in.parquet {SURE}"));
        assert_eq!(sandbox.rows("out/removed"), removed);
    }
}
