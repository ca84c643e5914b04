//! Runs across hosts, on loopback: who gets in, what must agree, failure, and resuming.

use std::io::Write;
use std::net::{TcpListener, TcpStream};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};
use std::sync::atomic::{AtomicU16, Ordering};
use std::thread::sleep;
use std::time::Duration;

use crate::join::padded;
use crate::support::*;

/// Writes a hosts file. Its ports lie under those that the system hands out by itself.
pub fn hosts(sandbox: &Sandbox, count: usize) -> Vec<String> {
    static NEXT: AtomicU16 = AtomicU16::new(0);
    let address = || {
        format!(
            "127.0.0.1:{}",
            10_000 + std::process::id() as u16 % 200 * 100 + NEXT.fetch_add(1, Ordering::Relaxed)
        )
    };
    let addresses: Vec<_> = std::iter::repeat_with(address)
        .filter(|address| TcpListener::bind(address).is_ok())
        .take(count)
        .collect();
    sandbox.write("hosts", format!("# the hosts\n{}\n", addresses.join("\n")));
    addresses
}

fn start(sandbox: &Sandbox, process: usize, line: &str) -> Child {
    sandbox.start(&format!(
        "NEARJOIN_SECRET=open-sesame NEARJOIN_HEARTBEAT_TIMEOUT=4 \
         {line} --hosts hosts --process {process}"
    ))
}

fn run_all(sandbox: &Sandbox, lines: &[&str]) -> Vec<Run> {
    let children: Vec<_> = lines
        .iter()
        .enumerate()
        .rev()
        .map(|(process, line)| start(sandbox, process, line))
        .collect();
    children.into_iter().rev().map(Run::of).collect()
}

pub fn signal(process: u32, signal: i32) {
    // SAFETY: `kill` takes no pointer.
    assert_eq!(unsafe { libc::kill(process as i32, signal) }, 0);
}

pub fn until(mut done: impl FnMut() -> bool) {
    assert!((0..30_000).any(|_| done() || {
        sleep(Duration::from_millis(2));
        false
    }));
}

#[test]
fn hosts_with_their_own_directories_give_the_naive_join_past_strangers() {
    let docs = corpus(1, 500);
    let sandbox = Sandbox::with("in.jsonl", padded(&docs));
    let addresses = hosts(&sandbox, 3);
    let line = |process| format!("join in.jsonl {SURE} -w 2 --out out{process}");
    let first = start(&sandbox, 0, &line(0));
    until(|| TcpStream::connect(&addresses[0]).is_ok());
    let _silent = TcpStream::connect(&addresses[0]).unwrap();
    TcpStream::connect(&addresses[0]).unwrap().write_all(b"GET / HTTP/1.1\r\n\r\n").unwrap();
    sandbox
        .run(&format!("NEARJOIN_SECRET=wrong {} --hosts hosts --process 1", line(1)))
        .says(1, &["secret", &addresses[0]]);
    for child in [start(&sandbox, 2, &line(2)), start(&sandbox, 1, &line(1)), first] {
        Run::of(child).says(0, &["500 documents"]);
    }
    let rows = sorted((0..3).flat_map(|process| sandbox.rows(&format!("out{process}/pairs"))));
    assert_eq!(rows, sorted(pair_rows(&docs, &naive_pairs(&docs))));
    assert_eq!(sandbox.summary("out2")["pairs"], rows.len());
}

#[test]
fn every_host_says_what_differs_or_is_missing() {
    let sandbox = Sandbox::with("in.jsonl", jsonl(&corpus(1, 50)));
    sandbox.write("other.jsonl", jsonl(&corpus(1, 51)));
    let (addresses, usual) = (hosts(&sandbox, 3), "join in.jsonl -w 1");
    for (odd, word) in [
        ("join in.jsonl -w 2", "--workers"),
        ("join in.jsonl -w 1 --threshold 0.7", "--threshold"),
        ("join other.jsonl -w 1", "other.jsonl"),
        ("join absent -w 1", "absent"),
    ] {
        run_all(&sandbox, &[usual, odd, usual]).iter().for_each(|run| run.says(1, &[word]));
    }
    run_all(&sandbox, &["join in.jsonl --connect-timeout 1"; 2])
        .iter()
        .for_each(|run| run.says(1, &["missing", &addresses[2]]));
    sandbox.write("hosts", "127.0.0.1:1\n192.0.2.1:1\n");
    sandbox.run("join in.jsonl --hosts hosts --process 0").says(2, &["NEARJOIN_SECRET"]);
}

#[test]
fn one_hosts_bad_record_is_shown_by_all() {
    let sandbox = Sandbox::with("in.jsonl", format!("{}oops\n", padded(&corpus(1, 600))));
    hosts(&sandbox, 3);
    run_all(&sandbox, &["join in.jsonl --out out"; 3])
        .iter()
        .for_each(|run| run.says(1, &["in.jsonl:601"]));
    assert!(!sandbox.path("out/summary.json").exists());
}

