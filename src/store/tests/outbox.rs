//! Which events and positions are queued in the outbox for a `[[forward]]` target, such as a
//! webhook, and which are not.

use std::collections::BTreeMap;
use std::time::Duration;

use proptest::prelude::*;

use super::derived::two_trips;
use super::*;
use crate::fleet::EventKind;
use crate::fleet::tests::{Drive, zone};
use crate::model::{Period, Timestamp};
use crate::store::{Backlog, BacklogPolicy, ErasureEnd, MessageState, SetAside};
use crate::testing::{seeded, time};

const ALL_EVENTS: Feed = Feed::Events { kinds: Vec::new(), zones: Vec::new() };
const POSITIONS: Feed = Feed::Positions { every: Duration::from_secs(30) };
/// The name has a quote, since it is written into the SQL that keeps its rows from being pruned.
const TARGET: &str = "Bob's hook";

fn subscribe(store: &mut Store, feed: Feed) {
    subscribe_as(store, TARGET, feed);
}

fn subscribe_as(store: &mut Store, name: &str, feed: Feed) {
    subscribe_with(store, name, feed, BacklogPolicy::All);
}

fn subscribe_with(store: &mut Store, name: &str, feed: Feed, backlog: BacklogPolicy) {
    let subscription = Subscription { vehicles: vec![], feed, backlog, traits: String::new() };
    let wanted = BTreeMap::from([(name.into(), subscription)]);
    store.write(|writer| writer.outbox().subscribe(&wanted)).unwrap();
}

fn subscribed(feed: Feed) -> TestStore {
    let mut store = TestStore::new();
    store
        .write(|writer| writer.records().put_zones(&[zone("site", 900.0, 3000.0, Some(50.0))]))
        .unwrap();
    subscribe(&mut store, feed);
    store
}

/// Stores `fixes` as a receiver's, and computes their events.
fn log_live(store: &mut Store, fixes: &[Fix]) {
    store.write(|writer| writer.records().add_live_fixes(&Vehicle::default(), fixes)).unwrap();
    store.catch_up().unwrap();
}

/// Takes all waiting messages out of the outbox, as if they had been delivered.
fn drain(store: &mut Store) -> Vec<Message> {
    let mut receipts = Receipts::default();
    let mut messages = Vec::new();
    while let Some(message) =
        store.outbox().oldest_message(TARGET, MessageState::Waiting, None, &mut receipts).unwrap()
    {
        receipts.keys.insert(message.key.clone());
        messages.push(message);
    }
    store.write(|writer| writer.outbox().acknowledge(TARGET, &receipts)).unwrap();
    messages
}

fn times(messages: &[Message]) -> Vec<String> {
    messages.iter().map(|message| message.key.time.to_string()).collect()
}

/// The times of the stored events that meet the SQL `condition`, where "1" means all.
fn stored_times(store: &Store, condition: &str) -> Vec<String> {
    let times =
        store.query_lines(&format!("SELECT time FROM events WHERE {condition} ORDER BY time"));
    assert!(!times.is_empty());
    times
}

proptest! {
    #![proptest_config(seeded(6))]

    #[test]
    fn each_event_is_queued_once_with_one_id_however_the_fixes_come(size in 7..1500_usize) {
        let mut whole = subscribed(ALL_EVENTS);
        let mut store = subscribed(ALL_EVENTS);
        let mut sent = vec![];
        log_live(&mut whole, &two_trips());
        for (turn, fixes) in two_trips().chunks(size).enumerate() {
            if turn % 20 == 1 {
                store.write(|writer| writer.trips().redo_all()).unwrap();
            }
            log_live(&mut store, fixes);
            sent.extend(drain(&mut store).into_iter().map(|message| message.key));
        }
        sent.sort();
        let expected = drain(&mut whole);
        prop_assert_eq!(times(&expected), stored_times(&store, "1"));
        prop_assert_eq!(sent, Vec::from_iter(expected.into_iter().map(|message| message.key)));
    }
}

#[test]
fn speeding_is_queued_while_it_goes_on_and_not_again_at_its_end() {
    let fixes = Drive::at_rate(1.0).go(20, 30.0).go(60, 40.0).go(20, 30.0).fixes;
    let mut store = TestStore::new();
    subscribe(&mut store, ALL_EVENTS);
    log_live(&mut store, &fixes[..35]);
    let sent = drain(&mut store);
    assert!(
        matches!(&sent[..], [Message { content: MessageBody::Event(one), .. }] if one.end.is_none())
    );
    log_live(&mut store, &fixes[35..]);
    assert_eq!(drain(&mut store), []);
    assert_eq!(times(&sent), stored_times(&store, "kind = 'speeding'"));
}

