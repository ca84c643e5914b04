use std::cmp::Reverse;
use std::io::Read;
use std::sync::Arc;

use arrow_array::{Int32Array, StringArray};

use crate::formats::{table, utf16};
use crate::join::padded;
use crate::support::*;

/// For each record that goes, its place and that of the one kept for it.
type Losses = Vec<(usize, usize)>;

fn by_cluster(order: &[usize], pairs: &[Pair]) -> Losses {
    let firsts = components(order.len(), pairs);
    let keeper =
        |record: usize| *order.iter().find(|&&other| firsts[other] == firsts[record]).unwrap();
    (0..order.len())
        .map(|record| (record, keeper(record)))
        .filter(|(record, keeper)| record != keeper)
        .collect()
}

fn closest(
    record: usize,
    pairs: &[Pair],
    may_stand: impl Fn(usize) -> bool,
) -> Option<(usize, usize)> {
    let others = pairs
        .iter()
        .filter(|pair| pair.0 == record || pair.1 == record)
        .map(|&(a, b, score)| (Reverse(score.to_bits()), a + b - record));
    others.filter(|&(_, other)| may_stand(other)).min().map(|(_, other)| (record, other))
}

fn strictly(order: &[usize], pairs: &[Pair]) -> Losses {
    let (mut kept, mut losses) = (Vec::new(), Losses::new());
    for &record in order {
        match closest(record, pairs, |other| kept.contains(&other)) {
            Some(loss) => losses.push(loss),
            None => kept.push(record),
        }
    }
    losses
}

fn assert_removes(sandbox: &Sandbox, line: &str, docs: &[Doc], own: usize, losses: &Losses) {
    assert_eq!(sandbox.out(line)["removed"], losses.len(), "{line}");
    let evidence: Vec<_> = losses
        .iter()
        .map(|&(gone, kept)| (gone, kept, similarity(&docs[gone].1, &docs[kept].1)))
        .collect();
    assert_eq!(sandbox.rows("out/removed"), sorted(pair_rows(docs, &evidence)), "{line}");
    let kept: Vec<_> = (0..own)
        .filter(|&record| losses.iter().all(|loss| loss.0 != record))
        .map(|record| docs[record].clone())
        .collect();
    assert!(sandbox.text("out/kept/in.jsonl") == padded(&kept), "{line}");
}

#[test]
fn every_rule_removes_what_a_naive_one_does() {
    for (seed, setting, layout) in [(1, "", "-w 1"), (2, TINY, "-w 3"), (3, "", "--processes 2")] {
        let docs = corpus(seed, 400);
        let (sandbox, pairs) = (Sandbox::with("in.jsonl", padded(&docs)), naive_pairs(&docs));
        let mut orders = ["first", "longest", "max:id", "min:text"]
            .map(|rule| (rule, Vec::from_iter(0..docs.len())));
        orders[1].1.sort_by_key(|&record| Reverse(docs[record].1.len()));
        orders[2].1.sort_by_key(|&record| Reverse(&docs[record].0));
        orders[3].1.sort_by_key(|&record| &docs[record].1);
        for (rule, order) in orders {
            let line = format!("{setting} dedup in.jsonl {SURE} {layout} --keep {rule}");
            assert_removes(&sandbox, &line, &docs, 400, &by_cluster(&order, &pairs));
            assert_removes(
                &sandbox,
                &format!("{line} --strict"),
                &docs,
                400,
                &strictly(&order, &pairs),
            );
        }
        sandbox.write("in.jsonl", padded(&docs[..300]));
        sandbox.write("eval.jsonl", jsonl(&docs[300..]));
        let losses =
            (0..300).filter_map(|record| closest(record, &pairs, |other| other >= 300)).collect();
        assert_removes(
            &sandbox,
            &format!("{setting} dedup in.jsonl --against eval.jsonl {SURE} {layout}"),
            &docs,
            300,
            &losses,
        );
        assert!(!sandbox.path("out/kept/eval.jsonl").exists());
    }
}

#[test]
fn a_chain_warns_and_strict_keeps_its_ends() {
    let sets = (1..=3).map(|start| {
        format!("{{\"id\":{start},\"text\":{:?}}}\n", Vec::from_iter(start..start + 10))
    });
    let sandbox = Sandbox::with("in.jsonl", sets.collect::<String>());
    sandbox.run("dedup in.jsonl --out loose").says(0, &["warning", "--strict"]);
    assert_eq!(sandbox.rows("loose/removed").len(), 2);
    assert!(!sandbox.ok("dedup in.jsonl --strict --out strict").stderr.contains("warning"));
    assert_eq!(sandbox.rows("strict/removed"), [format!("2 1 {:?}", 9.0 / 11.0)]);
}

