//! A directory to run in, and what comes of a run.

mod corpus;

use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

pub use corpus::*;
use serde_json::Value;

/// Makes every sorter and buffer spill.
pub const TINY: &str = "NEARJOIN_SPILL_BYTES=20000";

pub struct Sandbox(tempfile::TempDir);

pub struct Run {
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

/// Splits at spaces, except between single quotes.
fn words(line: &str) -> Vec<String> {
    let split = |(index, part): (usize, &str)| match index % 2 {
        0 => part.split_whitespace().map(String::from).collect(),
        _ => vec![part.to_owned()],
    };
    line.split('\'').enumerate().flat_map(split).collect()
}

impl Sandbox {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn with(name: &str, bytes: impl AsRef<[u8]>) -> Self {
        let sandbox = Self::new();
        sandbox.write(name, bytes);
        sandbox
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), bytes).unwrap();
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap_or_else(|cause| panic!("{name}: {cause}"))
    }

    pub fn text(&self, name: &str) -> String {
        String::from_utf8(self.read(name)).unwrap()
    }

    /// Copies the files of a directory, which is in the repository unless its path is absolute.
    pub fn import(&self, from: impl AsRef<Path>, to: &str) {
        fs::remove_dir_all(self.path(to)).ok();
        for entry in fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join(from))
            .unwrap()
            .map(Result::unwrap)
        {
            self.write(
                &format!("{to}/{}", entry.file_name().display()),
                fs::read(entry.path()).unwrap(),
            );
        }
    }

    /// `line` is the arguments, after any `NAME=value` for the environment.
    pub fn command(&self, line: &str) -> Command {
        let words = words(line);
        let (variables, arguments) =
            words.split_at(words.iter().take_while(|word| word.starts_with("NEARJOIN_")).count());
        let mut command = Command::new(env!("CARGO_BIN_EXE_nearjoin"));
        command
            .args(arguments)
            .current_dir(self.0.path())
            .envs(variables.iter().filter_map(|word| word.split_once('=')));
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }

    pub fn start(&self, line: &str) -> Child {
        self.command(line).spawn().unwrap()
    }

    pub fn run(&self, line: &str) -> Run {
        Run::of(self.start(line))
    }

    pub fn pipe(&self, bytes: &[u8], line: &str) -> Run {
        let mut child = self.start(line);
        let mut stdin = child.stdin.take().unwrap();
        std::thread::scope(|scope| {
            scope.spawn(move || stdin.write_all(bytes));
            Run::of(child)
        })
    }

    #[track_caller]
    pub fn ok(&self, line: &str) -> Run {
        let run = self.run(line);
        assert_eq!(run.code, Some(0), "{line}: {}", run.stderr);
        run
    }

    /// Runs with `--out out`, and gives the summary.
    #[track_caller]
    pub fn out(&self, line: &str) -> Value {
        self.ok(&format!("{line} --out out --overwrite"));
        self.summary("out")
    }

    pub fn summary(&self, directory: &str) -> Value {
        serde_json::from_slice(&self.read(&format!("{directory}/summary.json"))).unwrap()
    }

    /// The rows of a table of JSON Lines, sorted, each as its values with spaces between.
    pub fn rows(&self, table: &str) -> Vec<String> {
        let parts = fs::read_dir(self.path(table))
            .unwrap()
            .map(|part| fs::read_to_string(part.unwrap().path()).unwrap());
        sorted(parts.flat_map(|part| rows(&part)))
    }
}

pub fn sorted<T: Ord>(items: impl IntoIterator<Item = T>) -> Vec<T> {
    let mut items: Vec<_> = items.into_iter().collect();
    items.sort();
    items
}

fn rows(lines: &str) -> Vec<String> {
    let cell = |value: &Value| value.as_str().map_or(value.to_string(), String::from);
    let row = |line| {
        serde_json::from_str::<Value>(line)
            .unwrap()
            .as_object()
            .unwrap()
            .values()
            .map(cell)
            .collect::<Vec<_>>()
            .join(" ")
    };
    lines.lines().map(row).collect()
}

impl Run {
    pub fn of(child: Child) -> Self {
        let output = child.wait_with_output().unwrap();
        let text = |bytes: Vec<u8>| String::from_utf8_lossy(&bytes).into_owned();
        Self {
            code: output.status.code(),
            stdout: text(output.stdout),
            stderr: text(output.stderr),
        }
    }

    /// What was printed, in order.
    #[track_caller]
    pub fn rows(&self) -> Vec<String> {
        assert_eq!(self.code, Some(0), "{}", self.stderr);
        rows(&self.stdout)
    }

    pub fn json(&self) -> Vec<Value> {
        serde_json::Deserializer::from_str(&self.stdout).into_iter().map(Result::unwrap).collect()
    }

    /// Checks the exit status, and that the messages hold each of `words`.
    #[track_caller]
    pub fn says(&self, code: i32, words: &[&str]) {
        assert!(
            self.code == Some(code) && words.iter().all(|word| self.stderr.contains(word)),
            "{:?}, not {code} with {words:?}: {}",
            self.code,
            self.stderr
        );
    }
}
