//! In every format, `kept/` reads back as the kept records.

use std::io::Write;
use std::sync::Arc;

use arrow_array::types::Int16Type;
use arrow_array::{ArrayRef, DictionaryArray, RecordBatch, RecordBatchWriter, StringViewArray};
use arrow_ipc::CompressionType;
use arrow_ipc::writer::{FileWriter, IpcWriteOptions, StreamWriter};
use calamine::{Data, Reader};
use serde_json::json;

use super::archives::{tar, zip};
use crate::formats::table;
use crate::support::*;

pub fn arrow_file(batch: &RecordBatch, has_footer: bool) -> Vec<u8> {
    fn write(mut writer: impl RecordBatchWriter, batch: &RecordBatch) {
        for start in (0..batch.num_rows()).step_by(70) {
            writer.write(&batch.slice(start, 70.min(batch.num_rows() - start))).unwrap();
        }
        writer.close().unwrap();
    }
    let (mut bytes, schema) = (Vec::new(), batch.schema());
    let packed =
        IpcWriteOptions::default().try_with_compression(Some(CompressionType::LZ4_FRAME)).unwrap();
    match has_footer {
        true => {
            write(FileWriter::try_new_with_options(&mut bytes, &schema, packed).unwrap(), batch)
        }
        false => write(StreamWriter::try_new(&mut bytes, &schema).unwrap(), batch),
    }
    bytes
}

fn batch(docs: &[Doc]) -> RecordBatch {
    let ids = DictionaryArray::<Int16Type>::from_iter(docs.iter().map(|doc| &*doc.0));
    let texts = StringViewArray::from_iter_values(docs.iter().map(|doc| &doc.1));
    RecordBatch::try_from_iter([("id", Arc::new(ids) as ArrayRef), ("text", Arc::new(texts))])
        .unwrap()
}

/// The second sheet is called `data`, and has a title.
fn workbook(docs: &[Doc]) -> Vec<u8> {
    let mut book = rust_xlsxwriter::Workbook::new();
    book.add_worksheet().write_row(0, 0, ["notes"]).unwrap();
    let sheet = book.add_worksheet().set_name("data").unwrap();
    sheet.write_row(0, 0, ["Catalogue"]).unwrap().write_row(2, 1, ["id", "text", "day"]).unwrap();
    let date = rust_xlsxwriter::Format::new().set_num_format("d/m/yy");
    for ((id, text), row) in docs.iter().zip(3..) {
        sheet
            .write_row(row, 1, [id, text])
            .unwrap()
            .write_number_with_format(row, 3, 45_000 + row, &date)
            .unwrap();
    }
    book.save_to_buffer().unwrap()
}

fn wet(docs: &[Doc]) -> Vec<String> {
    let record = |kind, id: &str, text: &str| {
        format!(
            "WARC/1.0\r\nWARC-Type: {kind}\r\nid: {id}\r\nContent-Length: {}\r\n\r\n{text}\r\n\r\n",
            text.len()
        )
    };
    let records =
        docs.iter().map(|(id, text)| record("conversion", id, &text.replacen(' ', "\r\n\r\n", 1)));
    [record("warcinfo", "", "about")].into_iter().chain(records).collect()
}

pub fn xz(bytes: &[u8], preset: u32) -> Vec<u8> {
    liblzma::encode_all(bytes, preset).unwrap()
}

fn bzip2(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = bzip2::write::BzEncoder::new(Vec::new(), Default::default());
    encoder.write_all(bytes).and_then(|()| encoder.finish()).unwrap()
}

