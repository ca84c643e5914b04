//! Shows how far the whole run is: a bar on a terminal, or a plain line now and then for a log.

use std::io::{self, IsTerminal, Write};
use std::time::{Duration, Instant};

use indicatif::{HumanBytes, HumanDuration, ProgressBar, ProgressStyle};

use crate::net::Control;

const READING: &str = "{msg} {wide_bar} {bytes}/{total_bytes}, {bytes_per_sec}, {eta} left";
const WORKING: &str = "{spinner} {msg}, {elapsed} so far";
const BETWEEN_LINES: Duration = Duration::from_secs(10);

pub enum Progress {
    Hidden,
    Bar(ProgressBar),
    Log { started: Instant, lines: u32 },
}

impl Progress {
    /// A run of one process logs nothing, so that it is quiet in a pipeline.
    pub fn new(control: &Control) -> Self {
        match (control.process, io::stderr().is_terminal()) {
            (0, true) => Self::Bar(ProgressBar::no_length()),
            (0, false) if control.names.len() > 1 => {
                Self::Log { started: Instant::now(), lines: 0 }
            }
            _ => Self::Hidden,
        }
    }

    pub fn show(&mut self, control: &Control) {
        let (stage, total) = {
            let state = control.state();
            (state.stage, state.total)
        };
        let read = control.read_by_all();
        match self {
            Self::Bar(bar) => {
                let template = if total.is_some() { READING } else { WORKING };
                bar.set_style(ProgressStyle::with_template(template).unwrap_or(bar.style()));
                bar.update(|state| {
                    state.set_len(total.unwrap_or(read));
                    state.set_pos(read);
                });
                bar.set_message(stage);
            }
            Self::Log { started, lines } if started.elapsed() > BETWEEN_LINES * (*lines + 1) => {
                *lines += 1;
                let part =
                    total.map(|all| format!(", {} of {}", HumanBytes(read), HumanBytes(all)));
                let (part, time) = (part.unwrap_or_default(), HumanDuration(started.elapsed()));
                writeln!(io::stderr(), "nearjoin: {stage}{part}, after {time}").ok();
            }
            _ => {}
        }
    }

    pub fn hide(&mut self) {
        if let Self::Bar(bar) = std::mem::replace(self, Self::Hidden) {
            bar.finish_and_clear();
        }
    }
}
