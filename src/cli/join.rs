//! `join` and `dedup`.

use std::ffi::OsString;

use serde_json::json;

use super::conclude::Run;
use super::flags::SearchFlags;
use super::messages::{say, warn};
use super::session::{Session, prepare};
use crate::error::{Error, Result};
use crate::io::{Corpus, Keep, ReadOptions};
use crate::pipeline::join::{Join, Task};
use crate::plan::{DEFAULT_RECALL, Hashing, Plan, PlanConstraints};

pub fn run(flags: SearchFlags, task: Task, keep: Keep, arguments: Vec<OsString>) -> Result<()> {
    let SearchFlags { input, against, audit, work_dir, matching, records, results, spreading } =
        flags;
    let criterion = matching.criterion()?;
    let command = if let Task::Dedup { .. } = task { "dedup" } else { "join" };
    if results.out.is_none() && command == "dedup" {
        return Err(Error::usage("dedup needs --out DIR"));
    }
    let mut session = Session::new(command, &results, arguments);
    session.note_criterion(&criterion, matching.seed());
    session.note_flags(&matching, &records);
    session.note(json!({"against": against.len(), "audit": audit}));
    session.note(match task {
        Task::Dedup { strict } => json!({"keep": keep.to_string(), "strict": strict}),
        _ => json!({"no_pairs": task == Task::Clusters}),
    });
    let inputs = [&input[..], &against].concat();
    session.run(&spreading, &inputs, |mut session, runtime, spools| {
        let to = results.destination(criterion.metric, &inputs)?;
        let options =
            ReadOptions { keep, ..records.options(criterion.shape(), &runtime.layout, None) };
        let corpus = Corpus::discover(&input, &against, options, spools)?;
        let (dimension, plan) =
            (corpus.options.dimension, Hashing::plan(&criterion, matching.constraints(), &corpus)?);
        remark_on(plan, matching.constraints());
        prepare(runtime, &corpus, &*criterion.family(dimension), [plan.banding].into_iter())?;
        let hashing = Hashing::new(criterion, dimension, plan, matching.seed());
        let (max_pairs, excerpts) = (results.max_pairs, !results.no_excerpts);
        let join = Join {
            task,
            corpus: &corpus,
            against: !against.is_empty(),
            hashing: &hashing,
            to: &to,
            max_pairs,
            audit,
            excerpts,
            work_dir,
        };
        let outcome = join.run(runtime)?;
        let shown = |paths: &[std::path::PathBuf]| {
            paths.iter().map(|path| path.display().to_string()).collect::<Vec<_>>()
        };
        session.note(json!({"input": shown(&input), "against": shown(&against)}));
        session.conclude(
            runtime,
            Run { criterion: &criterion, family: &*hashing.family, plan, to: &to },
            outcome,
        )
    })
}

pub fn remark_on(plan: Plan, constraints: PlanConstraints) {
    if plan.banding.is_exhaustive() && !constraints.are_complete() {
        say("comparing every pair, as no banding that reaches the recall would be cheaper");
    } else if constraints.recall.is_none() && plan.recall < DEFAULT_RECALL {
        warn(&format!(
            "this banding finds a pair that lies on the limit with a chance of only {:.4}",
            plan.recall
        ));
    }
}
