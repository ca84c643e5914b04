//! A store on disk or in S3, for the tests that must pass on both.

use std::process::Command;

use crate::objects::server::Bucket;
use crate::support::*;

pub enum Site {
    Disk(Sandbox),
    S3(Box<Bucket>),
}

impl Site {
    pub fn on_disk() -> Self {
        Self::Disk(Sandbox::new())
    }

    pub fn in_s3() -> Option<Self> {
        Bucket::new().map(|bucket| Self::S3(bucket.into()))
    }

    pub fn both() -> impl Iterator<Item = Self> {
        [Self::on_disk()].into_iter().chain(Self::in_s3())
    }

    pub fn sandbox(&self) -> &Sandbox {
        match self {
            Self::Disk(sandbox) => sandbox,
            Self::S3(bucket) => &bucket.sandbox,
        }
    }

    /// `STORE` in `line` stands for the store.
    pub fn command(&self, line: &str) -> Command {
        match self {
            Self::Disk(sandbox) => sandbox.command(&line.replace("STORE", "store")),
            Self::S3(bucket) => bucket.command(&line.replace("STORE", "S3/store")),
        }
    }

    pub fn run(&self, line: &str) -> Run {
        Run::of(self.command(line).spawn().unwrap())
    }

    /// The names and the bytes of the store's files.
    pub fn files(&self) -> Vec<(String, Vec<u8>)> {
        let file = |key: String, bytes| (key["store/".len()..].to_owned(), bytes);
        match self {
            Self::S3(bucket) => bucket
                .keys("store")
                .into_iter()
                .map(|key| file(key.clone(), bucket.get(&key)))
                .collect(),
            Self::Disk(sandbox) => {
                let names =
                    sandbox.path("store").read_dir().unwrap().map(|file| file.unwrap().file_name());
                let keys = names.map(|name| format!("store/{}", name.display()));
                keys.map(|key| file(key.clone(), sandbox.read(&key))).collect()
            }
        }
    }

    /// `docs` are in the order of their ids.
    #[track_caller]
    pub fn assert_holds(&self, docs: &[Doc]) {
        self.run("export STORE --out export --overwrite -w 3").says(0, &[]);
        let (sandbox, pairs) = (self.sandbox(), naive_pairs(docs));
        let summary = sandbox.summary("export");
        assert!(
            summary["pairs"].is_null()
                || sandbox.rows("export/pairs") == sorted(pair_rows(docs, &pairs))
        );
        assert_eq!(sandbox.rows("export/clusters"), cluster_rows(docs, &pairs));
        assert_eq!(summary["documents"], docs.len());
        self.run("check STORE").says(0, &[]);
    }
}
