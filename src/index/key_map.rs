//! A value for each copy of a blob, in a few bytes each, since keys come in dense runs.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

const PAGE_KEYS: i64 = 1024;

#[derive(Default, Serialize, Deserialize)]
pub struct KeyMap<T>(BTreeMap<i64, Vec<T>>);

impl<T: Copy + Default> KeyMap<T> {
    pub fn get(&self, key: i64) -> T {
        let page = self.0.get(&key.div_euclid(PAGE_KEYS));
        page.and_then(|page| page.get(key.rem_euclid(PAGE_KEYS) as usize)).copied().unwrap_or_default()
    }

    pub fn get_mut(&mut self, key: i64) -> &mut T {
        let page = self.0.entry(key.div_euclid(PAGE_KEYS)).or_default();
        page.resize(PAGE_KEYS as usize, T::default());
        &mut page[key.rem_euclid(PAGE_KEYS) as usize]
    }
}
