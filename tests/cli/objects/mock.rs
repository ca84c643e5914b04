//! An HTTP server on loopback that answers as a test tells it to, one request on each connection.

use std::collections::BTreeMap;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::TcpListener;
use std::sync::Arc;
use std::thread;

use reqwest::Url;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::{ServerConfig, ServerConnection, StreamOwned};

/// It has issued the certificate of [`serve_tls`].
pub const ISSUER: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/tls/ca.pem");

pub struct Request {
    pub method: String,
    /// As it was sent.
    pub path: String,
    pub query: BTreeMap<String, String>,
    headers: BTreeMap<String, String>,
    pub body: Vec<u8>,
}

impl Request {
    /// Empty if it is absent.
    pub fn header(&self, name: &str) -> &str {
        self.headers.get(name).map_or("", String::as_str)
    }

    pub fn has(&self, parameter: &str) -> bool {
        self.query.contains_key(parameter)
    }
}

pub struct Response {
    status: u16,
    headers: String,
    body: Vec<u8>,
}

impl Response {
    pub fn new(status: u16, body: impl Into<Vec<u8>>) -> Self {
        Self { status, headers: String::new(), body: body.into() }
    }

    pub fn with(mut self, name: &str, value: impl std::fmt::Display) -> Self {
        self.headers += &format!("{name}: {value}\r\n");
        self
    }

    /// The range of `file` that the request asks for, or else all of it.
    pub fn of_file(request: &Request, file: &[u8]) -> Self {
        let range = request.header("range").strip_prefix("bytes=").and_then(|r| r.split_once('-'));
        let Some((first, last)) = range else { return Self::new(200, file) };
        let (first, size) = (first.parse::<usize>().unwrap(), file.len());
        let last = last.parse::<usize>().unwrap().min(size - 1);
        Self::new(206, &file[first..=last])
            .with("content-range", format!("bytes {first}-{last}/{size}"))
    }
}

type Answer = dyn Fn(&Request) -> Response + Send + Sync;

/// Gives the server's URL.
pub fn serve(answer: impl Fn(&Request) -> Response + Send + Sync + 'static) -> String {
    format!("http://{}", listen(None, Arc::new(answer)))
}

pub fn serve_tls(answer: impl Fn(&Request) -> Response + Send + Sync + 'static) -> String {
    let pem = include_bytes!("../../fixtures/tls/loopback.pem");
    #[expect(deprecated, reason = "it is what nearjoin itself uses")]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let config =
        ServerConfig::builder_with_provider(provider).with_safe_default_protocol_versions();
    let config = config.unwrap().with_no_client_auth().with_single_cert(
        vec![CertificateDer::from_pem_slice(pem).unwrap()],
        PrivateKeyDer::from_pem_slice(pem).unwrap(),
    );
    format!("https://{}", listen(Some(Arc::new(config.unwrap())), Arc::new(answer)))
}

fn listen(tls: Option<Arc<ServerConfig>>, answer: Arc<Answer>) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap().to_string();
    thread::spawn(move || {
        for client in listener.incoming().flatten() {
            let (tls, answer) = (tls.clone(), answer.clone());
            thread::spawn(move || match tls.map(|tls| ServerConnection::new(tls).unwrap()) {
                Some(tls) => exchange(StreamOwned::new(tls, client), &*answer),
                None => exchange(client, &*answer),
            });
        }
    });
    address
}

fn exchange(client: impl Read + Write, answer: &Answer) -> io::Result<()> {
    let mut client = BufReader::new(client);
    let lines = client.by_ref().lines().map_while(Result::ok).take_while(|line| !line.is_empty());
    let head: Vec<_> = lines.collect();
    let line = Vec::from_iter(head.iter().take(1).flat_map(|line| line.split(' ')));
    let [method, target, _] = line[..] else { return Ok(()) };
    let url = Url::parse(&format!("http://127.0.0.1{target}")).unwrap();
    let headers = head[1..].iter().filter_map(|line| line.split_once(": "));
    let mut request = Request {
        method: String::from(method),
        path: url.path().into(),
        query: url.query_pairs().into_owned().collect(),
        headers: headers.map(|(name, value)| (name.to_lowercase(), value.into())).collect(),
        body: Vec::new(),
    };
    request.body.resize(request.header("content-length").parse().unwrap_or(0), 0);
    client.read_exact(&mut request.body)?;

    let Response { status, headers, body } = answer(&request);
    let length = body.len();
    let head = format!(
        "HTTP/1.1 {status} Mock\r\n{headers}connection: close\r\ncontent-length: {length}\r\n\r\n"
    );
    let body = if request.method == "HEAD" { &[][..] } else { &body };
    client.get_mut().write_all(&[head.as_bytes(), body].concat())?;
    client.get_mut().flush()
}
