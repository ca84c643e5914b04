//! Connects every process to every other, whatever order they start in.

use std::collections::BTreeMap;
use std::io::{self, ErrorKind};
use std::net::{SocketAddr, TcpListener, TcpStream, ToSocketAddrs};
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::{Duration, Instant};

use super::Control;
use super::handshake::{Connection, Hello, handshake};
use super::link::Link;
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

/// For each member of the run, in order: the connection to it, and the processes that it believes
/// remain. `None` for this process, and for any that did not answer.
pub type Met = Vec<Option<(Link, Vec<usize>)>>;

/// The result of a connection attempt, with the member that was called, or `None` for an incoming
/// call.
type Call = (Option<usize>, io::Result<Connection>);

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
        // Debian resolves a machine's own name to a loopback address, which other hosts cannot
        // reach. In that case, listen on all interfaces.
        let is_named = own.parse::<SocketAddr>().is_err() && !own.starts_with("localhost:");
        let is_hidden =
            is_named && is_local(&own) && !addresses.iter().all(|address| is_local(&address));
        let port = own.rsplit(':').next().unwrap_or_default();
        let listened = if is_hidden { format!("0.0.0.0:{port}") } else { own.clone() };
        let listener = TcpListener::bind(listened).map_err(|cause| {
            Error::failed(format!(
                "cannot listen on {own}: {cause}; check that {PROCESS}={process} \
                 is this host's line, counting from 0, and that the port is free"
            ))
        })?;
        Ok(Self { process, addresses: addresses.to_vec(), listener, secret })
    }

    /// What a process is called in a message.
    pub fn name(&self, process: usize) -> String {
        format!("process {process} ({})", self.addresses[process])
    }

    /// Connects to the processes numbered below this one, and accepts those above it. An error from
    /// `watch` ends the wait. Processes still missing at `timeout` fail or interrupt the attempt.
    pub fn connect(
        &self,
        hello: Hello,
        timeout: Duration,
        control: &Arc<Control>,
        mut watch: impl FnMut() -> Result<()>,
    ) -> Result<Met> {
        let fault = |cause| Error::io(format!("cannot connect the processes: {cause}"));
        let (started, credentials) = (Instant::now(), Arc::new((self.secret.clone(), hello)));
        let (hello, (report, calls)) = (&credentials.1, mpsc::channel::<Call>());
        for (member, &process) in hello.members[..control.process].iter().enumerate() {
            let (address, credentials, report) =
                (self.addresses[process].clone(), credentials.clone(), report.clone());
            thread::Builder::new()
                .spawn(move || call(member, &address, &credentials, &report))
                .map_err(fault)?;
        }
        self.listener.set_nonblocking(true).map_err(fault)?;

        let mut met: Met = vec![None; hello.members.len()];
        let (mut reasons, mut difference) = (BTreeMap::new(), None);
        let missing = |met: &Met| -> Vec<usize> {
            (0..met.len())
                .filter(|&member| member != control.process && met[member].is_none())
                .collect()
        };
        while !missing(&met).is_empty() && started.elapsed() < timeout {
            watch()?;
            while let Ok((socket, _)) = self.listener.accept() {
                let (credentials, report) = (credentials.clone(), report.clone());
                let answer =
                    move || report.send((None, greet(socket, false, &credentials))).is_ok();
                thread::Builder::new().spawn(answer).ok();
            }
            match calls.recv_timeout(Duration::from_millis(2)) {
                Ok((_, Ok(Connection { peer, sender, receiver }))) => {
                    let member = hello.members.iter().position(|&process| process == peer.process);
                    let name = member.map_or("a process", |member| control.name(member));
                    difference = difference.or_else(|| differences(hello, &peer, name));
                    if let Some(member) = member.filter(|member| missing(&met).contains(member)) {
                        let link = Link::start(member, sender, receiver, control.clone());
                        met[member] = Some((link.map_err(fault)?, peer.members));
                    }
                }
                Ok((Some(member), Err(cause))) if cause.kind() == ErrorKind::PermissionDenied => {
                    let name = control.name(member);
                    return Err(Error::failed(format!(
                        "{name} has another secret; set the same {SECRET_VARIABLE} on every host"
                    )));
                }
                Ok((None, Err(cause))) if cause.kind() != ErrorKind::PermissionDenied => {}
                Ok((member, Err(cause))) => drop(reasons.insert(member, cause)),
                Err(_) => {}
            }
        }
        match (difference, missing(&met)) {
            (Some(difference), _) => Err(Error::failed(difference)),
            (None, missing) if missing.is_empty() => Ok(met),
            (None, missing) => {
                let (missing, remedy) = describe_missing(&missing, &reasons, timeout, control);
                if !control.carries_on {
                    return Err(Error::failed(format!("{missing}; {remedy}")));
                }
                control.interrupt(missing);
                Ok(met)
            }
        }
    }
}

/// Does the handshake, and fails unless both processes are at the same attempt of the run.
fn greet(
    socket: TcpStream,
    calling: bool,
    (secret, hello): &(Vec<u8>, Hello),
) -> io::Result<Connection> {
    let connection = handshake(socket, calling, secret, hello)?;
    match connection.peer.attempt == hello.attempt {
        true => Ok(connection),
        false => Err(io::Error::other("it is at another attempt")),
    }
}

/// Connects to `peer` and reports each result, retrying until it succeeds or `report` has no
/// receiver.
fn call(peer: usize, address: &str, credentials: &(Vec<u8>, Hello), report: &mpsc::Sender<Call>) {
    let connect = || {
        let mut outcome = Err(ErrorKind::NotFound.into());
        for address in address.to_socket_addrs()? {
            outcome =
                outcome.or_else(|_| TcpStream::connect_timeout(&address, Duration::from_secs(3)));
        }
        // Hide the error's kind, because a firewall's `PermissionDenied` would be taken for a wrong
        // secret.
        outcome.map_err(io::Error::other)
    };
    loop {
        let connection = connect().and_then(|socket| greet(socket, true, credentials));
        let met = connection.is_ok();
        if report.send((Some(peer), connection)).is_err() || met {
            return;
        }
        thread::sleep(Duration::from_millis(50));
    }
}

fn differences(ours: &Hello, theirs: &Hello, name: &str) -> Option<String> {
    let differences: Vec<_> = (ours.settings.iter())
        .filter(|&(name, value)| theirs.settings.get(name) != Some(value))
        .map(|(name, here)| {
            let there = theirs.settings.get(name).map_or("not set", String::as_str);
            format!("{name} is {here} here and {there} there")
        })
        .collect();

    (ours.settings != theirs.settings).then(|| {
        format!("{name} differs: {}; give every host the same command", differences.join(", "))
    })
}

/// Returns a message that names the missing processes, and advice on what to do.
fn describe_missing(
    missing: &[usize],
    reasons: &BTreeMap<Option<usize>, io::Error>,
    timeout: Duration,
    control: &Control,
) -> (String, String) {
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
    (format!("still missing after {} s: {missing}", timeout.as_secs_f64()), remedy)
}
