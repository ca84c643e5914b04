//! Files as people have them: each is read rightly, or refused with its cause.

mod archives;
mod fields;
pub mod round_trip;
mod sheets;
mod tables;
mod values;

use serde_json::json;

use crate::support::*;

/// Four records, of which `a` and `c` are the one pair.
pub fn docs() -> Vec<Doc> {
    [("a", "one two"), ("b", "three"), ("c", "one two"), ("d", "four")]
        .map(|(id, text)| (id.into(), text.into()))
        .into()
}

pub const PAIR: [&str; 1] = ["a c 1.0"];

#[test]
fn records_are_known_by_their_content_under_any_name_and_on_a_pipe() {
    let table =
        |delimiter: &str| crate::formats::table(&docs(), &format!("id{delimiter}text"), delimiter);
    let array = format!("[{}]", jsonl(&docs()).trim_end().replace('\n', ",\n"));
    for content in [jsonl(&docs()), array, table("\t"), table("|"), table(",")] {
        let sandbox = Sandbox::with("part-00000", &content);
        sandbox.write("packed.zst", zstd(&content));
        assert_eq!(sandbox.run("join part-00000").rows(), PAIR, "{content}");
        assert_eq!(sandbox.run("join packed.zst").rows(), PAIR, "{content}");
        assert_eq!(sandbox.pipe(content.as_bytes(), "join -").rows(), PAIR, "{content}");
        sandbox.ok("update store part-00000 --out made");
        assert_eq!(sandbox.pipe(content.as_bytes(), "query store -").json().len(), 4, "{content}");
    }
}

#[test]
fn text_that_only_resembles_records_stays_text() {
    let sandbox = Sandbox::new();
    for text in ["text\nab\nab\n", "{\"body\":1}\n", "[\"a\"] and\nb\n", "Well, text, I say\nno\n"]
    {
        sandbox.write("note", text);
        sandbox
            .run("dedup note --out out --overwrite")
            .says(0, &["one document", "--input-format lines"]);
    }
    assert_eq!(sandbox.pipe(b"[\"a\"]\n[\"a\"]\n", "join -").rows(), ["-:1 -:2 1.0"]);
    sandbox.write("in/part-0", jsonl(&docs()));
    sandbox.write("in/README", "about");
    assert_eq!(sandbox.out("join in")["documents"], 4);
    sandbox.write("in/letter", "Dear all");
    assert_eq!(sandbox.out("join in")["documents"], 3);
}

#[test]
fn a_directory_is_not_read_as_its_readme_nor_a_lake_table_as_its_files() {
    let sandbox = Sandbox::with("set/README.md", "about");
    sandbox.write("set/train.avro", b"Obj\x01\0\0");
    sandbox.run("join set").says(1, &["train.avro", "format"]);
    for (table, log) in [("Delta", "_delta_log/0.json"), ("Iceberg", "metadata/v1.metadata.json")] {
        sandbox.write(&format!("{table}/t/{log}"), "{}");
        sandbox.write(&format!("{table}/t/part-0.jsonl"), jsonl(&docs()));
        sandbox
            .run(&format!("join {table} --skip-bad --out out"))
            .says(1, &[&format!("{table} table")]);
    }
}

#[test]
#[cfg(target_os = "linux")]
fn a_glob_passes_over_leftovers_and_finds_names_that_are_not_utf8() {
    use std::os::unix::ffi::OsStrExt;
    let sandbox = Sandbox::with("t/day/a.jsonl", jsonl(&docs()[..2]));
    sandbox.write("t/_temporary/a.jsonl", jsonl(&docs()));
    let latin = sandbox.path("t/day").join(std::ffi::OsStr::from_bytes(b"caf\xe9.jsonl"));
    std::fs::write(latin, jsonl(&docs()[2..])).unwrap();
    for pattern in ["t/*/*.jsonl", "t/**/*.jsonl", "**/d?y", "./t/**"] {
        assert_eq!(sandbox.run(&format!("join {pattern}")).rows(), PAIR, "{pattern}");
    }
}

#[test]
fn json_holds_its_records_in_any_usual_shape() {
    let records = || docs().into_iter().map(|(id, text)| json!({"id": id, "text": text}));
    let sandbox =
        Sandbox::with("run.json", records().map(|record| record.to_string()).collect::<String>());
    assert_eq!(sandbox.run("join run.json --id ''").rows(), ["run.json[0] run.json[2] 1.0"]);

    let mut reply = json!({"links": [{"to": 1}], "data": Vec::from_iter(records()), "total": 4});
    sandbox.write("reply.json", format!("{reply:#}"));
    assert_eq!(sandbox.run("join reply.json --id ''").rows(), ["reply.json:8 reply.json:16 1.0"]);
    sandbox.out("dedup reply.json");
    reply["data"].as_array_mut().unwrap().remove(2);
    assert_eq!(
        serde_json::from_str::<serde_json::Value>(&sandbox.text("out/kept/reply.json")).unwrap(),
        reply
    );
    reply["more"] = reply["data"].clone();
    sandbox.write("reply.json", reply.to_string());
    sandbox.run("join reply.json").says(1, &["\"data\"", "\"more\""]);
    reply["text"] = "A transcript with its segments".into();
    sandbox.write("reply.json", format!("{reply:#}"));
    assert_eq!(sandbox.out("join reply.json")["documents"], 1);

    sandbox.write("texts.json", r#"[null,"a, \"b\"]","c","a, \"b\"]"]"#);
    sandbox.out("dedup texts.json");
    assert_eq!(sandbox.rows("out/removed"), ["texts.json[3] texts.json[1] 1.0"]);
    assert_eq!(sandbox.text("out/kept/texts.json").replace('\n', ""), r#"[null,"a, \"b\"]","c"]"#);
}

#[test]
fn a_run_that_rejects_every_record_fails_and_is_not_told_to_skip() {
    let sandbox = Sandbox::with("in.jsonl", "{\"text\":{\"en\":\"a\"}}\n".repeat(3));
    sandbox
        .run("dedup in.jsonl --skip-bad --out out")
        .says(1, &["in.jsonl:1", "an object", "no record"]);
    let run = sandbox.run("join in.jsonl");
    run.says(1, &["an object"]);
    assert!(!run.stderr.contains("--skip-bad"), "{}", run.stderr);
}

#[test]
fn the_summary_says_how_each_kind_of_file_was_read() {
    let sandbox = Sandbox::with("in/a.csv", "Export\nid;text\n1;a\n");
    sandbox.write("in/b.csv", "Export\nid;text\n2;b\n");
    sandbox.write("in/c.jsonl.gz", gzip(crate::formats::utf16(&jsonl(&docs()))));
    let expected = json!([
        {"format": "csv", "delimiter": ";", "quote": "\"", "escape": null, "header_line": 2, "compression": null, "encoding": "UTF-8", "files": 2},
        {"format": "jsonl", "compression": "gz", "encoding": "UTF-16LE", "files": 1},
    ]);
    assert_eq!(sandbox.out("join in")["settings"]["read_as"], expected);
}
