from pipedrift.clients.health import Health
from pipedrift.errors import ServerError


def test_an_empty_poll_does_not_end_an_outage():
    health, seen = Health(), []
    polls, probes = iter([ServerError("away"), None]), iter([ServerError("still away"), None])

    def ask(outcomes):
        seen.append(health.problems)
        if error := next(outcomes):
            raise error

    health.retry("read", lambda: ask(polls), probe=lambda: ask(probes))
    assert seen == [[], ["away"], ["still away"], ["still away"]]
    assert health.problems == []
