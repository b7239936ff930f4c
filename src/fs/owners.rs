//! User and group names, looked up once each.

use std::cell::RefCell;
use std::collections::HashMap;

use crate::format::ByteString;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Owner {
    User,
    Group,
}

thread_local! {
    static NAMES: RefCell<HashMap<(Owner, u32), ByteString>> = RefCell::default();
    static NUMBERS: RefCell<HashMap<(Owner, ByteString), Option<u32>>> = RefCell::default();
}

impl Owner {
    /// Empty if the number has no name.
    pub fn name(self, number: u32) -> ByteString {
        let look_up = || match self {
            Owner::User => uzers::get_user_by_uid(number).map(|user| ByteString::of(user.name())),
            Owner::Group => uzers::get_group_by_gid(number).map(|group| ByteString::of(group.name())),
        };
        NAMES.with_borrow_mut(|names| {
            names.entry((self, number)).or_insert_with(|| look_up().unwrap_or_default()).clone()
        })
    }

    /// The number that a stored name has here, or else the stored number.
    pub fn local_number(self, name: &ByteString, stored: u32) -> u32 {
        if name.as_bytes().is_empty() || self.name(stored) == *name {
            return stored;
        }
        let look_up = || match self {
            Owner::User => uzers::get_user_by_name(name.as_os_str()).map(|user| user.uid()),
            Owner::Group => uzers::get_group_by_name(name.as_os_str()).map(|group| group.gid()),
        };
        NUMBERS
            .with_borrow_mut(|numbers| *numbers.entry((self, name.clone())).or_insert_with(look_up))
            .unwrap_or(stored)
    }
}
