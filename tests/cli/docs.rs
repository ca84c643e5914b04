//! What the documents and the job files tell a user to run, runs.

use std::fs;
use std::path::Path;

use crate::support::*;

fn checkout() -> Sandbox {
    let sandbox = Sandbox::new();
    ["samples", "jobs"].iter().for_each(|directory| sandbox.import(directory, directory));
    sandbox
}

/// In a `console` block, the lines after a command must be among those that it prints.
#[test]
fn every_command_in_the_documents_does_what_they_show() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let pages = fs::read_dir(root.join("docs")).unwrap().map(|entry| entry.unwrap().path());
    let mut commands = 0;
    for page in
        pages.filter(|page| page.extension().unwrap() == "md").chain([root.join("README.md")])
    {
        let (sandbox, text, mut printed) =
            (checkout(), fs::read_to_string(&page).unwrap(), String::new());
        for line in text
            .split("```console\n")
            .skip(1)
            .flat_map(|block| block.split("```").next().unwrap().lines())
        {
            if let Some(arguments) = line.strip_prefix("$ nearjoin ") {
                printed = sandbox.ok(arguments).stdout;
                commands += 1;
            } else {
                assert!(
                    printed.lines().any(|found| found == line),
                    "{}: {line} is not in {printed}",
                    page.display()
                );
            }
        }
    }
    assert!(commands > 15);
}

#[test]
fn the_job_files_work_from_any_directory() {
    let sandbox = checkout();
    for job in ["local", "processes", "nightly"] {
        sandbox.ok(&format!("run jobs/{job}.toml"));
    }
    assert_eq!(
        [&sandbox.summary("out/local")["clusters"], &sandbox.summary("out/processes")["clusters"]],
        [3, 4]
    );
    let night = sandbox
        .path("out/changes")
        .read_dir()
        .unwrap()
        .next()
        .unwrap()
        .unwrap()
        .file_name()
        .into_string()
        .unwrap();
    assert!(night.parse::<jiff::civil::Date>().is_ok());
    assert_eq!(sandbox.summary(&format!("out/changes/{night}"))["added"], 12);
    for scheduler in ["nightly.cron", "nearjoin-nightly.service"] {
        let text = sandbox.text(&format!("jobs/{scheduler}"));
        let (_, arguments) =
            text.lines().find_map(|line| line.split_once("/usr/local/bin/nearjoin ")).unwrap();
        sandbox.run(&arguments.replace("/srv/nearjoin/", "")).says(0, &["12 unchanged"]);
    }
    sandbox.write("typo.toml", "command = 'join'\ninput = 'a'\ntreshold = 0.5");
    sandbox.run("run typo.toml").says(2, &["typo.toml", "treshold", "threshold"]);
}

#[test]
fn help_completions_and_the_manual_know_the_flags() {
    for line in ["dedup --help", "completions bash", "completions zsh", "man"] {
        assert!(Sandbox::new().ok(line).stdout.contains("strict"), "{line}");
    }
}

#[test]
fn the_architecture_shows_the_graph_as_it_is() {
    let read =
        |name| std::fs::read_to_string(format!("{}/{name}", env!("CARGO_MANIFEST_DIR"))).unwrap();
    let source = read("src/pipeline/join.rs");
    let graph =
        source[source.find("    fn graph(").unwrap()..].lines().take_while(|&line| line != "}");
    let graph = Vec::from_iter(graph.map(|line| line.strip_prefix("    ").unwrap_or(line)));
    assert!(graph.len() <= 50 && read("ARCHITECTURE.md").contains(&graph.join("\n")));
}
