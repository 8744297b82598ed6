//! `[[forward]]` over HTTP. `tests/external` has MQTT and TLS.

use serde_json::{Value, json};

use crate::hook::{Call, Hook};
use crate::receiver::{Server, log, zone};
use crate::sandbox::{DATABASE, Sandbox, assert_has, wait_until};

/// Two zones that the van of [`log`] has crossed by its second 1,000.
fn sandbox_with(settings: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    for (name, south) in [("Depot", 45.005), ("Site", 45.02)] {
        sandbox.write("zone.geojson", zone(name, south, south + 0.005));
        sandbox.ok("import zone.geojson");
    }
    sandbox.write("trackbox.toml", settings);
    sandbox
}

fn hook_at(hook: &Hook, more: &str) -> String {
    format!("[[forward]]\nurl = 'http://{}/s3cret-path'\n{more}\n", hook.address)
}

fn wait_for_target(sandbox: &Sandbox, key: &str, value: u32) -> Value {
    wait_until(key, || sandbox.status()["forward"][0][key] == value);
    sandbox.status()["forward"][0].clone()
}

#[test]
fn events_arrive_in_order_through_cuts_refusals_and_a_kill() {
    let hook = Hook::new();
    let sandbox = sandbox_with(&hook_at(&hook, ""));
    let (collector, mut feed) = sandbox.logging("");
    feed.send(&log(0..1000));

    let first = hook.next();
    assert_eq!(first.event(), "zone_entry Depot");
    assert_has(&first.head, "POST /s3cret-path HTTP/1.1\r\n");
    assert_has(&first.head, &format!("idempotency-key: {}", first.body["id"].as_str().unwrap()));
    let stored = sandbox.json("export events");
    for part in ["type", "geometry", "properties"] {
        assert_eq!(first.body[part], stored["features"][0][part]);
    }
    let body = first.body.clone();
    drop(first);
    assert_eq!(hook.next().answer("503 Busy").body, body);
    assert_eq!(hook.next().answer("204 Taken").body, body);
    assert_eq!(hook.next().answer("429 Slow\r\nRetry-After: 3000").event(), "zone_exit Depot");

    // Logging goes on while the target waits as it was told.
    sandbox.wait_for_status("429 Too Many Requests");
    feed.send(&log(1000..1100));
    sandbox.wait_for_count("fixes", 1100);
    let target = wait_for_target(&sandbox, "backlog", 3);
    assert_has(target["problem"].as_str().unwrap(), "cannot forward events to 127.0.0.1");
    assert!(!hook.has_a_call());
    drop(collector);

    let _running = sandbox.logging("");
    let rest = [(); 3].map(|()| hook.next().answer("200 OK").event());
    assert_eq!(rest, ["zone_exit Depot", "zone_entry Site", "zone_exit Site"]);
    let target = wait_for_target(&sandbox, "sent", 4);
    assert_eq!((&target["backlog"], &target["problem"]), (&json!(0), &Value::Null));
    assert_has(&sandbox.run("status").out, "0 waiting, 0 skipped, 4 sent, the last at 20");
}

#[test]
fn a_wrong_token_loses_nothing_and_a_rejected_message_blocks_nothing() {
    let hook = Hook::new();
    let more = "headers_file = 'headers'\nheaders = { X-Key = 'k-${KEY}' }\nkind = 'zone_entry'";
    let sandbox = sandbox_with(&hook_at(&hook, more));
    let source = Server::new();
    let mut command = sandbox.command(&format!("run --port {}", source.url()));
    let collector = sandbox.spawn(command.env("KEY", "s3cret-key"));
    sandbox.wait_for_status("cannot read headers");
    sandbox.write("headers", "\u{feff}Authorization: Bearer s3cret-old\r\n");
    source.accept().send(&log(0..1000));

    assert_has(&hook.next().answer("401 No\r\nRetry-After: 3000").head, "x-key: k-s3cret-key\r\n");
    let mut shown = sandbox.wait_for_status("401 Unauthorized (hint: check the token").out;
    sandbox.write("headers", "Authorization: Bearer s3cret-new");
    let call = hook.next();
    assert_has(&call.head, "authorization: Bearer s3cret-new\r\n");
    assert_eq!(call.answer("422 No").event(), "zone_entry Depot");
    assert_eq!(hook.next().answer("200 OK").event(), "zone_entry Site");
    assert_eq!(wait_for_target(&sandbox, "sent", 1)["skipped"], 1);

    assert_has(&sandbox.fails(1, "config check"), "forward[1]: the variable KEY is not set");
    shown += &sandbox.status().to_string();
    shown += &collector.stop();
    shown += &String::from_utf8_lossy(&std::fs::read(sandbox.path(DATABASE)).unwrap());
    assert!(!shown.contains("s3cret"));
}

