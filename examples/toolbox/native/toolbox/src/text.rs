use erl_bridge::anyhow::Context as _;
use erl_bridge::{Exit, Process, Result};

pub fn count_words(path: String) -> Result<usize> {
    Ok(std::fs::read_to_string(path)?.split_whitespace().count())
}

pub async fn longest_line(path: String) -> Result<String> {
    let task = Process::current().context("not in a task")?;
    let text = task.blocking(|| std::fs::read_to_string(path)).await?;
    let longest = text.lines().max_by_key(|line| line.len());
    Ok(longest.ok_or(Exit::new("empty"))?.to_owned())
}
