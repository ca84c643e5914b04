//! The part of a row whose length varies.

use std::marker::PhantomData;

use bytemuck::cast_slice;

/// A kind of tail. Stages see a tail as a [`Self::Ref`], and storage as bytes that start on a word.
pub trait Tail {
    type Ref<'t>: Copy;

    fn read(bytes: &[u8]) -> Self::Ref<'_>;

    /// Gives `put` the tail's bytes, piece by piece.
    fn write(tail: Self::Ref<'_>, put: &mut impl FnMut(&[u8]));

    /// The tail's bytes, where they lie or else in `scratch`.
    #[inline]
    fn bytes<'s, 't: 's>(tail: Self::Ref<'t>, scratch: &'s mut Vec<u8>) -> &'s [u8] {
        Self::write(tail, &mut |piece| scratch.extend_from_slice(piece));
        scratch
    }
}

/// Shows the bytes of a tail. `scratch` is room for them, and is left empty.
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

/// Two tails, followed by the length of the first. The second starts on a word only if the first
/// is [`Words`], so only then may it be [`Words`] itself.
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

/// A tail as it is stored, which can go to another row without being read.
pub struct Encoded<'t, T>(pub(super) &'t [u8], pub(super) PhantomData<T>);

impl<'t, T: Tail> Encoded<'t, T> {
    #[inline]
    pub fn read(&self) -> T::Ref<'t> {
        T::read(self.0)
    }
}

/// Bytes that were made from words, and start on one.
#[inline]
fn words(bytes: &[u8]) -> &[u64] {
    if bytes.is_empty() { &[] } else { cast_slice(bytes) }
}

/// Bytes that were made from a string.
#[inline]
pub fn text(bytes: &[u8]) -> &str {
    simdutf8::basic::from_utf8(bytes).unwrap_or("\u{fffd}")
}
