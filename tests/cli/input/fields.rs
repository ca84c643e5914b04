//! The ways to name a field, and to spell a vector or a hash.

use std::sync::Arc;

use arrow_array::*;
use arrow_schema::Field;
use parquet::basic::Compression;

use super::PAIR;
use super::round_trip::arrow_file;
use crate::support::*;

fn ids() -> (&'static str, ArrayRef) {
    ("id", Arc::new(StringArray::from(vec!["a", "b", "c"])))
}

#[test]
fn a_path_goes_through_a_list_of_objects() {
    let chat = |id, texts: [&str; 2]| {
        let messages = texts.map(|text| serde_json::json!({"role": "user", "content": text}));
        format!("{}\n", serde_json::json!({"id": id, "messages": messages}))
    };
    let sandbox = Sandbox::with(
        "chats.jsonl",
        [chat("a", ["x", "y z"]), chat("b", ["x", "w"]), chat("c", ["x y", "z"])].concat(),
    );
    let texts: ArrayRef = Arc::new(StringArray::from(vec!["x", "y z", "x", "w", "x y", "z"]));
    let message = StructArray::try_from(vec![("role", texts.clone()), ("content", texts)]).unwrap();
    let element = Arc::new(Field::new("item", message.data_type().clone(), true));
    let columns = vec![
        (
            "messages",
            Arc::new(FixedSizeListArray::new(element, 2, Arc::new(message), None)) as ArrayRef,
        ),
        ids(),
    ];
    sandbox.write("chats.parquet", parquet(columns.clone(), Compression::SNAPPY));
    sandbox.write("chats.arrow", arrow_file(&RecordBatch::try_from_iter(columns).unwrap(), true));
    for file in ["chats.jsonl", "chats.parquet", "chats.arrow"] {
        assert_eq!(sandbox.run(&format!("join {file} --field messages.content")).rows(), PAIR);
    }
    sandbox.run("join chats.jsonl --field messages").says(1, &["--field messages.content"]);
}

#[test]
fn a_vector_may_be_columns_or_printed() {
    let sandbox = Sandbox::with("wide.csv", "d0,id,d1\n1,a,2\n2,b,1\n1.0,c,2e0\n");
    sandbox.write(
        "wide.jsonl",
        "{\"id\":\"a\",\"d0\":1,\"d1\":2}\n{\"d0\":1,\"d1\":2,\"id\":\"c\"}\n",
    );
    let column = |values: [f32; 3]| Arc::new(Float32Array::from(values.to_vec())) as ArrayRef;
    sandbox.write(
        "wide.parquet",
        parquet(
            vec![("d0", column([1., 2., 1.])), ids(), ("d1", column([2., 1., 2.]))],
            Compression::SNAPPY,
        ),
    );
    let run = |arguments: &str| sandbox.run(&format!("join {arguments} --metric l2 --radius 0.1"));
    for file in ["wide.csv", "wide.jsonl", "wide.parquet"] {
        assert_eq!(run(&format!("{file} --field d*")).rows(), ["a c 0.0"], "{file}");
    }
    for printed in ["[ 1.\\n  2.]", "{1,2}", "(1, 2)", "[np.float32(1.0), np.float32(2.0)]"] {
        sandbox.write(
            "in.jsonl",
            format!("{{\"id\":\"a\",\"vector\":[1,2]}}\n{{\"id\":\"c\",\"vector\":\"{printed}\"}}"),
        );
        assert_eq!(run("in.jsonl").rows(), ["a c 0.0"], "{printed}");
    }
    sandbox.write("cut.csv", "vector\n[1. ... 2.]\n");
    run("cut.csv").says(1, &["cut.csv:2", "..."]);
    sandbox.write("gap.csv", "d0,d1\n,1\n2,\n");
    run("gap.csv --field d*").says(1, &["gap.csv:2", "missing"]);
}

#[test]
fn a_hash_is_the_same_bits_however_it_is_spelt() {
    let hashes = [u64::MAX - 1, 77, u64::MAX];
    let table = |spell: fn(u64) -> String| {
        format!(
            "id,vector\na,{}\nb,{}\nc,{}\n",
            spell(hashes[0]),
            spell(hashes[1]),
            spell(hashes[2])
        )
    };
    let sandbox = Sandbox::with("hex.csv", table(|hash| format!("{hash:016x}")));
    sandbox.write("decimal.csv", table(|hash| hash.to_string()));
    sandbox.write("binary.csv", table(|hash| format!("{hash:064b}")));
    let signed = Arc::new(Int64Array::from_iter_values(hashes.map(u64::cast_signed)));
    sandbox.write("signed.parquet", parquet(vec![ids(), ("vector", signed)], Compression::SNAPPY));
    let run = |command: &str| sandbox.run(&format!("{command} --metric hamming --radius 1"));
    for input in
        ["hex.csv", "decimal.csv --bits decimal", "binary.csv --bits binary", "signed.parquet"]
    {
        assert_eq!(run(&format!("join {input}")).rows(), ["a c 1.0"], "{input}");
    }
    for file in ["decimal.csv", "binary.csv"] {
        run(&format!("join {file} --skip-bad --out out")).says(1, &[file, "--bits"]);
    }
    let header = "{'descr': '>u8', 'fortran_order': False, 'shape': (3,), }\n";
    sandbox.write(
        "flat.npy",
        [
            b"\x93NUMPY\x01\0",
            &[header.len() as u8, 0][..],
            header.as_bytes(),
            hashes.map(u64::to_be_bytes).as_flattened(),
        ]
        .concat(),
    );
    assert_eq!(run("join flat.npy").rows(), ["flat.npy[0] flat.npy[2] 1.0"]);
    run("dedup flat.npy --out out").says(0, &[]);
    assert!(String::from_utf8_lossy(&sandbox.read("out/kept/flat.npy")).contains("(2,)"));
    sandbox.run("join flat.npy").says(1, &["uint64"]);
}

#[test]
fn a_directory_named_key_value_gives_a_field() {
    let sandbox = Sandbox::with("in/day=2024-05-01 10%3A00/a.csv", "id,text\na,same\n");
    sandbox.write("in/day=2024-05-01 11%3A00/b.jsonl", r#"{"id":"b","text":"same"}"#);
    sandbox.write("in/day=__HIVE_DEFAULT_PARTITION__/c.jsonl", r#"{"id":"c","text":"same"}"#);
    sandbox
        .write("in/day=2030-01-01/d.jsonl", r#"{"id":"d","text":"same","day":"2024-05-01 10:30"}"#);
    sandbox.out("dedup in --keep max:day");
    assert_eq!(sandbox.rows("out/removed"), ["a b 1.0", "c b 1.0", "d b 1.0"]);
}
