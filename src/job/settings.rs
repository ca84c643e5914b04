//! Every setting of a job, in one table. It gives the fields of [`Job`], the keys of a job file and
//! the flags of the command line, whose help is the comments here.

use std::ffi::OsStr;
use std::path::PathBuf;

use super::Command::{self, *};
use super::Limit;
use super::values::{Arity, HasArity, Slot};
use crate::io::output::OutputFormat;
use crate::io::{Input, Keep};
use crate::metric::{Metric, MostHolders};
use crate::plan::Cascade;
use crate::setting::{self, Setting};
use crate::size::Size;
use crate::text::Shingle;

const BANDED: &[Command] = &[Join, Dedup, Update, Query, Plan, Compare];
const MATCHING: &[Command] = &[Join, Dedup, Match, Update, Query, Plan, Compare];
const READING: &[Command] = &[Join, Dedup, Match, Trim, Update, Query, Plan];
const GROUPING: &[Command] = &[Join, Dedup, Match, Update, Query, Plan];
const SIDED: &[Command] = &[Join, Dedup, Match, Trim];
const PAIRING: &[Command] = &[Join, Dedup, Match, Update, Export, Rollback];
const SEARCHING: &[Command] = &[Join, Dedup, Match];
const WRITING: &[Command] = &[Join, Dedup, Match, Trim, Update, Export, Rollback, Compact, Migrate];
const WORKING: &[Command] =
    &[Join, Dedup, Match, Trim, Update, Export, Query, Check, Plan, Rollback, Compact, Migrate];
const STORING: &[Command] = &[Dedup, Update, Export, Query, Check, Log, Rollback, Compact, Migrate];

/// One row of the table, for the front ends.
pub struct SettingInfo {
    pub setting: Setting,
    pub heading: &'static str,
    pub help: &'static str,
    /// What help calls its value.
    pub placeholder: &'static str,
    pub arity: Arity,
    /// The commands that take it.
    pub commands: &'static [Command],
    pub get: fn(&Job) -> &dyn Slot,
    get_mut: fn(&mut Job) -> &mut dyn Slot,
}

impl SettingInfo {
    /// Parses a value into the job. A list gains it, and a switch takes `true` or `false`.
    pub fn set(&self, job: &mut Job, value: &OsStr) -> Result<(), String> {
        (self.get_mut)(job).set(value)
    }
}

