//! What every command that runs the graph does first: copy its pipes, and assemble its processes.

use std::ffi::OsString;
use std::path::PathBuf;
use std::time::Instant;

use serde_json::{Map, Value, json};

use super::messages::{exit, warn};
use super::options::{Matching, Records, Results, Spreading};
use crate::error::{Error, Result};
use crate::exec::{Runtime, Topology};
use crate::io::{Corpus, Spools};
use crate::metric::{Banding, Criterion, Family};
use crate::net::ChildSpec;

pub struct Session {
    pub command: &'static str,
    pub started: Instant,
    /// The flags that every host must have alike, by their names.
    pub settings: Map<String, Value>,
    arguments: Vec<OsString>,
}

impl Session {
    pub fn new(command: &'static str, results: &Results, arguments: Vec<OsString>) -> Self {
        let mut session =
            Self { command, started: Instant::now(), settings: Map::new(), arguments };
        let Results { out, format, max_pairs, no_excerpts, .. } = results;
        session.note(json!({
            "command": command,
            "out": out.is_some(),
            "format": format,
            "max_pairs": max_pairs,
            "no_excerpts": no_excerpts,
        }));
        session
    }

    pub fn note(&mut self, settings: Value) {
        self.settings.extend(
            settings
                .as_object()
                .into_iter()
                .flatten()
                .map(|(name, value)| (name.clone(), value.clone())),
        );
    }

    pub fn note_criterion(&mut self, criterion: &Criterion, seed: u64) {
        let shingle =
            (criterion.metric == crate::Metric::Jaccard).then(|| criterion.shingle.to_string());
        let (metric, limit) = (criterion.metric.to_string(), criterion.metric.limit_name());
        self.note(
            json!({"metric": metric, limit: criterion.limit, "shingle": shingle, "seed": seed}),
        );
    }

    pub fn note_flags(
        &mut self,
        Matching { recall, bands, rows, width, .. }: &Matching,
        records: &Records,
    ) {
        self.note(json!({
            "recall": recall, "bands": bands, "rows": rows, "width": width,
            "field": records.field, "id": records.id, "skip_bad": records.skip_bad,
            "input_format": records.input_format.map(|format| format!("{format:?}").to_lowercase()),
            "encoding": records.encoding.map(|encoding| encoding.name()),
            "max_record": records.max_record.map(|size| size.0),
        }));
    }

    /// Runs `part` once all processes have met. If it fails, they all end with its message.
    pub fn run(
        mut self,
        spreading: &Spreading,
        inputs: &[PathBuf],
        part: impl FnOnce(Self, &mut Runtime, &Spools) -> Result<()>,
    ) -> Result<()> {
        let layout = spreading.layout()?;
        let spools = match (
            ChildSpec::received(),
            &layout.topology,
            inputs.iter().find(|input| Spools::is_needed_for(input)),
        ) {
            // SAFETY: the parent left these open for this process, which takes them only here.
            (Some(child_spec), ..) => unsafe { Spools::inherit(child_spec.spools) },
            (_, Topology::Hosts { .. }, Some(pipe)) => {
                return Err(Error::usage(format!(
                    "other hosts cannot read {}; save it as a file that all can",
                    pipe.display()
                )));
            }
            _ => Spools::fill(inputs, &layout.temp_dir)?,
        };
        let flag = |name: &str| {
            if name == "command" {
                "the command".into()
            } else {
                format!("--{}", name.replace('_', "-"))
            }
        };
        let settings =
            self.settings.iter().map(|(name, value)| (flag(name), value.to_string())).collect();
        let child_spec = ChildSpec::new(std::mem::take(&mut self.arguments), spools.descriptors());
        let runtime = Runtime::assemble(layout, settings, child_spec, exit)?;
        let (layout, processes) = (&runtime.layout, runtime.peers() / runtime.layout.workers);
        self.note(json!({
            "workers": layout.workers,
            "processes": processes,
            "memory": layout.memory_for(layout.share).0,
        }));
        runtime.run(|runtime| part(self, runtime, &spools))
    }
}

/// Sets aside the memory of what all workers share, before the hash functions are made.
pub fn prepare(
    runtime: &mut Runtime,
    corpus: &Corpus,
    family: &dyn Family,
    bandings: impl Iterator<Item = Banding>,
) -> Result<()> {
    corpus.warnings.iter().for_each(|warning| warn(warning));
    let hashes: usize = bandings.map(|banding| banding.bands * banding.rows).sum();
    runtime.layout.set_aside(
        corpus.footprint().saturating_add(hashes.saturating_mul(family.costs(1.0).bytes_per_hash)),
    )
}
