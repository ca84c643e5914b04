//! `trim` against the plainest twin, and in every format.

use std::collections::HashMap;

use rand::RngExt;
use serde_json::json;

use crate::input::round_trip::forms;
use crate::support::*;

const SENTENCE_ENDS: [&str; 5] = [". ", "?\n", "。", "\n \n", "！ "];

/// A text as its pieces: a word, or what stands between two.
type Pieces = Vec<String>;

/// Texts with stretches of earlier ones, some of them in other capitals and punctuation.
fn texts(seed: u64, count: usize, kinds: u32) -> Vec<Pieces> {
    let (mut rng, mut texts) = (rng(seed), Vec::<Pieces>::new());
    let between = [" ", " ", " ", " ", " ", ", ", " \"", "\\", "\n", "\n--\n", "😀"];
    let between = Vec::from_iter(between.into_iter().chain(SENTENCE_ENDS));
    while texts.len() < count {
        let mut text = Pieces::new();
        for _ in 0..rng.random_range(0..5) {
            let from = texts.get(rng.random_range(0..=texts.len())).unwrap_or(&text).clone();
            let start = 2 * rng.random_range(0..=from.len() / 4);
            let (kind, length) = (rng.random_range(0..4), 2 * rng.random_range(1..60));
            let mut more = Pieces::from_iter(from.into_iter().skip(start).take(length));
            more.resize(if kind == 0 { length } else { more.len() }, String::new());
            for pair in more.chunks_mut(2) {
                if kind == 0 {
                    let word = rng.random_range(0..kinds);
                    let han = char::from_u32(0x4e00 + word).unwrap();
                    pair[0] = if word % 3 == 0 { han.into() } else { format!("é{word}") };
                }
                if kind < 2 {
                    pair[1] = between[rng.random_range(0..between.len())].into();
                    pair[0] = if rng.random() { pair[0].to_uppercase() } else { pair[0].clone() };
                }
            }
            // A phrase that repeats itself, as the rows of a table do.
            if kind == 0 && length % 16 == 0 {
                more = more[..2 + length % 3 * 2].iter().cycle().take(length).cloned().collect();
            }
            text.extend(more);
        }
        texts.push(text);
    }
    texts
}

fn named(texts: &[Pieces]) -> Vec<Doc> {
    numbered(texts.iter().map(|text| text.concat()))
}

#[derive(Default)]
struct Trimmed {
    kept: Vec<Doc>,
    cuts: Vec<String>,
    removed: Vec<String>,
    trimmed: usize,
    characters: usize,
}

/// `other` is how many of the first texts are the other side, if there is one.
fn twin(texts: &[Pieces], width: usize, unit: &str, other: Option<usize>) -> Trimmed {
    let (mut firsts, mut result) = (HashMap::new(), Trimmed::default());
    for (number, text) in texts.iter().enumerate() {
        let words = Vec::from_iter(text.iter().step_by(2).map(|word| word.to_lowercase()));
        let (mut sources, is_other) = (vec![None; words.len()], Some(number) < other);
        for (start, run) in words.windows(width).enumerate() {
            if let Some(&first) = firsts.get(run) {
                sources[start..start + width].iter_mut().for_each(|s| *s = s.or(Some(first)));
            } else if is_other || other.is_none() {
                firsts.insert(run.to_vec(), number);
            }
        }
        if is_other {
            continue;
        }
        // Each unit with its source, if it goes.
        let (mut units, mut start, mut open) = (Vec::new(), 0, String::new());
        for (at, pair) in text.chunks(2).enumerate() {
            open += &pair.concat();
            let ends = match unit {
                "line" => pair[1].contains('\n'),
                _ => SENTENCE_ENDS.contains(&&*pair[1]),
            };
            if ends || at + 1 == words.len() {
                let is_cut = sources[start..=at].iter().all(Option::is_some);
                units.push((std::mem::take(&mut open), sources[start].filter(|_| is_cut)));
                start = at + 1;
            }
        }
        let (id, mut left, mut end) = (format!("d{number}"), String::new(), 0);
        for same in units.chunk_by(|a, b| a.1.is_some() == b.1.is_some()) {
            let (part, start) = (String::from_iter(same.iter().map(|unit| &*unit.0)), end);
            end += part.chars().count();
            let Some(source) = same[0].1 else {
                left += &part;
                continue;
            };
            result.cuts.push(format!("{id} {start} {end} d{source}"));
            result.characters += end - start;
        }
        if left.is_empty() && !words.is_empty() {
            result.removed.push(id);
        } else {
            result.trimmed += usize::from(left != text.concat());
            result.kept.push((id, left));
        }
    }
    result
}

