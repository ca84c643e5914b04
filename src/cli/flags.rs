//! The commands and their flags, made from the table of a job's settings.

use std::ffi::OsString;
use std::path::PathBuf;

use clap::builder::Resettable;
use clap::{Arg, ArgAction, ArgMatches, value_parser};

use crate::error::{Error, Result};
use crate::io::format_names;
use crate::job::{Arity, Command, Job, SETTINGS, SettingInfo};
use crate::setting::*;

const EXAMPLES: &str = "\
Examples:
  nearjoin join docs.jsonl                           print the pairs of similar texts
  nearjoin dedup shards/ --out clean                 write the corpus without its near-copies
  nearjoin match shop.csv --against supplier.csv     give each row its best match
  nearjoin dedup train/ --against eval/* --out safe  keep an evaluation set out of training data
  nearjoin join images.npy --metric l2 --radius 500  pairs of close vectors
  nearjoin update store tonight.jsonl --out changes  pay only for what changed
  nearjoin query store --text 'some passage'         find its near-copies

Exit status: 0 done, 1 failed, 2 wrong usage.";

/// Returns a command's one-line description and example arguments, for its help text.
fn describe(command: Command) -> (&'static str, &'static [&'static str]) {
    match command {
        Command::Join => (
            "Find every pair of similar records, and their clusters",
            &[
                "docs.jsonl --threshold 0.9",
                "'shards/*.parquet' --field body --out result --format parquet",
            ],
        ),
        Command::Dedup => (
            "Write the input again without its near-copies",
            &[
                "shards/ --out clean --keep max:date",
                "train/ --against eval/*.jsonl --metric containment --out safe",
            ],
        ),
        Command::Match => (
            "Give each record its most similar others, with no threshold",
            &[
                "shop.csv --against supplier.csv --out result",
                "shop.csv --against supplier.csv --labels result/review.csv --out better",
                "embeddings.npy --top 10",
            ],
        ),
        Command::Trim => (
            "Cut repeated passages out of records, and keep the first copy",
            &[
                "shards/ --out clean",
                "train/ --against eval/ --min-words 13 --unit sentence --out safe",
            ],
        ),
        Command::Update => (
            "Add, replace and delete records in a store, which the first use creates",
            &["store corpus/ --sync --out changes", "store new.jsonl --delete gone.txt"],
        ),
        Command::Export => ("Give all the pairs and clusters of a store", &[]),
        Command::Query => (
            "Find the stored records that match each query",
            &["store --text 'some passage' --top 3", "store images.npy --nearest --epsilon 0.5"],
        ),
        Command::Check => ("Verify every file of a store, and that its tables agree", &[]),
        Command::Log => ("List the generations that a store holds", &[]),
        Command::Rollback => {
            ("Give a store the records of an earlier generation", &["store --to 41 --out changes"])
        }
        Command::Compact => ("Rewrite a store without the bytes of its deleted records", &[]),
        Command::Migrate => ("Move a store of an earlier release to the newest format", &[]),
        Command::Plan => {
            ("Show the banding that a run would use, and its chance of finding a pair", &[])
        }
        Command::Compare => ("Give the exact similarity of two texts", &[]),
    }
}

pub fn program() -> clap::Command {
    let run = clap::Command::new("run").about("Run the command that a TOML file describes").args([
        Arg::new("job")
            .value_name("JOB.toml")
            .help("The job file")
            .required(true)
            .value_parser(value_parser!(PathBuf)),
        Arg::new("overrides")
            .value_name("FLAG")
            .help("More flags for its command, such as --process 1")
            .num_args(0..)
            .trailing_var_arg(true)
            .allow_hyphen_values(true)
            .value_parser(value_parser!(OsString)),
    ]);
    let shell = Arg::new("shell")
        .value_name("SHELL")
        .help("The shell")
        .required(true)
        .value_parser(value_parser!(clap_complete::Shell));
    clap::Command::new("nearjoin")
        .version(env!("CARGO_PKG_VERSION"))
        .about(env!("CARGO_PKG_DESCRIPTION"))
        .after_help(EXAMPLES)
        .max_term_width(100)
        .subcommand_required(true)
        .arg_required_else_help(true)
        .subcommands(Command::ALL.map(|command| subcommand(&Job::new(command))))
        .subcommand(run)
        .subcommand(
            clap::Command::new("completions")
                .about("Print a completion script for a shell")
                .arg(shell),
        )
        .subcommand(clap::Command::new("man").about("Print the manual page"))
}

/// The flags that may follow the name of a job file.
pub fn overrides(job: &Job) -> clap::Command {
    subcommand(job)
        .no_binary_name(true)
        .bin_name("nearjoin run JOB.toml")
        .mut_args(|argument| argument.required(false).required_unless_present(Resettable::Reset))
}

/// Builds the parser for a job's command. Omits the positional store if the job already names one.
fn subcommand(job: &Job) -> clap::Command {
    let (name, (about, examples)) = (job.command.name(), describe(job.command));
    let arguments = SETTINGS
        .iter()
        .filter(|info| info.commands.contains(&job.command) && info.setting != DIRECTORY)
        .map(|info| argument(info, job.command))
        .filter(|argument| {
            !(argument.is_positional() && argument.get_id() == "store" && job.store.is_some())
        });
    let examples: String =
        examples.iter().map(|example| format!("\n  nearjoin {name} {example}")).collect();
    let command = clap::Command::new(name).about(about).args_override_self(true).args(arguments);
    if examples.is_empty() { command } else { command.after_help(format!("Examples:{examples}")) }
}

fn argument(info: &SettingInfo, command: Command) -> Arg {
    // clap wants names that last as long as the program.
    let name: &str = info.setting.flag().leak();
    let named = Arg::new(name).help(info.help.trim());
    let valued = |action| {
        named
            .clone()
            .action(action)
            .value_name(info.placeholder)
            .value_parser(value_parser!(OsString))
    };
    let argument = match info.arity {
        Arity::Switch => named.clone().action(ArgAction::SetTrue),
        Arity::One => valued(ArgAction::Set),
        Arity::Many => valued(ArgAction::Append),
    };
    let flag = argument
        .clone()
        .long(name)
        .help_heading(Some(info.heading).filter(|&heading| heading != "Options"));
    match info.setting {
        STORE if command == Command::Dedup => {
            flag.help("Also remove what pairs with a record of this store, and add the kept to it")
        }
        STORE => argument.required(true),
        INPUT if command == Command::Dedup => {
            argument.num_args(1..).required_unless_present("delete")
        }
        INPUT => argument
            .num_args(1..)
            .required(matches!(command, Command::Join | Command::Match | Command::Trim)),
        TEXTS => argument.num_args(2).action(ArgAction::Set).required(true),
        TOP if command == Command::Match => {
            flag.help("How many matches each record gets [default: 1]")
        }
        METRIC if command == Command::Match => {
            flag.help("Any of join's but containment [default: tfidf, or cosine for vectors]")
        }
        THRESHOLD if command == Command::Match => {
            flag.help("Leave out matches that are less similar").allow_negative_numbers(true)
        }
        RECALL if command == Command::Match => {
            flag.help("The least chance of finding each true neighbour of a vector [default: 0.99]")
        }
        AGAINST if command == Command::Trim => {
            flag.num_args(1..).help("Cut only what the records of these inputs have")
        }
        FIELD if command == Command::Trim => {
            flag.help("The text that is trimmed. a.b reaches into objects [default: text]")
        }
        AGAINST => flag.num_args(1..),
        TEXT => flag.allow_hyphen_values(true),
        THRESHOLD | RADIUS => flag.allow_negative_numbers(true),
        INPUT_FORMAT => flag
            .help(format!("{} [default: detected]", format_names().collect::<Vec<_>>().join(", "))),
        WORKERS => flag.short('w'),
        // `update` ignores `--work-dir`, but accepts it so that a script can pass it to every
        // command.
        WORK_DIR => flag.hide(command == Command::Update),
        _ => flag,
    }
}

/// Adds what was given on the command line to a job.
pub fn apply(matches: &ArgMatches, mut job: Job) -> Result<Job> {
    for info in SETTINGS {
        let name = info.setting.flag();
        let is_given = matches.ids().any(|id| *id == *name)
            && matches.value_source(&name) == Some(clap::parser::ValueSource::CommandLine);
        // Flags add to a job file's lists, but replace its rules.
        job.keep.take_if(|_| is_given && info.setting == KEEP);
        for value in is_given.then(|| matches.get_raw(&name)).flatten().into_iter().flatten() {
            info.set(&mut job, value).map_err(|expected| {
                let name = if matches!(info.setting, STORE | INPUT) {
                    info.placeholder.into()
                } else {
                    info.setting.to_string()
                };
                Error::usage(format!("{name} is {value:?}: {expected}"))
            })?;
        }
    }
    Ok(job)
}
