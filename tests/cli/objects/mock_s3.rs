//! A bucket in memory, as strict as the strictest stores: like R2 it wants equal parts, and like
//! Ceph it will not complete an upload that has a part which the request leaves out.

use std::collections::BTreeMap;
use std::process::Command;
use std::sync::{Arc, Mutex};

use jiff::Timestamp;
use jiff::fmt::rfc2822::DateTimePrinter;

use super::mock::{Request, Response, serve};
use super::server::isolate;
use crate::support::{Run, Sandbox};

#[derive(Default)]
pub struct Objects {
    /// With the time at which each was written.
    pub by_key: BTreeMap<String, (Vec<u8>, Timestamp)>,
    uploads: BTreeMap<String, BTreeMap<usize, Vec<u8>>>,
    pub most_parts: usize,
    /// The continuation token of a listing's last page, if that has one.
    pub last_token: Option<&'static str>,
}

pub fn refusal(status: u16, code: &str) -> Response {
    Response::new(status, format!("<Error><Code>{code}</Code><Message>No.</Message></Error>"))
}

fn etag(bytes: &[u8]) -> String {
    format!("\"{:x}\"", twox_hash::XxHash3_64::oneshot(bytes))
}

impl Objects {
    pub fn put(&mut self, key: &str, bytes: impl Into<Vec<u8>>) {
        self.by_key.insert(key.into(), (bytes.into(), Timestamp::now()));
    }

    pub fn answer(&mut self, request: &Request) -> Response {
        let key = request.path.trim_start_matches("/bucket").trim_start_matches('/');
        match (&*request.method, self.by_key.get(key)) {
            _ if request.has("uploadId") => self.upload(key, request),
            ("POST", _) if request.has("uploads") => {
                let id = rand::random::<u64>().to_string();
                self.uploads.insert(id.clone(), BTreeMap::new());
                Response::new(200, format!("<Result><UploadId>{id}</UploadId></Result>"))
            }
            ("POST", _) => {
                let body = String::from_utf8_lossy(&request.body);
                let keys = body.split("<Key>").skip(1).filter_map(|rest| rest.split('<').next());
                let deleted = keys.map(|key| {
                    self.by_key.remove(key);
                    format!("<Deleted><Key>{key}</Key></Deleted>")
                });
                let deleted: String = deleted.collect();
                Response::new(200, format!("<DeleteResult>{deleted}</DeleteResult>"))
            }
            ("PUT", Some(_)) if request.header("if-none-match") == "*" => {
                refusal(412, "PreconditionFailed")
            }
            ("PUT", _) => {
                self.put(key, &*request.body);
                Response::new(200, "").with("etag", etag(&request.body))
            }
            _ if request.has("list-type") => self.list(request),
            (_, Some((bytes, time))) => Response::of_file(request, bytes)
                .with("etag", etag(bytes))
                .with("last-modified", date(*time)),
            (_, None) => refusal(404, "NoSuchKey"),
        }
    }

    /// In pages of three.
    fn list(&self, request: &Request) -> Response {
        let given = |name| request.query.get(name).map_or("", String::as_str);
        let after = given("continuation-token").max(given("start-after"));
        let is_listed = |key: &str| {
            let rest = key.strip_prefix(given("prefix")).filter(|_| key > after);
            rest.is_some_and(|rest| !(request.has("delimiter") && rest.contains('/')))
        };
        let listed = Vec::from_iter(self.by_key.iter().filter(|(key, _)| is_listed(key)));
        let mut xml = String::new();
        for (key, (bytes, time)) in listed.iter().take(3) {
            let (size, etag) = (bytes.len(), etag(bytes));
            xml += &format!(
                "<Contents><Key>{key}</Key><Size>{size}</Size><ETag>{etag}</ETag>\
                 <LastModified>{time}</LastModified></Contents>"
            );
        }
        if let Some(token) = listed.get(3).map(|_| listed[2].0.as_str()).or(self.last_token) {
            xml += &format!("<NextContinuationToken>{token}</NextContinuationToken>");
        }
        Response::new(200, format!("<ListBucketResult>{xml}</ListBucketResult>"))
    }

    fn upload(&mut self, key: &str, request: &Request) -> Response {
        let id = &request.query["uploadId"];
        let Some(parts) = self.uploads.get_mut(id) else { return refusal(404, "NoSuchUpload") };
        match &*request.method {
            "GET" => Response::new(200, "<ListPartsResult/>"),
            "PUT" => {
                parts.insert(request.query["partNumber"].parse().unwrap(), request.body.clone());
                Response::new(200, "").with("etag", etag(&request.body))
            }
            "DELETE" => self.uploads.remove(id).map(|_| Response::new(204, "")).unwrap(),
            _ => {
                let named = String::from_utf8_lossy(&request.body).matches("<Part>").count();
                let sizes = Vec::from_iter(parts.values().map(Vec::len));
                let (last, others) = sizes.split_last().unwrap();
                if named != sizes.len() || others.iter().any(|s| *s != sizes[0] || s < last) {
                    return refusal(400, "InvalidPart");
                }
                self.most_parts = self.most_parts.max(named);
                let parts = self.uploads.remove(id).unwrap();
                self.put(key, Vec::from_iter(parts.into_values().flatten()));
                Response::new(200, format!("<Result><Key>{key}</Key><ETag>\"1\"</ETag></Result>"))
            }
        }
    }
}

pub fn date(time: Timestamp) -> String {
    DateTimePrinter::new().timestamp_to_rfc9110_string(&time).unwrap()
}

pub struct MockS3 {
    pub objects: Arc<Mutex<Objects>>,
    pub url: String,
    pub sandbox: Sandbox,
}

impl MockS3 {
    pub fn new() -> Self {
        Self::with_rule(|_| None)
    }

    /// `rule` may answer a request in place of the bucket.
    pub fn with_rule(rule: impl Fn(&Request) -> Option<Response> + Send + Sync + 'static) -> Self {
        let objects = Arc::new(Mutex::new(Objects::default()));
        let served = objects.clone();
        let url = serve(move |request| {
            rule(request).unwrap_or_else(|| served.lock().unwrap().answer(request))
        });
        Self { objects, url, sandbox: Sandbox::new() }
    }

    pub fn put(&self, key: &str, bytes: impl Into<Vec<u8>>) {
        self.objects.lock().unwrap().put(key, bytes);
    }

    pub fn text(&self, key: &str) -> String {
        String::from_utf8(self.objects.lock().unwrap().by_key[key].0.clone()).unwrap()
    }

    pub fn keys(&self, prefix: &str) -> Vec<String> {
        let objects = self.objects.lock().unwrap();
        objects.by_key.keys().filter(|key| key.starts_with(prefix)).cloned().collect()
    }

    /// `S3` in `line` stands for the bucket's URL.
    pub fn command(&self, line: &str) -> Command {
        isolate(&self.sandbox, &line.replace("S3", "s3://bucket"), &self.url)
    }

    pub fn run(&self, line: &str) -> Run {
        Run::of(self.command(line).spawn().unwrap())
    }
}