#[test]
fn a_redirect_is_not_followed_and_a_mended_url_gets_the_backlog() {
    let (hook, elsewhere) = (Hook::new(), Hook::new());
    let sandbox = sandbox_with(&hook_at(&hook, "zone = 'Site'"));
    let (_collector, mut feed) = sandbox.logging("");
    feed.send(&log(0..1000));
    hook.next().answer(&format!("307 There\r\nLocation: http://{}/", elsewhere.address));
    sandbox.wait_for_status("set url to the address that it redirects to");
    assert!(!elsewhere.has_a_call());

    sandbox.write("trackbox.toml", hook_at(&elsewhere, "zone = 'Site'"));
    let events = [(); 2].map(|()| elsewhere.next().answer("200 OK").event());
    assert_eq!(events, ["zone_entry Site", "zone_exit Site"]);
}

#[test]
fn positions_go_to_a_tracking_server_over_one_connection_while_another_target_is_mute() {
    let (mute, hook) = (Hook::new(), Hook::new());
    let osmand = format!("[[forward]]\nurl = 'osmand+http://{}'\nevery = '1m'\n", hook.address);
    let others = hook_at(&mute, "send = 'positions'") + &hook_at(&hook, "vehicle = 'another'");
    let sandbox = sandbox_with(&(osmand + &others));
    let (collector, mut feed) = sandbox.logging("--vehicle a&b");
    feed.send(&log(610..800));

    let unanswered = mute.next();
    assert_eq!(unanswered.body["topic"], "owntracks/trackbox/a&b");
    for second in [610, 670, 730, 790] {
        let call = hook.next();
        let time = 1_749_591_000 + second;
        assert_has(
            &call.answer("200 OK").head,
            &format!("GET /?id=a%26b&timestamp={time}&lat=45.0"),
        );
        assert_has(&call.head, "&lon=7&speed=19.44&bearing=0&altitude=250&hdop=1 HTTP/1.1");
        assert_eq!(call.line, 0);
    }
    sandbox.wait_for_status("4 sent");
    collector.stop();
    assert!(!hook.has_a_call());
    assert_eq!(sandbox.count("outbox"), 7);
}

/// The method of an OsmAnd request, and the second of its position in [`log`].
fn method_and_second(call: &Call) -> (&str, u64) {
    let (method, rest) = call.head.split_once(' ').unwrap();
    let time = rest.split_once("timestamp=").unwrap().1.split('&').next().unwrap();
    (method, time.parse::<u64>().unwrap() - 1_749_591_000)
}

/// The mock follows Traccar's `WebServer`, which passes a POST for `/` on to its OsmAnd decoder and
/// answers a GET with its page. The decoder answers 400 for an unknown device.
#[test]
fn positions_reach_traccars_web_port_by_post() {
    let hook = Hook::new();
    let sandbox = sandbox_with(&format!("[[forward]]\nurl = 'osmand+http://{}'", hook.address));
    let (_collector, mut feed) = sandbox.logging("");
    feed.send(&log(0..70));
    for (second, status) in [(0, "400 Bad Request"), (30, "200 OK")] {
        assert_eq!(method_and_second(hook.next().answer_with_page("200 OK")), ("GET", second));
        assert_eq!(method_and_second(hook.next().answer_with(status, "")), ("POST", second));
    }
    assert_eq!(method_and_second(hook.next().answer_with_page("200 OK")), ("GET", 30));
    let call = hook.next();
    assert_eq!(method_and_second(call.answer_with("200 OK", "")), ("POST", 60));
    assert_has(&call.head, "POST /?id=default&timestamp=");
    assert_has(&call.head, "content-length: 0\r\n");
    assert_eq!(wait_for_target(&sandbox, "sent", 2)["skipped"], 1);
}

