//! Runs that are killed and resumed, and runs that lose a process and carry on.

use std::collections::BTreeMap;
use std::fs;
use std::path::PathBuf;
use std::process::{Child, Command};

use libc::{SIGCONT, SIGKILL, SIGSTOP, SIGTERM};
use serde_json::json;

use crate::hosts::{hosts, signal, until};
use crate::join::padded;
use crate::objects::server::Bucket;
use crate::support::*;

fn write_input(sandbox: &Sandbox) {
    let docs = corpus(1, 600);
    sandbox.write("in/a.jsonl", padded(&docs[..300]));
    sandbox.write("in/b/c.jsonl.gz", gzip(padded(&docs[300..500])));
    sandbox.write("in/d.jsonl", jsonl(&docs[500..]) + "oops\n");
}

fn with_input() -> Sandbox {
    let sandbox = Sandbox::new();
    write_input(&sandbox);
    sandbox
}

fn line(command: &str) -> String {
    format!("{command} in {SURE} --skip-bad")
}

/// Every file beneath a directory, with its bytes.
fn files(sandbox: &Sandbox, directory: &str) -> BTreeMap<PathBuf, Vec<u8>> {
    let root = sandbox.path(directory);
    let entries =
        walkdir::WalkDir::new(&root).into_iter().flatten().filter(|entry| entry.path().is_file());
    entries
        .map(|file| {
            (file.path().strip_prefix(&root).unwrap().into(), fs::read(file.path()).unwrap())
        })
        .collect()
}

/// `out` must be as `plain` is, which an undisturbed run has written.
#[track_caller]
fn assert_undisturbed(sandbox: &Sandbox, when: &str) {
    let tables = ["pairs", "clusters", "removed", "rejected"].into_iter();
    for table in tables.filter(|table| sandbox.path(&format!("plain/{table}")).exists()) {
        let rows = sandbox.rows(&format!("out/{table}"));
        assert!(
            !rows.is_empty() && rows == sandbox.rows(&format!("plain/{table}")),
            "{table} {when}"
        );
    }
    assert!(files(sandbox, "out/kept") == files(sandbox, "plain/kept"), "kept {when}");
    for key in ["documents", "rejected", "pairs", "clusters", "removed", "plan"] {
        assert_eq!(sandbox.summary("out")[key], sandbox.summary("plain")[key], "{key} {when}");
    }
    let is_draft = |name: &PathBuf| name.to_string_lossy().contains("draft");
    assert!(!files(sandbox, "out").keys().any(is_draft), "{when}");
}

/// What a program prints. `ps` and `pgrep` are on every Unix, and `/proc` is not.
fn printed(program: &str, arguments: &[&str], process: u32) -> String {
    let output = Command::new(program).args(arguments).arg(process.to_string()).output();
    String::from_utf8(output.unwrap().stdout).unwrap()
}

fn is_stopped(process: u32) -> bool {
    let state = printed("ps", &["-o", "state=", "-p"], process);
    assert!(!state.contains('Z'), "the run ended before it could be disturbed");
    state.contains('T')
}

/// Gives the process once it has suspended itself at the start of `stage`.
pub fn stopped_at(stage: &str, command: &mut Command) -> Child {
    let child = command.env("NEARJOIN_STOP_AT", stage).spawn().unwrap();
    until(|| is_stopped(child.id()));
    child
}

pub fn kill(mut child: Child) {
    child.kill().and_then(|()| child.wait()).unwrap();
}

#[test]
fn a_killed_run_resumes_from_its_last_stage_with_any_number_of_workers() {
    let both = json!(["matches", "tables"]);
    for (command, stage, again, stages, kept_files) in [
        ("dedup", "collapse", "-w 3", json!([]), 0),
        ("dedup", "remove", "-w 1", json!(["matches"]), 0),
        ("dedup --strict", "remove", "--processes 2 -w 2", json!(["matches"]), 0),
        ("dedup", "publish", "-w 1", both.clone(), 3),
        ("dedup", "publish", "--processes 2 -w 2", both.clone(), 3),
        ("join", "name", "-w 5", json!(["matches"]), 0),
        ("join", "publish", "-w 1", both, 0),
    ] {
        let (sandbox, when) = (with_input(), format!("{command} at {stage}"));
        sandbox.ok(&format!("{} --out plain", line(command)));
        let line = format!("{} --out out --work-dir work", line(command));
        kill(stopped_at(stage, &mut sandbox.command(&format!("{line} -w 1"))));
        assert!(
            !sandbox.path("out/summary.json").exists() && files(&sandbox, "out/kept").is_empty()
        );

        sandbox.ok(&format!("NEARJOIN_SPILL_BYTES=200000 {line} {again}"));
        assert_undisturbed(&sandbox, &when);
        let summary = sandbox.summary("out");
        assert_eq!(
            (&summary["resumed_stages"], &summary["resumed_files"]),
            (&stages, &json!(kept_files)),
            "{when}"
        );
    }
}

