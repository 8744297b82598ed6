-- Summarises what the server has of one vehicle around each trip, stop or event that a box is about
-- to send. `n` numbers those rows from 1, and each lasts from `start` to `finish`. This is a
-- template for `format!`, which `PeriodSummary::query` fills in.
SELECT n, date_part('epoch', since) AS first, date_part('epoch', until) AS last,
    (SELECT count(*) FROM fixes WHERE vehicle = {vehicle} AND time BETWEEN since AND until),

    -- The last fix before the row that is to be sent, the period's last fix, and the one after it.
    (SELECT string_agg(concat_ws(' ', date_part('epoch', time), ST_Y(geom), ST_X(geom)), ',')
     FROM ((SELECT * FROM fixes WHERE vehicle = {vehicle} AND time < start
            ORDER BY time DESC LIMIT 1)
           UNION ALL
           (SELECT * FROM fixes WHERE vehicle = {vehicle} AND time <= until
            ORDER BY time DESC LIMIT 1)
           UNION ALL
           (SELECT * FROM fixes WHERE vehicle = {vehicle} AND time > until
            ORDER BY time LIMIT 1)) fix) edges,

    -- When the trips and stops begin that reach into the period. The 30 days bound the index scan.
    (SELECT string_agg(date_part('epoch', start_time)::text, ',')
     FROM (SELECT vehicle, start_time, end_time FROM trips
           UNION ALL
           SELECT vehicle, start_time, end_time FROM stops) leg
     WHERE vehicle = {vehicle} AND start_time BETWEEN since - interval '30d' AND until
         AND end_time > since) starts
    {digest_columns}

-- One period, from `since` to `until`, for each trip, stop or event that is to be sent.
-- If that row only extends an ongoing one on the server, the period has just the new part.
FROM (SELECT n, start,
          CASE WHEN {is_extended} THEN end_time ELSE start - interval '1ms' END since,
          greatest(finish, end_time) until, geom
      FROM unnest({starts}, {finishes}) WITH ORDINALITY sent(start, finish, n)
          LEFT JOIN {layer} ON vehicle = {vehicle} AND {start_column} = start) span
    {digest_source};
