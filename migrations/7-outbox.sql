-- The messages that each [[forward]] target has yet to get. They are copies, so that working out
-- the history anew neither repeats an alert nor takes one back.
CREATE TABLE outbox (
    target TEXT NOT NULL,
    time DATETIME NOT NULL,
    uid TEXT NOT NULL,
    vehicle TEXT NOT NULL,
    end_time DATETIME NOT NULL, -- the latest time of which it tells
    content TEXT NOT NULL, -- an event or a fix, as JSON
    PRIMARY KEY (target, time, uid)
) WITHOUT ROWID;