#[test]
fn a_receiver_that_knows_only_get_has_it_again_after_a_web_page_in_between() {
    let hook = Hook::new();
    let sandbox = sandbox_with(&format!("[[forward]]\nurl = 'osmand+http://{}'", hook.address));
    let (_collector, mut feed) = sandbox.logging("");
    feed.send(&log(0..40));
    assert_eq!(method_and_second(hook.next().answer_with_page("200 OK")), ("GET", 0));
    assert_eq!(method_and_second(hook.next().answer_with_page("400 No")), ("POST", 0));
    for second in [0, 30] {
        assert_eq!(method_and_second(hook.next().answer("200 OK")), ("GET", second));
    }
    assert_eq!(wait_for_target(&sandbox, "sent", 2)["skipped"], 0);
}

#[test]
fn a_passing_fault_does_not_send_positions_by_post_to_a_receiver_that_ignores_it() {
    let hook = Hook::new();
    let sandbox = sandbox_with(&format!("[[forward]]\nurl = 'osmand+http://{}'", hook.address));
    let (_collector, mut feed) = sandbox.logging("");
    feed.send(&log(0..40));
    assert_eq!(method_and_second(hook.next().answer("404 Not Found")), ("GET", 0));
    assert_eq!(method_and_second(hook.next().answer("200 OK")), ("POST", 0));
    for second in [0, 30] {
        assert_eq!(method_and_second(hook.next().answer("200 OK")), ("GET", second));
    }
    assert_eq!(wait_for_target(&sandbox, "sent", 2)["skipped"], 0);
}

#[test]
fn neither_a_web_page_nor_a_conflict_is_the_end_of_a_message() {
    let (events, positions) = (Hook::new(), Hook::new());
    let targets = hook_at(&events, "") + &hook_at(&positions, "send = 'positions'");
    let sandbox = sandbox_with(&targets);
    let (_collector, mut feed) = sandbox.logging("");
    feed.send(&log(0..1000));
    let hooks = [&events, &positions];
    let bodies = hooks.map(|hook| hook.next().answer_with_page("200 OK").body.clone());
    sandbox.wait_for_status("200 OK with a web page");
    for status in ["409 Conflict", "200 OK\r\nContent-Type: text/html"] {
        assert_eq!(hooks.map(|hook| hook.next().answer(status).body.clone()), bodies);
    }
    assert_eq!(events.next().event(), "zone_exit Depot");
}

#[test]
fn a_message_that_always_fails_is_set_aside_and_kept() {
    let hook = Hook::new();
    let sandbox = sandbox_with(&hook_at(&hook, "headers_file = 'headers'"));
    sandbox.write("headers", "X-Try: 0");
    let (collector, mut feed) = sandbox.logging("");
    feed.send(&log(0..1000));
    let mut taken = Vec::new();
    for attempt in 1.. {
        let call = hook.next();
        if call.event() == "zone_entry Depot" {
            // A changed file ends the backoff, which would take half a minute.
            sandbox.write("draft", format!("X-Try: {attempt}"));
            std::fs::rename(sandbox.path("draft"), sandbox.path("headers")).unwrap();
            call.answer("500 No");
        } else {
            taken.push(call.answer("200 OK").event());
        }
        if taken.len() == 3 {
            break;
        }
    }
    assert_eq!(taken, ["zone_exit Depot", "zone_entry Site", "zone_exit Site"]);
    let target = wait_for_target(&sandbox, "sent", 3);
    assert_eq!([&target["backlog"], &target["set_aside"], &target["skipped"]], [0, 1, 0]);
    collector.stop();
    assert_has(&sandbox.run("status").out, "events to 127.0.0.1 has set aside 1 message");

    // A collector that starts tries it once.
    let _running = sandbox.logging("");
    assert_eq!(hook.next().answer("500 No").event(), "zone_entry Depot");
    let listed = sandbox.json("outbox list --json");
    let id = listed[0]["id"].as_str().unwrap();
    assert_has(&sandbox.ok("outbox list"), "default  zone_entry \"Depot\": it answers 500");
    assert_has(&sandbox.fails(2, &format!("outbox drop {id} typo")), "no message \"typo\"");
    assert_has(&sandbox.fails(2, "outbox retry --all --target typo"), "no target \"typo\"");
    sandbox.ok(&format!("outbox retry {id}"));
    assert_eq!(hook.next().answer("200 OK").body["id"], id);
    assert_eq!(wait_for_target(&sandbox, "sent", 4)["set_aside"], 0);
}

