//! Shows how far the whole run is: a bar on a terminal, or a plain line now and then for a log.

use std::io::{self, IsTerminal, Write};
use std::sync::Mutex;
use std::time::{Duration, Instant};

use indicatif::{HumanBytes, HumanDuration, ProgressBar, ProgressStyle};

use crate::job::Progress;
use crate::lock::lock;

const READING: &str = "{msg} {wide_bar} {bytes}/{total_bytes}, {bytes_per_sec}, {eta} left";
const WORKING: &str = "{spinner} {msg}, {elapsed} so far";
const BETWEEN_LINES: Duration = Duration::from_secs(10);

/// There is one standard error, and whatever writes a line to it must first take the bar away.
static BAR: Mutex<Option<ProgressBar>> = Mutex::new(None);

/// Only a distributed run logs, so that one process is quiet in a pipeline.
pub fn display(is_distributed: bool) -> impl Fn(&Progress) + Send + Sync {
    let (is_terminal, started) = (io::stderr().is_terminal(), Instant::now());
    let last_line = Mutex::new(started);
    move |progress| {
        if is_terminal {
            draw(progress);
        } else if is_distributed && lock(&last_line).elapsed() > BETWEEN_LINES {
            *lock(&last_line) = Instant::now();
            log(progress, started.elapsed());
        }
    }
}

fn draw(&Progress { stage, done, total }: &Progress) {
    let mut bar = lock(&BAR);
    let bar = bar.get_or_insert_with(ProgressBar::no_length);
    let template = if total.is_some() { READING } else { WORKING };
    bar.set_style(ProgressStyle::with_template(template).unwrap_or(bar.style()));
    bar.update(|state| {
        state.set_len(total.unwrap_or(done));
        state.set_pos(done);
    });
    bar.set_message(stage);
}

fn log(&Progress { stage, done, total }: &Progress, elapsed: Duration) {
    let part = total.map(|total| format!(", {} of {}", HumanBytes(done), HumanBytes(total)));
    let (part, time) = (part.unwrap_or_default(), HumanDuration(elapsed));
    writeln!(io::stderr(), "nearjoin: {stage}{part}, after {time}").ok();
}

pub fn clear() {
    lock(&BAR).take().inspect(|bar| bar.finish_and_clear());
}
