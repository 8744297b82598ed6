//! Planning a push (an upload to a handset) and carrying it out, also over a faulty line and after
//! an interruption.

use Command::{CreateRoute, CreateTrace, CreateWaypoint, WriteMembers, WritePoints};

use super::*;
use crate::format::Item;
use crate::model::{Route, Trace};
const WRITES: [Command; 5] = [CreateWaypoint, CreateRoute, WriteMembers, CreateTrace, WritePoints];

/// The records to push. [`sample_device`] has the first of them already.
fn file() -> Vec<Item> {
    let known = Waypoint::new("点 2", place(200, 0));
    let members = (0..19).map(|n| Waypoint::new("", place(0, -100 * n))).chain([known.clone()]);
    let point =
        |n: u32| TracePoint { time: Some(second(9000 + n)), ..TracePoint::at(place(10 * n, 900)) };
    vec![
        Item::Waypoint(known),
        Item::Waypoint(Waypoint::new("Gate, north 🚚", place(0, 50))),
        // In GBK this name happens to be valid UTF-8 as well.
        Item::Waypoint(Waypoint::new("陆", place(0, 70))),
        Item::Route(Route { name: "Round".into(), points: members.collect() }),
        Item::Trace(Trace { name: "Walk".into(), points: (0..40).map(point).collect() }),
    ]
}

impl Fixture {
    fn plan(&mut self) -> crate::error::Result<PushPlan> {
        self.client.port().requests.clear();
        PushPlan::new(
            PushInput::new(file(), &self.dialect)?,
            &mut self.client,
            &self.dialect,
            &mut |_| {},
        )
    }

    fn push(&mut self) -> crate::error::Result<Vec<String>> {
        push(&self.plan()?, &mut self.client, &self.dialect, &mut |_| {})
    }

    fn memory(&mut self) -> String {
        let Device { waypoints, routes, traces, .. } = self.device();
        format!("{waypoints:?} {routes:?} {traces:?}")
    }
}

fn memory_after_a_clean_push() -> String {
    let mut fixture = Fixture::new(sample_device());
    fixture.push().unwrap();
    fixture.memory()
}

#[test]
fn the_plan_appends_skips_what_is_there_and_says_which_names_change() {
    let mut fixture = Fixture::new(sample_device());
    let plan = fixture.plan().unwrap();
    let steps = plan.describe();
    assert_eq!(
        steps[..3],
        [
            "add waypoint 41 \"Gate north _\"",
            "add waypoint 42 \"陆\"",
            "add waypoint 43 \"Round 1\""
        ]
    );
    assert_eq!(
        steps[21..],
        ["add route 3 \"Round\", 20 members", "add trace 4 \"Walk\", 40 points"]
    );
    assert_eq!(plan.notes[0], "the name \"Gate, north 🚚\" will change to \"Gate north _\"");
    assert!(plan.notes[1].contains("pulled back as \"½\""));
    assert_eq!((plan.skipped, fixture.requests(&WRITES)), (1, 0));
}

#[test]
fn a_second_push_adds_nothing_and_a_pull_invents_no_times() {
    let mut fixture = Fixture::new(sample_device());
    assert_eq!(fixture.push().unwrap(), [""; 0]);
    assert_eq!(fixture.device().waypoints[..40], sample_device().waypoints);
    assert_eq!(fixture.device().routes[2].members, (43..=61).chain([2]).collect::<Vec<_>>());
    fixture.push().unwrap();
    assert_eq!(fixture.requests(&WRITES), 0);

    assert_eq!(fixture.pull().added.fixes.new, 50);
    assert_eq!(
        fixture.query("SELECT count(*), count(time) FROM trace_points WHERE trace_id = 4"),
        ["40|0"]
    );
    assert_eq!(fixture.pull().added.traces.known, 4);
}

#[test]
fn a_bad_line_neither_loses_nor_doubles_a_write() {
    let expected = memory_after_a_clean_push();
    for seed in 0..8 {
        let mut fixture = Fixture::new(sample_device());
        fixture.set_faults(
            &[
                "lost=12",
                "deaf=12",
                "doubled=3",
                "late=20",
                "corrupt=20",
                "refusal=30",
                "restart=30",
            ],
            seed,
        );
        fixture.push().unwrap();
        assert!(fixture.memory() == expected, "seed {seed}");
    }
}

#[test]
fn a_push_that_is_cut_anywhere_is_finished_by_the_next() {
    let expected = memory_after_a_clean_push();
    // The plan has been made by the 125th request, so these cuts fall among the writes.
    for requests in 125..165 {
        let mut fixture = Fixture::new(sample_device());
        fixture.set_faults(&[&format!("dead={requests}")], 0);
        assert!(fixture.push().unwrap_err().to_string().starts_with("stopped after"));
        fixture.set_faults(&[], 0);
        fixture.push().unwrap();
        assert!(fixture.memory() == expected, "cut after {requests}");
    }
}

#[test]
fn a_record_that_reads_back_wrong_stops_the_push() {
    let mut fixture = Fixture::new(Device::default());
    fixture.set_faults(&["unreadable=2"], 0);
    assert!(
        fixture
            .push()
            .unwrap_err()
            .to_string()
            .contains("waypoint 2 \"Gate north _\": it reads back differently")
    );
    assert_eq!(fixture.requests(&WRITES), 2);
}

#[test]
fn nothing_is_sent_to_a_handset_whose_records_cannot_be_read() {
    let mut fixture = Fixture::new(sample_device());
    fixture.device().dialect.set("coordinates", "ddmm").unwrap();
    assert!(fixture.push().unwrap_err().to_string().contains("nothing is sent"));
    assert_eq!(fixture.requests(&WRITES), 0);
}

#[test]
fn a_route_cut_short_is_finished_also_where_the_handset_states_what_arrived() {
    let mut fixture = Fixture::new(sample_device());
    fixture.push().unwrap();
    let DeviceRoute { header, members } = &mut fixture.device().routes[2];
    members.truncate(16);
    header.member_count = 16;
    assert_eq!(fixture.plan().unwrap().describe(), ["finish route 3 \"Round\", 20 members"]);
}

#[test]
fn a_finished_trace_that_merely_begins_alike_is_not_extended() {
    let mut fixture = Fixture::new(sample_device());
    fixture.push().unwrap();
    let DeviceTrace { header, points } = &mut fixture.device().traces[3];
    points.truncate(16);
    header.points = 16;
    header.distance_m = Some(150.0);
    assert_eq!(fixture.plan().unwrap().describe(), ["add trace 5 \"Walk\", 40 points"]);
}