fn lz4(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = lz4_flex::frame::FrameEncoder::new(Vec::new());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

pub fn forms(docs: &[Doc]) -> Vec<(&'static str, Vec<u8>)> {
    let (lines, batch) = (jsonl(docs), batch(docs));
    let (first, second) = lines.as_bytes().split_at(lines.len() / 2);
    let twice = |pack: fn(&[u8]) -> Vec<u8>| [pack(first), pack(second)].concat();
    let records = || docs.iter().map(|(id, text)| json!({"id": id, "text": text}));
    let columns = vec![("id", batch.column(0).clone()), ("text", batch.column(1).clone())];
    let parquet = parquet(columns, parquet::basic::Compression::SNAPPY);
    let (early, late) = (jsonl(&docs[..100]), table(&docs[100..], "id,text", ","));
    let members =
        [("set/b.csv", late.as_bytes()), ("set/a.jsonl", early.as_bytes()), ("README", b"about")];
    vec![
        (
            "in.jsonl.gz",
            [twice(|part| [gzip(part), vec![0; 7]].concat()), vec![0; 40_000]].concat(),
        ),
        ("in.jsonl.zst", twice(|part| zstd(part))),
        ("in.jsonl.xz", twice(|part| xz(part, 1))),
        ("in.jsonl.bz2", twice(bzip2)),
        ("in.jsonl.lz4", twice(lz4)),
        ("in.tab", table(docs, "id\ttext", "\t").into()),
        ("pretty.json", records().map(|record| format!("{record:#}\n")).collect::<String>().into()),
        (
            "reply.json.gz",
            gzip(json!({"data": Vec::from_iter(records()), "next": null}).to_string()),
        ),
        ("in.feather", arrow_file(&batch, true)),
        ("stream", arrow_file(&batch, false)),
        ("in.arrow.zst", zstd(arrow_file(&batch, true))),
        ("in.parquet.gz", gzip(&parquet)),
        ("in.xlsx", workbook(docs)),
        ("sheet", workbook(docs)),
        ("in.wet", wet(docs).concat().into()),
        ("in.warc.wet.gz", wet(docs).iter().flat_map(gzip).collect()),
        ("in.zip", zip(&members)),
        ("in.tar", tar(&members)),
        ("in.tgz", gzip(tar(&[("in.parquet", &parquet)]))),
    ]
}

#[test]
fn kept_files_give_the_pairs_of_the_kept_records() {
    let docs = corpus(1, 250);
    let dedup = "--shingle word:2 --threshold 0.9 --bands 40 --rows 2";
    let sandbox = Sandbox::with("clean.jsonl", jsonl(&docs));
    sandbox.out(&format!("dedup clean.jsonl {dedup}"));
    let (removed, left) = (
        sandbox.rows("out/removed"),
        sandbox.run(&format!("join out/kept/clean.jsonl {SURE}")).rows(),
    );
    assert!(removed.len() > 20 && left.len() > 5, "{removed:?} {left:?}");
    for (index, (name, bytes)) in forms(&docs).into_iter().enumerate() {
        let layout = ["-w 1", "-w 3", "--processes 2"][index % 3];
        sandbox.write(name, &bytes);
        sandbox.out(&format!("dedup {name} {dedup} {layout} --sheet data"));
        assert_eq!(sandbox.rows("out/removed"), removed, "{name}");
        assert_eq!(sandbox.run(&format!("join out/kept/{name} {SURE}")).rows(), left, "{name}");
        if sandbox.path(&format!("out/kept/{name}")).is_file() {
            assert_eq!(sandbox.read(&format!("out/kept/{name}"))[..1], bytes[..1], "{name}");
        }
    }
}

#[test]
fn a_file_that_is_cut_off_is_never_taken_for_whole() {
    let sandbox = Sandbox::new();
    for (name, bytes) in forms(&corpus(2, 150)) {
        // What ends at a line break, or in padding, is a whole file.
        let cut = if name == "in.jsonl.gz" { 300 } else { bytes.len() * 2 / 5 };
        sandbox.write(name, &bytes[..cut]);
        let run = sandbox.run(&format!("join {name} --sheet data"));
        run.says(1, &[name]);
        assert!(!run.stderr.contains("panicked"), "{}", run.stderr);
    }
    let frame = lz4(jsonl(&super::docs()).as_bytes());
    sandbox.write("in.jsonl.lz4", &frame[..frame.len() - 4]);
    sandbox.run("join in.jsonl.lz4").says(1, &["cut off"]);
}

#[test]
fn a_sheet_keeps_its_title_and_types_and_no_text_becomes_a_formula() {
    let sandbox = Sandbox::with("in.xlsx", workbook(&numbered(["=1+1", "=1+1", "007"])));
    sandbox.run("join in.xlsx").says(1, &["\"notes\"", "--sheet"]);
    sandbox.run("join in.xlsx --sheet other").says(1, &["\"data\"", "--sheet"]);
    sandbox.out("dedup in.xlsx --sheet data --keep max:day --id ''");
    assert_eq!(sandbox.rows("out/removed"), ["in.xlsx[0] in.xlsx[1] 1.0"]);
    let mut book: calamine::Xlsx<_> =
        calamine::open_workbook(sandbox.path("out/kept/in.xlsx")).unwrap();
    assert!(book.worksheet_formula("data").unwrap().is_empty());
    let cells = book.worksheet_range("data").unwrap();
    let text = |text: &str| Data::String(text.into());
    assert_eq!(
        [&cells[(0, 0)], &cells[(3, 2)], &cells[(4, 2)]],
        [&text("Catalogue"), &text("=1+1"), &text("007")]
    );
    assert!(matches!(cells[(4, 3)], Data::DateTime(day) if day.as_f64() == 45_005.0));
}

#[test]
fn a_saved_dataset_keeps_its_descriptions_and_leaves_its_caches() {
    let (sandbox, shard) =
        (Sandbox::with("saved/dataset_dict.json", "{}"), arrow_file(&batch(&super::docs()), false));
    sandbox.write(
        "saved/train/state.json",
        r#"{"_data_files": [{"filename": "data-0.arrow"}], "_fingerprint": "old"}"#,
    );
    sandbox.write("saved/train/dataset_info.json", "{\n}");
    sandbox.write("saved/train/data-0.arrow", &shard);
    sandbox.write("saved/train/cache-1f.arrow", &shard);
    assert_eq!(sandbox.out("dedup saved")["documents"], 4);
    assert_eq!(sandbox.out("dedup saved --processes 2")["removed"], 1);
    assert_eq!(
        [
            sandbox.text("out/kept/dataset_dict.json"),
            sandbox.text("out/kept/train/dataset_info.json")
        ],
        ["{}", "{\n}"]
    );
    let state = sandbox.text("out/kept/train/state.json");
    assert!(state.contains("data-0.arrow") && !state.contains("old"));
}

#[test]
fn a_web_archive_keeps_its_info_and_a_gzip_member_for_each_record() {
    let mut records = wet(&super::docs());
    let sandbox = Sandbox::with("in.wet.gz", gzip(records.concat()));
    sandbox.out("dedup in.wet.gz");
    records.remove(3);
    let kept = sandbox.read("out/kept/in.wet.gz");
    let mut rest = &kept[..];
    for record in records {
        assert_eq!(
            std::io::read_to_string(flate2::bufread::GzDecoder::new(&mut rest)).unwrap(),
            record
        );
    }
    assert!(rest.is_empty());
}

#[test]
fn a_large_file_is_packed_on_several_threads_to_the_same_records() {
    let lines: String = (0..9000)
        .map(|row| format!("{{\"text\":\"{}\",\"pad\":\"{row:1000}\"}}\n", row % 8999))
        .collect();
    let sandbox = Sandbox::with("in.jsonl.gz", gzip(&lines));
    let kept = &lines.as_bytes()[..lines.trim_end().rfind('\n').unwrap() + 1];
    sandbox.out("dedup in.jsonl.gz -w 3");
    let packed = sandbox.read("out/kept/in.jsonl.gz");
    assert!(
        std::io::read_to_string(flate2::read::MultiGzDecoder::new(&packed[..])).unwrap().as_bytes()
            == kept
    );
    sandbox.out("dedup in.jsonl.gz -w 1");
    assert!(sandbox.read("out/kept/in.jsonl.gz") == packed);
}

#[test]
fn big_endian_arrow_is_refused_by_that_name() {
    // A stream of nothing but a schema. Each flatbuffer table follows its list of field offsets.
    let message: [u16; 24] = [
        16, 0, 10, 12, 4, 6, 8, 0, // the root's place; the message's offsets
        12, 0, 4, 1, 12, 0, // version 5, and the place of a header that is a schema
        8, 12, 4, 8, // the schema's offsets
        8, 0, 1, 0, 4, 0, // big-endian, and the place of its columns
    ];
    let words = [0xffff, 0xffff, 56, 0].into_iter().chain(message).chain([0; 4]);
    let sandbox = Sandbox::with("in.arrow", Vec::from_iter(words.flat_map(u16::to_le_bytes)));
    sandbox.run("join in.arrow").says(1, &["in.arrow: it is big-endian Arrow"]);
}

#[test]
fn a_source_stays_in_one_directory_with_its_partitions() {
    let sandbox = Sandbox::new();
    let files = ["web/0.jsonl", "web/1.jsonl", "books/0.jsonl", "lake/year=2024/2.jsonl"];
    for file in files {
        sandbox.write(file, jsonl(&numbered([file])));
    }
    sandbox.out("dedup web books lake/year=2024");
    for file in files {
        assert_eq!(sandbox.read(&format!("out/kept/{file}")), sandbox.read(file));
    }
}
