//! On SIGTERM, which a scheduler sends before it kills a job, tells the other processes that this
//! one is leaving. The signal still ends the process. Never use this inside another program, which
//! owns its signal handlers.

use std::io::{self, Read};
use std::os::fd::IntoRawFd;
use std::sync::atomic::AtomicI32;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, Once, Weak};
use std::thread;
use std::time::Duration;

use super::Control;
use crate::lock::lock;

/// How long the connections get after SIGTERM to tell their peers that this process is leaving.
const FAREWELL: Duration = Duration::from_millis(100);

static ATTEMPT: Mutex<Weak<Control>> = Mutex::new(Weak::new());
/// The write end of a pipe that wakes a thread on SIGTERM. A signal handler can safely do little
/// more than write to it.
static ALARM: AtomicI32 = AtomicI32::new(-1);

/// From now on, SIGTERM makes this process tell its peers that it is leaving `control`'s attempt.
pub fn leave_on_sigterm(control: &Arc<Control>) {
    static HANDLER: Once = Once::new();
    *lock(&ATTEMPT) = Arc::downgrade(control);
    // A failure to install the handler is ignored: SIGTERM still ends the process, and the peers
    // notice.
    HANDLER.call_once(|| drop(install()));
}

fn install() -> io::Result<()> {
    extern "C" fn raise_alarm(_: libc::c_int) {
        // SAFETY: `write` may be called from a handler, and the byte outlives the call.
        unsafe { libc::write(ALARM.load(Relaxed), b"!".as_ptr().cast(), 1) };
    }
    let (mut reader, writer) = io::pipe()?;
    ALARM.store(writer.into_raw_fd(), Relaxed);
    thread::Builder::new().spawn(move || reader.read_exact(&mut [0]).map(|()| depart()))?;
    // SAFETY: the handler only calls `write`, which is async-signal-safe. If SIGTERM was being
    // ignored, that is restored.
    unsafe {
        if libc::signal(libc::SIGTERM, raise_alarm as *const () as libc::sighandler_t)
            == libc::SIG_IGN
        {
            libc::signal(libc::SIGTERM, libc::SIG_IGN);
        }
    }
    Ok(())
}

fn depart() {
    if let Some(control) = lock(&ATTEMPT).upgrade() {
        control.leave();
        thread::sleep(FAREWELL);
    }

    // SAFETY: neither call takes a pointer.
    unsafe {
        libc::signal(libc::SIGTERM, libc::SIG_DFL);
        libc::raise(libc::SIGTERM);
    }
}
