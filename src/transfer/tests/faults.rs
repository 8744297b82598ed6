//! Pulls (downloads) over a faulty line, and from a handset that refuses or garbles records.
//!
//! The faults are the simulator's. For example, `dead=75` makes the line die after 75 requests.

use super::*;

#[test]
fn every_fault_alone_and_all_together_end_in_the_same_file() {
    let kinds = [
        "lost",
        "deaf",
        "corrupt",
        "late",
        "doubled",
        "split",
        "noise",
        "false-start",
        "refusal",
        "restart",
    ];
    let alone = kinds.map(|kind| format!("{kind}=10"));
    let together = kinds.map(|kind| format!("{kind}=25"));
    let expected = clean_contents();
    for (faults, seed) in alone.chunks(1).chain([&together[..]; 4]).zip(1..) {
        let mut fixture = Fixture::new(sample_device());
        fixture.set_faults(&faults.iter().map(String::as_str).collect::<Vec<_>>(), seed);
        assert_eq!(fixture.pull().unreadable, 0, "{faults:?}");
        assert!(fixture.contents() == expected, "{faults:?}");
    }
}

#[test]
fn a_pull_that_is_cut_says_where_and_the_next_goes_on_from_there() {
    let mut fixture = Fixture::new(sample_device());
    fixture.set_faults(&["dead=75"], 0);
    let (report, failure) = fixture.try_pull();
    let expected =
        "stopped at 21 of 30 points of trace 1 of 3 (\"First\"): the handset does not answer";
    assert_eq!((failure.unwrap().to_string().as_str(), report.new_trace_points), (expected, 20));
    assert_eq!(
        fixture.query("SELECT point_count, complete, geom NOT NULL FROM traces"),
        ["20|0|1"]
    );

    fixture.set_faults(&[], 0);
    fixture.pull();
    // Two points to recognise the first trace, its other ten, and all of the last trace.
    assert_eq!(fixture.requests(&[Command::ReadPoint]), 2 + 10 + 20);
    assert!(fixture.contents() == clean_contents());
}

#[test]
fn an_incomplete_listing_marks_nothing_as_gone() {
    for fault in ["dead=10", "unreadable=2"] {
        let mut fixture = Fixture::new(sample_device());
        fixture.pull();
        fixture.set_faults(&[fault], 0);
        assert_eq!(fixture.try_pull().0.gone, 0, "{fault}");
        assert!(fixture.contents() == clean_contents(), "{fault}");
    }
}

#[test]
fn an_unreadable_record_is_kept_raw_and_the_rest_is_pulled() {
    let mut fixture = Fixture::new(sample_device());
    fixture.set_faults(&["unreadable=1"], 0);
    let report = fixture.pull();
    assert_eq!(
        (report.unreadable, report.added.waypoints.new, report.new_trace_points),
        (3, 39, 48)
    );
    assert!(
        report.problems[1].starts_with("point 1 of trace 1 is unreadable"),
        "{:?}",
        report.problems
    );
    let raw = "SELECT count(*) FROM raw_points WHERE problem NOT NULL
               AND instr(reply, CAST('?.?' AS BLOB))";
    assert_eq!(fixture.query(raw), ["2"]);
    assert_eq!(fixture.pull().added.traces.known, 3);
}

#[test]
fn refused_points_are_asked_for_again_by_the_next_pull() {
    let mut fixture = Fixture::new(sample_device());
    let withheld = fixture.device().traces[0].points.split_off(10);
    let failure = fixture.try_pull().1.unwrap().to_string();
    assert!(failure.starts_with("stopped at 18 of 30 points of trace 1"), "{failure}");
    assert_eq!(fixture.query("SELECT point_count, complete FROM traces"), ["10|0", "0|1", "20|1"]);
    fixture.device().traces[0].points.extend(withheld);
    fixture.pull();
    assert!(fixture.contents() == clean_contents());
}

#[test]
fn records_that_are_always_refused_hold_up_none_after_them() {
    let mut fixture = Fixture::new(sample_device());
    let numbers = |numbers: std::ops::Range<u32>| numbers.map(|n| n.to_string().into_bytes());
    fixture.client.port().refused = numbers(5..15).collect();
    let report = fixture.pull();
    assert_eq!((report.added.waypoints.new, report.new_trace_points), (30, 30));
    record(fixture.device(), 0, 30..40);
    assert_eq!(fixture.pull().new_trace_points, 10);
}

#[test]
fn a_line_that_dies_at_any_request_is_waited_for_only_once() {
    for requests in 80..90 {
        let mut fixture = Fixture::new(sample_device());
        fixture.set_faults(&[&format!("dead={requests}")], 0);
        assert!(fixture.try_pull().1.is_some());
        let unanswered = fixture.client.port().requests.len() - requests;
        assert!(unanswered <= 14, "{unanswered} requests after {requests}");
    }
}