#[test]
fn history_is_not_queued_however_it_comes_and_a_new_target_starts_from_now() {
    let fixes = two_trips();
    for feed in [ALL_EVENTS, POSITIONS] {
        for origin in Origin::ALL {
            let mut store = subscribed(feed.clone());
            log_live(&mut store, &fixes[..10]);
            drain(&mut store);
            // The fixes after it are logged before the history is worked out.
            store.add(origin, &fixes[10..1900]);
            log_live(&mut store, &fixes[1900..]);
            assert!(drain(&mut store).iter().all(|message| message.key.time >= fixes[1900].time));
            assert!(stored_times(&store, "1").len() > 4);
        }
    }
    let mut store = TestStore::new();
    log_live(&mut store, &fixes[..1300]);
    subscribe(&mut store, ALL_EVENTS);
    log_live(&mut store, &fixes[1300..]);
    assert_eq!(times(&drain(&mut store)), stored_times(&store, "kind = 'signal_gap'"));
    assert_eq!(stored_times(&store, "1").len(), 2);
}

#[test]
fn a_change_of_zones_neither_adds_to_a_backlog_nor_takes_from_it() {
    let mut store = subscribed(ALL_EVENTS);
    let fixes = two_trips();
    log_live(&mut store, &fixes[..1900]);
    let before = stored_times(&store, "1");
    store.write(|writer| writer.records().remove_zones("site")).unwrap();
    store.write(|writer| writer.records().put_zones(&[zone("later", 300.0, 600.0, None)])).unwrap();
    log_live(&mut store, &fixes[1900..]);
    assert_eq!(stored_times(&store, "zone = 'later'").len(), 4);
    assert_eq!(times(&drain(&mut store)), before);
}

#[test]
fn a_filter_lets_pass_only_what_it_names() {
    let kinds = vec![EventKind::ZoneExit, EventKind::SignalGap];
    let mut store = subscribed(Feed::Events { kinds, zones: vec!["site".into()] });
    log_live(&mut store, &two_trips());
    assert_eq!(times(&drain(&mut store)), stored_times(&store, "kind = 'zone_exit'"));
}

#[test]
fn positions_keep_their_distance_in_time_and_leave_out_jumps_and_outlast_a_wild_date() {
    let mut store = subscribed(POSITIONS);
    let fixes = Drive::at_rate(1.0).go(32, 10.0).jump(2, 900.0).go(100, 10.0).fixes;
    fixes[..70].chunks(7).for_each(|some| log_live(&mut store, some));
    let picked = |at: &[usize]| Vec::from_iter(at.iter().map(|&at| fixes[at].time.to_string()));
    assert_eq!(times(&drain(&mut store)), picked(&[0, 32, 62]));
    let wild = |date| Fix { time: time(date), ..fixes[0] };
    log_live(&mut store, &[wild("2001-01-01T00:00"), wild("2079-01-01T00:00")]);
    assert!(
        drain(&mut store).iter().all(|message| !message.key.time.to_string().starts_with("2025"))
    );
    log_live(&mut store, &fixes[100..]);
    assert_eq!(times(&drain(&mut store)), picked(&[100, 130]));
}

#[test]
fn a_rename_keeps_the_ids_and_an_erasure_under_the_new_name_takes_the_messages_along() {
    let mut store = subscribed(ALL_EVENTS);
    let mut twin = subscribed(ALL_EVENTS);
    log_live(&mut store, &two_trips());
    log_live(&mut twin, &two_trips());
    let (store, _folder) = store.into_shared();
    let new = "van".parse().unwrap();
    let all = drain(&mut twin);
    store.corrector().rename(&Vehicle::default(), &new, &|_| {}).unwrap();
    // Within the signal gap, whose message tells how long it lasted.
    let gap_end = store.lock().query_lines("SELECT end_time FROM events WHERE kind = 'signal_gap'");
    let from = Timestamp::from_text(gap_end[0].as_bytes()).unwrap().plus_ms(-1000);
    store.corrector().erase(&new, Period { from, to: second(9000) }, ErasureEnd::Chosen).unwrap();
    let left = drain(&mut store.lock());
    assert_eq!(times(&left), stored_times(&store.lock(), "1"));
    assert!(left.len() < all.len() && left.iter().all(|message| message.vehicle == new));
    assert!(left.iter().zip(&all).all(|(renamed, original)| renamed.key == original.key));
}

#[test]
fn pruning_waits_for_a_backlog_until_the_disk_is_full_or_the_target_is_removed() {
    let mut store = subscribed(POSITIONS);
    let holds = [PruneHold::of_forward(TARGET.into())];
    log_live(&mut store, &Vec::from_iter((0..300).map(fix)));
    let prune = |store: &mut Store, before: i32, overrules_holds| {
        let pruning = Pruning { overrules_holds, ..Pruning::before(second(before), &holds) };
        let mut pruned = Pruned::default();
        while store.pruner().prune_chunk(&Vehicle::default(), pruning, &mut pruned).unwrap() {}
        (
            store.query_lines("SELECT count(*) FROM fixes").remove(0),
            pruned.undelivered.values().sum::<u64>(),
        )
    };
    assert_eq!(prune(&mut store, 100, false), ("300".into(), 0));
    assert_eq!(prune(&mut store, 100, true), ("200".into(), 4));
    assert_eq!(prune(&mut store, 200, false), ("180".into(), 0));
    let removed = store.write(|writer| writer.outbox().subscribe(&BTreeMap::new())).unwrap();
    assert_eq!(removed, [(TARGET.to_owned(), 6)]);
    assert_eq!(prune(&mut store, 200, false), ("100".into(), 0));
}

