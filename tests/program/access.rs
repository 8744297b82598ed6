//! Who gets to see the movements.

use std::io::{Read, Write};
use std::net::TcpStream;

use crate::client::link;
use crate::receiver::log;
use crate::sandbox::{DATABASE, Sandbox, assert_has, wait_until};

const TOKEN: &str = "open:sesame-4711";
const BEARER: &str = "Authorization: Bearer open:sesame-4711";
/// "qgis:open:sesame-4711"
const BASIC: &str = "Authorization: Basic cWdpczpvcGVuOnNlc2FtZS00NzEx";
const BROWSER: &str = "Accept: text/html,*/*";

fn with_token() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.import(DATABASE, log(0..10));
    sandbox.write("token", format!("\u{FEFF} {TOKEN} \r\n\r\n"));
    sandbox
}

#[test]
fn without_a_token_only_this_computers_names_are_answered() {
    let sandbox = with_token();
    let (_server, site) = sandbox.serve("");
    for ours in ["Host: localhost:81", "Host: LOCALHOST", "Host: 127.0.0.1", "Host: [::1]:81"] {
        assert_eq!(site.get("/status", &[ours]).status, 200, "{ours}");
    }
    for foreign in [
        &["Host: example.org"][..],
        &["Host: localhost.example.org"],
        &["Host: 127.0.0.1.example.org:81"],
        &["Host: example.org", "X-Forwarded-Host: localhost"],
        &["X-Forwarded-Host: example.org"],
        &["X-Forwarded-For: 192.0.2.7"],
    ] {
        let answer = site.get("/status", foreign);
        assert_eq!(answer.status, 403, "{foreign:?}");
        assert_has(&answer.text(), "token file");
    }
}

#[test]
fn every_route_says_without_the_token_which_methods_it_allows() {
    let sandbox = with_token();
    let (_server, site) = sandbox.serve("--token-file token");
    for path in ["/", "/collections/fixes/items", "/collections/zones/items/1", "/status", "*"] {
        let answer = site.send(&format!("OPTIONS {path}"), &[], "");
        assert_eq!((answer.status, answer.header("allow")), (204, Some("GET, HEAD, OPTIONS")));
        assert!(answer.body.is_empty());
    }
    assert_eq!(site.send("OPTIONS /sign-out", &[], "").header("allow"), Some("POST, OPTIONS"));
    let refused = site.send("PUT /status", &[], "");
    assert_eq!((refused.status, refused.header("allow")), (405, Some("GET, HEAD, OPTIONS")));
}

#[test]
fn a_browser_gets_an_error_as_a_page_and_a_script_as_json() {
    let sandbox = with_token();
    let (_server, site) = sandbox.serve("");
    let foreign = "Host: example.org";
    for (path, host, status, words) in [
        ("/", foreign, 403, "Without a token, this server answers only"),
        ("/no/such/page", "Host: localhost", 404, "href=\"./../../page/theme.css\""),
        ("/day?%3Cb%3E", "Host: localhost", 400, "&lt;b&gt;"),
    ] {
        let page = site.get(path, &[host, BROWSER]);
        assert_eq!(page.status, status);
        assert_eq!(page.header("content-type"), Some("text/html; charset=utf-8"));
        assert_has(&page.text(), words);
        let json = site.get(path, &[host]);
        assert_eq!((json.status, json.header("content-type")), (status, Some("application/json")));
    }
    assert_eq!(
        site.get("/none?f=json", &[BROWSER]).header("content-type"),
        Some("application/json")
    );
    assert_eq!(site.get("/page/theme.css", &[foreign]).status, 200);
}

#[test]
fn an_open_address_or_a_useless_token_file_is_refused_at_the_start() {
    let sandbox = with_token();
    assert_has(&sandbox.fails(2, "serve --listen 0.0.0.0:0"), "needs a token");
    sandbox.write("open.toml", "[serve]\nlisten = '[::]:0'");
    assert_has(&sandbox.fails(2, "config check --config open.toml"), "token_file under [serve]");
    assert_has(&sandbox.fails(2, "run --config open.toml"), "needs a token");
    sandbox.write("blank", " \n");
    sandbox.write("two", "# the token\nsecret-secret-secret");
    for (file, words) in [("blank", "no token"), ("two", "one line"), ("none", "cannot read none")]
    {
        let complaint = sandbox.fails(1, &format!("serve --listen 0 --token-file {file}"));
        assert_has(&complaint, words);
        assert!(!complaint.contains("secret"));
    }
}

