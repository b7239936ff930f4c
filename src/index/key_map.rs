//! A value for each copy of a blob, in a few bytes each, since keys come in dense runs.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::keys::CopyKey;

const PAGE_KEYS: i64 = 1024;

/// A key that was never set has the default value.
#[derive(Default, Serialize, Deserialize)]
pub struct KeyMap<T> {
    pages: BTreeMap<i64, Vec<T>>,
}

fn page_and_position(key: CopyKey) -> (i64, usize) {
    (key.0.div_euclid(PAGE_KEYS), key.0.rem_euclid(PAGE_KEYS) as usize)
}

impl<T: Copy + Default> KeyMap<T> {
    pub fn get(&self, key: CopyKey) -> T {
        let (page, position) = page_and_position(key);
        self.pages.get(&page).and_then(|values| values.get(position)).copied().unwrap_or_default()
    }

    pub fn get_mut(&mut self, key: CopyKey) -> &mut T {
        let (page, position) = page_and_position(key);
        let values = self.pages.entry(page).or_default();
        values.resize(PAGE_KEYS as usize, T::default());
        &mut values[position]
    }
}
