//! The ways to name a field, and to spell a vector or a hash.

use std::sync::Arc;

use arrow_array::builder::{ListBuilder, StringBuilder, StructBuilder};
use arrow_array::*;
use arrow_schema::{DataType, Field};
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

/// The same chats as JSON Lines, Parquet and Arrow. Each has an id and a list of messages.
fn chats(chats: &[(&str, &[(&str, &str)])]) -> Sandbox {
    let line = |(id, turns): &(&str, &[(&str, &str)])| {
        let turn = |(role, text): &(_, _)| serde_json::json!({"role": role, "content": text});
        format!(
            "{}\n",
            serde_json::json!({"id": id, "messages": Vec::from_iter(turns.iter().map(turn))})
        )
    };
    let sandbox = Sandbox::with("chats.jsonl", chats.iter().map(line).collect::<String>());
    let fields = ["role", "content"].map(|name| Field::new(name, DataType::Utf8, true));
    let mut lists = ListBuilder::new(StructBuilder::from_fields(fields.to_vec(), 0));
    for (_, turns) in chats {
        for &(role, text) in *turns {
            for (at, value) in [role, text].into_iter().enumerate() {
                lists.values().field_builder::<StringBuilder>(at).unwrap().append_value(value);
            }
            lists.values().append(true);
        }
        lists.append(true);
    }
    let columns = vec![("messages", Arc::new(lists.finish()) as ArrayRef), ids()];
    sandbox.write("chats.parquet", parquet(columns.clone(), Compression::SNAPPY));
    sandbox.write("chats.arrow", arrow_file(&RecordBatch::try_from_iter(columns).unwrap(), true));
    sandbox
}

#[test]
fn a_filter_chooses_the_elements_of_a_list() {
    let sandbox = chats(&[
        ("a", &[("system", "be kind"), ("user", "x"), ("gpt-4.1", "p"), ("user", "y")]),
        ("b", &[("gpt-4.1", "p")]),
        ("c", &[("user", "x y"), ("gpt-4.1", "q")]),
    ]);
    for file in ["chats.jsonl", "chats.parquet", "chats.arrow"] {
        let run = |field| sandbox.run(&format!("join {file} --field {field}"));
        assert_eq!(run("messages[role=user].content").rows(), PAIR, "{file}");
        assert_eq!(run("messages[role=\"gpt-4.1\"].content").rows(), ["a b 1.0"], "{file}");
        assert_eq!(run("prompt|messages[role=user].content").rows(), PAIR, "{file}");
        run("messages[role=usr].content").says(1, &["role=usr", "--field"]);
        run("messages[rol=user].content").says(1, &["rol=user", "\"messages\""]);
    }
    let job = "command = 'join'\ninput = 'chats.jsonl'\nfield = 'messages[role=user].content'";
    sandbox.write("job.toml", job);
    assert_eq!(sandbox.run("run job.toml").rows(), PAIR);
}

#[test]
fn a_message_is_a_text_or_a_list_of_parts() {
    let parts = r#"[{"type":"image_url","image_url":{}},{"type":"text","text":"Describe it"}]"#;
    let chat = |id, asked, answer| {
        format!(r#"{{"id":"{id}","messages":[{{"content":{asked}}},{{"content":"{answer}"}}]}}"#)
    };
    let chats =
        [chat("a", parts, "cat"), chat("b", parts, "dog"), chat("c", "\"Describe it\"", "cat")];
    let sandbox = Sandbox::with("in.jsonl", chats.join("\n"));
    for field in ["messages.content", "messages.content.text"] {
        assert_eq!(sandbox.run(&format!("join in.jsonl --field {field}")).rows(), PAIR);
    }
}

#[test]
fn the_first_alternative_that_a_record_has_is_taken() {
    let sandbox = Sandbox::with("in.csv", "key,id,question,prompt\n,a,x,y\nb,z,y,x\n,c,,x\n");
    let records = [
        r#"{"id":"a","question":"x","prompt":"y"}"#,
        r#"{"key":"b","question":"y"}"#,
        r#"{"id":"c","question":null,"prompt":"x"}"#,
    ];
    sandbox.write("in.jsonl", records.join("\n"));
    let column = |texts: [Option<&str>; 3]| Arc::new(StringArray::from(texts.to_vec())) as ArrayRef;
    let (question, prompt) = ([Some("x"), Some("y"), None], [Some("y"), None, Some("x")]);
    let columns = vec![ids(), ("question", column(question)), ("prompt", column(prompt))];
    sandbox.write("in.parquet", parquet(columns, Compression::UNCOMPRESSED));
    sandbox.write("other.csv", "name,q|p,q\nd,y,x\n");
    for file in ["in.csv", "in.jsonl", "in.parquet"] {
        let line = format!("join {file} --field question|prompt --id key|id");
        assert_eq!(sandbox.run(&line).rows(), PAIR, "{file}");
        let against = format!("{line} --against other.csv --against-id n|name --against-field");
        assert_eq!(sandbox.run(&format!("{against} q|p")).rows(), ["b d 1.0"], "{file}");
        sandbox.run(&format!("{against} r|s")).says(1, &["\"r\" or \"s\"", "--against-field"]);
    }
}
