"""Late readings: windows wait for them, and urgent alerts do not.

A closed window is final, so it stays open while readings for it may still come. That makes the
samples equal to a replay's. But a leak or a dead sensor must be reported now, so a copy of the
waiting section is run to the present, and its alerts are sent as early alerts.

    How long do windows wait?
        watermark           until no source partition is behind them
        gaps                and no hole in a tag's readings may still be backfilled
    What is reported meanwhile?
        look_ahead          runs the copy on the readings that there are
        compressed_meters   says what the copy may assume of a meter that reports by exception
        early_alerts        sends the copy's alerts, and later confirms or withdraws them

`Shard.work` calls them in this order. Take windows of 15 minutes, a lateness of 5, and an outlet
gateway that goes offline. It comes back with live readings first, and its backlog later:

    clock   what happens                                windows closed to   sent
    12:00   the outlet's readings stop                  11:45
    14:10   the copy finds two sensors silent           11:45               sensor_fault, early
    15:00   live readings return; 12:00-15:00 is a gap  11:45
    16:05   the backlog has filled the gap              15:45               both withdrawn

After `kafka.backfill_wait` the windows close without the missing readings. Any that come later
still are counted as late, and go to the dead letters.
"""