/// Its pairs overfill a pipe, so a run that prints them lasts until they are read.
fn talkative() -> Sandbox {
    Sandbox::with("in.jsonl", padded(&[corpus(1, 600), numbered(["same"; 200])].concat()))
}

fn has_checkpoints(sandbox: &Sandbox) -> bool {
    sandbox.path("work/0000").read_dir().is_ok_and(|files| {
        files.flatten().filter(|file| file.path().extension().unwrap() == "split").count() > 2
    })
}

#[test]
fn a_dead_or_frozen_host_is_named_and_the_run_resumes() {
    for fault in [libc::SIGKILL, libc::SIGSTOP] {
        let (sandbox, line) = (talkative(), "join in.jsonl -w 1 --work-dir work");
        let addresses = hosts(&sandbox, 3);
        let [mut first, mut victim, last] = [0, 1, 2].map(|process| start(&sandbox, process, line));
        until(|| has_checkpoints(&sandbox));
        signal(victim.id(), fault);
        Run::of(last).says(1, &[&addresses[1]]);
        first.wait().unwrap();
        Run::of(first).says(1, &[&addresses[1]]);
        victim.kill().and_then(|()| victim.wait()).unwrap();

        run_all(&sandbox, &[&*format!("{line} --out resumed"); 3])
            .iter()
            .for_each(|run| run.says(0, &[]));
        assert!(sandbox.summary("resumed")["resumed_splits"].as_u64() > Some(2));
        sandbox.out("join in.jsonl");
        assert!(sandbox.rows("resumed/pairs") == sandbox.rows("out/pairs"));
    }
}

#[test]
fn a_long_quiet_stage_is_no_failure() {
    let sandbox = talkative();
    let child =
        sandbox.start("NEARJOIN_HEARTBEAT_TIMEOUT=2 join in.jsonl --processes 2 --work-dir work");
    until(|| has_checkpoints(&sandbox));
    sleep(Duration::from_secs(5));
    assert!(Run::of(child).rows().len() > 19_900);
}

#[test]
fn an_interrupted_parent_leaves_no_child() {
    let sandbox = talkative();
    let mut command = sandbox.command("join in.jsonl --processes 3 --work-dir work");
    // A shell's background jobs ignore interrupts, and their children inherit that.
    let heed_interrupts = || {
        // SAFETY: the default action is a valid one for this signal.
        unsafe { libc::signal(libc::SIGINT, libc::SIG_DFL) };
        Ok(())
    };
    // SAFETY: `signal` may be called between a fork and an exec.
    let child = unsafe { command.pre_exec(heed_interrupts) }.spawn().unwrap();
    until(|| has_checkpoints(&sandbox));
    signal(child.id(), libc::SIGINT);
    // The children share its standard error, which therefore ends only once they have.
    assert_eq!(Run::of(child).code, None);
}

#[test]
fn changed_inputs_settings_and_checkpoints_are_never_mixed_in() {
    let mut docs = corpus(2, 400);
    let sandbox = Sandbox::with("in.jsonl", padded(&docs));
    let line = format!("join in.jsonl {SURE} --work-dir work");
    assert_eq!(sandbox.out(&line)["resumed_splits"], 0);
    let all = sandbox.out(&format!("{line} -w 3"))["resumed_splits"].as_u64().unwrap();
    let mut torn = sandbox.read("work/0000/1-0-of-1.split");
    torn[99] ^= 1;
    sandbox.write("work/0000/1-0-of-1.split", torn);
    assert_eq!(sandbox.out(&line)["resumed_splits"], all - 1);
    docs.reverse();
    sandbox.write("in.jsonl", padded(&docs));
    for flags in ["", "--seed 1"] {
        assert_eq!(sandbox.out(&format!("{line} {flags}"))["resumed_splits"], 0);
        assert_eq!(sandbox.rows("out/pairs"), sorted(pair_rows(&docs, &naive_pairs(&docs))));
    }
}

#[test]
fn dedup_update_and_export_across_hosts_give_the_rows_of_one_process() {
    let docs = corpus(3, 500);
    let sandbox = Sandbox::with("in/a.jsonl", padded(&docs[..300]));
    sandbox.write("in/b.jsonl", padded(&docs[300..]));
    hosts(&sandbox, 3);
    for (line, tables) in [
        (&*format!("dedup in {SURE}"), &["kept", "removed", "clusters"][..]),
        (&format!("update STORE in/a.jsonl {SURE}"), &["pair-changes", "cluster-changes"]),
        ("update STORE in/b.jsonl --sync --force", &["pair-changes", "cluster-changes"]),
        ("export STORE", &["pairs", "clusters"]),
    ] {
        let across = format!("{} -w 2 --out across --overwrite", line.replace("STORE", "shared"));
        run_all(&sandbox, &[&*across; 3]).iter().for_each(|run| run.says(0, &[]));
        sandbox.out(&line.replace("STORE", "own"));
        for table in tables {
            let rows = sandbox.rows(&format!("across/{table}"));
            assert!(!rows.is_empty() && rows == sandbox.rows(&format!("out/{table}")), "{line}");
        }
    }
}

