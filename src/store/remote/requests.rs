//! Runs the requests of one remote store: repeats those that fail for now, and names those that fail for good.
//! Every operation of a store is safe to repeat.

use std::collections::HashSet;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::deadline::{CHECK_INTERVAL, Deadline, Teller};
use crate::format::Id;
use crate::store::address::ConnectOptions;
use crate::store::error::StoreResult;
use crate::store::interface::Listed;

/// Each pause is twice the one before, up to the longest.
const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(30);
/// After this long, the user is told that a request is being repeated.
const NOTABLE_TROUBLE: Duration = Duration::from_secs(10);

/// What is known of whether the store answers.
#[derive(Clone, Copy)]
enum Contact {
    /// It may well be mistyped, so it gets little time unless the user has asked for more.
    NotYet,
    Made,
    /// A request has just used up all its time. Those that clean up after it must not do so again.
    Lost,
}

/// A request is given up once it has had this many tries or this much time, but never before the `least` time.
struct Patience {
    tries: u32,
    time: Duration,
    least: Duration,
}

pub struct Requests {
    url: String,
    wait: Duration,
    teller: Teller,
    contact: Mutex<Contact>,
}

impl Requests {
    pub fn new(url: impl ToString, options: &ConnectOptions) -> Requests {
        Requests {
            url: url.to_string().trim_end_matches('/').into(),
            wait: options.wait,
            teller: Teller::new(options.monitor.clone()),
            contact: Mutex::new(Contact::NotYet),
        }
    }

    /// `verb` and `name` say what `attempt` does, and to which file.
    pub fn run<T>(
        &self,
        verb: &str,
        name: &str,
        attempt: impl FnMut(&mut Deadline) -> StoreResult<T>,
    ) -> StoreResult<T> {
        let object = format!("{}/{name}", self.url);
        let request = format!("{verb} {object}");
        self.repeat(&request, attempt).map_err(|error| error.about(&object, format!("cannot {request}")))
    }

    /// For a listing that must start over when it is repeated. No file is handed over twice.
    pub fn list(
        &self,
        dir: &str,
        found: &mut dyn FnMut(Listed),
        mut attempt: impl FnMut(&mut Deadline, &mut dyn FnMut(Listed)) -> StoreResult<()>,
    ) -> StoreResult<()> {
        let mut seen = HashSet::new();
        let mut if_new = |file: Listed| {
            if seen.insert(Id::of(file.name.as_bytes())) {
                found(file);
            }
        };
        self.run("list", dir, |deadline| attempt(deadline, &mut if_new))
    }

    fn repeat<T>(&self, request: &str, mut attempt: impl FnMut(&mut Deadline) -> StoreResult<T>) -> StoreResult<T> {
        let patience = self.patience();
        // A transfer may have moved for an hour before it broke, so time counts from the first failure.
        let mut first_failure = None;
        let mut pause = FIRST_PAUSE;
        let mut tries = 0;
        loop {
            let error = match attempt(&mut Deadline::new(&self.teller, request)) {
                Ok(answer) => {
                    *self.contact.lock() = Contact::Made;
                    return Ok(answer);
                }
                Err(error) if error.is_transient() => error,
                Err(error) => return Err(error),
            };
            tries += 1;
            let trouble = first_failure.get_or_insert_with(Instant::now).elapsed();
            let is_spent = tries >= patience.tries || trouble >= patience.time;
            if is_spent && trouble >= patience.least {
                *self.contact.lock() = Contact::Lost;
                return Err(error);
            }
            if trouble >= NOTABLE_TROUBLE {
                self.teller.tell(request, &error.to_string());
            }
            self.pause(if is_spent { pause.min(patience.least - trouble) } else { pause })?;
            pause = (pause * 2).min(LONGEST_PAUSE);
        }
    }

    fn patience(&self) -> Patience {
        match *self.contact.lock() {
            Contact::NotYet => Patience { tries: 4, time: Duration::from_secs(30), least: self.wait },
            Contact::Made => Patience { tries: 13, time: Duration::from_secs(600), least: self.wait },
            Contact::Lost => Patience { tries: 4, time: Duration::from_secs(30), least: Duration::ZERO },
        }
    }

    /// A short pause is never interrupted, so that one hiccup does not keep an interrupted command from cleaning up.
    fn pause(&self, mut left: Duration) -> StoreResult<()> {
        while left > CHECK_INTERVAL {
            std::thread::sleep(CHECK_INTERVAL);
            self.teller.monitor.check_interrupt()?;
            left -= CHECK_INTERVAL;
        }
        std::thread::sleep(left);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::error::Obstacle;
    use crate::store::error::StoreError;

    #[test]
    fn a_listing_that_starts_over_gives_each_file_once() {
        let mut names = Vec::new();
        let mut tries = ["ab", "bca"].into_iter();
        let requests = Requests::new("test:", &ConnectOptions::default());
        let listed = requests.list("dir", &mut |file| names.push(file.name), |_, found| {
            let files = tries.next().unwrap();
            files.chars().for_each(|name| found(Listed { name: name.into(), size: 0, modified: 0 }));
            if files.len() == 2 { Err(StoreError::transient(Obstacle::Unreachable, "cut")) } else { Ok(()) }
        });
        listed.unwrap();
        assert_eq!(names, ["a", "b", "c"]);
    }
}
