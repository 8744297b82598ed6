//! The first thing that a new user runs.

use crate::client::Site;
use crate::sandbox::{Sandbox, assert_has, wait_until};

#[test]
fn the_demo_shows_every_step_and_touches_nothing_of_the_users() {
    let sandbox = Sandbox::new();
    sandbox.write("trackbox.toml", "not even valid");
    sandbox.write("trackbox.sqlite", "the user's");
    let story = sandbox.ok("demo --dir . --duration 2s --db trackbox.sqlite");
    for step in [
        "simulated",
        "Live fixes",
        "tunnel is filled",
        "Second pull: 0 new",
        "Back in NMEA mode",
        "demo --serve",
    ] {
        assert_has(&story, step);
    }
    assert_eq!(sandbox.read("trackbox.sqlite"), "the user's");
    let origins = "SELECT count(*) FROM fixes WHERE origin = 'trace'";
    assert!(
        sandbox.open("demo.sqlite").query_row(origins, [], |row| row.get::<_, u32>(0)).unwrap()
            >= 40
    );
    assert_eq!(sandbox.read("trips.geojson").matches("simulated-van").count(), 7);
    assert!(sandbox.path("demo.qgz").exists());
}

#[test]
fn the_demo_does_not_replace_a_file_that_only_shares_its_name() {
    let sandbox = Sandbox::new();
    sandbox.write("trackbox-demo/zones.geojson", "the user's");
    assert_has(&sandbox.fails(1, "demo"), "zones.geojson is not the demo's to replace");
}

#[test]
fn with_serve_the_van_drives_on_until_the_demo_is_stopped() {
    let sandbox = Sandbox::new();
    let demo = sandbox.start("demo --duration 2s --serve --listen 0 --tiles off");
    let site = Site::of(&demo);
    demo.wait_for("stop with Ctrl-C");
    let place = || site.json("/vehicles")["vehicles"][0]["last_time"].clone();
    let before = place();
    wait_until("a later fix", || place() != before);
    assert_eq!(site.json("/status")["running"], true);
    assert_has(&demo.stop(), "open this in QGIS");
}
