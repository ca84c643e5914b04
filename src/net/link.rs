//! An encrypted connection to another process, as a stream for timely, with a heartbeat.
//!
//! timely's threads panic on any error, so they are never shown one. A link that fails reports to
//! [`Control`] and holds its thread until the process ends. A peer that has sent its last frame has
//! done its part: if it then dies or freezes, what is still sent to it is dropped.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{Shutdown, TcpStream};
use std::ops::Range;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Duration;

use snow::StatelessTransportState;
use timely::communication::allocator::zero_copy::stream::Stream;

use super::Control;
use crate::lock::lock;
use crate::setting::WORK_DIR;

const TAG: usize = 16;
/// Noise's limit on a message, less its tag and the kind of frame.
const MAX_BODY: usize = u16::MAX as usize - TAG - 1;

#[derive(Clone, Copy, PartialEq)]
pub enum Frame {
    Data,
    /// With the bytes of input read so far.
    Beat,
    /// With the message.
    Failure,
    End,
}

pub struct Sender {
    socket: TcpStream,
    keys: Arc<StatelessTransportState>,
    nonce: u64,
    ended: bool,
    plain: Vec<u8>,
    sealed: Vec<u8>,
}

impl Sender {
    pub fn new(socket: TcpStream, keys: Arc<StatelessTransportState>) -> Self {
        Self { socket, keys, nonce: 0, ended: false, plain: Vec::new(), sealed: vec![0; 2 << 16] }
    }

    /// Sends as much of `body` as one frame holds, and gives the bytes written.
    pub fn send(&mut self, frame: Frame, body: &[u8]) -> io::Result<usize> {
        if std::mem::replace(&mut self.ended, matches!(frame, Frame::Failure | Frame::End)) {
            self.ended = true;
            return Err(ErrorKind::NotConnected.into());
        }
        self.plain.clear();
        self.plain.push(frame as u8);
        self.plain.extend_from_slice(&body[..body.len().min(MAX_BODY)]);
        let sealed = self.keys.write_message(self.nonce, &self.plain, &mut self.sealed[2..]);
        let length = sealed.map_err(io::Error::other)?;
        self.nonce += 1;
        self.sealed[..2].copy_from_slice(&(length as u16).to_be_bytes());
        // Nothing may follow a frame that was written in part.
        self.socket.write_all(&self.sealed[..2 + length]).inspect_err(|_| self.ended = true)?;
        Ok(2 + length)
    }
}

pub struct Receiver {
    socket: TcpStream,
    keys: Arc<StatelessTransportState>,
    nonce: u64,
    plain: Vec<u8>,
    unread: Range<usize>,
    sealed: Vec<u8>,
}

impl Receiver {
    pub fn new(socket: TcpStream, keys: Arc<StatelessTransportState>) -> Self {
        let (plain, sealed) = (vec![0; 1 << 16], vec![0; 1 << 16]);
        Self { socket, keys, nonce: 0, plain, unread: 0..0, sealed }
    }

    pub fn receive(&mut self) -> io::Result<Frame> {
        let mut length = [0; 2];
        self.socket.read_exact(&mut length)?;
        let sealed = &mut self.sealed[..u16::from_be_bytes(length).into()];
        self.socket.read_exact(sealed)?;
        let length = self.keys.read_message(self.nonce, sealed, &mut self.plain).unwrap_or(0);
        self.nonce += 1;
        self.unread = 1..length.max(1);
        let frames = [Frame::Data, Frame::Beat, Frame::Failure, Frame::End];
        let frame = frames.get(usize::from(self.plain[0])).filter(|_| length > 0);
        frame.copied().ok_or_else(|| io::Error::other("a message from it was damaged"))
    }

    /// Up to `most` bytes of the last frame's body.
    pub fn take(&mut self, most: usize) -> &[u8] {
        let start = self.unread.start;
        self.unread.start += most.min(self.unread.len());
        &self.plain[start..self.unread.start]
    }
}

#[derive(Clone)]
pub struct Link(Arc<Ends>);

struct Ends {
    peer: usize,
    control: Arc<Control>,
    silence: Duration,
    /// Whether the peer has sent its last frame, so that nobody listens for its heartbeat.
    peer_finished: AtomicBool,
    sender: Mutex<Sender>,
    receiver: Mutex<Receiver>,
}

/// How long a peer may be silent before it counts as lost.
pub fn heartbeat_timeout() -> Duration {
    let seconds = std::env::var("NEARJOIN_HEARTBEAT_TIMEOUT").ok().and_then(|s| s.parse().ok());
    Duration::from_secs(seconds.unwrap_or(15).max(1))
}

fn hold() -> ! {
    loop {
        thread::park();
    }
}

impl Link {
    /// Starts the heartbeat, on a thread of its own so that neither work nor other links delay it.
    pub fn start(
        peer: usize,
        sender: Sender,
        receiver: Receiver,
        control: Arc<Control>,
        silence: Duration,
    ) -> io::Result<Self> {
        receiver.socket.set_read_timeout(Some(silence))?;
        sender.socket.set_write_timeout(Some(silence))?;
        control.update(|state| {
            state.open_links += 1;
            state.unended_links += 1;
        });
        let (sender, receiver) = (Mutex::new(sender), Mutex::new(receiver));
        let peer_finished = AtomicBool::new(false);
        let link = Self(Arc::new(Ends { peer, control, silence, peer_finished, sender, receiver }));
        let beating = link.clone();
        thread::Builder::new().spawn(move || beating.beat())?;
        Ok(link)
    }

