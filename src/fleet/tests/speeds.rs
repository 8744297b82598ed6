//! Top speeds and speeding.

use super::*;

#[test]
fn speeding_is_judged_by_the_zone_or_else_by_the_general_limit() {
    let drive = parked().go(100, 20.0).go(3, 40.0).go(20, 20.0).go(60, 40.0).go(10, 20.0);
    let mut findings = drive.findings(vec![zone("village", 500.0, 1500.0, Some(50.0))]);
    findings.events.retain(|event| event.kind == EventKind::Speeding);
    let limits: Vec<_> = findings.events.iter().map(|event| event.speed_limit_kmh).collect();
    assert_eq!(limits, [Some(50.0), Some(130.0)]);
    assert_eq!(kinds(&findings), [("speeding", Some("village")), ("speeding", None)]);
    assert_eq!((findings.events[1].time, findings.events[1].end), (second(724), Some(second(783))));
}