#[test]
fn no_stage_is_taken_from_other_settings_inputs_or_damaged_work() {
    let damage = |sandbox: &Sandbox, directory: &str| {
        for (name, mut bytes) in files(sandbox, directory) {
            *bytes.last_mut().unwrap() ^= 1;
            sandbox.write(&format!("{directory}/{}", name.display()), bytes);
        }
    };
    type Change<'a> = &'a dyn Fn(&Sandbox);
    let changes: [(&str, Change); 4] = [
        ("--keep longest", &|_| ()),
        ("", &|sandbox| sandbox.write("in/d.jsonl", jsonl(&corpus(1, 90)) + "oops\n")),
        ("", &|sandbox| damage(sandbox, "work/.stages")),
        ("", &|sandbox| fs::remove_dir_all(sandbox.path("out")).unwrap()),
    ];
    for (index, (flags, change)) in changes.into_iter().enumerate() {
        let sandbox = with_input();
        let resumable = format!("{} --out out --work-dir work -w 2", line("dedup"));
        kill(stopped_at("sync", &mut sandbox.command(&resumable)));
        change(&sandbox);
        sandbox.ok(&format!("{resumable} {flags}"));
        sandbox.ok(&format!("{} --out plain {flags}", line("dedup")));
        assert_undisturbed(&sandbox, &format!("after change {index}"));
        assert_eq!(sandbox.summary("out")["resumed_files"], 0);
    }
}

fn host_line(line: &str, process: usize) -> String {
    format!("NEARJOIN_HEARTBEAT_TIMEOUT=3 {line} -w 1 --hosts hosts --process {process}")
}

/// Starts `count` hosts, and gives the others once the victim has suspended itself at `stage`.
fn start_hosts(
    count: usize,
    (victim, stage): (usize, &str),
    command: impl Fn(usize) -> Command,
) -> (Child, Vec<Child>) {
    let others = (0..count).filter(|&process| process != victim);
    let others = others.map(|process| command(process).spawn().unwrap()).collect();
    (stopped_at(stage, &mut command(victim)), others)
}

#[test]
fn the_others_finish_without_a_host_and_one_that_wakes_changes_nothing() {
    for (command, victim, stage, fault, reason) in [
        ("dedup", 0, "read", SIGKILL, "it stopped"),
        ("join", 1, "verify", SIGTERM, "told to stop"),
        ("dedup", 2, "remove", SIGSTOP, "frozen"),
        ("dedup", 0, "publish", SIGSTOP, "frozen"),
        ("dedup", 1, "sync", SIGKILL, "it stopped"),
    ] {
        let (sandbox, when) = (with_input(), format!("{command} at {stage}"));
        sandbox.ok(&format!("{} --out plain", line(command)));
        let addresses = hosts(&sandbox, 3);
        let line = format!("{} --out out --work-dir work --min-processes 2", line(command));
        let (lost, others) =
            start_hosts(3, (victim, stage), |process| sandbox.command(&host_line(&line, process)));
        signal(lost.id(), fault);
        if fault == SIGTERM {
            signal(lost.id(), SIGCONT);
        }
        for other in others {
            Run::of(other).says(0, &[&addresses[victim], reason, "2 processes carry on"]);
        }
        assert_undisturbed(&sandbox, &when);
        assert_eq!(sandbox.summary("out")["lost_processes"], 1, "{when}");

        let before = files(&sandbox, "out");
        signal(lost.id(), SIGCONT);
        assert_eq!(Run::of(lost).code, (fault == SIGSTOP).then_some(1), "{when}");
        assert!(files(&sandbox, "out") == before, "{when}");
    }
}

