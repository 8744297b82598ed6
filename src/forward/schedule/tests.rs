//! The schedule against a model of a target, on a simulated clock. A message is known by its
//! number, which is also its second.

use std::collections::BTreeMap;
use std::ops::Range;

use super::*;
use crate::fleet::{Event, EventKind};
use crate::model::{Fix, Vehicle};
use crate::testing::{place, second};

type Answer = Result<Delivery, Failure>;

const ACCEPTED: Answer = Ok(Delivery::Confirmed);

fn server_error() -> Answer {
    Err(Failure::NotAccepted(Error::new("500"), None))
}

fn fails_on(failing: impl Fn(u32) -> bool) -> impl FnMut(u32) -> Answer {
    move |number| if failing(number) { server_error() } else { ACCEPTED }
}

fn event() -> MessageBody {
    MessageBody::Event(Event {
        kind: EventKind::Speeding,
        time: second(0),
        end: None,
        position: place(0, 0),
        zone: None,
        speed_mps: None,
        speed_limit_kmh: None,
    })
}

#[derive(Default)]
struct Outbox(BTreeMap<MessageKey, (MessageState, Message)>);

impl Queue for Outbox {
    fn oldest(
        &mut self,
        state: MessageState,
        after: Option<&MessageKey>,
    ) -> Result<Option<Message>> {
        let found = self.0.iter().find(|(key, (own, _))| *own == state && Some(*key) > after);
        Ok(found.map(|(_, (_, message))| message.clone()))
    }
}

struct Model {
    now: Instant,
    schedule: Schedule,
    outbox: Outbox,
    /// What the messages that are queued from now on hold.
    content: MessageBody,
    attempts: usize,
    sent: Vec<u32>,
}

impl Model {
    fn with(numbers: Range<u32>) -> Self {
        let now = Instant::now();
        let mut model = Self {
            now,
            schedule: Schedule::new(now),
            outbox: Outbox::default(),
            content: MessageBody::Position(Fix::new(second(0), place(0, 0))),
            attempts: 0,
            sent: Vec::new(),
        };
        model.queue(numbers);
        model
    }

    fn queue(&mut self, numbers: Range<u32>) {
        for number in numbers {
            let key = MessageKey { time: second(number), uid: number.to_string() };
            let message =
                Message { key, vehicle: Vehicle::default(), content: self.content.clone() };
            self.outbox.0.insert(message.key.clone(), (MessageState::Waiting, message));
        }
    }

    /// Lets `seconds` pass, in which `target` answers each message by its number.
    fn run(&mut self, seconds: u32, mut target: impl FnMut(u32) -> Answer) {
        for _ in 0..seconds {
            while let Some(Message { key, .. }) =
                self.schedule.next(&mut self.outbox, self.now).unwrap()
            {
                let number = key.uid.parse().unwrap();
                self.attempts += 1;
                match self.schedule.record(&key, target(number), self.now) {
                    Verdict::Sent(_) => {
                        self.sent.push(number);
                        self.outbox.0.remove(&key);
                    }
                    Verdict::Skipped(_) => drop(self.outbox.0.remove(&key)),
                    Verdict::SetAside(_) => {
                        self.outbox.0.get_mut(&key).unwrap().0 = MessageState::SetAside;
                    }
                    Verdict::Waits(_) | Verdict::StaysSetAside => {}
                }
            }
            self.now += Duration::from_secs(1);
        }
    }

    fn set_aside(&self) -> Vec<u32> {
        let all = self.outbox.0.iter().filter(|(_, (state, _))| *state == MessageState::SetAside);
        all.map(|(key, _)| key.uid.parse().unwrap()).collect()
    }
}

#[test]
fn messages_that_always_fail_are_set_aside_within_a_minute_and_the_rest_keep_their_order() {
    for failing in [0..1, 3..4, 3..5, 0..9] {
        let mut model = Model::with(0..20);
        model.run(60, fails_on(|number| failing.contains(&number)));
        assert_eq!(model.set_aside(), Vec::from_iter(failing.clone()));
        assert_eq!(model.sent, Vec::from_iter((0..20).filter(|number| !failing.contains(number))));
    }
}

#[test]
fn a_message_that_cuts_the_connection_or_asks_for_a_pause_is_set_aside_too() {
    let cut = || Failure::Cut(Error::new("cut"));
    let conflict = || Failure::NotAccepted(Error::new("409"), Some(Duration::from_secs(2)));
    for failure in [cut, conflict] {
        let mut model = Model::with(0..3);
        model.run(60, |number| if number == 0 { Err(failure()) } else { ACCEPTED });
        assert_eq!((model.set_aside(), model.sent), (vec![0], vec![1, 2]));
    }
}

