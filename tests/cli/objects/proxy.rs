//! A proxy on loopback that treats each request as a test tells it to. It serves one request on
//! each connection.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;

#[derive(Clone, Copy)]
pub enum Treatment {
    Pass,
    /// Answers by itself, with this status and S3 error code.
    Refuse(u16, &'static str),
    /// Passes the request on, and closes the connection after so many bytes of the answer.
    Cut(u64),
    /// The same, but keeps the connection open and silent.
    Stall(u64),
    /// Acts as a server that knows nothing of ranges.
    IgnoreRange,
}

pub struct Proxy {
    pub address: String,
    sent: Arc<AtomicU64>,
}

impl Proxy {
    /// `rule` is shown the head of each request.
    pub fn start(
        server: &'static str,
        rule: impl Fn(&str) -> Treatment + Send + Sync + 'static,
    ) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let proxy =
            Self { address: listener.local_addr().unwrap().to_string(), sent: Arc::default() };
        let shared = Arc::new((rule, proxy.sent.clone()));
        thread::spawn(move || {
            for client in listener.incoming().flatten() {
                let shared = shared.clone();
                thread::spawn(move || serve(&client, server, &shared.0, &shared.1));
            }
        });
        proxy
    }

    /// The bytes of all the server's answers so far.
    pub fn sent(&self) -> u64 {
        self.sent.load(Relaxed)
    }
}

fn serve(
    mut client: &TcpStream,
    server: &str,
    rule: impl Fn(&str) -> Treatment,
    sent: &AtomicU64,
) -> io::Result<()> {
    let mut request = BufReader::new(client);
    let lines = request.by_ref().lines().map_while(Result::ok).take_while(|line| !line.is_empty());
    let mut head: Vec<_> = lines.collect();
    let length = head.iter().find_map(|line| line.strip_prefix("content-length: ")?.parse().ok());
    let mut body = vec![0; length.unwrap_or(0)];
    request.read_exact(&mut body)?;

    let (treatment, mut most) = (rule(&head.join("\n")), u64::MAX);
    match treatment {
        Treatment::Pass => {}
        Treatment::Refuse(status, code) => {
            let body = format!("<Error><Code>{code}</Code><Message>On purpose.</Message></Error>");
            let length = body.len();
            return write!(
                client,
                "HTTP/1.1 {status} No\r\nconnection: close\r\ncontent-length: {length}\r\n\r\n{body}"
            );
        }
        Treatment::Cut(bytes) | Treatment::Stall(bytes) => most = bytes,
        Treatment::IgnoreRange => head.retain(|line| !line.starts_with("range:")),
    }
    let mut server = TcpStream::connect(server)?;
    server.write_all(
        &[head.join("\r\n").as_bytes(), b"\r\nconnection: close\r\n\r\n", &body].concat(),
    )?;
    let mut answer = Vec::new();
    server.read_to_end(&mut answer)?;
    answer.truncate(most.min(answer.len() as u64) as usize);
    sent.fetch_add(answer.len() as u64, Relaxed);
    client.write_all(&answer)?;
    if let Treatment::Stall(_) = treatment {
        io::copy(&mut request, &mut io::sink())?;
    }
    client.shutdown(Shutdown::Write)
}