#[test]
fn the_cuts_are_those_of_the_twin_on_any_workers_and_in_any_memory() {
    let layouts = [("", "-w 1"), (TINY, "-w 3"), ("", "--processes 2 -w 2"), (TINY, "-w 1")];
    let shapes = [(30, 2000, "line"), (19, 2, "sentence"), (1, 9000, "line"), (12, 40, "sentence")];
    for (seed, ((width, kinds, unit), is_across)) in
        shapes.into_iter().flat_map(|shape| [(shape, false), (shape, true)]).enumerate()
    {
        let texts = texts(seed as u64, 2500, kinds);
        let (docs, other) = (named(&texts), is_across.then_some(400));
        let expected = twin(&texts, width, unit, other);
        assert!(expected.trimmed > 20 && expected.removed.len() > 5, "{seed}");
        let (others, own) = docs.split_at(other.unwrap_or(0));
        let sandbox = Sandbox::with("in.jsonl", jsonl(own));
        sandbox.write("other.jsonl", jsonl(others));
        let against = if is_across { "--against other.jsonl" } else { "" };
        for (memory, layout) in layouts.into_iter().skip(seed % 2 * 2).take(2) {
            let line = format!(
                "{memory} trim in.jsonl --min-words {width} --unit {unit} {layout} {against}"
            );
            let summary = sandbox.out(&line);
            assert_eq!(sandbox.rows("out/cuts"), sorted(expected.cuts.clone()), "{line}");
            assert_eq!(sandbox.rows("out/removed"), sorted(expected.removed.clone()), "{line}");
            assert!(sandbox.text("out/kept/in.jsonl") == jsonl(&expected.kept), "{line}");
            assert_eq!(
                ["trimmed", "removed", "characters_cut"].map(|key| summary[key].clone()),
                [expected.trimmed, expected.removed.len(), expected.characters].map(|n| json!(n))
            );
        }
    }
}

#[test]
fn every_format_reads_back_as_the_trimmed_records() {
    // Not every form of the corpus can hold any character, so these have plain sentences.
    let mut texts = texts(9, 250, 500);
    for piece in texts.iter_mut().flat_map(|text| text.iter_mut().skip(1).step_by(2)) {
        *piece = if SENTENCE_ENDS.contains(&&**piece) { "。" } else { "😀" }.into();
    }
    let expected = twin(&texts, 8, "sentence", None);
    assert!(expected.trimmed > 20);
    let sandbox = Sandbox::with("expected.jsonl", jsonl(&expected.kept));
    let equal = |name: &str| {
        sandbox.run(&format!("join {name} --against expected.jsonl --metric exact")).rows()
    };
    let same = equal("expected.jsonl");
    for (name, bytes) in forms(&named(&texts)) {
        sandbox.write(name, bytes);
        sandbox.out(&format!("trim {name} --min-words 8 --unit sentence --sheet data -w 2"));
        assert_eq!(sandbox.rows("out/cuts"), sorted(expected.cuts.clone()), "{name}");
        assert_eq!(equal(&format!("out/kept/{name}")), same, "{name}");
    }
}

