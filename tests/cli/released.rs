//! What has been released keeps working. `tests/fixtures/released` records it.

use std::collections::BTreeSet;

use crate::support::*;

/// Each flag with its value, as in `--top 1`.
type Flags = BTreeSet<&'static str>;

/// The lines under those headings of a record that have this word.
fn section(record: &'static str, word: &str) -> Vec<&'static str> {
    let sections = record.split("\n[").skip(1).filter_map(|section| section.split_once("]\n"));
    let chosen = sections.filter(|(heading, _)| heading.split(' ').any(|found| found == word));
    let lines = chosen.flat_map(|(_, lines)| lines.lines());
    lines.filter(|line| !line.is_empty() && !line.starts_with('#')).collect()
}

const FLAGS: &str = include_str!("../fixtures/released/flags.txt");

fn lines_of(command: &'static str) -> Vec<Flags> {
    let flags = |line: &'static str| {
        let starts = Vec::from_iter([0].into_iter().chain(line.match_indices(" -").map(|at| at.0)));
        let ends = starts[1..].iter().copied().chain([line.len()]);
        starts.iter().zip(ends).map(|(&start, end)| line[start..end].trim()).collect()
    };
    let mut lines = Vec::from_iter(section(FLAGS, command).into_iter().map(flags));
    lines.retain(|flags| go_together(command, flags));
    lines
}

fn name(flag: &str) -> &str {
    flag.split(' ').next().unwrap()
}

fn go_together(command: &str, flags: &Flags) -> bool {
    static NEVER: std::sync::LazyLock<Vec<&str>> =
        std::sync::LazyLock::new(|| section(FLAGS, "never"));
    let has =
        |part| part == command || flags.iter().any(|&flag| flag == part || name(flag) == part);
    let is_broken = |rule: &&'static str| {
        let (one, others) = rule.split_once(": ").unwrap();
        has(one) && others.split(", ").any(has)
    };
    BTreeSet::from_iter(flags.iter().map(|flag| name(flag))).len() == flags.len()
        && !NEVER.iter().any(is_broken)
}

/// Each line alone, which finds a new need, and a few long command lines that between them hold every
/// two lines that go together, which finds a new conflict.
fn combinations(command: &'static str) -> Vec<Flags> {
    let (lines, mut long) = (lines_of(command), Vec::<Flags>::new());
    let pairs = lines.iter().flat_map(|one| lines.iter().map(move |other| one | other));
    for pair in pairs.filter(|pair| go_together(command, pair)) {
        if long.iter().any(|flags| flags.is_superset(&pair)) {
            continue;
        }
        match long.iter_mut().find(|flags| go_together(command, &(&**flags | &pair))) {
            Some(flags) => flags.extend(pair),
            None => long.push(pair),
        }
    }
    [vec![Flags::new()], lines, long].concat()
}

/// Its records are texts under one metric, and vectors or bits under another.
fn sandbox() -> Sandbox {
    let record = |(id, last)| {
        format!(r#"{{"id":"{id}","kind":1,"text":"[1,2,{last}]","vector":[1,2,{last}]}}"#) + "\n"
    };
    let sandbox = Sandbox::with("in.jsonl", [("a", 3), ("b", 3), ("c", 9)].map(record).concat());
    sandbox.write("other.jsonl", record(("d", 3)));
    sandbox.write("gone.txt", "z\n");
    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    sandbox.write("hosts.txt", listener.local_addr().unwrap().to_string());
    sandbox
}

#[test]
fn every_released_flag_works_alone_and_with_each_other_that_it_went_with() {
    let spelt = |flags: &Flags| Vec::from_iter(flags.iter().copied()).join(" ");
    let mut refused = Vec::new();
    for command in ["join", "dedup", "update", "export", "query", "check", "plan", "compare"] {
        // A query must agree with its store.
        let of_store = lines_of("compare").into_iter().flatten().chain(["--group kind"]).collect();
        for flags in combinations(command) {
            let sandbox = sandbox();
            if ["export", "query", "check"].contains(&command) {
                sandbox.run(&format!("update store in.jsonl {}", spelt(&(&flags & &of_store))));
            }
            let arguments = match command {
                "query" if flags.iter().any(|flag| name(flag) == "--text") => "store",
                "update" | "query" => "store in.jsonl",
                "export" | "check" => "store",
                "compare" => "[1,2,3] [1,2,4]",
                "dedup" => "in.jsonl --out out",
                _ => "in.jsonl",
            };
            let line = format!("{command} {arguments} {}", spelt(&flags));
            let run = sandbox.run(&line);
            refused.extend((run.code != Some(0)).then(|| format!("{line}\n    {}", run.stderr)));
        }
    }
    assert!(refused.is_empty(), "{}", refused.concat());
}

/// They run one after another in one directory.
#[test]
fn every_released_command_gives_the_keys_that_it_gave() {
    let (sandbox, record) = (sandbox(), include_str!("../fixtures/released/summaries.txt"));
    sandbox.write("job.toml", "command = 'join'\ninput = 'in.jsonl'");
    sandbox.write("empty", "");
    sandbox.write("gone.txt", "c\n");
    let lines = section(record, "commands");
    assert!(!lines.is_empty());
    for (line, lists) in lines.iter().map(|line| line.rsplit_once(':').unwrap()) {
        let printed = || sandbox.ok(line).json().remove(0);
        let summary = match lists.split_whitespace().next() {
            None => sandbox.ok(line).stdout.into(),
            Some(list) if list.starts_with("printed-") => printed(),
            Some(_) => sandbox.out(line),
        };
        for list in lists.split_whitespace() {
            let keys = section(record, list).join(" ");
            for key in keys.split(' ') {
                assert!(summary.pointer(&format!("/{key}")).is_some(), "{line} lacks {list} {key}");
            }
        }
    }
}