#[test]
fn too_few_or_only_half_do_not_carry_on() {
    for (count, least, words) in [(3, 3, "--min-processes is 3"), (2, 1, "more than half")] {
        let sandbox = with_input();
        hosts(&sandbox, count);
        let line = format!("{} --out out --work-dir work --min-processes {least}", line("dedup"));
        let (lost, others) =
            start_hosts(count, (1, "fetch"), |process| sandbox.command(&host_line(&line, process)));
        kill(lost);
        others.into_iter().for_each(|other| Run::of(other).says(1, &["lost process 1", words]));
        assert!(!sandbox.path("out/summary.json").exists());
    }
}

#[test]
fn carrying_on_needs_shared_places_and_enough_processes() {
    let sandbox = with_input();
    let line = format!("{} --min-processes 2", line("join"));
    sandbox.run(&format!("{line} --out out --processes 2")).says(2, &["--work-dir"]);
    sandbox.run(&format!("{line} --work-dir work --processes 2")).says(2, &["--out"]);
    sandbox.run(&format!("{line} --work-dir work --out out")).says(2, &["only 1"]);
    hosts(&sandbox, 2);
    for (places, word) in
        [("--out outN --work-dir work", "--out"), ("--out out --work-dir workN", "--work-dir")]
    {
        let own = |process: usize| format!("{line} {}", places.replace('N', &process.to_string()));
        let both = [0, 1].map(|process| sandbox.start(&host_line(&own(process), process)));
        both.into_iter().for_each(|host| Run::of(host).says(1, &["shared", word]));
    }
}

#[test]
fn the_processes_of_one_machine_outlive_a_child_or_their_parent() {
    for loses_parent in [false, true] {
        let sandbox = with_input();
        sandbox.ok(&format!("{} --out plain", line("dedup")));
        let line = format!(
            "{} --out out --work-dir work --processes 3 -w 1 --min-processes 2",
            line("dedup")
        );
        let victim = usize::from(!loses_parent);
        let parent = sandbox.start(&format!("NEARJOIN_STOP_AT=read:{victim} {line}"));
        let mut stopped = None;
        until(|| {
            let children = printed("pgrep", &["-P"], parent.id());
            let children = children.split_whitespace().map(|id| id.parse().unwrap());
            stopped = children.chain([parent.id()]).find(|&process| is_stopped(process));
            stopped.is_some()
        });
        signal(stopped.unwrap(), SIGKILL);
        // The children share its standard error, which therefore ends only once they have.
        assert_eq!(Run::of(parent).code, (!loses_parent).then_some(0));
        assert_undisturbed(&sandbox, "under --processes");
        assert_eq!(sandbox.summary("out")["lost_processes"], 1);
    }
}

#[test]
fn with_everything_in_s3_a_run_resumes_and_carries_on() {
    let Some(bucket) = Bucket::new() else { return };
    let sandbox = &bucket.sandbox;
    write_input(sandbox);
    sandbox.ok(&format!("{} --out plain", line("dedup")));
    let line = format!("{} --out S3/out --work-dir S3/work --overwrite", line("dedup"));

    kill(stopped_at("publish", &mut bucket.command(&format!("{line} -w 1"))));
    assert!(bucket.keys("out").iter().all(|key| key.starts_with("out/.")));
    bucket.run(&format!("{line} -w 3")).says(0, &[]);
    bucket.download("out");
    assert_undisturbed(sandbox, "resumed");
    assert_eq!(sandbox.summary("out")["resumed_files"], 3);

    hosts(sandbox, 3);
    let line = format!("{line} --min-processes 2");
    let (lost, others) =
        start_hosts(3, (0, "publish"), |process| bucket.command(&host_line(&line, process)));
    others.into_iter().for_each(|other| Run::of(other).says(0, &["carry on"]));
    bucket.download("out");
    assert_undisturbed(sandbox, "carried on");
    let before = files(sandbox, "out");
    signal(lost.id(), SIGCONT);
    Run::of(lost).says(1, &[]);
    bucket.download("out");
    assert!(files(sandbox, "out") == before);
}
