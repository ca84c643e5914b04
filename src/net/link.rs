//! A connection to another process, as a stream for timely, with a heartbeat.
//!
//! Each link has one thread that sends heartbeats and one that receives, so a lost peer is noticed
//! whatever the process is doing. timely's threads panic on any error, so they never get one: a
//! link that fails reports to [`Control`], and blocks them until the process ends.

use std::io::{self, ErrorKind, Read, Write};
use std::net::Shutdown;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, mpsc};
use std::thread;
use std::time::Duration;

use bytes::Bytes;
use timely::communication::allocator::zero_copy::stream::Stream;

use super::control::{Cause, Control};
use super::frame::{Frame, MAX_BODY, Receiver, Sender};
use crate::error::Error;
use crate::lock::lock;

pub const BETWEEN_BEATS: Duration = Duration::from_millis(250);

#[derive(Clone)]
pub struct Link(Arc<Ends>);

struct Ends {
    peer: usize,
    control: Arc<Control>,
    /// Whether the peer has sent its last frame or been lost, and so needs nothing more.
    is_closed: AtomicBool,
    sender: Mutex<Sender>,
    /// What timely has yet to read: the rest of one frame, and the frames after it.
    unread: Mutex<(Bytes, mpsc::Receiver<Bytes>)>,
}

fn hold() -> ! {
    loop {
        thread::park();
    }
}

impl Link {
    pub fn start(
        peer: usize,
        sender: Sender,
        receiver: Receiver,
        control: Arc<Control>,
    ) -> io::Result<Self> {
        receiver.socket.set_read_timeout(Some(control.silence))?;
        sender.socket.set_write_timeout(Some(2 * control.silence))?;
        control.update(|state| {
            state.open_links += 1;
            state.unended_links += 1;
            state.beating_links += 1;
        });
        let (data, unread) = mpsc::channel();
        let (sender, unread) = (Mutex::new(sender), Mutex::new((Bytes::new(), unread)));
        let link = Self(Arc::new(Ends { peer, control, is_closed: false.into(), sender, unread }));
        let (beating, listening) = (link.clone(), link.clone());
        thread::Builder::new().spawn(move || {
            // A send error is ignored, because the receiving thread sees the broken connection too.
            beating.beat().ok();
            beating.0.control.update(|state| state.beating_links -= 1);
        })?;
        thread::Builder::new().spawn(move || listening.listen(receiver, data))?;
        Ok(link)
    }

    /// Sends `message` in pieces. A send error is ignored, because the receiving thread also sees
    /// the broken connection and may know the reason.
    pub(super) fn send_broadcast(&self, message: &[u8]) {
        let mut pieces = message.chunks(MAX_BODY).chain([&[][..]]);
        pieces.try_for_each(|piece| self.send(Frame::Broadcast, piece)).ok();
    }

    fn send(&self, frame: Frame, body: &[u8]) -> io::Result<()> {
        lock(&self.0.sender).send(frame, body).map(|bytes| self.0.control.note_sent(bytes))
    }

    /// Sends heartbeats until the attempt fails, and then sends the reason. After a lost process it
    /// continues until the workers have stopped, so that the remaining processes reconnect
    /// together.
    fn beat(&self) -> io::Result<()> {
        let control = &self.0.control;
        let beat = || {
            self.send(Frame::Beat, &control.read_by(control.process).load(Relaxed).to_le_bytes())
        };
        let (cause, message) = loop {
            control.wait(BETWEEN_BEATS, |_| control.check().is_err());
            match control.failure_to_tell() {
                Some(failure) => break failure,
                None => beat()?,
            }
        };
        match cause {
            Cause::Here | Cause::Elsewhere if control.check().is_err_and(|e| e.is_usage()) => {
                self.send(Frame::Misuse, message.as_bytes())
            }
            Cause::Here | Cause::Elsewhere => self.send(Frame::Failure, message.as_bytes()),
            Cause::Leaving => self.send(Frame::Leave, &[]),
            Cause::Loss => {
                self.send(Frame::Interrupt, message.as_bytes())?;
                while !control.wait(BETWEEN_BEATS, |state| state.has_stopped) {
                    beat()?;
                }
                self.send(Frame::End, &[])
            }
        }
    }

