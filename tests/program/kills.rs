//! kill -9 at random moments. `KILLS=200 cargo test --release kills` is the long form.

use std::time::Duration;

use crate::receiver::{Server, log};
use crate::sandbox::{Sandbox, assert_has};

#[test]
fn a_kill_leaves_a_sound_file_with_all_that_was_committed_and_nothing_twice() {
    let kills = std::env::var("KILLS").map_or(4, |kills| kills.parse().unwrap());
    let (sandbox, mut random, mut sent) = (Sandbox::new(), fastrand::Rng::with_seed(9), 0);
    for _ in 0..kills {
        let server = Server::new();
        let collector =
            sandbox.start(&format!("run --port {} --commit-interval 20ms", server.url()));
        // Some kills come during the start, the first perhaps while the file is being created.
        if random.u8(..5) == 0 || sent == 0 {
            std::thread::sleep(Duration::from_micros(random.u64(..30_000)));
            drop(collector);
            sent = sent.max(1);
            continue;
        }
        let mut feed = server.accept();
        // As after a cut, some of what comes is known already.
        let mut next = sandbox.count("fixes").saturating_sub(5);
        for _ in 0..random.u32(1..60) {
            let end = next + random.u32(1..25);
            feed.send(&log(next..end));
            (next, sent) = (end, sent.max(end));
            std::thread::sleep(Duration::from_micros(random.u64(..20_000)));
        }
        // The last instant before the silence must be committed without any further input.
        if random.bool() {
            sandbox.wait_for_count("fixes WHERE altitude_m NOT NULL", next);
        }
        let committed = sandbox.count("fixes");
        drop(collector);

        assert_has(&sandbox.ok("db check"), "ok");
        let stored = sandbox.count("fixes");
        assert!((committed..=sent).contains(&stored), "{stored} is not in {committed}..={sent}");
        let seconds = "SELECT coalesce(unixepoch(max(time)) - unixepoch(min(time))
                       + 1, 0), count(DISTINCT time) FROM fixes";
        assert_eq!(sandbox.ask(seconds), [format!("{stored}|{stored}")]);
    }
    let trips = sandbox.ok("report trips");
    sandbox.ok("db rebuild");
    assert_eq!(sandbox.ok("report trips"), trips);
}
