//! One value means the same in every format, and what could mean two things is named.

use std::sync::Arc;

use arrow_array::*;
use arrow_schema::{DataType, Field, Schema};
use base64::prelude::{BASE64_STANDARD, Engine};
use parquet::arrow::arrow_writer::ArrowWriterOptions;
use parquet::arrow::{ArrowWriter, encode_arrow_schema};
use parquet::basic::Compression;
use parquet::file::metadata::KeyValue;

use super::PAIR;
use crate::support::*;

#[test]
fn a_day_a_truth_value_or_a_number_is_one_group_and_one_text() {
    let columns: Vec<(_, ArrayRef)> = vec![
        ("id", Arc::new(StringArray::from(vec!["a"]))),
        ("text", Arc::new(StringArray::from(vec!["same"]))),
        ("day", Arc::new(Date32Array::from(vec![19_844]))),
        ("flag", Arc::new(BooleanArray::from(vec![true]))),
        ("price", Arc::new(Float32Array::from(vec![1.1]))),
        ("zip", Arc::new(Float64Array::from(vec![2134.0]))),
    ];
    let sandbox = Sandbox::with("in.parquet", parquet(columns, Compression::SNAPPY));
    let header = "id,text,day,flag,price,zip";
    let rows = "b,same,2024-05-01,true,1.1,02134\nc,same,2024-05-01 00:00:00,TRUE,1.10,2134";
    sandbox.write("groups.csv", format!("{header}\n{rows}\n"));
    let groups = "--group day --group flag --group price --group zip";
    assert_eq!(sandbox.run(&format!("join in.parquet groups.csv {groups}")).rows(), PAIR);
    sandbox.ok(&format!("update store in.parquet {groups}"));
    let answers = sandbox.run("query store groups.csv").json();
    assert_eq!(
        [&answers[0]["matches"][0]["id"], &answers[1]["matches"][0]["id"]],
        [&serde_json::Value::Null, &"a".into()]
    );

    sandbox.write("texts.csv", format!("{header}\nc,same,2024-05-01,true,1.1,2134\n"));
    let record =
        r#"{"id":"c","text":"same","day":"2024-05-01","flag":true,"price":1.10,"zip":2134}"#;
    sandbox.write("texts.jsonl", record);
    for other in ["texts.csv", "texts.jsonl"] {
        let fields = groups.replace("--group", "--field");
        assert_eq!(
            sandbox.run(&format!("join in.parquet {other} {fields} --threshold 1")).rows(),
            PAIR
        );
    }
}