    fn beat(&self) -> io::Result<()> {
        let control = &self.0.control;
        while !control.wait(Duration::from_millis(250), |_| control.check().is_err()) {
            self.send(Frame::Beat, &control.read_by(control.process).load(Relaxed).to_le_bytes())?;
        }
        self.send(Frame::Failure, control.failure_message().unwrap_or_default().as_bytes())
    }

    fn send(&self, frame: Frame, body: &[u8]) -> io::Result<()> {
        lock(&self.0.sender).send(frame, body).map(|bytes| self.0.control.note_sent(bytes))
    }

    fn describe(&self, cause: &io::Error) -> String {
        let cause = match cause.kind() {
            ErrorKind::WouldBlock | ErrorKind::TimedOut => {
                format!("silent for {} s, so frozen or cut off", self.0.silence.as_secs())
            }
            ErrorKind::UnexpectedEof | ErrorKind::ConnectionReset => "it stopped".into(),
            _ => cause.to_string(),
        };
        let name = self.0.control.name(self.0.peer);
        format!("lost {name}: {cause}; run again (join and dedup resume, given {WORK_DIR})")
    }
}

impl Read for Link {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let (control, mut receiver) = (&self.0.control, lock(&self.0.receiver));
        while receiver.unread.is_empty() && !self.0.peer_finished.load(Relaxed) {
            let failure = match receiver.receive() {
                Ok(Frame::Data) => continue,
                Ok(Frame::Beat) => {
                    let bytes = receiver.take(usize::MAX).try_into().map_or(0, u64::from_le_bytes);
                    control.read_by(self.0.peer).store(bytes, Relaxed);
                    continue;
                }
                Ok(Frame::End) => {
                    self.0.peer_finished.store(true, Relaxed);
                    control.update(|state| state.open_links -= 1);
                    break;
                }
                Ok(Frame::Failure) => String::from_utf8_lossy(receiver.take(usize::MAX)).into(),
                Err(cause) => self.describe(&cause),
            };
            control.fail_elsewhere(failure);
            control.update(|state| state.open_links -= 1);
            hold();
        }
        let bytes = receiver.take(buffer.len());
        buffer[..bytes.len()].copy_from_slice(bytes);
        Ok(bytes.len())
    }
}

impl Write for Link {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.send(Frame::Data, bytes).is_err() {
            // The reading thread is about to learn whether the peer finished, or why it did not.
            let Ends { control, peer_finished, silence, .. } = &*self.0;
            let is_known = |_: &_| peer_finished.load(Relaxed) || control.check().is_err();
            while !control.wait(*silence, is_known) {}
            control.check().unwrap_or_else(|_| hold());
        }
        Ok(bytes.len().min(MAX_BODY))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Stream for Link {
    fn try_clone(&self) -> io::Result<Self> {
        Ok(self.clone())
    }

    fn set_nonblocking(&self, _: bool) -> io::Result<()> {
        Ok(())
    }

    /// timely ends its stream when the workers are gone, even if that is because they failed.
    fn shutdown(&self, _: Shutdown) -> io::Result<()> {
        if self.0.control.check().is_ok() {
            self.send(Frame::End, &[]).ok();
            self.0.control.update(|state| state.unended_links -= 1);
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::net::TcpListener;

    use super::*;
    use crate::net::control::State;
    use crate::net::handshake::{Connection, Hello, handshake};

    fn connected() -> [Connection; 2] {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let caller = TcpStream::connect(listener.local_addr().unwrap()).unwrap();
        let ends = [(caller, true), (listener.accept().unwrap().0, false)];
        let hello = &Hello { process: 0, settings: Default::default() };
        thread::scope(|scope| {
            ends.map(|(socket, calling)| {
                scope.spawn(move || handshake(socket, calling, b"", hello))
            })
            .map(|end| end.join().unwrap().unwrap())
        })
    }

    #[test]
    fn a_peer_that_dies_or_freezes_after_its_last_frame_holds_nobody_up() {
        for dies in [true, false] {
            let [Connection { sender, receiver, .. }, mut peer] = connected();
            let control = Arc::new(Control::new(0, &["here".into(), "there".into()]));
            let silence = Duration::from_millis(200);
            let mut link = Link::start(1, sender, receiver, control.clone(), silence).unwrap();
            peer.sender.send(Frame::End, &[]).unwrap();
            assert_eq!(link.read(&mut [0; 8]).unwrap(), 0);
            let _frozen = (!dies).then_some(peer);

            // Far more than the sockets' buffers hold.
            thread::spawn(move || {
                link.write_all(&vec![0; 64 << 20]).and_then(|()| link.shutdown(Shutdown::Write))
            });
            let is_closed = |state: &State| state.open_links + state.unended_links == 0;
            assert!(control.wait(Duration::from_secs(60), is_closed));
            assert_eq!(control.check(), Ok(()));
        }
    }
}
