//! How a row type is declared.

use std::marker::PhantomData;

use bytemuck::Pod;

use super::tail::Encoded;
use super::{Field, Tail};
use crate::error::Result;
use crate::exec::spill::{self, Head};

/// Implemented by [`row!`]. Rows sort by their fields, in order.
pub trait Row: Pod + Ord {
    type Key: Field;
    type Tail: Tail;
    /// The fields as plain 64-bit words, which is the form that sorters and spill buffers handle.
    type Head: Head;
    /// Whether sorting drops repeated rows.
    const IS_SET: bool;

    fn key(&self) -> Self::Key;
}

pub type TailOf<'t, R> = <<R as Row>::Tail as Tail>::Ref<'t>;

/// Declares row types, whose fields are [`Field`]s:
///
/// - `struct Gap { file: FileId, start: u64 };` has no tail.
/// - `struct Node { node: NodeId } as Set;` has none, and sorting drops its repeats.
/// - `struct Item { node: NodeId } with Words;` carries a tail.
/// - `struct Change { key: StoreKey } sorted_by Bytes;` has a tail that breaks ties.
macro_rules! row {
    ($($(#[$doc:meta])* $visibility:vis struct $name:ident {
        $key:ident: $key_type:ty $(, $field:ident: $type:ty)* $(,)?
    } $($kind:ident $of:ty)?;)+) => {$(
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
        #[derive(bytemuck::Pod, bytemuck::Zeroable)]
        #[repr(C)]
        $visibility struct $name { pub $key: $key_type $(, pub $field: $type)* }

        impl $crate::exec::rows::Row for $name {
            type Key = $key_type;
            $crate::exec::rows::row!(@kind $name $($kind $of)?);

            #[inline]
            fn key(&self) -> $key_type {
                $(let _ = <$type as $crate::exec::rows::Field>::word;)*
                self.$key
            }
        }
    )+};
    (@kind $name:ident) => { $crate::exec::rows::row!(@items $name, (), 0, false); };
    (@kind $name:ident as $set:ty) => { $crate::exec::rows::row!(@items $name, (), 0, true); };
    (@kind $name:ident with $tail:ty) => { $crate::exec::rows::row!(@items $name, $tail, 1, false); };
    (@kind $name:ident sorted_by $tail:ty) => {
        $crate::exec::rows::row!(@items $name, $tail, 2, false);
    };
    (@items $name:ident, $tail:ty, $use:literal, $is_set:literal) => {
        type Tail = $tail;
        type Head = $crate::exec::spill::Shape<{ size_of::<$name>() / 8 }, $use>;
        const IS_SET: bool = $is_set;
    };
}
pub(crate) use row;

/// Appends a row to `words`, in the encoding that checkpoints use.
#[inline]
pub fn append<R: Row>(row: R, tail: TailOf<R>, words: &mut Vec<u64>) {
    spill::append::<R::Head>(bytemuck::cast(row), &[], words);
    let start = words.len();
    R::Tail::write(tail, &mut |piece| spill::lengthen_tail(words, start, piece));
}

/// Calls `each` with every row that [`append`] has encoded in `words`.
#[inline]
pub fn each_encoded<R: Row>(
    mut words: &[u64],
    mut each: impl FnMut(R, Encoded<R::Tail>) -> Result<()>,
) -> Result<()> {
    while let Some((head, tail)) = spill::decode::<R::Head>(&mut words) {
        each(bytemuck::cast(head), Encoded(tail, PhantomData))?;
    }
    Ok(())
}
