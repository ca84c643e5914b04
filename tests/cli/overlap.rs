//! Nothing that a run writes or clears is among its inputs, and nothing it wrote is read by
//! accident.

use std::fs::File;
use std::os::unix::fs::symlink;

use crate::support::*;

fn cleaned() -> Sandbox {
    let sandbox = Sandbox::with("in.jsonl", jsonl(&numbered(["a", "a", "b"])));
    sandbox.ok("dedup in.jsonl --out runs/a");
    sandbox
}

#[test]
fn an_input_inside_the_result_is_refused_whatever_led_to_it() {
    let sandbox = cleaned();
    let before = sandbox.read("runs/a/kept/in.jsonl");
    sandbox.write("files/.keep", "");
    sandbox.write("folders/.keep", "");
    symlink("../runs/a/kept/in.jsonl", sandbox.path("files/old.jsonl")).unwrap();
    symlink("../runs/a/kept", sandbox.path("folders/old")).unwrap();
    for inputs in [
        "runs/*/kept/*.jsonl",
        "files",
        "folders",
        "in.jsonl --against files",
        "files --processes 2",
    ] {
        sandbox.run(&format!("dedup {inputs} --out runs/a --overwrite")).says(2, &["overlaps"]);
    }
    let mut redirected = sandbox.command("dedup - --out runs/a --overwrite");
    redirected.stdin(File::open(sandbox.path("runs/a/kept/in.jsonl")).unwrap());
    Run::of(redirected.spawn().unwrap()).says(2, &["overlaps"]);
    assert_eq!(sandbox.read("runs/a/kept/in.jsonl"), before);
}

#[test]
fn a_store_and_checkpoints_among_the_inputs_are_not_read() {
    let sandbox = Sandbox::with("notes/a.txt", "one note");
    sandbox.write("notes/b.txt", "another");
    for inputs in ["notes", "notes", "notes/*"] {
        assert_eq!(sandbox.out(&format!("update notes/store {inputs} --sync"))["stored"], 2);
    }
    sandbox
        .run("update notes/store notes/*/manifest.json --field checksum --skip-bad")
        .says(2, &["the store", "overlaps"]);
    let sandbox = Sandbox::with("data/in.jsonl", jsonl(&numbered(["a", "a"])));
    for _ in 0..2 {
        assert_eq!(sandbox.out("join data --work-dir data --temp-dir data")["documents"], 2);
    }
}

#[test]
fn a_row_of_data_is_never_the_header() {
    for table in ["key,kind,body\n1,text,a\n", ",kind,body\nk,text,a\n", "kind,body\n1,text,a\n"] {
        Sandbox::with("in.csv", table).run("dedup in.csv --out out").says(1, &["\"body\""]);
    }
    let titled =
        Sandbox::with("in.csv", "Export,,\nmade,today,\n\nid,kind,text\na,x,same\nb,y,same\n");
    assert_eq!(titled.run("join in.csv").rows(), ["a b 1.0"]);
}

#[test]
fn kept_text_has_the_encoding_that_its_file_had() {
    // In Shift JIS the second byte of 表 is a backslash.
    let array = "[\n{\"text\":\"図表\"},\n{\"text\":\"図表\"},\n{\"text\":\"表\"}\n]\n";
    let kept = "[\n{\"text\":\"図表\"},\n{\"text\":\"表\"}\n]\n";
    type Encode = fn(&str) -> Vec<u8>;
    let forms: [(&str, Encode); 5] = [
        ("shift_jis", |text| encoding_rs::SHIFT_JIS.encode(text).0.into()),
        ("shift_jis", |text| text.into()),
        ("gbk", |text| format!("\u{feff}{text}").into()),
        ("utf-16le", |text| text.encode_utf16().flat_map(u16::to_le_bytes).collect()),
        ("utf-16le", |text| text.into()),
    ];
    for (named, encode) in forms {
        let sandbox = Sandbox::with("in.json", encode(array));
        sandbox.out(&format!("dedup in.json --encoding {named}"));
        assert_eq!(sandbox.read("out/kept/in.json"), encode(kept), "{named}");
    }
}

#[test]
fn a_job_file_takes_no_input_for_its_store_and_names_records_as_it_wrote_them() {
    let sandbox = Sandbox::with("job[1]/in/a.jsonl", "{\"text\":\"a\"}\n{\"text\":\"a\"}\n");
    sandbox.write("job[1]/update.toml", "command = 'update'\ninput = ['tonight', 'in']");
    sandbox.run("run job[1]/update.toml").says(2, &["needs a store"]);
    for input in ["in", "./in/*.jsonl", "in/a.jsonl"] {
        sandbox.write("job[1]/join.toml", format!("command = 'join'\ninput = '{input}'"));
        let name = if input.starts_with('.') { "./in/a.jsonl" } else { "in/a.jsonl" };
        assert_eq!(
            sandbox.run("run job[1]/join.toml --processes 2").rows(),
            [format!("{name}:1 {name}:2 1.0")]
        );
    }
}

#[test]
fn a_refusal_says_what_overwriting_a_feed_would_lose_and_that_nothing_was_committed() {
    let sandbox = cleaned();
    sandbox.ok("update store in.jsonl --out feed");
    sandbox
        .run("update store in.jsonl --out feed")
        .says(1, &["--overwrite", "change feed", "nothing was committed"]);
}
