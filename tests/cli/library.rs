//! A Rust program can do what the command does, through a `Job`.

use std::collections::BTreeSet;
use std::path::Path;
use std::sync::{Arc, Mutex, OnceLock, Weak};

use nearjoin::{Command, Context, ErrorKind, Input, Job};

use crate::support::*;

fn job(command: Command, input: impl Into<Input>) -> Job {
    let mut job = Job::new(command);
    job.input = vec![input.into()];
    job
}

#[test]
fn a_job_prints_what_the_command_prints() {
    let sandbox = Sandbox::with("in.jsonl", jsonl(&corpus(1, 300)));
    let mut job = job(Command::Join, "in.jsonl");
    (job.directory, job.processes, job.threshold) =
        (Some(sandbox.path("")), Some(2), Some(0.6.into()));
    let printed = Arc::new(Mutex::new(Vec::new()));
    let context = Context::new().output(printed.clone()).executable(env!("CARGO_BIN_EXE_nearjoin"));
    let summary = nearjoin::run(&job, &context).unwrap();
    let expected = sandbox.ok("join in.jsonl --threshold 0.6").stdout;
    assert_eq!(*printed.lock().unwrap(), expected.as_bytes());
    assert_eq!(summary.count("pairs"), Some(expected.lines().count() as u64));
}

#[test]
fn records_in_memory_are_deduplicated_by_position() {
    let (sandbox, mut job) =
        (Sandbox::new(), job(Command::Dedup, Input::records(["a", "b", "A", "c"])));
    job.out = Some(sandbox.path("out"));
    nearjoin::run(&job, &Context::new()).unwrap();
    assert_eq!(sandbox.text("out/kept/records.txt"), "0\n1\n3\n");
}

#[test]
fn an_error_has_a_kind_and_names_its_setting_as_a_field() {
    let mut job = job(Command::Join, Input::records(["a", "a", "a"]));
    job.max_pairs = Some(1);
    let error = nearjoin::run(&job, &Context::new()).unwrap_err();
    assert_eq!((error.kind(), error.setting()), (ErrorKind::Limit, Some("max_pairs".into())));
    assert!(!error.to_string().contains("--"), "{error}");
    job.strict = true;
    let error = nearjoin::run(&job, &Context::new()).unwrap_err();
    assert_eq!((error.kind(), error.setting()), (ErrorKind::Usage, Some("strict".into())));
}

#[test]
fn a_cancelled_run_fails_and_leaves_no_summary() {
    // Comparing every pair of these would take many minutes.
    let vectors = (0..200_000)
        .map(|row| Vec::from_iter((0..64).map(|at| (row * (at + 1) % 9973 + row) as f32)));
    let (sandbox, mut job) = (Sandbox::new(), job(Command::Join, Input::records(vectors)));
    (job.metric, job.radius) = (Some(nearjoin::Metric::L1), Some(0.5.into()));
    (job.bands, job.rows, job.out) = (Some(1), Some(0), Some(sandbox.path("out")));
    let itself = Arc::new(OnceLock::<Weak<Context>>::new());
    let known = itself.clone();
    let context =
        Arc::new(Context::new().on_progress(move |_| known.wait().upgrade().unwrap().cancel()));
    itself.set(Arc::downgrade(&context)).unwrap();
    assert_eq!(nearjoin::run(&job, &context).unwrap_err().kind(), ErrorKind::Cancelled);
    assert!(sandbox.path("out").exists() && !sandbox.path("out/summary.json").exists());
}

#[test]
fn a_module_uses_only_those_beneath_it() {
    const LAYERS: [&str; 21] = [
        "lock", "setting", "humanize", "size", "error", "simd", "text", "net", "exec", "metric",
        "nearest", "io", "plan", "report", "review", "store", "pipeline", "job", "cli", "python",
        "api",
    ];
    let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    for (height, module) in LAYERS.iter().enumerate() {
        let patterns = [format!("{module}.rs"), format!("{module}/**/*.rs")];
        let files = patterns
            .iter()
            .flat_map(|pattern| glob::glob(source.join(pattern).to_str().unwrap()).unwrap());
        let text: String =
            files.map(|file| std::fs::read_to_string(file.unwrap()).unwrap()).collect();
        let above: BTreeSet<_> = LAYERS[height + 1..]
            .iter()
            .filter(|upper| text.contains(&format!("crate::{upper}::")))
            .collect();
        assert!(!text.is_empty() && above.is_empty(), "{module} uses {above:?}");
    }
}