#[test]
fn the_owntracks_recorder_is_told_the_vehicle_unless_the_user_names_the_device() {
    let hooks = [(); 4].map(|()| Hook::new());
    let cases = [
        ("/pub", "", ["trackbox", "S%C3%BCd%2F1"].map(Some)),
        ("/pub", "topic = 'owntracks/{vehicle}/gps'", ["S%C3%BCd%2F1", "gps"].map(Some)),
        (
            "/pub",
            "topic = '{vehicle}'\nheaders = { X-Limit-U = 'a' }",
            ["a", "S%C3%BCd%2F1"].map(Some),
        ),
        ("/pub?u=a&d=b", "", [None, None]),
    ];
    let targets = hooks.iter().zip(&cases).map(|(hook, (path, more, _))| {
        format!("[[forward]]\nurl = 'http://{}{path}'\nsend = 'positions'\n{more}\n", hook.address)
    });
    let sandbox = sandbox_with(&String::from_iter(targets));
    let (_collector, mut feed) = sandbox.logging("--vehicle Süd/1");
    feed.send(&log(0..20));
    for (hook, (.., expected)) in hooks.iter().zip(cases) {
        let head = hook.next().head;
        let value = |name| head.lines().find_map(|line| line.strip_prefix(name));
        assert_eq!(["x-limit-u: ", "x-limit-d: "].map(value), expected);
    }
}

/// Home Assistant answers an unknown webhook id with an empty 200, and a position with JSON.
#[test]
fn a_webhook_that_home_assistant_does_not_know_shows_in_the_status() {
    let hook = Hook::new();
    let url = format!("http://{}/api/webhook/s3cret", hook.address);
    let sandbox = sandbox_with(&format!("[[forward]]\nurl = '{url}'\nsend = 'positions'"));
    let (_collector, mut feed) = sandbox.logging("");
    feed.send(&log(0..20));
    hook.next().answer_with("200 OK", "");
    assert!(!sandbox.wait_for_status("to an unknown webhook id").out.contains("s3cret"));
    feed.send(&log(20..50));
    hook.next().answer_with("200 OK\r\nContent-Type: application/json", "[]");
    wait_until("the recovery", || sandbox.status()["forward"][0]["problem"].is_null());
}

#[test]
fn a_misspelt_zone_shows_in_the_status_and_each_target_in_the_metrics() {
    let hook = Hook::new();
    let sandbox = sandbox_with(&hook_at(&hook, "zone = ['Site', 'depot']\nname = 'a \"b\"'"));
    let (_collector, mut feed) = sandbox.logging("");
    feed.send(&log(0..1000));
    hook.next().answer("400 No");
    hook.next().answer("500 No\r\nRetry-After: 3000");
    sandbox.wait_for_status("there is no zone \"depot\"");
    sandbox.wait_for_status("500 Internal Server Error");
    let (_server, site) = sandbox.serve("");
    let metrics = site.get("/metrics", &[]).text();
    for (name, value) in [
        ("backlog_messages", 1),
        ("skipped_total", 1),
        ("sent_total", 0),
        ("failing", 1),
        ("set_aside_messages", 0),
    ] {
        assert_has(
            &metrics,
            &format!("trackbox_forward_{name}{{target=\"a \\\"b\\\"\"}} {value}\n"),
        );
    }
}

#[test]
fn retention_waits_for_a_target_only_while_it_is_configured() {
    let mute = Hook::new();
    let sandbox =
        sandbox_with(&format!("retention = '100s'\n{}", hook_at(&mute, "name = 'alarm'")));
    let (collector, mut feed) = sandbox.logging("");
    feed.send(&log(0..1000));
    sandbox.wait_for_status("until the forwarding of alarm has it");
    std::fs::create_dir(sandbox.path("elsewhere")).unwrap();
    let mut prune = sandbox.command(&format!("db prune --before 1d --db ../{DATABASE}"));
    let said = prune.current_dir(sandbox.path("elsewhere")).output().unwrap().stdout;
    assert_has(&String::from_utf8_lossy(&said), "the forwarding of alarm has yet to send");
    assert_eq!((sandbox.count("events"), sandbox.count("outbox")), (4, 4));

    sandbox.write("trackbox.toml", "retention = '100s'");
    collector.wait_for("alarm is no longer in the settings, so its 4 messages are dropped");
    wait_until("the pruning", || sandbox.count("fixes") == 101);
    assert_eq!(sandbox.status()["forward"], json!([]));
}
