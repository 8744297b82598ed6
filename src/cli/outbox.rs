//! `trackbox outbox`: lists, retries or drops the messages that are *set aside*. Those are the
//! events and positions on which a `[[forward]]` target keeps failing, while it accepts later ones.

use clap::{Args, Subcommand};
use serde::Serialize;

use super::flags::TimeZoneFlag;
use super::output::{print_json, print_line};
use super::vehicles::open_existing_for_writing;
use super::{GlobalFlags, Outcome};
use crate::error::{Error, Result, quoted};
use crate::model::{Timestamp, Vehicle};
use crate::plural::counted;
use crate::settings::Settings;
use crate::store::{MessageBody, SetAsideMessage, Store, Writer};

#[derive(Subcommand)]
pub(super) enum OutboxCommand {
    /// Show the messages that are set aside, and why
    List {
        /// Print JSON
        #[arg(long)]
        json: bool,
        #[command(flatten)]
        zone: TimeZoneFlag,
    },
    /// Have the collector send messages that are set aside again
    Retry(MessageSelection),
    /// Delete messages that are set aside; their events and fixes stay in the database
    Drop(MessageSelection),
}

#[derive(Args)]
pub(super) struct MessageSelection {
    /// The messages' ids, as `outbox list` shows them
    #[arg(value_name = "ID", required_unless_present = "all", conflicts_with = "all")]
    ids: Vec<String>,
    /// Every message that is set aside
    #[arg(long)]
    all: bool,
    /// Only the messages for this target, named as in `status` [default: all]
    #[arg(long, value_name = "NAME")]
    target: Option<String>,
}

/// One message, as `list --json` prints it.
#[derive(Serialize)]
struct ListedMessage {
    id: String,
    target: String,
    vehicle: Vehicle,
    time: Timestamp,
    /// The kind of event, or `position`.
    kind: &'static str,
    zone: Option<String>,
    lat: f64,
    lon: f64,
    set_aside_at: Timestamp,
    reason: String,
}

impl From<SetAsideMessage> for ListedMessage {
    fn from(SetAsideMessage { target, message, set_aside }: SetAsideMessage) -> Self {
        let (kind, zone, position) = match message.content {
            MessageBody::Event(event) => (event.kind.as_str(), event.zone, event.position),
            MessageBody::Position(fix) => ("position", None, fix.position),
        };
        Self {
            id: message.key.uid,
            target,
            vehicle: message.vehicle,
            time: message.key.time,
            kind,
            zone,
            lat: position.lat(),
            lon: position.lon(),
            set_aside_at: set_aside.since,
            reason: set_aside.reason,
        }
    }
}

impl OutboxCommand {
    pub fn run(self, global: &GlobalFlags) -> Result<Outcome> {
        let settings = global.settings()?;
        match self {
            Self::List { json: true, .. } => print_json(&listed_messages(&settings)?)?,
            Self::List { json: false, zone } => print_list(&settings, &zone)?,
            Self::Retry(selection) => {
                let messages = selection.change(&settings, |writer, one| {
                    writer.outbox().put_back(&one.target, &one.message.key)
                })?;
                print_line(format_args!("queued {messages} again for the collector"))?;
            }
            Self::Drop(selection) => {
                let messages = selection.change(&settings, |writer, one| {
                    writer.outbox().drop_message(&one.target, &one.message.key)
                })?;
                print_line(format_args!("dropped {messages}"))?;
            }
        }
        Ok(Outcome::Success)
    }
}

impl MessageSelection {
    /// Applies `change` to each selected message, in one transaction. Returns their number in words.
    fn change(
        &self,
        settings: &Settings,
        change: impl Fn(&mut Writer, &SetAsideMessage) -> Result<()>,
    ) -> Result<String> {
        let store = open_existing_for_writing(settings)?;
        let selected = self.find_in(&store.lock())?;
        store.write(|writer| selected.iter().try_for_each(|one| change(writer, one)))?;
        Ok(counted(selected.len(), "message"))
    }

    /// Fails if the target or one of the ids is unknown.
    fn find_in(&self, store: &Store) -> Result<Vec<SetAsideMessage>> {
        let mut messages = store.outbox().set_aside_messages()?;
        if let Some(target) = &self.target {
            if !store.outbox().subscriptions()?.contains_key(target) {
                return Err(Error::usage(format!("there is no target {}", quoted(target)))
                    .with_hint("`trackbox status` shows their names"));
            }
            messages.retain(|one| one.target == *target);
        }
        messages.retain(|one| self.all || self.ids.contains(&one.message.key.uid));
        let is_found = |id: &String| messages.iter().any(|one| one.message.key.uid == *id);
        if let Some(id) = self.ids.iter().find(|id| !is_found(id)) {
            let message = format!("no message {} is set aside, so nothing was changed", quoted(id));
            return Err(Error::usage(message).with_hint("`trackbox outbox list` shows their ids"));
        }
        Ok(messages)
    }
}

fn listed_messages(settings: &Settings) -> Result<Vec<ListedMessage>> {
    let messages = Store::open_existing(&settings.database)?.outbox().set_aside_messages()?;
    Ok(messages.into_iter().map(ListedMessage::from).collect())
}

fn print_list(settings: &Settings, zone_flag: &TimeZoneFlag) -> Result<()> {
    let messages = listed_messages(settings)?;
    if messages.is_empty() {
        return print_line("no message is set aside");
    }
    let time_zone = zone_flag.or_configured(settings);
    for of_target in messages.chunk_by(|one, next| one.target == next.target) {
        print_line(&of_target[0].target)?;
        for ListedMessage { id, vehicle, time, kind, zone, reason, .. } in of_target {
            let time = time.local_text(time_zone);
            let zone = zone.as_ref().map(|zone| format!(" {}", quoted(zone))).unwrap_or_default();
            print_line(format_args!("  {id}  {time}  {vehicle}  {kind}{zone}: {reason}"))?;
        }
    }
    print_line(format_args!(
        "times are in {time_zone}; `trackbox outbox retry --all` sends these messages again"
    ))
}
