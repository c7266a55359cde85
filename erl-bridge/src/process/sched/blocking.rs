//! Runs the jobs of processes on tokio's blocking threads.
//!
//! Waking such a thread takes longer than many jobs do, and more CPU time than a short wait for the next.
//! So a thread that has finished a job [spins](spin) for another, as a dirty scheduler of the VM's does.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::oneshot;

use super::task::Runnable;
use super::{spin, watchdog};

/// After so many jobs a thread goes back to tokio, where others may be queued.
const IN_A_ROW: usize = 64;

type Job = Box<dyn FnOnce() + Send>;

/// The blocking threads of one runtime that spin for a job, and some that have given up.
#[derive(Default)]
pub(crate) struct Spinning(Mutex<Vec<oneshot::Sender<Job>>>);

impl Spinning {
    /// Gives the job back if no thread takes it.
    fn give(&self, mut job: Job) -> Result<(), Job> {
        loop {
            let Some(thread) = self.0.lock().pop() else { return Err(job) };
            match thread.send(job) {
                Ok(()) => return Ok(()),
                Err(refused) => job = refused,
            }
        }
    }

    fn take(&self, limit: Duration) -> Option<Job> {
        if limit.is_zero() {
            return None;
        }
        let (sender, mut next) = oneshot::channel();
        self.0.lock().push(sender);
        spin::adaptively(limit, || !next.is_empty());
        next.close();
        next.try_recv().ok()
    }

    fn run(&self, first: Job, limit: Duration) {
        first();
        for job in std::iter::from_fn(|| self.take(limit)).take(IN_A_ROW - 1) {
            job();
        }
    }
}

/// The job must not unwind.
pub(in crate::process) fn spawn(process: &Arc<impl Runnable>, job: impl FnOnce() + Send + 'static) {
    let own = process.clone();
    let spinning = &process.executors().spinning;
    if let Err(job) = spinning.give(Box::new(move || watchdog::blocking(own, job))) {
        let spinning = spinning.clone();
        let limit = process.spin();
        watchdog::spawn_blocking(process.clone(), move || spinning.run(job, limit));
    }
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc;
    use std::thread;

    use super::*;

    #[test]
    fn a_job_is_given_back_once_the_thread_has_given_up() {
        let spinning = Spinning::default();
        assert!(spinning.give(Box::new(|| ())).is_err());
        assert!(spinning.take(Duration::from_micros(1)).is_none());
        assert!(spinning.give(Box::new(|| ())).is_err());
        assert!(spinning.0.lock().is_empty());
    }

    #[test]
    fn every_job_runs_once_or_is_given_back_while_threads_come_and_go() {
        let spinning = Spinning::default();
        let (ran, seen) = mpsc::channel();
        thread::scope(|scope| {
            for number in 0..2_000 {
                let ran = ran.clone();
                if let Err(job) = spinning.give(Box::new(move || ran.send(number).unwrap())) {
                    scope.spawn(|| spinning.run(job, Duration::from_micros(20)));
                }
            }
        });
        let mut seen: Vec<_> = seen.try_iter().collect();
        seen.sort_unstable();
        assert_eq!(seen, Vec::from_iter(0..2_000));
    }

    #[test]
    fn a_thread_that_is_kept_busy_goes_back_to_tokio() {
        let spinning = Spinning::default();
        let (ran, seen) = mpsc::channel();
        let job = || -> Job {
            let ran = ran.clone();
            Box::new(move || ran.send(()).unwrap())
        };
        // Another test may be spinning, and so cut a run short.
        let longest = std::iter::repeat_with(|| {
            thread::scope(|scope| {
                let thread = scope.spawn(|| spinning.run(job(), Duration::from_secs(10)));
                let mut given = 0;
                while !thread.is_finished() && given < 2 * IN_A_ROW {
                    given += usize::from(spinning.give(job()).is_ok());
                }
            });
            seen.try_iter().count()
        });
        assert_eq!(longest.take(1_000).find(|jobs| *jobs >= IN_A_ROW), Some(IN_A_ROW));
    }
}