#[test]
fn a_message_that_has_failed_alone_for_hours_holds_up_a_new_one_for_seconds() {
    let mut model = Model::with(0..1);
    model.run(7200, fails_on(|number| number == 0));
    assert!(model.set_aside().is_empty() && model.attempts < 45, "{}", model.attempts);
    model.queue(1..2);
    model.run(16, fails_on(|number| number == 0));
    assert_eq!((model.set_aside(), model.sent), (vec![0], vec![1]));
}

#[test]
fn an_outage_of_any_length_sets_nothing_aside_and_keeps_the_order() {
    for seconds in (1..200).chain([3600]) {
        let mut model = Model::with(0..30);
        model.run(seconds, |_| server_error());
        model.queue(30..40);
        model.run(301, |_| ACCEPTED);
        assert_eq!(model.sent, Vec::from_iter(0..40), "after {seconds} s");
    }
}

#[test]
fn probes_do_not_lengthen_the_backoff() {
    let mut model = Model::with(0..9);
    model.run(46, |_| server_error());
    model.run(18, |_| ACCEPTED);
    assert_eq!(model.sent.len(), 9);
}

#[test]
fn an_outage_that_ends_between_two_requests_swaps_at_most_one_message_and_loses_none() {
    for mut failures_left in 0..40 {
        let mut model = Model::with(0..12);
        model.run(7200, |_| {
            failures_left -= 1;
            if failures_left < 0 { ACCEPTED } else { server_error() }
        });
        assert!(model.sent[1..].is_sorted(), "{:?}", model.sent);
        assert_eq!(model.sent.len(), 12);
    }
}

#[test]
fn a_long_outage_costs_three_requests_for_each_new_message_and_each_backoff() {
    let mut model = Model::with(0..0);
    for number in 0..120 {
        model.queue(number..number + 1);
        model.run(30, |_| server_error());
    }
    // An hour has 9 backoffs that double, and at most 16 of the longest.
    assert!(model.attempts <= 3 * (120 + 9 + 16), "{}", model.attempts);
}

#[test]
fn failing_messages_are_told_from_good_ones_that_failed_in_an_outage() {
    let mut model = Model::with(0..6);
    model.run(1000, |_| server_error());
    model.run(301, fails_on(|number| number == 0));
    assert_eq!((model.set_aside(), model.sent), (vec![0], vec![1, 2, 3, 4, 5]));

    let mut model = Model::with(0..6);
    model.run(1000, |_| server_error());
    model.run(602, fails_on(|number| number < 2));
    assert_eq!((model.set_aside(), model.sent.len()), (vec![0, 1], 4));
}

#[test]
fn a_target_that_refuses_everything_or_does_not_answer_gets_no_probe() {
    let refused = || Failure::refused(Error::new("401"));
    let unreachable = || Failure::Unreachable(Error::new("mute"));
    for failure in [refused, unreachable] {
        let mut model = Model::with(0..3);
        model.run(3600, |number| if number == 0 { Err(failure()) } else { ACCEPTED });
        assert!(model.sent.is_empty());
        // The long backoff of that outage does not put off the probes.
        model.run(301 + 40, fails_on(|number| number == 0));
        assert_eq!((model.set_aside(), model.sent), (vec![0], vec![1, 2]));
    }
}

#[test]
fn a_requested_delay_is_kept_though_untried_messages_wait() {
    let mut model = Model::with(0..3);
    model.run(100, |_| Err(Failure::NotAccepted(Error::new("500"), Some(Duration::from_secs(99)))));
    assert_eq!(model.attempts, 2);
}

#[test]
fn one_accepted_request_in_an_outage_does_not_set_aside_the_backlog() {
    let mut model = Model::with(0..100);
    model.run(3600, fails_on(|number| number != 99));
    assert_eq!(model.set_aside().len(), MAX_SET_ASIDE_PER_PROBE as usize);
}

#[test]
fn a_vehicle_whose_every_message_fails_does_not_make_another_fall_behind() {
    let mut model = Model::with(0..0);
    for turn in 0..100 {
        model.queue(2 * turn..2 * turn + 2);
        model.run(5, fails_on(|number| number % 2 == 0));
    }
    assert_eq!(model.sent, Vec::from_iter((1..200).step_by(2)));
}

#[test]
fn events_that_are_set_aside_are_tried_again_in_turn_and_positions_are_not() {
    let mut positions = Model::with(0..4);
    let mut events = Model { content: event(), ..Model::with(0..0) };
    events.queue(0..4);
    for model in [&mut positions, &mut events] {
        model.run(60, fails_on(|number| number < 3));
        model.run(1200, fails_on(|number| number == 0));
    }
    assert_eq!((positions.set_aside(), positions.sent), (vec![0, 1, 2], vec![3]));
    assert_eq!((events.set_aside(), events.sent), (vec![0], vec![3, 1, 2]));
}
