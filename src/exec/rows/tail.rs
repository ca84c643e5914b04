//! A row's *tail*: the variable-length data that follows its fixed fields.

use std::marker::PhantomData;

use bytemuck::cast_slice;

/// The type of a row's variable-length data. Stages see it as a [`Self::Ref`], and storage sees it
/// as bytes aligned to 8.
pub trait Tail {
    type Ref<'t>: Copy;

    fn read(bytes: &[u8]) -> Self::Ref<'_>;

    /// Calls `put` with the tail's bytes, in one piece or several.
    fn write(tail: Self::Ref<'_>, put: &mut impl FnMut(&[u8]));

    /// Returns the tail's bytes: borrowed if they are contiguous, and otherwise copied into
    /// `scratch`.
    #[inline]
    fn bytes<'s, 't: 's>(tail: Self::Ref<'t>, scratch: &'s mut Vec<u8>) -> &'s [u8] {
        Self::write(tail, &mut |piece| scratch.extend_from_slice(piece));
        scratch
    }
}

/// Calls `each` with the bytes of `tail`. They may be assembled in `scratch`, which is left empty.
#[inline]
pub(super) fn with_bytes<T: Tail, Out>(
    tail: T::Ref<'_>,
    scratch: &mut Vec<u8>,
    each: impl FnOnce(&[u8]) -> Out,
) -> Out {
    let outcome = each(T::bytes(tail, scratch));
    scratch.clear();
    // One long tail must not pin its memory for the rest of a stage.
    scratch.shrink_to(64 << 10);
    outcome
}

macro_rules! plain_tails {
    ($($name:ident: $target:ty, $read:expr, $bytes:expr;)+) => {$(
        #[doc = concat!("A tail that is a `&", stringify!($target), "`.")]
        pub struct $name;

        impl Tail for $name {
            type Ref<'t> = &'t $target;

            #[inline]
            fn read(bytes: &[u8]) -> &$target {
                $read(bytes)
            }

            #[inline]
            fn write(tail: &$target, put: &mut impl FnMut(&[u8])) {
                put($bytes(tail));
            }

            #[inline]
            fn bytes<'s, 't: 's>(tail: Self::Ref<'t>, _: &'s mut Vec<u8>) -> &'s [u8] {
                $bytes(tail)
            }
        }
    )+};
}

plain_tails! {
    Bytes: [u8], std::convert::identity, std::convert::identity;
    Words: [u64], words, cast_slice::<u64, u8>;
    Text: str, text, str::as_bytes;
}

impl Tail for () {
    type Ref<'t> = ();

    fn read(_: &[u8]) {}

    fn write((): (), _: &mut impl FnMut(&[u8])) {}

    #[inline]
    fn bytes<'s, 't: 's>((): (), _: &'s mut Vec<u8>) -> &'s [u8] {
        &[]
    }
}

/// A pair of tails is stored as the first, the second, and then the first's length. The second may
/// be [`Words`] only if the first is too, because otherwise it is not aligned.
impl<A: Tail, B: Tail> Tail for (A, B) {
    type Ref<'t> = (A::Ref<'t>, B::Ref<'t>);

    #[inline]
    fn read(bytes: &[u8]) -> Self::Ref<'_> {
        let (both, length) = bytes.split_last_chunk().unwrap_or((&[], &[0; 4]));
        let (a, b) = both.split_at(u32::from_ne_bytes(*length) as usize);
        (A::read(a), B::read(b))
    }

    #[inline]
    fn write((a, b): Self::Ref<'_>, put: &mut impl FnMut(&[u8])) {
        let mut length = 0;
        A::write(a, &mut |piece| {
            length += piece.len() as u32;
            put(piece)
        });
        B::write(b, put);
        put(&length.to_ne_bytes());
    }
}

/// A row's variable-length data, still encoded, so that it can be copied to another row without
/// decoding.
pub struct Encoded<'t, T>(pub(super) &'t [u8], pub(super) PhantomData<T>);

impl<'t, T: Tail> Encoded<'t, T> {
    #[inline]
    pub fn read(&self) -> T::Ref<'t> {
        T::read(self.0)
    }
}

/// Casts bytes back to the 64-bit words that they were made from. They must be aligned.
#[inline]
fn words(bytes: &[u8]) -> &[u64] {
    if bytes.is_empty() { &[] } else { cast_slice(bytes) }
}

/// Casts bytes back to the string that they were made from. Invalid UTF-8 yields one replacement
/// character.
#[inline]
pub fn text(bytes: &[u8]) -> &str {
    simdutf8::basic::from_utf8(bytes).unwrap_or("\u{fffd}")
}
