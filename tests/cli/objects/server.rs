//! A real S3 server on loopback, which all the tests share, and a bucket in it for each.

use std::io::Write;
use std::net::{TcpListener, TcpStream};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::LazyLock;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;
use std::{env, fs, io, thread};

use futures_util::{StreamExt, TryStreamExt, stream};
use object_store::aws::{AmazonS3, AmazonS3Builder};
use object_store::path::Path as Key;
use object_store::signer::Signer;
use object_store::{ObjectStore, ObjectStoreExt};
use tokio::runtime::Runtime;

use crate::support::{Run, Sandbox, sorted};

pub const KEY_ID: &str = "dummy-id";
pub const SECRET: &str = "dummy-secret";
pub const REGION: &str = "eu-north-1";

struct Server {
    address: String,
    data: PathBuf,
    runtime: Runtime,
    /// A shell that stops the server and removes its data when its standard input ends, which is
    /// when the tests do.
    _keeper: Child,
}

static SERVER: LazyLock<Option<Server>> = LazyLock::new(|| {
    let installed = Path::new(env!("CARGO_MANIFEST_DIR")).join("target/servers/bin");
    let path = env::var_os("PATH").unwrap_or_default();
    let places = [installed].into_iter().chain(env::split_paths(&path));
    let program = places.map(|place| place.join("minio")).find(|program| program.exists())?;
    let address = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().to_string();
    let data = tempfile::tempdir().unwrap().keep();
    let script = r#""$0" server --address "$1" --certs-dir "$2/.certs" "$2" & read -r _; kill -9 $!; wait; rm -rf "$2""#;
    let keeper = Command::new("sh")
        .args([
            "-c".as_ref(),
            script.as_ref(),
            program.as_os_str(),
            address.as_ref(),
            data.as_os_str(),
        ])
        .envs([
            ("MINIO_ROOT_USER", KEY_ID),
            ("MINIO_ROOT_PASSWORD", SECRET),
            ("MINIO_SITE_REGION", REGION),
        ])
        .envs([("MINIO_UPDATE", "off"), ("MINIO_BROWSER", "off"), ("MINIO_CI_CD", "on")])
        .stdin(Stdio::piped())
        .stdout(Stdio::null())
        .stderr(Stdio::null())
        .spawn()
        .unwrap();
    let is_up = || {
        TcpStream::connect(&address).map_err(|_| thread::sleep(Duration::from_millis(50))).is_ok()
    };
    assert!((0..2400).any(|_| is_up()), "{} did not start", program.display());
    #[expect(deprecated, reason = "it is what nearjoin itself uses")]
    rustls::crypto::ring::default_provider().install_default().ok();
    Some(Server { address, data, runtime: Runtime::new().unwrap(), _keeper: keeper })
});

/// A run with dummy keys and a loopback `endpoint`, which sees none of the user's settings.
pub fn isolate(sandbox: &Sandbox, line: &str, endpoint: &str) -> Command {
    let mut command = sandbox.command(line);
    let is_the_users =
        |name: &str| ["AWS_", "HF_", "HUGGING_", "XDG_"].iter().any(|s| name.starts_with(s));
    for (name, _) in env::vars().filter(|(name, _)| is_the_users(name)) {
        command.env_remove(name);
    }
    command
        .env("HOME", sandbox.path("home"))
        .envs([("AWS_ENDPOINT_URL", endpoint), ("HF_ENDPOINT", endpoint)])
        .envs([("AWS_EC2_METADATA_SERVICE_ENDPOINT", endpoint), ("AWS_REGION", REGION)])
        .envs([("AWS_ACCESS_KEY_ID", KEY_ID), ("AWS_SECRET_ACCESS_KEY", SECRET)])
        .envs([("AWS_EC2_METADATA_DISABLED", "true"), ("NO_PROXY", "127.0.0.1")]);
    command
}

pub struct Bucket {
    server: &'static Server,
    client: AmazonS3,
    pub name: String,
    pub sandbox: Sandbox,
    /// Where runs send their requests: the server, or a proxy before it.
    pub endpoint: String,
}

