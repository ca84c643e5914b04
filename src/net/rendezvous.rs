//! Connects every process to every other, whatever order they start in.

use std::collections::BTreeMap;
use std::io::{self, ErrorKind};
use std::net::{TcpListener, TcpStream, ToSocketAddrs};
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use super::handshake::{Connection, Hello, handshake};
use super::link::{Link, heartbeat_timeout};
use super::{Control, SharedSettings};
use crate::error::{Error, Result};
use crate::setting::{CONNECT_TIMEOUT, PROCESS};

pub const SECRET_VARIABLE: &str = "NEARJOIN_SECRET";

/// What one process needs to find the others.
pub struct Endpoint {
    pub process: usize,
    pub addresses: Vec<String>,
    pub listener: TcpListener,
    pub secret: Vec<u8>,
}

/// How a call to the given process went, or else a call from anyone.
type Attempt = (Option<usize>, io::Result<Connection>);

impl Endpoint {
    pub fn on_host(addresses: &[String], process: usize) -> Result<Self> {
        let secret = std::env::var_os(SECRET_VARIABLE).unwrap_or_default().into_encoded_bytes();
        let is_local = |address: &&String| {
            address.to_socket_addrs().is_ok_and(|mut all| all.all(|one| one.ip().is_loopback()))
        };
        if let Some(remote) = addresses.iter().find(|a| secret.is_empty() && !is_local(a)) {
            return Err(Error::usage(format!(
                "{remote} is not a loopback address, so set {SECRET_VARIABLE} \
                 to the same long random text on every host"
            )));
        }
        let own = &addresses[process];
        let listener = TcpListener::bind(own).map_err(|cause| {
            Error::failed(format!(
                "cannot listen on {own}: {cause}; check that {PROCESS}={process} \
                 is this host's line, counting from 0, and that the port is free"
            ))
        })?;
        Ok(Self { process, addresses: addresses.to_vec(), listener, secret })
    }

    /// Calls the processes before this one, and answers those after it. `watch` may give up early.
    pub fn connect(
        self,
        settings: SharedSettings,
        timeout: Duration,
        control: &Arc<Control>,
        mut watch: impl FnMut() -> Result<()>,
    ) -> Result<Vec<Option<Link>>> {
        let fault = |cause| Error::failed(format!("cannot connect the processes: {cause}"));
        let started = Instant::now();
        let credentials = Arc::new((self.secret, Hello { process: self.process, settings }));
        let (report, attempts) = mpsc::channel::<Attempt>();
        for (peer, address) in self.addresses[..self.process].iter().cloned().enumerate() {
            let (credentials, report) = (credentials.clone(), report.clone());
            thread::spawn(move || call(peer, &address, &credentials, &report));
        }
        self.listener.set_nonblocking(true).map_err(fault)?;

        let mut links: Vec<Option<Link>> = vec![None; self.addresses.len()];
        let (mut reasons, mut difference) = (BTreeMap::new(), None);
        let missing = |links: &[Option<Link>]| -> Vec<usize> {
            (0..links.len()).filter(|&p| p != self.process && links[p].is_none()).collect()
        };
        while !missing(&links).is_empty() && started.elapsed() < timeout {
            watch()?;
            while let Ok((socket, _)) = self.listener.accept() {
                let (credentials, report) = (credentials.clone(), report.clone());
                let answer = move || {
                    drop(
                        report
                            .send((None, handshake(socket, false, &credentials.0, &credentials.1))),
                    )
                };
                thread::Builder::new().spawn(answer).ok();
            }
            match attempts.recv_timeout(Duration::from_millis(2)) {
                Ok((_, Ok(Connection { peer, sender, receiver }))) => {
                    difference = difference.or_else(|| differences(&credentials.1, &peer, control));
                    if let Some(slot @ None) = links.get_mut(peer.process) {
                        let link = Link::start(
                            peer.process,
                            sender,
                            receiver,
                            control.clone(),
                            heartbeat_timeout(),
                        );
                        *slot = Some(link.map_err(fault)?);
                    }
                }
                Ok((Some(peer), Err(cause))) if cause.kind() == ErrorKind::PermissionDenied => {
                    let name = control.name(peer);
                    return Err(Error::failed(format!(
                        "{name} has another secret; set the same {SECRET_VARIABLE} on every host"
                    )));
                }
                Ok((None, Err(cause))) if cause.kind() != ErrorKind::PermissionDenied => {}
                Ok((peer, Err(cause))) => drop(reasons.insert(peer, cause)),
                Err(_) => {}
            }
        }
        match (difference, missing(&links)) {
            (Some(difference), _) => Err(Error::failed(difference)),
            (None, missing) if missing.is_empty() => Ok(links),
            (None, missing) => Err(missing_processes(&missing, &reasons, timeout, control)),
        }
    }
}

/// Keeps calling until it is answered, or nobody waits for the answer.
fn call(
    peer: usize,
    address: &str,
    credentials: &(Vec<u8>, Hello),
    report: &mpsc::Sender<Attempt>,
) {
    let connect = || {
        let mut outcome = Err(ErrorKind::NotFound.into());
        for address in address.to_socket_addrs()? {
            outcome =
                outcome.or_else(|_| TcpStream::connect_timeout(&address, Duration::from_secs(3)));
        }
        // A firewall's refusal must not read as a wrong secret.
        outcome.map_err(io::Error::other)
    };
    loop {
        let connection =
            connect().and_then(|socket| handshake(socket, true, &credentials.0, &credentials.1));
        let met = connection.is_ok();
        if report.send((Some(peer), connection)).is_err() || met {
            return;
        }
        thread::sleep(Duration::from_millis(50));
    }
}

fn differences(ours: &Hello, theirs: &Hello, control: &Control) -> Option<String> {
    let differences: Vec<_> = (ours.settings.iter())
        .filter(|&(name, value)| theirs.settings.get(name) != Some(value))
        .map(|(name, here)| {
            let there = theirs.settings.get(name).map_or("not set", String::as_str);
            format!("{name} is {here} here and {there} there")
        })
        .collect();
    let name = control.names.get(theirs.process).map_or("a process", String::as_str);
    (ours.settings != theirs.settings).then(|| {
        format!("{name} differs: {}; give every host the same command", differences.join(", "))
    })
}

fn missing_processes(
    missing: &[usize],
    reasons: &BTreeMap<Option<usize>, io::Error>,
    timeout: Duration,
    control: &Control,
) -> Error {
    let describe = |&peer: &usize| match reasons.get(&Some(peer)) {
        Some(cause) => format!("{} [{cause}]", control.name(peer)),
        None => control.name(peer).to_owned(),
    };
    let remedy = match reasons.contains_key(&None) {
        true => {
            format!("a caller had another secret, so set the same {SECRET_VARIABLE} everywhere")
        }
        false => format!("start what is missing, or raise {CONNECT_TIMEOUT}"),
    };
    let missing = missing.iter().map(describe).collect::<Vec<_>>().join(", ");
    Error::failed(format!("still missing after {} s: {missing}; {remedy}", timeout.as_secs_f64()))
}