#[test]
fn a_salvage_brings_the_backlog_along_and_adds_nothing_to_it() {
    let mut damaged = subscribed(ALL_EVENTS);
    log_live(&mut damaged, &two_trips());
    let (store, _folder) = TestStore::new().into_shared();
    store.lock().file_mut().take_over_from(damaged.path(), true).unwrap();
    store.salvage(damaged.path(), &Vehicle::clone, &|| Ok(())).unwrap();
    store.catch_up().unwrap();
    let sent = drain(&mut store.lock());
    assert_eq!(times(&sent), stored_times(&store.lock(), "1"));
    assert_eq!(sent, drain(&mut damaged));
}

#[test]
fn a_message_that_cannot_be_read_is_skipped_and_counted() {
    let mut store = subscribed(POSITIONS);
    log_live(&mut store, &Vec::from_iter((0..40).map(fix)));
    store
        .query_lines("UPDATE outbox SET content = '{' WHERE time = (SELECT min(time) FROM outbox)");
    assert_eq!(drain(&mut store).len(), 1);
    let backlog = store.outbox().backlogs().unwrap().remove(0);
    assert_eq!((backlog.waiting, backlog.deliveries.skipped), (0, 1));
}

#[test]
fn a_message_that_is_set_aside_leaves_the_queue_and_comes_back_unchanged() {
    let mut store = subscribed(ALL_EVENTS);
    log_live(&mut store, &two_trips());
    let oldest = |store: &Store, state, after: Option<&Message>| {
        let after = after.map(|message| &message.key);
        store.outbox().oldest_message(TARGET, state, after, &mut Receipts::default()).unwrap()
    };
    let first = oldest(&store, MessageState::Waiting, None).unwrap();
    let second = oldest(&store, MessageState::Waiting, Some(&first)).unwrap();
    assert!(first.key < second.key);

    let why = SetAside { since: first.key.time, reason: "it says \"no\"".into() };
    let mut receipts = Receipts::default();
    receipts.set_aside.insert(first.key.clone(), why.clone());
    store.write(|writer| writer.outbox().acknowledge(TARGET, &receipts)).unwrap();
    assert_eq!(drain(&mut store)[0], second);
    let backlog = store.outbox().backlogs().unwrap().remove(0);
    assert_eq!((backlog.waiting, backlog.set_aside), (0, 1));
    let listed = store.outbox().set_aside_messages().unwrap().remove(0);
    assert_eq!((&listed.message, listed.set_aside), (&first, why));
    assert_eq!(oldest(&store, MessageState::SetAside, None).as_ref(), Some(&first));

    store.write(|writer| writer.outbox().put_back(TARGET, &first.key)).unwrap();
    assert_eq!(drain(&mut store), [first]);
}

#[test]
fn a_target_that_wants_no_backlog_gets_the_newest_position_of_each_vehicle() {
    let mut store = TestStore::new();
    subscribe_with(&mut store, TARGET, POSITIONS, BacklogPolicy::Newest);
    let bus = "bus".parse().unwrap();
    let fixes = Vec::from_iter((0..100).map(fix));
    store.write(|writer| writer.records().add_live_fixes(&bus, &fixes[..40])).unwrap();
    fixes.chunks(50).for_each(|fixes| log_live(&mut store, fixes));
    assert_eq!(times(&drain(&mut store)), [30, 90].map(|second| fixes[second].time.to_string()));
}

#[test]
fn a_target_keeps_its_backlog_if_either_its_name_or_its_traits_stay() {
    let mut store = subscribed(POSITIONS);
    log_live(&mut store, &Vec::from_iter((0..40).map(fix)));
    let sparse = Feed::Positions { every: Duration::from_secs(60) };
    for (name, feed, backlog) in [("a", POSITIONS, 2), ("a", sparse, 2), ("b", POSITIONS, 0)] {
        subscribe_as(&mut store, name, feed);
        let deliveries = Deliveries::default();
        let expected = Backlog { target: name.into(), waiting: backlog, set_aside: 0, deliveries };
        assert_eq!(store.outbox().backlogs().unwrap(), [expected]);
        assert_eq!(store.query_lines("SELECT count(*) FROM outbox"), [backlog.to_string()]);
    }
}

#[test]
fn fixes_in_the_future_do_not_make_a_gap_of_every_present_moment() {
    let fixes = Drive::at_rate(1.0).go(300, 10.0).fixes;
    let tomorrow = fixes.iter().map(|fix| Fix { time: fix.time.plus_ms(86_400_000), ..*fix });
    let mut store = TestStore::new();
    subscribe(&mut store, ALL_EVENTS);
    store.add(Origin::Import, &Vec::from_iter(tomorrow));
    fixes.chunks(30).for_each(|fixes| log_live(&mut store, fixes));
    assert_eq!(stored_times(&store, "kind = 'signal_gap'").len(), 1);
    assert_eq!(drain(&mut store), []);
}