#[test]
fn every_route_with_data_wants_the_token_which_is_never_logged() {
    let sandbox = with_token();
    let (server, site) = sandbox.serve("--token-file token");
    let day = "vehicle=default&date=2025-06-10";
    for path in
        "/ /api /conformance /collections /collections/fixes/items/1 /status /metrics /setup"
            .split(' ')
            .map(String::from)
            .chain(["/vehicles".into(), "/outline".into(), format!("/day?{day}")])
            .chain(["/vehicles/changes", "/events", "/places", "/reports/trips"].map(String::from))
            .chain([format!("/download?{day}&format=gpx")])
    {
        let refused = site.get(&path, &[]);
        assert_eq!(refused.status, 401, "{path}");
        assert_has(refused.header("www-authenticate").unwrap(), "Basic");
        assert_eq!([BEARER, BASIC].map(|way| site.get(&path, &[way]).status), [200; 2], "{path}");
    }
    assert_eq!(site.get("/page/../status", &[]).status, 401);
    assert_eq!(site.get("/status", &["Authorization: Bearer open:sesame"]).status, 401);
    assert!(!server.stop().contains("sesame"));
}

#[test]
fn signing_in_sets_a_strict_cookie_that_ends_when_the_token_is_changed() {
    let sandbox = with_token();
    let (server, site) = sandbox.serve("--token-file token");
    let form = site.get("/", &[BROWSER]);
    assert_eq!(form.status, 401);
    assert_has(&form.text(), "type=\"password\"");
    let wrong = site.send("POST /sign-in", &[], "token=guess");
    assert_eq!((wrong.status, wrong.header("set-cookie")), (401, None));

    let right =
        site.send("POST /sign-in", &["X-Forwarded-Proto: https"], "token=open%3Asesame-4711");
    let (pass, rules) = right.header("set-cookie").unwrap().split_once(';').unwrap();
    assert_eq!((right.status, right.header("location")), (303, Some("./")));
    assert_has(rules, "HttpOnly; SameSite=Strict; Secure");
    assert!(!pass.contains("sesame"));
    let cookie = format!("Cookie: other=1; {pass}");
    assert_has(&site.get("/", &[BROWSER, &cookie]).text(), "<canvas");

    sandbox.write("token", "another-long-token");
    server.wait_for("took up the new token");
    let outdated = site.get("/status", &[&cookie]);
    assert_eq!(outdated.status, 401);
    assert_has(outdated.header("set-cookie").unwrap(), "Max-Age=0");
    let fresh = ["Authorization: Bearer another-long-token"];
    assert_eq!(site.get("/status", &fresh).status, 200);
    std::fs::remove_file(sandbox.path("token")).unwrap();
    wait_until("a closed door", || site.get("/status", &fresh).status == 401);
}

#[test]
fn guesses_from_one_address_take_turns_and_do_not_hold_up_another() {
    let sandbox = with_token();
    let (_server, site) = sandbox.serve("--token-file token");
    let guess = ["Authorization: Bearer guess", "X-Forwarded-For: 192.0.2.7"];
    let guesses = Vec::from_iter((0..30).map(|_| site.begin("GET /status", &guess, "")));
    assert_eq!(site.get("/status", &[BEARER]).status, 200);
    let answers = guesses.into_iter().map(|stream| std::io::read_to_string(stream).unwrap());
    let (checked, unchecked): (Vec<_>, Vec<_>) = answers.partition(|one| one.contains(" 401 "));
    assert!(!checked.is_empty() && !unchecked.is_empty());
    assert!(unchecked.iter().all(|answer| answer.starts_with("HTTP/1.1 429")));
}

#[test]
fn links_follow_a_proxy_and_no_other_site_may_read_or_frame_us() {
    let sandbox = with_token();
    let (_server, site) = sandbox.serve("--token-file token");
    let proxy = ["Host: example.org", "X-Forwarded-Proto: https", "X-Forwarded-Prefix: /vans/"];
    let headers = [&proxy[..], &[BEARER, "Origin: https://other.example"]].concat();
    let answer = site.get("/collections/fixes/items?limit=3", &headers);
    let next = link(&serde_json::from_slice(&answer.body).unwrap(), "next");
    assert_eq!(next.unwrap(), "https://example.org/vans/collections/fixes/items?limit=3&after=3");
    assert!(!answer.head.contains("access-control"));
    for answer in [answer, site.get("/", &[BROWSER])] {
        let policy = answer.header("content-security-policy").unwrap();
        assert!(policy.starts_with("default-src 'none'") && !policy.contains("unsafe"));
        assert_has(policy, "frame-ancestors 'none'");
        assert_eq!(answer.header("cache-control"), Some("no-store"));
    }
}

#[test]
fn clients_that_never_finish_are_cut_off_and_make_room_for_others() {
    let sandbox = with_token();
    let (_server, site) = sandbox.serve("");
    let dawdle = |_| {
        let mut stream = TcpStream::connect(&site.address).unwrap();
        stream.write_all(b"GET /status HTTP/1.1\r\nHost: loc").unwrap();
        stream
    };
    let mut dawdlers = Vec::from_iter((0..260).map(dawdle));
    assert_eq!(site.get("/status", &[]).status, 200);
    // That answer had to wait for a place, so the first of them has lost its own.
    dawdlers[0].set_nonblocking(true).unwrap();
    wait_until("the end", || dawdlers[0].read_to_end(&mut Vec::new()).is_ok());
    assert_eq!(site.send("POST /sign-in", &[], &"x".repeat(5000)).status, 400);
}
