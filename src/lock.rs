//! Locks a mutex even if a panic has poisoned it. The panic ends the run with its own message,
//! which a second panic here could hide.

use std::sync::{Mutex, MutexGuard, PoisonError};

pub fn lock<T: ?Sized>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
