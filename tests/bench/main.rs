//! The benchmarks. All traffic is simulated, stays on loopback, and ends by itself. An answer that is
//! not the expected one stops the run.

#![expect(clippy::unwrap_used, clippy::panic, reason = "a benchmark that goes wrong should stop")]

mod beside;
mod client;
mod feed;
mod flood;
mod history;
mod peers;
#[path = "../integration/kit/process.rs"]
#[expect(dead_code, reason = "the tests use the rest")]
mod process;
mod rates;
mod scale;
mod stage;
mod traffic;

use crate::stage::Stage;

const PARTS: [&str; 9] =
    ["memory", "logins", "sessions", "refusals", "flood", "feed", "history", "scale", "traffic"];

#[tokio::main(flavor = "current_thread")]
async fn main() {
    let mut parts: Vec<_> = std::env::args().skip(1).filter(|it| it != "--bench").collect();
    let is_known = |part: &String| PARTS.contains(&part.as_str()) || part == "beside";
    assert!(parts.iter().all(is_known), "the parts are {PARTS:?}, and `beside`");
    if parts.is_empty() {
        parts = PARTS.map(str::to_owned).into();
    }
    println!("{} cores, shared by everything", std::thread::available_parallelism().unwrap());
    for part in parts {
        println!("\n== {part}");
        let mut stage = Stage::start().await;
        match part.as_str() {
            "beside" => beside::run(&mut stage).await,
            "memory" => rates::memory(&stage).await,
            "logins" => rates::logins(&stage).await,
            "sessions" => rates::sessions(&stage).await,
            "refusals" => rates::refusals(&stage).await,
            "flood" => flood::run(&stage).await,
            "feed" => feed::run(&mut stage).await,
            "history" => history::run(&mut stage).await,
            "scale" => scale::run(&mut stage).await,
            _ => traffic::run(&stage).await,
        }
        stage.stop().await;
    }
}

/// A size or a count, which the variable of this name can change.
fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |it| it.parse().unwrap())
}

fn percentile(values: &[f64], percent: usize) -> f64 {
    let mut sorted = values.to_vec();
    sorted.sort_by(f64::total_cmp);
    sorted[(sorted.len() * percent).div_ceil(100) - 1]
}

/// Each round's figures, and the median and range of their ratios.
fn compare(what: &str, ours: &[f64], other: &str, theirs: &[f64]) {
    let ratios: Vec<_> = ours.iter().zip(theirs).map(|(ours, theirs)| ours / theirs).collect();
    let [least, median, most] = [1, 50, 100].map(|percent| percentile(&ratios, percent));
    println!(
        "{what}: {median:.2} times {other} ({least:.2} to {most:.2}); {ours:.1?} against {theirs:.1?}"
    );
}