#[test]
fn a_mark_is_a_missing_text_where_the_others_are_quoted_and_else_warns() {
    let sandbox = Sandbox::with(
        "r.csv",
        "\"id\",\"text\"\n\"a\",\"NA\"\n\"b,\",NA\n\"c\",\"NA\"\n\"d\",NA\n",
    );
    assert_eq!(sandbox.out("dedup r.csv")["empty"], 2);
    assert_eq!(sandbox.rows("out/removed"), ["c a 1.0"]);
    sandbox.write("a.csv", "id,text\na,\\N\nb,word\n");
    sandbox.write("c.jsonl", r#"{"id":"c","text":"\\N"}"#);
    assert!(!sandbox.ok("dedup a.csv --out one").stderr.contains("warning"));
    sandbox
        .run("dedup a.csv c.jsonl --processes 2 --out two")
        .says(0, &["warning", "2 texts", "NA"]);
    assert_eq!(sandbox.rows("two/removed"), ["c a 1.0"]);
}

#[test]
fn a_header_may_be_a_cell_short_but_may_not_name_a_field_twice() {
    for table in [
        "id,text\na,x,\nb,y,\nc,x,\n",
        "Title\nid,text\na,x,\nb,y,\nc,x,\n",
        "id,text,\na,x\nb,y\nc,x\n",
        "\"id\",\"text\"\n\"1\",\"a\",\"x\"\n\"2\",\"b\",\"y\"\n\"3\",\"c\",\"x\"\n",
    ] {
        assert_eq!(Sandbox::with("in.csv", table).run("join in.csv").rows(), PAIR, "{table}");
    }
    Sandbox::with("in.csv", "id,text\na,x, y\nb,x, z\n").run("join in.csv").says(1, &["3 cells"]);
    Sandbox::with("in.csv", "id,text,text\na,x,y\n")
        .run("join in.csv")
        .says(1, &["\"text\"", "rename"]);
}

#[test]
fn json_that_holds_no_records_as_it_stands_is_refused() {
    for (name, json, clue) in [
        ("in.json", r#"{"text": ["x", "x"], "label": [0, 1]}"#, "column by column"),
        ("in.json", r#"{"text": {"0": "x y", "1": "x y"}}"#, "column by column"),
        ("in.json", "[\"red\", \"oak\"]\n[\"red\", \"oak\"]\n", "several lists"),
        ("in.jsonl", "[{\"text\": \"hi\"}]\n[{\"text\": \"hi\"}]\n", "several lists"),
    ] {
        Sandbox::with(name, json).run(&format!("join {name}")).says(1, &[name, clue]);
    }
    let sandbox = Sandbox::with("set.json", r#"{"text": ["x", "y"], "label": [0, 1]}"#);
    assert_eq!(sandbox.out("join set.json --input-format jsonl")["documents"], 1);
    sandbox.write("pages.json", "[{\"id\":\"a\",\"text\":\"x\"}]\n[{\"id\":\"c\",\"text\":\"x\"}]");
    assert_eq!(sandbox.run("join pages.json").rows(), PAIR);
}

#[test]
fn a_hash_may_lack_its_leading_zeros() {
    let run = |hashes: [&str; 3]| {
        let table = format!("id,vector\na,{}\nb,{}\nc,{}\n", hashes[0], hashes[1], hashes[2]);
        Sandbox::with("in.csv", table).run("join in.csv --metric hamming --radius 1")
    };
    let whole = "c3a5f01e9d2b7c48";
    assert_eq!(run(["f0e3cb7a4d58962", whole, "1f0e3cb7a4d58962"]).rows(), ["a c 1.0"]);
    assert_eq!(run(["0x8", whole, "0x0"]).rows(), ["a c 1.0"]);
    run([whole, whole, "00ff"]).says(1, &["in.csv:4", "length 16"]);
    run([&whole.repeat(2), whole, whole]).says(1, &["in.csv:3", "length 64"]);
}

#[test]
fn a_fault_of_the_other_side_names_its_own_flag() {
    let sandbox = Sandbox::with("a.csv", "key,text,lang\na,x,de\n");
    sandbox.write("b.jsonl", r#"{"name":"b","body":"x","meta":{}}"#);
    for (flags, named) in [
        ("", "--against-field"),
        ("--against-field meta", "--against-field"),
        ("--against-field body --id key", "--against-id"),
        ("--against-field body --group lang", "--against-group"),
        ("--against-field body --against-carry lang", "--against-carry"),
    ] {
        sandbox.run(&format!("join a.csv --against b.jsonl {flags}")).says(1, &["b.jsonl", named]);
    }
}

#[test]
fn groups_that_a_person_would_take_for_one_bring_a_warning() {
    let sandbox = Sandbox::with("a.csv", "text,lang\nx,de\nx,C++\nx,C\nx,1.0\nx,1\n");
    assert!(!sandbox.ok("join a.csv --group lang").stderr.contains("warning"));
    for other in ["DE", " de", "ｄｅ"] {
        sandbox.write("b.csv", format!("text,lang\nx,{other}\n"));
        let run = sandbox.run("join a.csv --against b.csv --group lang");
        run.says(0, &["warning", other, "--group lang", "0 pairs"]);
    }
}

#[test]
fn integers_of_128_bits_are_read_from_parquet_and_named_in_arrow() {
    // The library cannot write their type, so its width is set where two narrower types differ.
    let message = |kind| {
        let fields = vec![Field::new("id", kind, false), Field::new("text", DataType::Utf8, false)];
        BASE64_STANDARD.decode(encode_arrow_schema(&Schema::new(fields))).unwrap()
    };
    let (narrow, wider) = (message(DataType::Int16), message(DataType::Int32));
    let wide = Vec::from_iter(narrow.iter().zip(wider).map(|(&a, b)| if a == b { a } else { 128 }));
    let sandbox = Sandbox::with("in.arrow", &wide);
    sandbox.run("join in.arrow").says(1, &["\"id\"", "Int128"]);

    let ids = [-(1i128 << 100), 5].map(i128::to_le_bytes);
    let ids: ArrayRef = Arc::new(FixedSizeBinaryArray::try_from_iter(ids.iter()).unwrap());
    let texts = Arc::new(StringArray::from(vec!["same"; 2]));
    let batch = RecordBatch::try_from_iter([("id", ids), ("text", texts)]).unwrap();
    let options = ArrowWriterOptions::new().with_skip_arrow_metadata(true);
    let mut writer =
        ArrowWriter::try_new_with_options(Vec::new(), batch.schema(), options).unwrap();
    writer.append_key_value_metadata(KeyValue::new(
        "ARROW:schema".into(),
        BASE64_STANDARD.encode(wide),
    ));
    writer.write(&batch).unwrap();
    sandbox.write("in.parquet", writer.into_inner().unwrap());
    sandbox.out("dedup in.parquet --keep max:id");
    assert_eq!(sandbox.rows("out/removed"), [format!("{} 5 1.0", -(1i128 << 100))]);
}