macro_rules! settings {
    ($($heading:literal { $(
        $(#[doc = $help:literal])+
        $field:ident: $type:ty = $name:ident $placeholder:literal for $commands:expr;
    )+ })+) => {
        /// A description of one run. Each field is the flag of the same name, and what is left
        /// empty has that flag's default. It serialises as a job file does.
        #[derive(Clone, Debug)]
        #[non_exhaustive]
        pub struct Job {
            /// What to do
            pub command: Command,
            $($($(#[doc = $help])+ pub $field: $type,)+)+
        }

        impl Job {
            /// A job with nothing set.
            pub fn new(command: Command) -> Self {
                Self { command, $($($field: Default::default(),)+)+ }
            }
        }

        pub const SETTINGS: &[SettingInfo] = &[$($(SettingInfo {
            setting: setting::$name,
            heading: $heading,
            help: concat!($($help),+),
            placeholder: $placeholder,
            arity: <$type>::ARITY,
            commands: $commands,
            get: |job| &job.$field,
            get_mut: |job| &mut job.$field,
        },)+)+];
    };
}

settings! {
    "Options" {
        /// What relative paths start from. Records are still named by their paths as given
        directory: Option<PathBuf> = DIRECTORY "DIR" for &Command::ALL;
        /// The store's directory, or an s3:// URL
        store: Option<PathBuf> = STORE "STORE" for STORING;
        /// Files, directories, globs, URLs, or - for standard input
        input: Vec<Input> = INPUT "INPUT" for READING;
        /// Two texts, or for other metrics two vectors in brackets
        texts: Vec<String> = TEXTS "TEXT" for &[Compare];
        /// Find the clusters only, which stays fast however many copies there are.
        /// A new store then only answers queries
        no_pairs: bool = NO_PAIRS "" for &[Join, Update];
        /// Which record of a cluster stays: first, longest, max:FIELD or min:FIELD.
        /// Repeat it to break ties [default: first]
        keep: Option<Keep> = KEEP "RULE" for &[Dedup];
        /// Remove a record only if it pairs with one that is kept
        strict: bool = STRICT "" for &[Dedup];
        /// Give only the best K matches of each record
        top: Option<usize> = TOP "K" for &[Join, Match, Query];
        /// review.csv with yes or no in its column same, which sets the cut. May be repeated
        labels: Vec<PathBuf> = LABELS "FILE" for &[Match];
        /// Measure recall by comparing N sampled records with all the others
        audit: Option<usize> = AUDIT "N" for SEARCHING;
        /// A word is repeated if it lies in a run of N words that occurs earlier [default: 30]
        min_words: Option<usize> = MIN_WORDS "N" for &[Trim];
        /// What is cut, if all its words are repeated [default: line]
        unit: Option<String> = UNIT "line|sentence" for &[Trim];
        /// INPUT is the whole corpus, so delete what is not in it
        sync: bool = SYNC "" for &[Update];
        /// Let a sync delete over half of the store
        force: bool = FORCE "" for &[Update];
        /// Delete the ids in this file, one a line
        delete: Vec<PathBuf> = DELETE "FILE" for &[Update, Dedup];
        /// Create a store in which ids are only labels, so that no record replaces another
        append: bool = APPEND "" for &[Dedup];
        /// Hold so many earlier generations, for a rollback. The store remembers it [default: 0]
        history: Option<u64> = HISTORY "N" for &[Update, Dedup, Rollback, Compact, Migrate];
        /// The generation whose records the store is to have
        to: Option<u64> = TO "G" for &[Rollback];
        /// Create a store that keeps clusters and their feed, but no pairs
        clusters_only: bool = CLUSTERS_ONLY "" for &[Update];
        /// Plan a new store for the N records that it will come to hold
        expect: Option<u64> = EXPECT "N" for &[Update, Dedup];
        /// Create a store with tables for so many wider radii, to find the nearest record
        ladder: Option<usize> = LADDER "RUNGS" for &[Update];
        /// How much further each rung reaches than the last [default: 1.5]
        ladder_ratio: Option<f64> = LADDER_RATIO "RATIO" for &[Update];
        /// The one query [default: those of INPUT, or else of standard input, line by line]
        text: Option<String> = TEXT "TEXT" for &[Query];
        /// Give one record within (1+E) times the radius, where there is one within the radius
        any: bool = ANY "" for &[Query];
        /// Give one record within (1+E) times the distance of the nearest, however far that is
        nearest: bool = NEAREST "" for &[Query];
        /// The slack of those two [default: 0.1]
        epsilon: Option<f64> = EPSILON "E" for &[Query];
        /// Print JSON
        json: bool = JSON "" for &[Plan, Log];
        /// Show these steps, such as or:4,and:4, in place of a banding
        cascade: Option<Cascade> = CASCADE "STEPS" for &[Plan];
        /// The numbers or bits in a vector, where there is no input [default: 128, or 64 bits]
        dimension: Option<usize> = DIMENSION "D" for &[Plan];
    }
    "What is a pair" {
        /// jaccard, containment, tfidf, exact, cosine, hamming, l1, l2, or lp:P with 0 < P <= 2 [default: jaccard]
        metric: Option<Metric> = METRIC "METRIC" for MATCHING;
        /// The least similarity, for jaccard, containment, tfidf and cosine [default: 0.8]
        threshold: Option<Limit> = THRESHOLD "T" for MATCHING;
        /// The greatest distance, for the other metrics
        radius: Option<Limit> = RADIUS "R" for MATCHING;
        /// What a text is cut into: word:N, token:N, char:N or gram:N [default: word:5]
        shingle: Option<Shingle> = SHINGLE "SHINGLE" for MATCHING;
        /// How much a field counts under tfidf. May be repeated [default: 1 for the first, else 0.5]
        weight: Vec<String> = WEIGHT "FIELD=W" for SEARCHING;
        /// Ignore accents; those and spellings such as ß for ss; or the values of digits. May be repeated
        fold: Vec<String> = FOLD "accents|spelling|digits" for MATCHING;
        /// Leave out each shingle that more than so many records hold, as those of a prompt or a licence
        ignore_common: Option<MostHolders> = IGNORE_COMMON "N|P%" for &[Join, Dedup];
        /// Pair only records that are equal in this field. May be repeated
        group: Vec<String> = GROUP "FIELD" for GROUPING;
        /// The least chance of finding a pair that lies exactly on the limit [default: 0.99]
        recall: Option<f64> = RECALL "Q" for MATCHING;
        /// The number of bands [default: planned]
        bands: Option<usize> = BANDS "B" for BANDED;
        /// The hashes in each band [default: planned]
        rows: Option<usize> = ROWS "R" for BANDED;
        /// The width of a bucket, for l1, l2 and lp [default: planned]
        width: Option<f64> = WIDTH "W" for BANDED;
        /// Seeds every hash function [default: 42]
        seed: Option<u64> = SEED "N" for MATCHING;
    }
    "Input" {
        /// What is compared. a.b reaches into objects, a[k=v].b filters a list, and a|b takes the first there is.
        /// Repeat it to join texts [default: text, or vector, or embedding]
        field: Vec<String> = FIELD "NAME" for READING;
        /// The field with the record's id, or '' for its position [default: id]
        id: Option<String> = ID "NAME" for READING;
        /// The format of every file [default: detected]
        input_format: Option<String> = INPUT_FORMAT "FORMAT" for READING;
        /// Of text that is neither UTF-8 nor marked by a BOM, such as windows-1252
        encoding: Option<String> = ENCODING "ENCODING" for READING;
        /// A table has no header, so its columns are named 1, 2 and so on
        no_header: bool = NO_HEADER "" for READING;
        /// The character between a table's cells [default: detected]
        delimiter: Option<String> = DELIMITER "C" for READING;
        /// The character that quotes a table's cells, or '' for none [default: detected]
        quote: Option<String> = QUOTE "C" for READING;
        /// The sheet of a workbook [default: the first visible one]
        sheet: Option<String> = SHEET "NAME" for READING;
        /// How strings spell bits, for hamming [default: hex]
        bits: Option<String> = BITS "hex|decimal|binary" for GROUPING;
        /// List unreadable records under rejected/ and go on
        skip_bad: bool = SKIP_BAD "" for READING;
        /// A larger record is a bad one [default: 256M]
        max_record: Option<Size> = MAX_RECORD "SIZE" for READING;
    }
    "The other side" {
        /// Pair records only with those of these inputs
        against: Vec<Input> = AGAINST "INPUT" for SIDED;
        /// What is compared there, if that has another name
        against_field: Vec<String> = AGAINST_FIELD "NAME" for SIDED;
        /// The field with the id there, if that has another name
        against_id: Option<String> = AGAINST_ID "NAME" for SIDED;
        /// The field of the group there, if that has another name
        against_group: Vec<String> = AGAINST_GROUP "FIELD" for SEARCHING;
        /// Show this field of the other side in the results. May be repeated
        against_carry: Vec<String> = AGAINST_CARRY "FIELD" for SEARCHING;
    }
    "Results" {
        /// Write the tables and summary.json there, and except for export, report.html
        out: Option<PathBuf> = OUT "DIR" for WRITING;
        /// Of the tables: jsonl, csv or parquet [default: jsonl]
        format: Option<OutputFormat> = FORMAT "FORMAT" for WRITING;
        /// Show this field of each record in the results. May be repeated
        carry: Vec<String> = CARRY "FIELD" for SEARCHING;
        /// Replace a finished result in DIR
        overwrite: bool = OVERWRITE "" for WRITING;
        /// Refuse to list more pairs than this [default: 1000000000]
        max_pairs: Option<u64> = MAX_PAIRS "N" for PAIRING;
        /// Leave the records' text out of report.html
        no_excerpts: bool = NO_EXCERPTS "" for WRITING;
    }
    "Resources" {
        /// Threads in each process [default: all cores]
        workers: Option<usize> = WORKERS "N" for WORKING;
        /// The peak resident size of one process, such as 512M or 8G [default: half of what there is]
        memory: Option<Size> = MEMORY "SIZE" for WORKING;
        /// Where data past that goes [default: the system's]
        temp_dir: Option<PathBuf> = TEMP_DIR "DIR" for WORKING;
        /// Keep finished work there, so that the same command resumes. An update needs none
        work_dir: Option<PathBuf> = WORK_DIR "DIR" for &[Join, Dedup, Match, Trim, Update];
        /// Run as N processes on this machine
        processes: Option<usize> = PROCESSES "N" for WRITING;
        /// Run across the host:port lines of this file, or slurm. Beyond loopback, set NEARJOIN_SECRET
        hosts: Option<PathBuf> = HOSTS "FILE" for WRITING;
        /// Which of those lines this process is, from 0
        process: Option<usize> = PROCESS "I" for WRITING;
        /// Carry on after losing processes, while at least N are left
        min_processes: Option<usize> = MIN_PROCESSES "N" for SIDED;
        /// How long to wait for the other hosts to start [default: 60]
        connect_timeout: Option<f64> = CONNECT_TIMEOUT "SECONDS" for WRITING;
    }
}