#[test]
fn the_variables_of_srun_name_the_hosts() {
    let docs = corpus(4, 100);
    let sandbox = Sandbox::with("in.jsonl", jsonl(&docs));
    let address = hosts(&sandbox, 2).remove(0);
    let line = format!("NEARJOIN_PORT={} join in.jsonl {SURE} -w 1 --hosts slurm", &address[10..]);
    let tasks = ["0", "1"].map(|node| {
        let step =
            [("SLURM_STEP_NODELIST", "127.0.0.[1-2]"), ("SLURM_STEP_TASKS_PER_NODE", "1(x2)")];
        let task = [("SLURM_NODEID", node), ("SLURM_LOCALID", "0")];
        sandbox.command(&line).envs(step).envs(task).spawn().unwrap()
    });
    assert_eq!(
        tasks.map(|task| Run::of(task).rows()).concat(),
        pair_rows(&docs, &naive_pairs(&docs))
    );
    Run::of(sandbox.command(&line).env_remove("SLURM_STEP_NODELIST").spawn().unwrap())
        .says(2, &["srun"]);
}

#[test]
fn the_tasks_of_one_node_share_half_of_its_allotted_memory() {
    let sandbox = Sandbox::with("in.jsonl", jsonl(&corpus(4, 20)));
    let port = &hosts(&sandbox, 2)[0][10..];
    for allotment in [
        &[("SLURM_MEM_PER_NODE", "800")][..],
        &[("SLURM_MEM_PER_CPU", "100"), ("SLURM_CPUS_ON_NODE", "8")],
    ] {
        let line = "join in.jsonl -w 1 --hosts slurm --out out --overwrite";
        let tasks = ["0", "1"].map(|task| {
            let step = [("SLURM_STEP_NODELIST", "127.0.0.1"), ("SLURM_STEP_TASKS_PER_NODE", "2")];
            let task = [("SLURM_NODEID", "0"), ("SLURM_LOCALID", task), ("NEARJOIN_PORT", port)];
            sandbox.command(line).envs(step).envs(task).envs(allotment.to_vec()).spawn().unwrap()
        });
        tasks.into_iter().for_each(|task| Run::of(task).says(0, &[]));
        assert_eq!(sandbox.summary("out")["settings"]["memory"], 200 << 20);
    }
}

/// In place of ssh, this runs the command on this machine with none of the caller's variables.
const SSH: &str = r#"until [ "$1" = -- ]; do shift; done; shift 2; exec env -i PATH="$PATH" "$@""#;

#[test]
fn the_launcher_passes_its_variables_on_and_stops_all_when_one_fails() {
    let docs = corpus(5, 100);
    let sandbox = Sandbox::with("in.jsonl", jsonl(&docs));
    hosts(&sandbox, 3);
    sandbox.write("ssh", SSH);
    let program = env!("CARGO_BIN_EXE_nearjoin");
    let launch = |before: &str, flags: &str| {
        sandbox.write("wrapper", format!("#!/bin/sh\n{before}\nexec {program} \"$@\""));
        std::fs::set_permissions(sandbox.path("wrapper"), PermissionsExt::from_mode(0o755))
            .unwrap();
        let output = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/scripts/launch.sh"))
            .args(format!("hosts logs -- join in.jsonl {SURE} -w 1 {flags}").split_whitespace())
            .envs([
                ("NEARJOIN_SSH", "sh ssh"),
                ("NEARJOIN", "./wrapper"),
                ("NEARJOIN_HEARTBEAT_TIMEOUT", "5"),
            ])
            .current_dir(sandbox.path(""))
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn();
        Run::of(output.unwrap())
    };
    let rows = pair_rows(&docs, &naive_pairs(&docs));
    assert_eq!(launch("echo timeout $NEARJOIN_HEARTBEAT_TIMEOUT >&2", "").rows(), rows);
    assert!(sandbox.text("logs/2.log").contains("timeout 5"));

    let one_fails = r#"case "$*" in *"--process 1"*) exit 7;; esac"#;
    launch(one_fails, "").says(7, &["exited 7", "logs/1.log"]);
    launch(one_fails, "--out out --work-dir work --min-processes 2 --connect-timeout 3")
        .says(0, &["exited 7"]);
    assert_eq!(sandbox.rows("out/pairs"), sorted(rows));
}
