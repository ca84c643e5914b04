//! Two processes prove that they know the secret, agree on keys, and say who they are.
//!
//! This is Noise's `NNpsk0`, with the secret's SHA-256 as the shared key. Its first message could
//! be replayed, so a caller counts only once its encrypted hello has arrived.

use std::collections::BTreeMap;
use std::io::{self, ErrorKind, Read, Write};
use std::net::TcpStream;
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::frame::{Frame, Receiver, Sender};

const PATTERN: &str = "Noise_NNpsk0_25519_AESGCM_SHA256";
const GREETING: &[u8; 8] = b"nearjoin";
const REFUSAL: &[u8; 8] = b"nomember";
/// The size of a handshake message: a 32-byte public key and a 16-byte authentication tag.
const MESSAGE: usize = 48;
const TIMEOUT: Duration = Duration::from_secs(5);

/// The settings that must be equal in all processes of a run, by their names in error messages.
pub type SharedSettings = BTreeMap<String, String>;

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Hello {
    pub process: usize,
    pub settings: SharedSettings,
    /// The number of earlier attempts at the run: 0 until a process is lost.
    #[serde(default)]
    pub attempt: usize,
    /// The processes that the sender believes are still in the run, including itself.
    #[serde(default)]
    pub members: Vec<usize>,
}

pub struct Connection {
    pub peer: Hello,
    pub sender: Sender,
    pub receiver: Receiver,
}

/// Authenticates the peer and exchanges `Hello`s.
/// Fails with `PermissionDenied` if the secrets differ.
pub fn handshake(
    mut socket: TcpStream,
    calling: bool,
    secret: &[u8],
    hello: &Hello,
) -> io::Result<Connection> {
    socket.set_nonblocking(false)?;
    socket.set_nodelay(true)?;
    socket.set_read_timeout(Some(TIMEOUT))?;
    let key: [u8; 32] = Sha256::digest(secret).into();
    let start = || {
        let builder = snow::Builder::new(PATTERN.parse()?).prologue(GREETING)?.psk(0, &key)?;
        if calling { builder.build_initiator() } else { builder.build_responder() }
    };
    let mut noise = start().map_err(io::Error::other)?;
    let mut message = [0; MESSAGE];
    while !noise.is_handshake_finished() {
        if noise.is_my_turn() {
            noise.write_message(&[], &mut message).map_err(io::Error::other)?;
            socket.write_all(&[&GREETING[..], &message].concat())?;
            continue;
        }
        let mut greeting = [0; 8];
        socket.read_exact(&mut greeting)?;
        match &greeting {
            GREETING => socket.read_exact(&mut message)?,
            REFUSAL => return Err(ErrorKind::PermissionDenied.into()),
            _ => return Err(io::Error::other("what answers there is not nearjoin")),
        }
        if noise.read_message(&message, &mut []).is_err() {
            socket.write_all(REFUSAL)?;
            return Err(ErrorKind::PermissionDenied.into());
        }
    }
    let keys = Arc::new(noise.into_stateless_transport_mode().map_err(io::Error::other)?);
    let mut sender = Sender::new(socket.try_clone()?, keys.clone());
    let mut receiver = Receiver::new(socket, keys);
    sender.send(Frame::Data, &serde_json::to_vec(hello)?)?;
    let peer = serde_json::from_slice(&receiver.receive()?.1)?;
    Ok(Connection { peer, sender, receiver })
}