#[test]
fn numbers_rank_as_numbers_and_a_missing_rank_comes_last() {
    let ranks = ["null", "-3", "9", "10.5", "9007199254740992", "9007199254740993", "-20"];
    let sandbox = Sandbox::with(
        "in.jsonl",
        ranks.map(|rank| format!("{{\"id\":\"{rank}\",\"n\":{rank},\"text\":\"x\"}}\n")).concat(),
    );
    for (rule, winner) in [("max", ranks[5]), ("min", ranks[6])] {
        sandbox.out(&format!("dedup in.jsonl --keep {rule}:n"));
        assert!(
            sandbox.rows("out/removed").iter().all(|row| row.ends_with(&format!(" {winner} 1.0")))
        );
    }
    sandbox.run("dedup in.jsonl --keep max:date --out other").says(1, &["\"date\"", "--keep"]);
}

#[test]
fn kept_files_have_the_form_of_their_inputs() {
    let docs = numbered(["a b", "c d", "a b", "e f", "c d"]);
    let kept = [&docs[..2], &docs[3..4]].concat();
    let array = |docs: &[Doc]| {
        format!("[\n{}\n]\n", jsonl(docs).trim_end().replace('\n', ",\n")).into_bytes()
    };
    type Form<'a> = &'a dyn Fn(&[Doc]) -> Vec<u8>;
    let forms: [(&str, Form); 5] = [
        ("crlf.jsonl", &|docs| format!("\u{feff}{}", jsonl(docs).replace('\n', "\r\n")).into()),
        ("wide.jsonl", &|docs| utf16(&jsonl(docs))),
        ("array.json", &array),
        ("title.csv", &|docs| table(docs, "Title\nid;text", ";").replace('\n', "\r\n").into()),
        ("wide.tsv", &|docs| utf16(&table(docs, "id\ttext", "\t"))),
    ];
    let sandbox = Sandbox::new();
    for (name, form) in forms {
        for (pack, suffix) in
            [(Vec::from as fn(Vec<u8>) -> Vec<u8>, ""), (gzip, ".gz"), (zstd, ".zst")]
        {
            sandbox.write(&format!("{name}{suffix}"), pack(form(&docs)));
            sandbox.out(&format!("dedup {name}{suffix}"));
            let (written, mut found) =
                (sandbox.read(&format!("out/kept/{name}{suffix}")), Vec::new());
            match suffix {
                ".gz" => drop(
                    flate2::read::GzDecoder::new(&written[..]).read_to_end(&mut found).unwrap(),
                ),
                ".zst" => found = ::zstd::decode_all(&written[..]).unwrap(),
                _ => found = written,
            }
            assert_eq!(found, form(&kept), "{name}{suffix}");
        }
    }
    let columns = |docs: &[Doc]| {
        let texts = Arc::new(StringArray::from_iter_values(docs.iter().map(|doc| &doc.1)));
        let numbers = Arc::new(Int32Array::from_iter_values(
            docs.iter().map(|doc| doc.0[1..].parse().unwrap()),
        ));
        parquet(vec![("text", texts), ("other", numbers)], parquet::basic::Compression::SNAPPY)
    };
    sandbox.write("in.parquet", columns(&docs));
    sandbox.out("dedup in.parquet");
    assert_eq!(read_parquet(sandbox.read("out/kept/in.parquet")), read_parquet(columns(&kept)));
}

#[test]
fn inputs_of_one_name_stay_apart_and_bad_records_are_not_kept() {
    let sandbox = Sandbox::with("a/x.jsonl", "{\"text\":\"one\"}\nbad\n{\"text\":null}\n");
    sandbox.write("b/x.jsonl", "{\"text\":\"one\"}\n{\"text\":\"two\"}");
    let summary = sandbox.out("dedup a b/x.jsonl --skip-bad");
    assert_eq!([&summary["documents"], &summary["removed"], &summary["rejected"]], [4, 1, 1]);
    assert_eq!(sandbox.text("out/kept/a/x.jsonl"), "{\"text\":\"one\"}\n{\"text\":null}\n");
    assert_eq!(sandbox.text("out/kept/b/x.jsonl"), "{\"text\":\"two\"}");

    ["one.txt", "sub/same.txt", "sub/two.txt"]
        .iter()
        .zip(["one", "One!", "two"])
        .for_each(|(name, text)| sandbox.write(&format!("tree/{name}"), text));
    sandbox.out("dedup tree");
    assert!(
        sandbox.text("out/kept/sub/two.txt") == "two"
            && !sandbox.path("out/kept/sub/same.txt").exists()
    );
    assert!(!sandbox.path("out/kept/a").exists());
}
