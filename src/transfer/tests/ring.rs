//! A trace that drops its oldest points.

use super::*;

fn ring(points: u32) -> Bench {
    let mut device = Device { ring_points: Some(points), ..Device::default() };
    add_trace(&mut device, "Active", 0..points);
    Bench::new(device)
}

/// How many points are stored, if they are one unbroken run, in order and none twice.
#[track_caller]
fn unbroken_run(bench: &Bench) -> u32 {
    let seconds = bench.ask("SELECT unixepoch(time) FROM trace_points ORDER BY trace_id, seq");
    let seconds = Vec::from_iter(seconds.iter().map(|text| text.parse::<u32>().unwrap()));
    assert!(seconds.windows(2).all(|pair| pair[1] == pair[0] + 1), "{seconds:?}");
    seconds.len() as u32
}

#[test]
fn only_its_new_points_are_read_and_they_continue_the_stored_trace() {
    let mut bench = ring(200);
    bench.pull();
    record(bench.device(), 0, 200..230);
    assert_eq!(bench.pull().new_trace_points, 30);
    assert!(bench.requests(&[Command::ReadPoint]) < 60);
    assert_eq!((bench.pull().added.traces.known, bench.requests(&[Command::ReadPoint])), (1, 3));
    assert_eq!(unbroken_run(&bench), 230);
    assert_eq!(bench.ask("SELECT point_count, complete, on_device FROM traces"), ["230|1|1"]);
}

#[test]
fn no_point_is_skipped_or_doubled_while_it_records() {
    for every in [3, 7, 55] {
        let mut bench = ring(300);
        bench.client.port().records_every = Some(every);
        (0..3).for_each(|_| drop(bench.pull()));
        bench.client.port().records_every = None;
        bench.pull();
        assert!(unbroken_run(&bench) >= 300, "{every}");
        let newest = bench.device().traces[0].0.end.unwrap().to_string();
        assert_eq!(bench.ask("SELECT max(time) FROM trace_points"), [newest]);
    }
}

#[test]
fn it_goes_on_in_another_row_when_it_is_long_or_has_wholly_turned_over() {
    let mut bench = ring(200);
    for end in (200..=800).step_by(150) {
        record(bench.device(), 0, 200.max(end - 150)..end);
        bench.pull();
    }
    assert_eq!(unbroken_run(&bench), 800);
    record(bench.device(), 0, 800..1100);
    bench.pull();
    assert_eq!(
        bench.ask("SELECT point_count, on_device FROM traces ORDER BY id"),
        ["500|0", "300|0", "200|1"]
    );
}