#[test]
fn all_but_the_cuts_stays_byte_for_byte() {
    let cases: [(&str, &str, &[u8], &[u8]); _] = [
        (
            "a.jsonl",
            "--field doc.body",
            br#"{"n": 1.50, "doc" : {"body":"\u00e9\/ \ud83d\ude00. One\u0020two.\nEnd\t"} }"#,
            br#"{"n": 1.50, "doc" : {"body":"\u00e9\/ \ud83d\ude00. End\t"} }"#,
        ),
        ("a.json", "", br#"["Own. One two."]"#, b"[\n\"Own. \"\n]\n"),
        (
            "a.csv",
            "",
            b"n,text,m\r\n,\"A \"\"b\"\". \"\"One\"\" two.\r\nC\",\"x\"\r\n2,One two. \"D\" e,y",
            b"n,text,m\r\n,\"A \"\"b\"\". C\",\"x\"\r\n2,\"\"\"D\"\" e\",y",
        ),
        ("a.tsv", "", b"n\ttext\n1\tOwn. One two\n2\tA. One two", b"n\ttext\n1\tOwn. \n2\tA. "),
        (
            "a.txt",
            "--input-format lines --encoding shift_jis",
            b"\x87\x90\x82\xa0. One two\r\nOne two.\r\n",
            b"\x87\x90\x82\xa0. \r\n",
        ),
        ("b.txt", "", b"\xef\xbb\xbfOne two. Own.\nOne two.\n", b"\xef\xbb\xbfOwn.\n"),
        (
            "a.wet",
            "",
            b"WARC/1.0\r\nWARC-Block-Digest: sha1:X\r\nContent-Length: 12\r\n\r\nOne two. Own\r\n\r\n",
            b"WARC/1.0\r\nContent-Length: 3\r\n\r\nOwn\r\n\r\n",
        ),
    ];
    let sandbox = Sandbox::new();
    for (name, flags, bytes, kept) in cases {
        let other = if flags.contains("lines") { "one two" } else { r#"{"text":"one two"}"# };
        sandbox.write("other.jsonl", other);
        sandbox.write(name, bytes);
        let against = "--against other.jsonl --against-field text";
        sandbox.out(&format!("trim {name} {flags} --min-words 2 --unit sentence {against}"));
        let written = sandbox.read(&format!("out/kept/{name}"));
        assert_eq!(written.escape_ascii().to_string(), kept.escape_ascii().to_string(), "{name}");
    }
}

#[test]
fn what_cannot_be_rewritten_is_refused_and_the_earlier_result_stays() {
    let sandbox = Sandbox::with("in.jsonl", r#"{"text":"a","chat":[{"say":"b"}]}"#);
    sandbox.out("trim in.jsonl");
    sandbox.write("in.wet", "WARC/1.0\r\nurl: a\r\nContent-Length: 1\r\n\r\na\r\n\r\n");
    let run = |line: &str| sandbox.run(&format!("trim {line} --out out --overwrite"));
    run("in.wet --field url").says(1, &["in.wet", "WARC", "only the body"]);
    run("in.jsonl --field a --field b").says(2, &["one text", "--field"]);
    run("in.jsonl --unit word").says(2, &["--unit", "line or sentence"]);
    run("in.jsonl --min-words 0").says(2, &["--min-words"]);
    assert_eq!(sandbox.summary("out")["trimmed"], 0);
    run("in.jsonl --field chat.say").says(1, &["in.jsonl:1", "a list"]);
}

#[test]
fn the_report_marks_cuts_and_a_job_file_resumes() {
    let docs = numbered(["one two\n", "<b>own</b>\none & two\nend"]);
    let sandbox = Sandbox::with("in.jsonl", jsonl(&docs));
    sandbox
        .write("job.toml", "command = 'trim'\ninput = 'in.jsonl'\nmin_words = 2\nwork_dir = 'w'");
    sandbox.out("run job.toml");
    let page = sandbox.text("out/report.html");
    assert!(page.contains("&#60;/b&#62;\n<mark>one &#38; two\n</mark>end"), "{page}");
    sandbox.out("run job.toml -w 3");
    assert!(sandbox.text("out/kept/in.jsonl").ends_with("</b>\\nend\"}\n"));
    sandbox.out("run job.toml --no-excerpts");
    assert!(!sandbox.text("out/report.html").contains("own&#60;"));
}