    /// Receives and handles the peer's messages, until its last one or until the peer is lost.
    fn listen(&self, mut receiver: Receiver, data: mpsc::Sender<Bytes>) {
        let (Ends { peer, control, .. }, mut message) = (&*self.0, Vec::new());
        let text = |body: Bytes| String::from_utf8_lossy(&body).into_owned();
        let loss = loop {
            match receiver.receive() {
                Ok((Frame::Data, body)) if control.check().is_ok() => drop(data.send(body)),
                Ok((Frame::Data, _)) => {}
                Ok((Frame::Beat, body)) => control
                    .read_by(*peer)
                    .store(body[..].try_into().map_or(0, u64::from_le_bytes), Relaxed),

                Ok((Frame::Broadcast, body)) if body.is_empty() => control
                    .update(|state| state.broadcasts.push((*peer, std::mem::take(&mut message)))),
                Ok((Frame::Broadcast, body)) => message.extend_from_slice(&body),
                Ok((Frame::Interrupt, body)) => control.interrupt(text(body)),
                Ok((Frame::End, _)) => break None,
                Ok((frame @ (Frame::Failure | Frame::Misuse), body)) => {
                    let error = if frame == Frame::Misuse { Error::usage } else { Error::failed };
                    control.fail_elsewhere(error(text(body)));
                    break Some("it failed".into());
                }
                Ok((Frame::Leave, _)) => break Some("it was told to stop".into()),
                Err(cause) => break Some(self.describe(&cause)),
            }
        };
        if let Some(reason) = loss {
            control.lose(*peer, &reason);
            if control.is_interrupted() {
                // Closing the socket unblocks any write, and tells a frozen peer that resumes that
                // it was dropped.
                receiver.socket.shutdown(Shutdown::Both).ok();
            }
            // Leak the channel's sender, or timely would see a normal end of the stream.
            std::mem::forget(data);
        }
        self.0.is_closed.store(true, Relaxed);
        control.update(|state| state.open_links -= 1);
    }

    fn describe(&self, cause: &io::Error) -> String {
        match cause.kind() {
            ErrorKind::WouldBlock | ErrorKind::TimedOut => {
                format!("silent for {} s, so frozen or cut off", self.0.control.silence.as_secs())
            }
            ErrorKind::UnexpectedEof | ErrorKind::ConnectionReset => "it stopped".into(),
            _ => cause.to_string(),
        }
    }
}

impl Read for Link {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let (rest, frames) = &mut *lock(&self.0.unread);
        while rest.is_empty() {
            match frames.recv() {
                Ok(frame) => *rest = frame,
                Err(_) if self.0.control.check().is_ok() => return Ok(0),
                Err(_) => hold(),
            }
        }
        let bytes = rest.split_to(rest.len().min(buffer.len()));
        buffer[..bytes.len()].copy_from_slice(&bytes);
        Ok(bytes.len())
    }
}

/// Writing never fails. A peer that has sent its last frame has done its part, so if it then dies
/// or freezes, further bytes for it are dropped.
impl Write for Link {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let Ends { control, is_closed, .. } = &*self.0;
        if self.send(Frame::Data, bytes).is_err() {
            // Wait for the receiving thread to learn whether the peer finished or was lost.
            while !control.wait(control.silence, |_| is_closed.load(Relaxed)) {}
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

    /// Sends `End` only if nothing has failed, because timely also calls this after a failure.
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
    use std::net::{TcpListener, TcpStream};

    use super::*;
    use crate::net::control::State;
    use crate::net::handshake::{Connection, Hello, handshake};

    fn connected() -> [Connection; 2] {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let caller = TcpStream::connect(listener.local_addr().unwrap()).unwrap();
        let ends = [(caller, true), (listener.accept().unwrap().0, false)];
        let hello = &Hello::default();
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
            let mut control = Control::new(0, &["here".into(), "there".into()]);
            control.silence = Duration::from_secs(1);
            let control = Arc::new(control);
            let mut link = Link::start(1, sender, receiver, control.clone()).unwrap();
            peer.sender.send(Frame::End, &[]).unwrap();
            assert_eq!(link.read(&mut [0; 8]).unwrap(), 0);
            let _frozen = (!dies).then_some(peer);

            // Write far more than the sockets' buffers hold, so that a frozen peer blocks it.
            thread::spawn(move || {
                link.write_all(&vec![0; 64 << 20]).and_then(|()| link.shutdown(Shutdown::Write))
            });
            let is_closed = |state: &State| state.open_links + state.unended_links == 0;
            assert!(control.wait(Duration::from_secs(60), is_closed));
            assert_eq!(control.check(), Ok(()));
        }
    }
}
