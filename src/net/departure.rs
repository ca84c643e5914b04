//! Makes SIGTERM, which is how a scheduler gives notice, a departure that the peers are told of.
//! The process still ends by that signal. Only a program that is nearjoin's alone may do this.

use std::io::{self, Read};
use std::os::fd::IntoRawFd;
use std::sync::atomic::AtomicI32;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, Once, Weak};
use std::thread;
use std::time::Duration;

use super::Control;
use crate::lock::lock;

/// How long the links get to send their last frame.
const FAREWELL: Duration = Duration::from_millis(100);

static ATTEMPT: Mutex<Weak<Control>> = Mutex::new(Weak::new());
/// The end of a pipe, since a handler may do little but write to one.
static ALARM: AtomicI32 = AtomicI32::new(-1);

/// From now on, SIGTERM takes this process out of that attempt.
pub fn leave_on_sigterm(control: &Arc<Control>) {
    static HANDLER: Once = Once::new();
    *lock(&ATTEMPT) = Arc::downgrade(control);
    // Without the handler the signal still ends the process, and the peers still notice.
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
    // SAFETY: the handler does only what a handler may. A signal that was ignored stays so.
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