impl Bucket {
    /// `None` where there is no server to test against, which is then said. In CI that fails.
    pub fn new() -> Option<Self> {
        static NEXT: AtomicUsize = AtomicUsize::new(0);
        let Some(server) = &*SERVER else {
            let is_ci = env::var_os("CI").is_some_and(|value| !value.is_empty());
            assert!(!is_ci, "CI is set, and there is no minio; run scripts/ci-servers.sh");
            let test = thread::current().name().unwrap_or("a test").to_owned();
            // `eprintln!` would be hidden, as the test passes.
            let notice =
                format!("left out {test}: it needs minio, which scripts/ci-servers.sh installs\n");
            io::stderr().write_all(notice.as_bytes()).unwrap();
            return None;
        };
        let name = format!("bucket-{}", NEXT.fetch_add(1, Ordering::Relaxed));
        fs::create_dir(server.data.join(&name)).unwrap();
        let client = AmazonS3Builder::new()
            .with_endpoint(format!("http://{}", server.address))
            .with_allow_http(true)
            .with_access_key_id(KEY_ID)
            .with_secret_access_key(SECRET)
            .with_region(REGION)
            .with_bucket_name(&name);
        let (client, endpoint) = (client.build().unwrap(), server.address.clone());
        let bucket = Self { server, client, name, sandbox: Sandbox::new(), endpoint };
        // This is repeated until the server is ready.
        assert!(bucket.keys("").is_empty());
        Some(bucket)
    }

    /// Writes each file both to the bucket and to the sandbox.
    pub fn put_all(&self, files: impl IntoIterator<Item = (String, Vec<u8>)>) {
        let puts = files.into_iter().map(async |(key, bytes)| {
            self.sandbox.write(&key, &bytes);
            self.client.put(&Key::parse(key).unwrap(), bytes.into()).await.unwrap();
        });
        self.server.runtime.block_on(stream::iter(puts).buffered(8).count());
    }

    pub fn put(&self, key: &str, bytes: impl Into<Vec<u8>>) {
        self.put_all([(key.into(), bytes.into())]);
    }

    pub fn get(&self, key: &str) -> Vec<u8> {
        let get = async { self.client.get(&Key::parse(key).unwrap()).await?.bytes().await };
        self.server.runtime.block_on(get).unwrap().into()
    }

    pub fn remove(&self, key: &str) {
        self.server.runtime.block_on(self.client.delete(&Key::parse(key).unwrap())).unwrap();
    }

    pub fn keys(&self, prefix: &str) -> Vec<String> {
        let keys =
            self.client.list(Some(&prefix.into())).map_ok(|object| String::from(object.location));
        sorted(self.server.runtime.block_on(keys.try_collect::<Vec<_>>()).unwrap())
    }

    /// Copies what is under a prefix to the same paths in the sandbox.
    pub fn download(&self, prefix: &str) {
        fs::remove_dir_all(self.sandbox.path(prefix)).ok();
        self.keys(prefix).iter().for_each(|key| self.sandbox.write(key, self.get(key)));
    }

    /// A URL that carries its own signature in its query.
    pub fn signed_url(&self, key: &str) -> String {
        let key = Key::parse(key).unwrap();
        let url = self.client.signed_url(reqwest::Method::GET, &key, Duration::from_secs(3600));
        self.server.runtime.block_on(url).unwrap().into()
    }

    pub fn address(&self) -> &'static str {
        &self.server.address
    }

    /// `S3` in `line` stands for the bucket's URL.
    pub fn command(&self, line: &str) -> Command {
        let line = line.replace("S3", &format!("s3://{}", self.name));
        isolate(&self.sandbox, &line, &format!("http://{}", self.endpoint))
    }

    pub fn run(&self, line: &str) -> Run {
        self.run_with(&[], line)
    }

    pub fn run_with(&self, variables: &[(&str, &str)], line: &str) -> Run {
        Run::of(self.command(line).envs(variables.iter().copied()).spawn().unwrap())
    }
}
