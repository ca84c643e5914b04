//! The two halves of an encrypted connection, which carries frames of up to 64 KiB.

use std::io::{self, ErrorKind, Read, Write};
use std::net::TcpStream;
use std::sync::Arc;

use bytes::Bytes;
use snow::StatelessTransportState;

const TAG: usize = 16;
/// The most bytes in a frame's body: the Noise protocol's message limit, less the authentication
/// tag and the byte for the frame's kind.
pub const MAX_BODY: usize = u16::MAX as usize - TAG - 1;

#[derive(Clone, Copy, PartialEq)]
pub enum Frame {
    /// A piece of the byte stream between timely's workers.
    Data,
    /// A heartbeat. Its body is the number of input bytes that the sender has read so far.
    Beat,
    /// The run has failed. The body is the error message.
    Failure,
    /// The run has failed because the user's settings are wrong. The body is the error message.
    Misuse,
    /// The sender's workers have stopped, but its process is still alive.
    End,
    /// The sender has abandoned this attempt because a process was lost.
    /// The body describes the loss.
    Interrupt,
    /// The sender was told to stop.
    Leave,
    /// A piece of a message that is sent to every process. An empty piece ends the message.
    Broadcast,
}

impl Frame {
    const ALL: [Self; 8] = [
        Self::Data,
        Self::Beat,
        Self::Failure,
        Self::Misuse,
        Self::End,
        Self::Interrupt,
        Self::Leave,
        Self::Broadcast,
    ];

    fn is_last(self) -> bool {
        matches!(self, Self::Failure | Self::Misuse | Self::End | Self::Leave)
    }
}

pub struct Sender {
    pub socket: TcpStream,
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

    /// Sends as much of `body` as fits in one frame, and returns the bytes written to the socket.
    pub fn send(&mut self, frame: Frame, body: &[u8]) -> io::Result<usize> {
        if self.ended {
            return Err(ErrorKind::NotConnected.into());
        }
        self.ended = frame.is_last();
        self.plain.clear();
        self.plain.push(frame as u8);
        self.plain.extend_from_slice(&body[..body.len().min(MAX_BODY)]);
        let sealed = self.keys.write_message(self.nonce, &self.plain, &mut self.sealed[2..]);
        let length = sealed.map_err(io::Error::other)?;
        self.nonce += 1;
        self.sealed[..2].copy_from_slice(&(length as u16).to_be_bytes());
        // A failed write may have sent part of a frame, so nothing more may be sent after it.
        self.socket.write_all(&self.sealed[..2 + length]).inspect_err(|_| self.ended = true)?;
        Ok(2 + length)
    }
}

pub struct Receiver {
    pub socket: TcpStream,
    keys: Arc<StatelessTransportState>,
    nonce: u64,
    sealed: Vec<u8>,
}

impl Receiver {
    pub fn new(socket: TcpStream, keys: Arc<StatelessTransportState>) -> Self {
        Self { socket, keys, nonce: 0, sealed: vec![0; 1 << 16] }
    }

    /// Reads and decrypts the next frame, and returns its kind and body.
    pub fn receive(&mut self) -> io::Result<(Frame, Bytes)> {
        let mut length = [0; 2];
        self.socket.read_exact(&mut length)?;
        let sealed = &mut self.sealed[..u16::from_be_bytes(length).into()];
        self.socket.read_exact(sealed)?;
        let mut plain = vec![0; sealed.len()];
        let length = self.keys.read_message(self.nonce, sealed, &mut plain).unwrap_or(0);
        self.nonce += 1;
        match plain[..length].first().and_then(|&kind| Frame::ALL.get(usize::from(kind))) {
            Some(&frame) => Ok((frame, Bytes::from(plain).slice(1..length))),
            None => Err(io::Error::other("a message from it was damaged")),
        }
    }
}
