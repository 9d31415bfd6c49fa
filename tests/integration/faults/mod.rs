//! The fault run: two nodes under mixed load, while their processes, servers and links fail.
//! `scripts/fault-run` sets `FAULTS` and `SEED`. The seed fixes the faults and the load's choices,
//! and not how they interleave.

mod check;
mod load;
mod rig;

use std::time::{Duration, Instant};

use rand::{RngExt, SeedableRng, rngs::StdRng, seq::SliceRandom};

use self::{
    check::Checker,
    load::Load,
    rig::{Fault, Rig},
};
use crate::kit::*;

fn number(variable: &str, default: u64) -> u64 {
    std::env::var(variable).map_or(default, |it| it.parse().unwrap())
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn nothing_acknowledged_is_lost_and_no_limit_is_passed_whatever_fails() {
    let (count, seed) = (number("FAULTS", Fault::ALL.len() as u64), number("SEED", 1));
    let (mut rig, mut random, started) =
        (Rig::start().await, StdRng::seed_from_u64(seed), Instant::now());
    let load = Load::new(&rig);
    let mut checker = Checker::new(&rig).await;

    let mut recoveries = Vec::new();
    let faults = async {
        for (done, fault) in schedule(count, &mut random).into_iter().enumerate() {
            tokio::time::sleep(Duration::from_millis(random.random_range(200..1200))).await;
            rig.suffer(
                fault,
                random.random_range(0..2),
                Duration::from_millis(random.random_range(100..3000)),
            )
            .await;
            recoveries.push((fault, rig.recovery().await));
            if (done as u64).is_multiple_of(count.div_ceil(5)) {
                checker.keep_checkpoint(&rig).await;
            }
            println!("{:>4} {:?}", done + 1, recoveries[done]);
        }
        load.stop();
    };
    tokio::join!(faults, load.run(seed));

    assert_eq!(checker.breaches(&rig, &load).await, [] as [String; 0]);
    println!(
        "{count} faults with seed {seed} in {:.0?}\n{}\n{}",
        started.elapsed(),
        load.ledger().summary(),
        checker.summary()
    );
    for fault in Fault::ALL {
        let of_kind = || recoveries.iter().filter(|it| it.0 == fault).map(|it| it.1);
        let (serving, feeding) = (
            of_kind().map(|it| it.serving).max().unwrap_or_default(),
            of_kind().map(|it| it.feeding).max().unwrap_or_default(),
        );
        println!(
            "{fault:?}: {} times; at worst, serving after {serving:.1?} and feeding after {feeding:.1?}",
            of_kind().count()
        );
    }

    plant_faults(&rig, &load, &mut checker).await;
    let found = checker.breaches(&rig, &load).await;
    for kind in [
        "times in the log",
        "not on the queue",
        "guesses",
        "worked 2 times",
        "a session that was ended",
        "does not verify",
        "differs from a rebuild",
    ] {
        assert!(found.iter().any(|it| it.contains(kind)), "no `{kind}` among {found:#?}");
    }
    rig.stop().await;
}

/// Each kind once in every round. Those that take long to get over are in every third.
fn schedule(count: u64, random: &mut StdRng) -> Vec<Fault> {
    let rounds = (0..).flat_map(|round| {
        let mut kinds = Fault::ALL.to_vec();
        kinds.retain(|kind| {
            round % 3 == 0
                || !matches!(
                    kind,
                    Fault::KillRabbitMq | Fault::SwallowDatabase | Fault::SwallowBroker
                )
        });
        kinds.shuffle(random);
        kinds
    });
    rounds.take(count as usize).collect()
}

/// What the checker is there to catch: a lockout that is too lax, and a database that loses commits.
async fn plant_faults(rig: &Rig, load: &Load, checker: &mut Checker) {
    rig.admins[0].patch(json!({"lockout": {"threshold": 20}})).await.ok();
    rig.admins[1].get("settings").await.ok();
    load.guess("planted", 0).await.unwrap();
    let code = load.enrol("reused", 0).await.unwrap().backup_codes.remove(0);
    let revived = rig.admins[0].register("revived").await;

    let kept =
        rig.app.number(&format!("SELECT size FROM logs WHERE tenant = '{}'", rig.app.tenant)).await;
    load.use_code("reused", ("backup_code", &code), 0).await.unwrap();
    revived.session.delete("session").await.ok();
    load.ledger().ended_sessions.push(revived.token);
    checker.keep_checkpoint(rig).await;
    rig.recovery().await;
    let lose = format!(
        "DELETE FROM events WHERE $TENANT AND position >= {kept}; UPDATE logs SET size = {kept} WHERE $TENANT; DELETE FROM snapshots"
    );
    rig.app.tamper(&lose).await;
    load.use_code("reused", ("backup_code", &code), 0).await.unwrap();
}
